"""The tables that CONSORT and the PATH statement ask of a trial."""

import numpy as np
import pandas as pd

from sailmodels._rounding import decimals_for, fixed, level_of
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.classes import ranges_between
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.modifiers.subgroups import RISK_GROUPS
from sailmodels.report.text.naming import group_headings

from .document import Table


def flow_by_arm(analysis: Analysis) -> Table:
    description, dropped = analysis.description, analysis.fit.statistics.dropped
    analysed, unknown = description.totals["rows"].to_numpy(), [np.nan] * (len(description.totals) - 1)
    lost = {
        f"Left out: {reason}": np.array([count, *description.dropped.get(reason, unknown)])
        for reason, count in dropped.items()
    }
    steps = {"In the data": analysed + sum(lost.values()), **lost, "Analysed": analysed}
    if not np.allclose(description.totals["people"], analysed):
        steps["People analysed"] = description.totals["people"].to_numpy()
    if description.clusters and not np.allclose(description.totals["people"], description.clusters):
        steps["Clusters analysed"] = np.array(description.clusters)
    header = ["Rows" if analysis.design.row_name == "record" else "People", "All", *group_headings(analysis)]
    rows = [[step, *(fixed(count, 0) for count in counts)] for step, counts in steps.items()]
    return Table("The flow of participants", header, rows, "l" + "r" * (len(header) - 1))


def _ranges(lowest: pd.Series, times: int) -> list[str]:
    """Of the groups, from their lower ends, with as few digits as keep those apart."""
    cuts = np.unique(lowest.dropna())
    decimals = decimals_for(times * (np.diff(cuts).min() if len(cuts) > 1 else np.abs(cuts).sum()))
    names = ranges_between([fixed(times * cut, decimals) for cut in cuts])
    return [names[place] for place in np.searchsorted(cuts, lowest.fillna(-np.inf), side="right")]


def risk_groups_table(analysis: Analysis) -> Table:
    family, level, groups = analysis.family, level_of(analysis.options.alpha), analysis[RISK_GROUPS]
    on_link, predicted = groups[groups["scale"] == "link"], f"Predicted {analysis.plan.outcome.predicted_name}"
    times, unit = (100, ", %") if family.has_risks else (1, "")
    columns = {predicted + unit: _ranges(on_link["lowest"], times)}
    if len(analysis.usual.pairs) > 1:
        columns["Contrast"] = on_link["contrast"].tolist()
    counts = on_link["events"].map("{:,}/".format) if family.counts_events else ""
    columns["Events/No." if family.counts_events else "No."] = (counts + on_link["n"].map("{:,}".format)).tolist()
    for scale, rows in groups.groupby("scale", sort=False):
        measure, bounds = analysis.measure_on(str(scale)), rows[BOUNDS].to_numpy()
        margin = np.nan_to_num(bounds[:, 2] - bounds[:, 1]).mean() / 2
        columns[f"{measure.heading.capitalize()} ({level} CI)"] = [str(measure.shown(row, margin)) for row in bounds]
    title = "The effect by the outcome that is predicted at baseline"
    return Table(title, list(columns), list(zip(*columns.values())), "l" + "r" * (len(columns) - 1))
