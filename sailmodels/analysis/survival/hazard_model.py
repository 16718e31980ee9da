"""One cause's Cox model, with all that the influence of a row on a risk is made of.

Each level of the exposure has its own baseline hazard, so curves may cross. A dose has one, and so proportional
hazards. A row bears on a baseline hazard through its martingale residual (Ozenne et al. 2020), in the exact form that
`ProductLimit` gives for tied times.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sailmodels._types import Array
from sailmodels.estimation.likelihood import Refit
from sailmodels.estimation.regression import Regression
from sailmodels.families.product_limit import ProductLimit, relative_hazards
from sailmodels.families.risk_sets import RiskSets
from sailmodels.sampling.estimate import Estimate, Residuals


class Hazards(NamedTuple):
    """At one value of the exposure and T times, for n rows that use G baseline hazards. All are cumulative."""

    relative: Array  # (n, 1)
    baseline: Array  # (G, T)
    member: Array  # (n,): the baseline hazard of each row.
    gradient: Array  # (G, T, k): of each baseline hazard in the coefficients.
    informing: Array  # The rows that those baseline hazards are estimated from.
    influence: Array  # (those rows, T): on their own baseline hazard.

    @property
    def cumulative(self) -> Array:
        return np.asarray(self.relative * self.baseline[self.member])

    def by_baseline(self, values: Array) -> Array:
        """(G, T): the sums of relative × values over the rows that use each baseline hazard."""
        return np.asarray(sparse.csr_array((self.relative[:, 0], (self.member, np.arange(len(values))))) @ values)


class HazardModel:
    def __init__(self, fit: Refit, regression: Regression, inflation: Array) -> None:
        """The fit's strata are its baseline hazards."""
        self._fit, self._inflation, here = fit, inflation, fit.derivatives
        assert isinstance(here, RiskSets)
        influence = here.scores(fit.x) @ fit.bread * inflation
        coefficients = Estimate(fit.params, influence, regression.unlearned_bias(fit), Residuals(fit.n_columns))
        self.coefficients = regression.with_priors(coefficients, fit)
        self._limit = limit = ProductLimit(fit.outcome, fit.eta)
        steps = np.column_stack([limit.steps, limit.per_exposed, limit.gradient(fit.x)])
        totals = np.vstack([np.zeros(steps.shape[1]), np.cumsum(steps, axis=0)])
        self._hazard, self._exposed, self._gradient = totals[:, 0], totals[:, 1], totals[:, 2:]

    def at(self, x: Array, stratum: Array, times: Array) -> Hazards:
        """With each row's columns and baseline hazard as given."""
        fit, outcome, index = self._fit, self._fit.outcome, self._fit.outcome.risk_index
        used, member = np.unique(stratum, return_inverse=True)
        starts, stops = (np.searchsorted(index.strata, used, side) for side in ("left", "right"))
        reached = np.array([a + np.searchsorted(index.times[a:b], times, side="right") for a, b in zip(starts, stops)])
        rows = np.flatnonzero((outcome.stratum == stratum) & (index.last > 0))
        first, last, ends = index.first[rows, None], index.last[rows, None], reached[member[rows]]
        limit, relative = self._limit, self._limit.relative[rows, None]
        seen = outcome.y[rows, None] * limit.per_event[last - 1]
        seen += limit.leaves[rows, None] * relative * limit.per_leaver[last - 1]
        exposed = self._exposed[np.clip(ends, first, last)] - self._exposed[first]
        residuals = seen * (ends >= last) - relative * exposed
        return Hazards(
            relative_hazards(x @ fit.params + outcome.offset)[:, None],
            self._hazard[reached] - self._hazard[starts, None],
            member,
            self._gradient[reached] - self._gradient[starts, None],
            rows,
            (outcome.weight[:, None] * self._inflation)[rows] * residuals,
        )

    def risk(
        self, hazards: Hazards, x: Array, shares: Array, shifts: Array | float = 0.0
    ) -> tuple[Array, Array, Estimate]:
        """Each row's risk and its slope in η; and their total over some shares, which are taken as fixed.

        There is a column for each time, or for each column of `shifts` in η.
        """
        cumulative = hazards.cumulative * np.exp(shifts)
        survival = np.exp(-cumulative)
        per_hazard = hazards.by_baseline(shares[:, None] * survival * np.exp(shifts))
        gradients = x.T @ (shares[:, None] * survival * cumulative)
        gradients += np.sum(per_hazard[:, :, None] * hazards.gradient, axis=0).T
        total = self.coefficients.transformed(shares @ (1 - survival), gradients)
        total.influence[hazards.informing] += per_hazard[hazards.member[hazards.informing]] * hazards.influence
        return 1 - survival, survival * cumulative, total
