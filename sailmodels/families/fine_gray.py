"""The partial likelihood of Fine and Gray (1999), for refits. With ties it is that of R's `survival::finegray` and a
Breslow `coxph`, from which `cmprsk::crr` differs slightly.

Someone whose follow-up ends in a competing event at T stays at risk, with the weight g(t)/g(T). g is the chance of
being under observation, which is the number at risk over the Kaplan-Meier survival from all causes (Geskus 2011). It is
estimated within each group, and the variance takes it as known.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from sailmodels._types import Array

from .cox import Cox
from .family import CoupledDerivatives, Derivatives
from .outcome import Outcome, at_risk
from .response import LARGEST_EXPONENT


class _ExtendedRiskSets:
    """The matrix R, (slots, rows), of each row's weight in each risk set, without its n·S entries."""

    def __init__(self, outcome: Outcome, group: Array) -> None:
        assert outcome.time is not None and outcome.cause is not None
        index, n = outcome.risk_index, len(outcome)
        stratum = np.zeros(n, int) if outcome.stratum is None else outcome.stratum
        self.n_slots, self._first, self._last = len(index.times), index.first, index.last
        self._staying = []
        for own in np.unique(np.column_stack([stratum, group])[outcome.cause > 1], axis=0):
            members = np.flatnonzero((stratum == own[0]) & (group == own[1]))
            start, stop = np.searchsorted(index.strata, [own[0], own[0] + 1])
            rows, times = members[outcome.cause[members] > 1], index.times[start:stop]
            chances = _chance_of_being_observed(outcome.take(members), np.append(times, outcome.time[rows]))
            joins = np.searchsorted(times, outcome.time[rows], side="right")
            joining = sparse.csr_array((1 / chances[len(times) :], (joins, rows)), (len(times) + 1, n))[:-1]
            self._staying.append((slice(start, stop), chances[: len(times), None], joining))

    def times(self, values: Array) -> Array:
        """R·values."""
        rows, shape = np.arange(len(values)), (self.n_slots + 1, len(values))
        entering, leaving = (
            sparse.csr_array((np.ones(len(rows)), (s, rows)), shape) for s in (self._first, self._last)
        )
        sums = np.cumsum(((leaving - entering) @ values)[:0:-1], axis=0)[::-1]
        for slots, chances, joining in self._staying:
            sums[slots] += chances * np.cumsum(joining @ values, axis=0)
        return sums

    def transposed_times(self, steps: Array) -> Array:
        """R′·steps."""
        cumulative = np.vstack([np.zeros(steps.shape[1]), np.cumsum(steps, axis=0)])
        sums = cumulative[self._last] - cumulative[self._first]
        for slots, chances, joining in self._staying:
            sums += joining.T @ np.cumsum((chances * steps[slots])[::-1], axis=0)[::-1]
        return np.asarray(sums)


def _chance_of_being_observed(outcome: Outcome, times: Array) -> Array:
    """Up to a constant. After a group's last exit it is 0, unless no one was left to be censored."""
    assert outcome.time is not None and outcome.cause is not None
    grid = np.unique(np.append(times, outcome.time))
    present = at_risk(outcome, outcome.weight, grid)
    ended = np.bincount(np.searchsorted(grid, outcome.time), outcome.weight * (outcome.cause > 0), len(grid))
    survival = np.append(1.0, np.cumprod(1 - np.minimum(ended / np.maximum(present, 1e-300), 1)))[:-1]
    known = np.flatnonzero(survival > 1e-12)
    return np.asarray((present[known] / survival[known])[np.minimum(np.searchsorted(grid, times), known[-1])])


class _Subdistribution(CoupledDerivatives):
    def __init__(self, sets: _ExtendedRiskSets, outcome: Outcome, eta: Array) -> None:
        linear = np.maximum(eta + outcome.offset - (eta + outcome.offset).max(), -LARGEST_EXPONENT)
        self._sets, self._risk = sets, (outcome.weight * np.exp(linear))[:, None]
        self._events, self._slot = outcome.weight * outcome.y, np.maximum(outcome.risk_index.last - 1, 0)
        self._totals = np.maximum(sets.times(self._risk), 1e-300)
        self._hazard = np.bincount(self._slot, self._events, sets.n_slots)[:, None] / self._totals
        expected = (self._risk * sets.transposed_times(self._hazard))[:, 0]
        super().__init__(
            self._events * (np.log(self._totals[self._slot, 0]) - linear), self._events - expected, expected
        )

    def _means(self, x: Array) -> Array:
        return np.asarray(self._sets.times(self._risk * x) / self._totals)

    def hessian_times(self, x: Array) -> Array:
        return self.curvature[:, None] * x - self._risk * self._sets.transposed_times(self._hazard * self._means(x))

    def scores(self, x: Array) -> Array:
        return np.asarray(self._events[:, None] * (x - self._means(x)[self._slot]) - self.hessian_times(x))


@dataclass(frozen=True)
class FineGray(Cox):
    """For the rows of one outcome."""

    sets: _ExtendedRiskSets | None = field(default=None, compare=False)

    ratio_name, has_known_variance = "subdistribution hazard ratio", False

    @staticmethod
    def of(outcome: Outcome, group: Array) -> "FineGray":
        """Censoring may differ between the groups."""
        return FineGray(sets=_ExtendedRiskSets(outcome, group))

    def is_multinomial(self, outcome: Outcome) -> bool:
        return False

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        assert self.sets is not None
        return _Subdistribution(self.sets, outcome, eta)
