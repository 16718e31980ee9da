"""Weights that balance what is adjusted for, by entropy balancing (Hainmueller 2012).

Each arm's inverse propensity weights q become w = q·exp(c′λ), where c are the adjustment's columns less their means in
the target. λ minimises log Σ w + λ′Rλ/2. A column with no ridge R is thus balanced exactly, and a shrunk one as far as
its prior makes that worth the variance (Bruns-Smith et al. 2025).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.estimation.likelihood import inverse, maximise
from sailmodels.estimation.rows import ColumnBlock, ImputedCopy, side_by_side
from sailmodels.families import exposure_family
from sailmodels.families.family import weighted_squares
from sailmodels.sampling.estimate import Estimate

_MOST_STEPS = 100


class Calibration:
    """In one imputed copy. Someone with several intervals of follow-up is weighted as they entered."""

    def __init__(
        self, rows: AnalysedRows, copy: ImputedCopy, blocks: list[ColumnBlock], inverse_weights: Array, members: Array
    ) -> None:
        self._rows, self._copy, self._entry = rows, copy, first_rows(copy)
        self._arm = rows.observed.arm[copy.positions]
        self._shares = shares = copy.outcome.shares * (self._entry == np.arange(len(self._entry)))
        self._members = shares * members[copy.positions] / (shares @ members[copy.positions])
        columns = side_by_side([np.empty((len(rows), 0)), *(block.columns for block in blocks)])[copy.positions]
        self._columns = columns - self._members @ columns
        priors = np.concatenate([[], *(block.ridge * block.is_shrunk for block in blocks)]) / rows.information
        self._ridge = priors + settings.LEAST_BALANCING_RIDGE
        weights = inverse_weights[copy.positions].copy()
        for is_in in (self._arm == number for number in range(self._arm.max() + 1)):
            start, total = weights[is_in] * shares[is_in], shares[is_in].sum()
            weights[is_in] = (
                total * _tilted(self._columns[is_in], start, self._ridge / total) / np.maximum(shares[is_in], 1e-300)
            )
        self.weights = np.maximum(weights[self._entry], 1e-12)  # They multiply the rows' own.

    def allowing_for_the_fit(self, estimate: Estimate) -> Estimate:
        """One value, from its influence with the weights taken as known.

        Each arm's influences are regressed on the balanced columns. What those explain no longer varies with the arm's
        sample, but with the target's (Deville and Särndal 1992).
        """
        copy, arms = self._copy, np.eye(self._arm.max() + 1)[self._arm]
        weights = self._shares * self.weights
        per_weight = np.bincount(self._entry, estimate.influence[:, 0], len(arms)) / np.maximum(weights, 1e-300)
        x = side_by_side([arms, *(self._columns * own[:, None] for own in arms.T)])
        ridge = np.append(np.zeros(arms.shape[1]), np.tile(self._ridge, arms.shape[1])) * copy.sampling.n_people
        outcome = replace(copy.outcome.with_y(per_weight * (weights > 0)), weight=weights)
        fit = maximise(x, exposure_family(has_levels=False), outcome, copy.sampling, ridge, 0 * ridge)
        totals, n_arms = self._shares @ arms, arms.shape[1]
        gradient = np.append(totals, np.zeros(len(ridge) - n_arms))[:, None]
        means, slopes = fit.params[:n_arms], totals @ fit.params[n_arms:].reshape(n_arms, -1)
        as_sampled = self._members * (self._columns @ slopes) + self._shares * (arms @ means)
        residual = self._rows.variance.adjusted(fit, is_conditional=False, of=gradient)
        return replace(residual, values=estimate.values).with_influence(as_sampled[:, None])


def first_rows(copy: ImputedCopy) -> Array:
    """For each row, the position of its person's first interval of follow-up; or its own."""
    person, entry = copy.sampling.person, copy.outcome.entry
    if person is None or entry is None:
        return np.arange(len(copy.outcome))
    order = np.argsort(entry, kind="stable")
    _, first, member = np.unique(person[order], return_index=True, return_inverse=True)
    return np.asarray(order[first[member]][np.argsort(order)])


def _tilted(columns: Array, start: Array, ridge: Array) -> Array:
    """Weights that add up to 1, by Newton's method. The ridge keeps λ finite where balance cannot be had."""

    def at(tilt: Array) -> tuple[float, Array]:
        logs = np.log(np.maximum(start, 1e-300)) + columns @ tilt
        return float(special.logsumexp(logs) + ridge @ tilt**2 / 2), special.softmax(logs)

    tilt = np.zeros(columns.shape[1])
    loss, weights = at(tilt)
    for _ in range(_MOST_STEPS):
        checkpoint()
        means = weights @ columns
        gradient = means + ridge * tilt
        step = -inverse(weighted_squares(columns - means, weights) + np.diag(ridge)) @ gradient
        if -step @ gradient < 1e-13:
            break
        while (trial := at(tilt + step))[0] > loss + 1e-13:
            step /= 2
        tilt, (loss, weights) = tilt + step, trial
    return weights
