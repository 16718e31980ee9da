"""Standardised survival curves. Each level of the exposure has its own baseline hazard, so the curves may cross.

The risk is 1 − Σᵢ sᵢ·exp(−Λₐ(t)·exp xᵢ′β). A row's influence on it has three parts: as a member of the target, on the
coefficients, and on its arm's baseline hazard, ∫dMᵢ/S⁽⁰⁾ for its martingale residual M (Ozenne et al. 2020).
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import AnalysedRows, ImputedCopy
from sailmodels.data.rows import Rows
from sailmodels.errors import SailError
from sailmodels.families.links import NegativeLog
from sailmodels.families.outcome import Outcome
from sailmodels.families.risk_sets import RiskSets
from sailmodels.fitted.standardization import standardize
from sailmodels.inference.likelihood import Refit, maximise
from sailmodels.sampling.estimate import Estimate, Residuals
from sailmodels.solver.columns import row_chunks

from .cohort import cohort_of
from .curves import SurvivalCurves
from .hazards import at_risk


def survival_curves(adjustment: Adjustment) -> SurvivalCurves | str:
    """Or why there are none."""
    family = adjustment.rows.family
    if not family.has_time:
        return f"Hazards and survival need family='cox', and this analysis is {family.name}."
    try:
        return _survival_curves(adjustment.primary)
    except SailError as error:
        return str(error)


def _survival_curves(adjustment: Adjustment) -> SurvivalCurves:
    rows, outcome, arm = adjustment.rows, adjustment.rows.outcome, adjustment.rows.observed.arm
    assert outcome.time is not None
    origin = 0.0 if outcome.entry is None else float(outcome.entry.min())
    times = np.unique(outcome.time[outcome.y > 0])
    hazards, is_at_risk = _plain_hazards(outcome, arm, times)
    gap = _gap_in_follow_up(rows, times, hazards, is_at_risk)
    is_thinned = len(times) > settings.MOST_SURVIVAL_TIMES
    times = np.unique([origin, *(_thinned(times, hazards) if is_thinned else times)])
    regression = Regression(rows, [*adjustment.blocks(), *adjustment.interactions])
    models = [_Model(adjustment, regression, *pair) for pair in zip(rows.copies, rows.sample.rows.copies())]
    risks, covariances = zip(*(model.curves(times) for model in models))
    people = rows.observed.people * np.concatenate([model.cohort.is_followed for model in models])
    ends = np.array([outcome.time[arm == number].max() for number in range(arm.max() + 1)])
    ticks = round_times(origin, ends.max())
    just_after = np.where(ticks == origin, np.nextafter(origin, np.inf), ticks) if outcome.entry is not None else ticks
    numbers = np.array([at_risk(outcome, people * (arm == number), just_after) for number in range(len(ends))])
    weighted = Regression(rows, adjustment.blocks(), adjustment.inverse_weights, is_averaged=True)
    contrasts = weighted.exposure_contrasts(rows.exposure.usual)
    # The curves differ by about as many units as inform the weighted hazard ratio.
    df = rows.sampling.pooled_df([estimate.combined(contrasts) for estimate in weighted.estimates(adjustment.start)])
    return SurvivalCurves(
        times=times,
        is_thinned=is_thinned,
        risks=np.array(risks),
        covariances=np.mean(covariances, axis=0),
        df=float(df.min()),
        ends=ends[rows.exposure.arm_of_value],
        ticks=ticks,
        at_risk=np.round(numbers),
        cautions=[*gap, *_lost_strata(rows, models[0].share_of_target)],
    )


def _plain_hazards(outcome: Outcome, arm: Array, times: Array) -> tuple[Array, Array]:
    """Each arm's Nelson-Aalen steps, (arms, times), and whether anyone in it is at risk then."""
    assert outcome.time is not None
    slot = np.minimum(np.searchsorted(times, outcome.time), len(times) - 1)
    weights = [outcome.weight * (arm == number) for number in range(arm.max() + 1)]
    events = np.array([np.bincount(slot, weight * outcome.y, len(times)) for weight in weights])
    totals = np.array([at_risk(outcome, weight, times) for weight in weights])
    is_at_risk = np.array([at_risk(outcome, (weight > 0) * 1.0, times) for weight in weights]) > 0.5
    return np.where(is_at_risk, events / np.maximum(totals, 1e-300), 0.0), is_at_risk


def _thinned(times: Array, hazards: Array) -> Array:
    """Evenly among the events, and evenly in time. A large step keeps both its ends, so that it stays a step."""
    most = settings.MOST_SURVIVAL_TIMES
    steps = -np.diff(np.cumprod(1 - np.minimum(hazards, 1), axis=1), prepend=1.0)
    sizes = (steps / np.maximum(steps.sum(axis=1, keepdims=True), 1e-300)).max(axis=0)
    largest = np.argsort(-sizes, kind="stable")[: most // 8]
    large = times[largest[sizes[largest] > 2 / most]]
    in_time = np.searchsorted(times, np.linspace(times[0], times[-1], most // 4))
    among_events = np.linspace(0, len(times) - 1, 3 * most // 4 - 2 * len(large)).astype(int)
    return np.concatenate([times[in_time], times[among_events], large, np.nextafter(large[large > times[0]], -np.inf)])


def _gap_in_follow_up(rows: AnalysedRows, times: Array, hazards: Array, is_at_risk: Array) -> list[str]:
    """While no one in an arm is at risk, its curve stays flat, whatever its true hazard."""
    for name, seen in zip(rows.exposure.value_names, is_at_risk):
        is_unseen = ~seen & (np.arange(len(seen)) < np.flatnonzero(seen).max(initial=0))
        if hazards[:, is_unseen].sum(axis=1).max() > settings.MOST_UNSEEN_RISK:
            first, last = times[is_unseen][[0, -1]]
            return [
                f"No one with {rows.exposure.label!r} at {name} is at risk at some times from {first:g} to {last:g}, "
                f"when others have events. Their curve misses that risk, so risks and mean times are biased in their "
                f"favour. Start everyone's follow-up after {last:g}, by raising earlier entries to it; or use the "
                f"hazard ratio."
            ]
    return []


def _lost_strata(rows: AnalysedRows, share: float) -> list[str]:
    if share > 1 - 1e-9:
        return []
    return [
        f"The survival curves are of the {share:.0%} of the target whose stratum of "
        f"{rows.design.roles['strata'].label!r} has every level of the exposure. Merge strata to have everyone."
    ]


def round_times(first: float, last: float) -> Array:
    """Four to eight round numbers in a range."""
    power = 10 ** np.floor(np.log10(max(last - first, 1e-300) / 7.5))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if (last - first) / (power * multiple) <= 7.5)
    return np.asarray(np.arange(np.ceil(first / step - 1e-9), np.floor(last / step + 1e-9) + 1) * step + 0.0)


def _leverage(fit: Refit, arm: Array, weight_at_entry: Array) -> Array:
    """A row's own; and in a cluster, that of all who share its arm there on the arm's baseline hazard."""
    if not fit.sampling.is_clustered or fit.sampling.survey:
        return np.asarray(fit.leverage)
    cell = np.unique(fit.sampling.unit * (arm.max() + 1) + arm, return_inverse=True)[1]
    return np.asarray(fit.leverage + np.bincount(cell, weight_at_entry)[cell] / np.bincount(arm, weight_at_entry)[arm])


class _Model:
    """One copy's Cox model. A dose has one baseline hazard, and so proportional hazards."""

    def __init__(self, adjustment: Adjustment, regression: Regression, copy: ImputedCopy, given: Rows) -> None:
        rows, outcome, weights = adjustment.rows, copy.outcome, adjustment.inverse_weights
        arm, arms = rows.observed.arm[copy.positions], rows.exposure.arm_of_value
        self.cohort = cohort = cohort_of(rows.design, given, arm, rows.exposure_block.columns[copy.positions])
        at_entry = np.arange(len(rows))[copy.positions][cohort.at_entry]
        stratum = np.zeros(len(outcome), int) if outcome.stratum is None else outcome.stratum * (arms.max() + 1)
        self._hazard_at, self._hazard_of_row = [stratum + number for number in arms], stratum + arm
        ridge = regression.ridge.copy()
        ridge[regression.exposure_span] = arms.any()  # The arms' baseline hazards take the exposure's place.
        factor = cohort.is_followed * (1.0 if weights is None else weights[at_entry])
        followed = replace(outcome, stratum=self._hazard_of_row, weight=outcome.weight * factor)
        self.fit = fit = maximise(regression.x[at_entry], rows.family, followed, copy.sampling, ridge, 0 * ridge)
        self._x_at = [regression.columns_at(at)[at_entry] for at in rows.exposure_columns(rows.exposure.usual)]
        members = outcome.weight * adjustment.membership[copy.positions] * (cohort.at_entry == np.arange(len(outcome)))
        shares = members * cohort.is_target
        self.share_of_target = float(shares.sum() / members.sum())
        self._shares = shares / shares.sum()
        leverage = _leverage(fit, arm, followed.weight * (cohort.at_entry == np.arange(len(outcome))))
        self._inflation = 1 / np.sqrt(1 - np.minimum(leverage, 0.5))[:, None]  # As in HC2 and CR2.
        influence = fit.derivatives.scores(fit.x) @ fit.bread * self._inflation
        priors = (np.sqrt(regression.prior_ridge)[:, None] * fit.bread)[regression.prior_ridge > 0]
        self.coefficients = Estimate(fit.params, influence, priors, Residuals(fit.n_columns))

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
            for kind, errors in enumerate((roots, after - areas)):
                covariances[kind, chunk] = np.einsum("aut,but->tab", errors, errors)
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

    def _risk(self, value: int, times: Array) -> tuple[Array, Array]:
        """The risk at some times, and rows whose products add up to its variance."""
        fit, outcome, x = self.fit, self.fit.outcome, self._x_at[value]
        index, (hazard, gradient, squares, per_event) = outcome.risk_index, self._sums
        used, member = np.unique(self._hazard_at[value], return_inverse=True)
        starts, stops = (np.searchsorted(index.strata, used, side) for side in ("left", "right"))
        reached = np.array([a + np.searchsorted(index.times[a:b], times, side="right") for a, b in zip(starts, stops)])
        relative = np.exp(x @ fit.params + outcome.offset)[:, None]
        cumulative = relative * (hazard[reached] - hazard[starts, None])[member]
        survival, slopes, as_member = standardize(NegativeLog(), cumulative, self._shares)
        per_hazard = sparse.csr_array((relative[:, 0], (member, np.arange(len(member))))) @ -slopes
        gradients = x.T @ (-slopes * cumulative)
        for slope, start, ends in zip(per_hazard, starts, reached):
            gradients += slope * (gradient[ends] - gradient[start]).T
        rows = np.flatnonzero((self._hazard_of_row == self._hazard_at[value]) & (index.last > 0))
        first, last, ends = index.first[rows, None], index.last[rows, None], reached[member[rows]]
        seen = outcome.y[rows, None] * per_event[last - 1] * (ends >= last)
        expected = np.exp(fit.eta + outcome.offset)[rows, None] * (squares[np.clip(ends, first, last)] - squares[first])
        influence = -as_member
        influence[rows] += (
            per_hazard[member[rows]] * (outcome.weight[:, None] * self._inflation)[rows] * (seen - expected)
        )
        risk = self.coefficients.transformed(np.maximum(1 - survival, 0.0), gradients).with_influence(influence)
        return risk.values, fit.sampling.error_roots(risk)
