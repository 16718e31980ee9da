"""An arm without events has no ratio. Its mean is 0, with no variance, so its limit is Wilson's (Newcombe 1998)."""

from dataclasses import replace

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.estimation.cells import Cells
from sailmodels.fitted.estimand import Estimand


def is_empty_value(rows: AnalysedRows, estimand: Estimand) -> Array:
    """For each of the estimand's values of the exposure."""
    empty = [value for value, flag in zip(rows.exposure.arm_values, rows.is_empty_arm) if flag]
    return np.array([value in empty for value in estimand.exposure_values])


def unknown_pairs(rows: AnalysedRows, estimand: Estimand) -> Array:
    """NaN for each contrast with an empty arm, and 0 for the others."""
    return np.where((estimand.signs != 0) @ is_empty_value(rows, estimand), np.nan, 0.0)


def wilson_reach(rows: AnalysedRows, estimand: Estimand) -> Array:
    """How far each empty value's interval reaches: z²/(n + z²) for a risk, and z²/time for a rate. 0 for the others.

    n is Kish's effective number of units.
    """
    z, first = special.ndtri(1 - rows.plan.options.alpha / 2), rows.copies[0]
    reach = np.zeros(len(estimand.exposure_values))
    for place in np.flatnonzero(is_empty_value(rows, estimand)):
        is_in = rows.observed.arm[first.positions] == rows.exposure.arm_values.index(estimand.exposure_values[place])
        weight = first.outcome.weight * is_in
        totals = first.sampling.totals(weight[:, None])
        n = weight.sum() ** 2 / np.sum((totals if first.sampling.has_units else first.sampling.deviations(totals)) ** 2)
        time = np.average(np.exp(first.outcome.offset), weights=weight)
        reach[place] = z**2 / (n + z**2 if rows.family.has_risks else n * time)
    return reach


def allowing_empty_arms(rows: AnalysedRows, estimand: Estimand, scale: str, cells: Cells) -> Cells:
    if not (is_empty := is_empty_value(rows, estimand)).any():
        return cells
    if scale != "difference":
        return cells.known_where(~is_empty[:, None])
    sds = wilson_reach(rows, estimand) / special.ndtri(1 - rows.plan.options.alpha / 2)
    errors = np.kron(np.diag(sds)[is_empty], np.ones(len(cells.points)))
    within = cells.within * np.repeat(~is_empty, len(cells.points))
    means = np.where(is_empty[:, None], np.round(cells.means), cells.means)
    return replace(cells, means=means, within=np.vstack([within, errors]))
