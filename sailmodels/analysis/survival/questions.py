"""Answers to a user's questions about risks over time."""

from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import number
from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.description.table_one import ARMS
from sailmodels.analysis.effects.means import numbers_needed
from sailmodels.errors import DataWarning, ExtrapolationWarning, SailError, SailWarning, warn

from .curves import SurvivalCurves
from .standardized import SURVIVAL


def risks(analysis: Analysis, times: Array, alpha: float) -> pd.DataFrame:
    """A trial's have the number needed to treat too (Altman and Andersen 1999)."""
    table = analysis[SURVIVAL].risk(analysis.usual, times, alpha)
    if not analysis.applies(ARMS):
        return table
    rows_per_time = len(table) // len(times)
    table = pd.concat([table, numbers_needed(table[table["measure"] == "risk difference"]).assign(measure="nnt")])
    return table.iloc[np.argsort(table.index // rows_per_time, kind="stable")].reset_index(drop=True)


def cautions_until(analysis: Analysis, times: Array, name: str) -> list[tuple[Caution, type[SailWarning]]]:
    """Of the survival curves, which must reach some times."""
    curves = analysis[SURVIVAL]
    if (times > curves.ends.max()).any() or (times < curves.times[0]).any():
        raise SailError(
            f"Follow-up runs from {curves.times[0]:g} to {curves.ends.max():g}, and nothing is known outside it. "
            f"Give {name} within that, in the units of {analysis.design.roles['time'].label!r}."
        )
    found: list[tuple[Caution, type[SailWarning]]] = [(caution, DataWarning) for caution in curves.cautions]
    if (times > curves.ends.min()).any():
        cause = (
            f"Where the exposure is $level, follow-up ends at {curves.ends.min():g}. Its curve stays flat after that."
        )
        level = analysis.usual.value_names[curves.ends.argmin()]
        found.append((Caution(cause, values={"level": [level, level]}), ExtrapolationWarning))
    return found


def curves_until(analysis: Analysis, times: Array, name: str = "times") -> SurvivalCurves:
    """With their warnings."""
    for caution, category in cautions_until(analysis, times, name):
        warn(caution.for_caller(), category)
    return analysis[SURVIVAL]


def checked_time(analysis: Analysis, time: Any) -> float:
    analysis.plan.outcome.check_has_times("time= needs")
    end, may_be_negative = analysis.fit.statistics.follow_up, "entry" in analysis.design.roles
    rule = f"within the follow-up, which ends at {end:g}"
    return number("time", time, lambda value: value <= end and (value > 0 or may_be_negative), rule)
