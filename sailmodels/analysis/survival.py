"""Standardised survival curves. Each level of the exposure has its own baseline hazard, so the curves may cross.

Their variance comes from each row's influence: as a member of the target, on its baseline hazard, and on the
coefficients.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.families.risk_sets import RiskSets
from sailmodels.inference.likelihood import maximise
from sailmodels.solver.columns import row_chunks

from .cohort import cohort_of
from .hazards import at_risk
from .regression import Regression
from .study import Study
from .survival_curves import SurvivalCurves
from .workbench import Copy

_MOST_TIMES = 1000


def survival_curves(study: Study) -> SurvivalCurves:
    bench = study.bench
    outcome, values = bench.outcome, bench.usual.exposure_values
    assert outcome.time is not None
    origin = 0.0 if outcome.entry is None else float(outcome.entry.min())
    times = np.unique(outcome.time[outcome.y > 0])
    is_thinned = len(times) > _MOST_TIMES
    if is_thinned:  # Evenly among the events, and evenly in time, so that no step is long in either.
        places = np.searchsorted(times, np.linspace(times[0], times[-1], _MOST_TIMES // 4))
        times = times[np.union1d(np.linspace(0, len(times) - 1, 3 * _MOST_TIMES // 4).astype(int), places)]
    times = np.unique([origin, *times])
    regression, weights = (
        Regression(bench, [*study.controls(), *study.interactions().values()]),
        study.inverse_weights(),
    )
    models = [
        _Model(study, regression, copy, rows, weights) for copy, rows in zip(bench.copies, bench.sample.rows.copies())
    ]
    risks, covariances = zip(*(model.curves(times) for model in models))
    groups = np.zeros(len(outcome), int) if bench.arm is None else bench.arm
    people = bench.sampling.counts * np.concatenate([model.cohort.is_followed for model in models]) / outcome.n_copies
    ends = np.array([outcome.time[groups == group].max() for group in range(groups.max() + 1)])
    ticks = round_times(origin, ends.max())
    just_after = np.where(ticks == origin, np.nextafter(origin, np.inf), ticks) if outcome.entry is not None else ticks
    numbers = np.array([at_risk(outcome, people * (groups == group), just_after) for group in range(len(ends))])
    return SurvivalCurves(
        times=times,
        is_thinned=is_thinned,
        risks=np.array(risks),
        covariances=np.mean(covariances, axis=0),
        df=float(models[0].fit.df),
        ends=np.broadcast_to(ends, len(values)).copy(),
        ticks=ticks,
        at_risk=np.round(numbers),
    )


def round_times(first: float, last: float) -> Array:
    """Four to eight round numbers in a range."""
    power = 10 ** np.floor(np.log10(max(last - first, 1e-300) / 7.5))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if (last - first) / (power * multiple) <= 7.5)
    return np.asarray(np.arange(np.ceil(first / step - 1e-9), np.floor(last / step + 1e-9) + 1) * step + 0.0)


class _Model:
    """One copy's Cox model. A dose has one baseline hazard, and so proportional hazards."""

    def __init__(self, study: Study, regression: Regression, copy: Copy, rows: Rows, weights: Array | None) -> None:
        bench, outcome = study.bench, copy.outcome
        arm = None if bench.arm is None else bench.arm[copy.rows]
        self.cohort = cohort = cohort_of(bench, rows, arm, bench.exposure.columns[copy.rows])
        at_entry = np.arange(len(bench.shares))[copy.rows][cohort.at_entry]
        stratum = np.zeros(len(outcome), int) if outcome.stratum is None else outcome.stratum
        exposures, ridge = bench.exposure_columns(bench.usual), regression.ridge.copy()
        self._hazard_at = [stratum if arm is None else stratum * len(exposures) + k for k in range(len(exposures))]
        self._own_hazard = stratum if arm is None else stratum * len(exposures) + arm
        if arm is not None:
            ridge[regression.exposure_span] = 1.0  # The baseline hazards take its place.
        factor = cohort.is_followed * (1.0 if weights is None else weights[at_entry])
        followed = replace(outcome, stratum=self._own_hazard, weight=outcome.weight * factor)
        self.fit = maximise(regression.x[at_entry], bench.family, followed, copy.sampling, ridge, 0 * ridge)
        self._x_at = [regression.columns_at(exposure)[at_entry] for exposure in exposures]
        shares = outcome.weight * study.membership[copy.rows] * cohort.is_target
        self._shares, self._prior = shares / shares.sum(), regression.prior_ridge

    def curves(self, times: Array) -> tuple[Array, Array]:
        """The risks, (values, times), and the covariances of them and their integrals, (2, times, values, values)."""
        n_values, widths = len(self._x_at), np.diff(times, append=times[-1])
        risks, covariances = np.empty((n_values, len(times))), np.empty((2, len(times), n_values, n_values))
        integral: Any = 0.0
        for chunk in row_chunks(len(times), len(self._shares) * n_values):
            checkpoint()
            risks[:, chunk], roots = map(np.array, zip(*(self._risk(k, times[chunk]) for k in range(n_values))))
            areas = roots * widths[chunk]
            after = integral + np.cumsum(areas, axis=2)
            for kind, own in enumerate((roots, after - areas)):
                covariances[kind, chunk] = np.einsum("aut,but->tab", own, own)
            integral = after[:, :, -1:]
        return risks, covariances

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array, Array]:
        """Running over all slots: the hazard, its gradient, and its step per event, summed and by itself."""
        here = self.fit.derivatives
        assert isinstance(here, RiskSets)
        per_event = here.hazard / np.maximum(here.event_weight, 1e-300)
        steps = np.column_stack([here.hazard, here.hazard * per_event, here.hazard_gradient(self.fit.x)])
        totals = np.vstack([np.zeros(steps.shape[1]), np.cumsum(steps, axis=0)])
        return totals[:, 0], totals[:, 2:], totals[:, 1], per_event

    @cached_property
    def _influence_on_params(self) -> Array:
        return np.asarray(self.fit.derivatives.scores(self.fit.x) @ self.fit.bread)

    def _risk(self, value: int, times: Array) -> tuple[Array, Array]:
        """The risk at some times, and rows whose products add up to its variance."""
        fit, outcome, x = self.fit, self.fit.outcome, self._x_at[value]
        index, (hazard, gradient, squares, per_event) = outcome.risk_index, self._sums
        used, member = np.unique(self._hazard_at[value], return_inverse=True)
        starts, stops = (np.searchsorted(index.strata, used, side) for side in ("left", "right"))
        reached = np.array([a + np.searchsorted(index.times[a:b], times, side="right") for a, b in zip(starts, stops)])
        relative = np.exp(x @ fit.params + outcome.offset)[:, None]
        cumulative = relative * (hazard[reached] - hazard[starts, None])[member]
        weighted = self._shares[:, None] * np.exp(-cumulative)
        survival = weighted.sum(axis=0)
        per_hazard = sparse.csr_array((relative[:, 0], (member, np.arange(len(member))))) @ weighted
        slopes = x.T @ (weighted * cumulative)
        for own, start, ends in zip(per_hazard, starts, reached):
            slopes += own * (gradient[ends] - gradient[start]).T
        influence = self._influence_on_params @ slopes
        rows = np.flatnonzero((self._own_hazard == self._hazard_at[value]) & (index.last > 0))
        first, last, ends = index.first[rows, None], index.last[rows, None], reached[member[rows]]
        seen = outcome.y[rows, None] * per_event[last - 1] * (ends >= last)
        expected = relative[rows] * (squares[np.clip(ends, first, last)] - squares[first])
        influence[rows] += per_hazard[member[rows]] * outcome.weight[rows, None] * (seen - expected)
        influence /= np.sqrt(1 - np.minimum(fit.leverage, 0.5))[:, None]
        influence -= weighted - self._shares[:, None] * survival
        prior = np.sqrt(self._prior)[:, None] * (fit.bread @ slopes)
        return np.maximum(1 - survival, 0.0), np.vstack(
            [fit.sampling.deviations(fit.sampling.totals(influence)), prior]
        )
