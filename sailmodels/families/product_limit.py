"""A baseline hazard whose risks are those of Kaplan and Meier, and of Aalen and Johansen, however many times are tied.

At an event time, let d be the weight of the cause's events, R = Σ w·r over those at risk, for relative hazards r, and q
the share of R that has an event of any cause then. The step is h = ψ·d/R, with ψ = −log(1 − q)/q. It is the limit of
Efron's rule, and without ties it is Kalbfleisch and Prentice's (1973). Without covariates, all causes' steps add up to
−log(1 − q).
"""

import numpy as np
from scipy import sparse

from sailmodels._types import Array

from .outcome import Outcome
from .response import LARGEST_EXPONENT

_LEAST_SPARED = 1e-12  # Where no one is spared, the step is finite, and leaves this share.


class ProductLimit:
    """A row bears on a step by w·(y·`per_event` + r·leaves·`per_leaver` − r·`per_exposed`) while it is at risk."""

    def __init__(self, outcome: Outcome, eta: Array) -> None:
        self.index = index = outcome.risk_index
        self.relative = relative_hazards(eta + outcome.offset)
        self.leaves = (
            outcome.has_any_event & (index.last > 0) & (np.append(np.nan, index.times)[index.last] == outcome.time)
        )
        self._risk, n_slots = outcome.weight * self.relative, len(index.times)
        spared, leaving = (sums[:, 0] for sums in self._sums(self._risk[:, None]))
        self.is_exhausted = self._sums((outcome.weight > 0)[:, None] * 1.0)[0][:, 0] < 0.5
        spared = np.where(self.is_exhausted, 0.0, np.maximum(spared, 0.0))
        exposed = np.maximum(spared + leaving, 1e-150)
        share = np.clip(leaving / exposed, 1e-7, 1 - _LEAST_SPARED)
        events = np.bincount(index.last, outcome.weight * outcome.y, n_slots + 1)[1:]
        factor = -np.log1p(-share) / share
        slope = np.where(share < 1 - _LEAST_SPARED, (1 / (1 - share) - factor) / share, 0.0)
        self.per_event = factor / exposed
        self.steps = events * self.per_event
        self.per_leaver = events / exposed * slope / exposed
        self.per_exposed = events / exposed * (factor + share * slope) / exposed

    def _sums(self, values: Array) -> tuple[Array, Array]:
        """In each slot, over those at risk who are spared, and over those who leave."""
        index, rows = self.index, np.arange(len(values))

        def by_slot(slots: Array, counts: Array) -> Array:
            return np.asarray(sparse.csr_array((counts, (slots, rows)), (len(index.times) + 1, len(rows))) @ values)

        changes = by_slot(index.last - self.leaves, np.ones(len(rows))) - by_slot(index.first, np.ones(len(rows)))
        return np.cumsum(changes[:0:-1], axis=0)[::-1], by_slot(index.last, self.leaves * 1.0)[1:]

    def gradient(self, x: Array) -> Array:
        """Of each step, in the coefficients of x."""
        spared, leaving = self._sums(self._risk[:, None] * x)
        return self.per_leaver[:, None] * leaving - self.per_exposed[:, None] * (spared + leaving)


def relative_hazards(eta: Array) -> Array:
    """Finite, even where a few events are predicted perfectly."""
    return np.asarray(np.exp(np.clip(eta, -LARGEST_EXPONENT / 4, LARGEST_EXPONENT / 4)))
