"""What happened in each group of the exposure: its events, rates or means; its risks over time; or its levels."""

import numpy as np
import pandas as pd

from sailmodels._rounding import decimals_for, fixed, interval, level_of, number_needed, pvalue
from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.effects.means import MEANS
from sailmodels.analysis.effects.ordered import LEVEL_CHANCES
from sailmodels.analysis.outcomes import Measure, per_person_time
from sailmodels.analysis.survival.competing import COMPETING
from sailmodels.analysis.survival.questions import risks
from sailmodels.analysis.survival.standardized import SURVIVAL
from sailmodels.design.labels import level_name, named
from sailmodels.design.naming import cause_name, outcome_name
from sailmodels.report.text.naming import by_groups, group_headings, shown_value, time_unit

from .document import Table


def outcomes_by_exposure(analysis: Analysis) -> Table:
    description, family, level = analysis.description, analysis.family, level_of(analysis.options.alpha)
    totals = description.totals.iloc[1:]
    columns = {"No.": [fixed(people, 0) for people in totals["people"]]}
    if family.has_risks and (totals["rows"] > totals["people"] + 0.5).any():
        columns["Records"] = [fixed(count, 0) for count in totals["rows"]]
    means, sds = totals.get("events", np.nan) / totals["people"], np.full(len(totals), np.nan)
    if description.outcome_moments is not None:
        means, sds = description.outcome_moments[1:].T
    if family.has_risks:
        columns["Events"] = [
            f"{fixed(events, 0)} ({fixed(100 * mean, 1)}%)" for events, mean in zip(totals["events"], means)
        ]
    elif family.counts_events:
        columns["Events"] = [fixed(events, 0) for events in totals["events"]]
    elif description.outcome_moments is not None:
        decimals = decimals_for(sds.mean() / 5)
        columns["Mean (SD)"] = [f"{fixed(mean, decimals)} ({fixed(sd, decimals)})" for mean, sd in zip(means, sds)]
    if "person_time" in totals:
        rates, unit = totals["events"] / totals["person_time"], time_unit(analysis.design)
        times, per = per_person_time(rates.max(), unit)
        columns[f"Person-{unit}s" if unit else "Person-time"] = [
            fixed(time, int(time < 100)) for time in totals["person_time"]
        ]
        columns[f"Crude rate {per.removesuffix(' of person-time')}"] = [
            fixed(times * rate, decimals_for(times * rates.max() / 10)) for rate in rates
        ]
    if "competing_events" in totals:
        columns["Competing events"] = [fixed(count, 0) for count in totals["competing_events"]]
    if analysis.exposure.arm_values and analysis.has(MEANS):
        measure, bounds = analysis.measure_on("difference"), analysis[MEANS][BOUNDS].to_numpy()
        name = ", ".join(
            filter(None, [f"Standardised {family.standardized_name}", "%" if family.has_risks else measure.unit])
        )
        margin = np.mean(bounds[:, 2] - bounds[:, 1]) / 2
        columns[f"{name} ({level} CI)"] = [str(measure.shown(row, margin)) for row in bounds]
    rows = list(zip(group_headings(analysis), *columns.values()))
    title = f"The outcome, {outcome_name(analysis.design)}, {by_groups(analysis)}"
    return Table(title, ["", *columns], rows, "l" + "r" * len(columns))


def levels_table(analysis: Analysis) -> Table:
    design, means, headings = analysis.design, analysis[LEVEL_CHANCES], group_headings(analysis)
    if not analysis.exposure.arm_values:
        headings = [f"{analysis.exposure.name} of {name}" for name in analysis.exposure.value_names]
    bounds = 100 * means[BOUNDS].to_numpy().reshape(len(headings), -1, 3)
    names = [level_name(design, design.roles["outcome"].label, level) for level in design.outcome_coding.levels or ()]
    rows = [
        [name, *(str(interval(share, lower, upper, False, 5)) for share, lower, upper in of_level)]
        for name, of_level in zip(names, bounds.swapaxes(0, 1))
    ]
    title = f"Standardised share at each level, % ({level_of(analysis.options.alpha)} CI)"
    return Table(title, [outcome_name(design), *headings], rows, "l" + "r" * len(headings))


def risk_table(analysis: Analysis, times: Array) -> Table:
    alpha, curves, rows = analysis.options.alpha, analysis[SURVIVAL], []
    risk = analysis.plan.outcome.curve_words.risk
    measures = {
        "risk": Measure(risk, False, 100, "%"),
        "risk difference": Measure("difference", False, 100, "percentage points"),
        "risk ratio": Measure("ratio", True),
        "rmst": Measure("RMST", False),
        "rmst difference": Measure("RMST difference", False),
        "rmst ratio": Measure("RMST ratio", True),
    }
    for table in (risks(analysis, times, alpha), curves.rmst(analysis.usual, times[-1:], alpha)):
        each_arm = table[table["measure"] == table["measure"].iloc[0]]
        margin = (each_arm["ci_upper"] - each_arm["ci_lower"]).median() / 2  # So that all share their decimals.
        for _, row in table.iterrows():
            time, contrast = f"{row['time']:,g}", shown_value(analysis, row["contrast"])
            if measure := measures.get(row["measure"]):
                rows.append([time, measure.heading, contrast, *measure.shown(row[BOUNDS], margin)])
            elif row["ci_upper"] > 0:
                rows.append([time, "number needed to treat", contrast, *number_needed(*row[BOUNDS])])
    time = named(analysis.design, analysis.design.roles["time"].label)
    header = [time, "Measure", analysis.exposure.name, "Estimate", f"{level_of(alpha)} CI"]
    return Table(f"Standardised {risk}, and mean time without the event", header, rows, "lllrr")


def competing_table(analysis: Analysis) -> Table:
    design, rows, own = analysis.design, [], analysis.effects
    table = pd.concat([own.assign(cause=design.event), analysis[COMPETING]], ignore_index=True)
    table = table[(table["estimator"] != "prespecified") | bool(design.adjuster_labels)]
    for _, row in table.sort_values("measure", kind="stable").iterrows():
        names = (
            cause_name(design, row["cause"]),
            row["measure"],
            row["estimator"],
            shown_value(analysis, row["contrast"]),
        )
        rows.append([*names, str(analysis.measure(row["measure"]).shown(row[BOUNDS])), pvalue(row["pvalue"])])
    header = ["Event", "Measure", "Estimator", "Contrast", f"Ratio ({level_of(analysis.options.alpha)} CI)", "P"]
    return Table(f"Hazard ratios of {analysis.exposure.name} for each kind of event", header, rows, "llllrr")
