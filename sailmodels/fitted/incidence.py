"""Cumulative incidence from cause-specific hazards (Aalen and Johansen 1978): F(t) = ∫ S(u−) dΛ₁(u), where S is the
chance of no event of any kind."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome
from sailmodels.families.product_limit import ProductLimit, relative_hazards
from sailmodels.solver.columns import row_chunks


class BaselineHazard(NamedTuple):
    """Cumulative, at η = 0, by stratum and then by time."""

    times: Array
    strata: Array
    hazard: Array

    @staticmethod
    def for_risks(family: Family, outcome: Outcome, eta: Array) -> "BaselineHazard":
        """Efron's serves one cause. It does not see those who leave by another cause at the same time."""
        if outcome.cause is None:
            return BaselineHazard(*family.baseline_hazard(outcome, eta) or ())
        index = outcome.risk_index
        return BaselineHazard(index.times, index.strata, index.cumulated(ProductLimit(outcome, eta).steps))

    def at(self, stratum: int, times: Array) -> Array:
        slots = slice(*np.searchsorted(self.strata, [stratum, stratum + 1]))
        return np.asarray(np.append(0.0, self.hazard[slots])[np.searchsorted(self.times[slots], times, side="right")])


def chance_per_hazard(steps: Array, before: Array | float = 0.0) -> Array:
    """S(u−)·(1 − e^−h)/h, for steps h in the hazard of all causes, (n, T), after a cumulative hazard `before`.

    A cause's own step times this is its chance in that interval, so the chances never add up to more than 1.
    """
    return np.asarray(np.exp(steps - np.cumsum(steps, axis=1) - before) * special.exprel(-steps))


def slope_of_log_chance(steps: Array) -> Array:
    """Of `chance_per_hazard` in its own step: 1/(e^h − 1) − 1/h, or its series where that loses digits."""
    large = np.maximum(steps, 1e-3)
    return np.where(steps < 1e-3, steps / 12 - 0.5, np.exp(-large) / -np.expm1(-large) - 1 / large)


def predicted_risks(causes: list[tuple[Array, BaselineHazard]], stratum: Array, times: Array) -> Array:
    """Of the first cause, (n, times), from each cause's linear predictors. NaN where the stratum is −1."""
    risks = np.full((len(stratum), len(times)), np.nan)
    for own in np.unique(stratum[stratum >= 0]):
        rows = np.flatnonzero(stratum == own)
        grid = np.unique(np.concatenate([times, *(baseline.times[baseline.strata == own] for _, baseline in causes)]))
        grid = np.unique(times) if len(causes) == 1 else grid[: np.searchsorted(grid, times).max(initial=0) + 1]
        steps = [np.diff(baseline.at(own, grid), prepend=0.0) for _, baseline in causes]
        for chunk in (rows[part] for part in row_chunks(len(rows), len(grid))):
            hazards = [np.outer(relative_hazards(eta[chunk]), step) for (eta, _), step in zip(causes, steps)]
            incidence = np.cumsum(hazards[0] * chance_per_hazard(np.sum(hazards, axis=0)), axis=1)
            risks[chunk] = np.minimum(incidence[:, np.searchsorted(grid, times)], 1.0)
    return risks
