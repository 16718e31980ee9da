"""An analysis as the maketables package reads it."""

from typing import Any

import numpy as np
import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.report.text.rounding import pvalue

STATISTICS = {"N": "Observations", "events": "Events", "controls": "Controls", "heterogeneity": "P for heterogeneity"}


def key_of(label: str) -> str:
    """maketables reads a colon in a name as an interaction, and a bracket as a level, but leaves a name's label
    alone.
    """
    return label.replace(":", "∶").replace("[", "［").replace("C(", "C（")


def coefficient_table(analysis: Analysis) -> pd.DataFrame:
    """A ratio's standard error is on its own scale, by the delta method. Its test is that of its log."""
    effects = analysis.effects
    is_ratio = effects["measure"].str.endswith("ratio")
    with np.errstate(all="ignore"):
        tested = np.where(is_ratio, np.log(effects["estimate"]), effects["estimate"])
    table = pd.DataFrame(
        {
            "b": effects["estimate"],
            "se": effects["se"] * effects["estimate"].where(is_ratio, 1.0),
            "t": tested / effects["se"],
            "p": effects["pvalue"],
            "ci95l": effects["ci_lower"],
            "ci95u": effects["ci_upper"],
        }
    )
    labels = [
        f"{analysis.exposure.name}, {row.contrast}, {row.estimator.replace('ized', 'ised')} {row.measure}"
        for row in effects.itertuples()
    ]
    return table.set_axis(pd.Index(labels, name="Coefficient"))


def statistic(analysis: Analysis, key: str) -> Any:
    statistics = analysis.fit.statistics
    events = None if statistics.n_events is None else round(statistics.n_events)
    values = (
        round(statistics.n_people),
        events,
        len(analysis.record.adjustment_set.labels),
        pvalue(analysis.heterogeneity_pvalue),
    )
    return dict(zip(STATISTICS, values)).get(key)
