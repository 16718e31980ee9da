"""Sums of whole columns over Cox risk sets: information, score residuals and the baseline hazard."""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse, special

from sailmodels._types import Array

from .efron import DEATH_WEIGHT, DEATHS, HAZARD, SPARED, SQUARES, efron_hessian_times, efron_loss
from .family import CoupledDerivatives
from .outcome import Outcome
from .response import LARGEST_EXPONENT, Response


class RiskSets(CoupledDerivatives):
    """The partial likelihood at one linear predictor. What depends on ties comes from the sums of `efron_loss`."""

    def __init__(self, outcome: Outcome, response: Response, eta: Array) -> None:
        found = np.empty((3, len(eta)))
        self._shift = efron_loss(response, np.require(eta, float, ["C", "W"]), *found)
        super().__init__(*found)
        self.index, self._weight, self._sums = outcome.risk_index, outcome.weight, response.room[:, :-1, None]
        self._risk = outcome.weight * np.exp(np.clip(eta + outcome.offset - self._shift, -LARGEST_EXPONENT, 0))
        self._events = np.flatnonzero(outcome.y * outcome.weight)
        self._slot = self.index.last[self._events] - 1

    @cached_property
    def _summing(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Matrices that add up risk·x: over the rows that leave, less those that enter; and over a slot's events."""
        rows, shape = np.arange(len(self._risk)), (len(self.index.restarts), len(self._risk))
        leaving, entering = (sparse.csr_array((self._risk, (s, rows)), shape) for s in self.index[1::-1])
        dying = sparse.csr_array((self._risk[self._events], (self._slot, self._events)), (shape[0] - 1, shape[1]))
        return leaving - entering, dying

    def _slot_sums(self, x: Array) -> tuple[Array, Array]:
        """Σ risk·x over each slot's risk set, and over its events."""
        changing, dying = self._summing
        return np.cumsum((changing @ x)[:0:-1], axis=0)[::-1], dying @ x

    def _while_at_risk(self, steps: Array, spared: Array) -> Array:
        """For each row, risk × the sum of some steps over its slots. An event is spared a part of its last."""
        cumulative = np.vstack([np.zeros(steps.shape[1]), np.cumsum(steps, axis=0)])
        sums = cumulative[self.index.last] - cumulative[self.index.first]
        sums[self._events] -= spared[self._slot]
        return self._risk[:, None] * sums

    def hessian_times(self, x: Array) -> Array:
        columns, squares = np.array(x.T, float, order="C"), np.array(self._sums[SQUARES:, :, 0], order="C")
        room, curvature = np.empty((3, len(self.index.restarts))), np.array(self.curvature)
        efron_hessian_times(columns, self._risk, curvature, *self.index[:2], self._events, squares, room)
        return columns.T

    @property
    def baseline_leverage(self) -> Array:
        """A row's mean share of the risk sets that it is in, which is large for the last survivors."""
        squares = self._while_at_risk(self._sums[SQUARES], 2 * self._sums[SQUARES + 1] - self._sums[SQUARES + 2])
        return np.asarray(self._risk * squares[:, 0] / np.maximum(self.curvature, 1e-300))

    def schoenfeld(self, x: Array) -> Array:
        """(n, k): an event's weight times its x, less the mean of x in its risk set; 0 in other rows."""
        (at_risk, dying), sums = self._slot_sums(x), self._sums
        means = (sums[HAZARD] * at_risk - sums[SPARED] * dying) / np.maximum(sums[DEATH_WEIGHT], 1e-300)
        residuals = np.zeros(x.shape)
        residuals[self._events] = self._weight[self._events, None] * (x[self._events] - means[self._slot])
        return residuals

    def scores(self, x: Array) -> Array:
        return self.schoenfeld(x) - self.hessian_times(x)

    def weighted_in_time(self, factors: Array) -> "RiskSets":
        """With each slot's part in every sum multiplied by a positive factor."""
        other = copy.copy(self)
        other._sums, other._weight = self._sums * factors[:, None], self._weight.copy()
        other._weight[self._events] *= factors[self._slot]
        other.curvature = self._while_at_risk(other._sums[HAZARD], other._sums[SPARED])[:, 0]
        return other

    @property
    def event_weight(self) -> Array:
        """In each slot."""
        return np.asarray(self._sums[DEATH_WEIGHT, :, 0])

    @property
    def saturated(self) -> float:
        """The largest log partial likelihood, −Σ w̄·log(w̄ᵈ·d!) for d tied events of mean weight w̄."""
        deaths, weight = self._sums[DEATHS, :, 0], self.event_weight
        mean = weight / np.maximum(deaths, 1e-300)
        return -float(np.sum(special.xlogy(weight, mean) + mean * special.gammaln(deaths + 1)))

    @property
    def hazard(self) -> Array:
        """The baseline hazard's step in each slot, for a linear predictor of 0."""
        return np.asarray(self._sums[HAZARD, :, 0] * np.exp(-self._shift))
