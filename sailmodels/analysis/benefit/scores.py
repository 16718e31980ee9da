"""Each row's doubly robust scores, whose mean over any group that the covariates define is its mean outcome in an arm.

Γᵢ(a) = μₐ(xᵢ) + 1{Aᵢ = a}·(Yᵢ − μₐ(xᵢ)) / P(a | xᵢ)                                (Robins, Rotnitzky and Zhao 1994)
"""

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.modifiers.shapes import leading_columns
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.regression import Regression
from sailmodels.families import exposure_family
from sailmodels.families.outcome import Outcome, at_risk
from sailmodels.sampling.satterthwaite import LARGEST_LEVERAGE


def doubly_robust_scores(adjustment: Adjustment, time: float | None) -> Array:
    """(rows, 2). Each row's μ is from the fit without it, by one Newton step, or its residual would be too small."""
    rows, regression = adjustment.rows, Regression(adjustment.rows, [*adjustment.blocks(), *adjustment.interactions])
    if time is None:
        fit = regression.stacked(adjustment.start)
    else:
        outcome = Outcome(_events_by(rows, time), rows.outcome.weight, np.zeros(len(rows)))
        ridge = np.append(0.0, regression.ridge[1:] * rows.n_people / rows.information) + rows.no_ridge
        fit = maximise(regression.x, exposure_family(has_levels=False), outcome, rows.sampling, ridge, 0 * ridge)
    y, offset, arm = fit.outcome.y, fit.outcome.offset, rows.observed.arm
    if rows.family.has_rates:
        y, offset = y / np.exp(offset), 0 * offset
    share = rows.sampling.counts / rows.sampling.people  # All of a person's stacked rows leave together.
    left = 1 - np.minimum(fit.leverage * share, LARGEST_LEVERAGE)
    steps = fit.derivatives.scores(fit.x) @ fit.bread * (share / fit.sampling.counts / left)[:, None]
    at_arms = map(regression.columns_at, rows.exposure_columns(rows.exposure.usual))
    means = np.column_stack(
        [fit.family.link.inverse(np.einsum("ij,ij->i", x, fit.params - steps) + offset) for x in at_arms]
    )
    weights = rows.plan.assignment.weighted_by(rows.exposure.isotonic_weights(rows.observed, adjustment.scores, "all"))
    inverse_chance = (1.0 if weights is None else weights) / np.bincount(arm, rows.shares)[arm]
    return np.asarray(means + np.eye(2)[arm] * (inverse_chance * (y - means[np.arange(len(arm)), arm]))[:, None])


def _events_by(rows: AnalysedRows, time: float) -> Array:
    """1{event by then} over the row's chance of not being censored before (Bang and Tsiatis 2000).

    That chance is the Kaplan-Meier curve of censoring in its arm, to the power of its relative hazard of censoring.
    """
    outcome, weighted = rows.outcome, np.zeros(len(rows))
    assert outcome.time is not None
    times, slot = np.unique(outcome.time, return_inverse=True)
    x = np.vstack([leading_columns(rows, term) for term in rows.design.terms]).T
    is_censored = ~outcome.has_any_event & (outcome.time < time)
    for is_in_arm in rows.observed.arm == np.arange(2)[:, None]:
        weight = outcome.weight * is_in_arm
        relative = _relative_hazards(rows, x, Outcome(is_censored * 1.0, weight, 0 * weight, time=outcome.time))
        events, censored = (
            np.bincount(slot, weight * part, len(times)) for part in (relative * outcome.has_any_event, is_censored)
        )
        hazard = censored / np.maximum(at_risk(outcome, weight * relative, times) - events, 1e-300)
        uncensored = np.append(1.0, np.cumprod(np.maximum(1 - hazard, 0)))[slot] ** relative
        weighted += is_in_arm * outcome.y * (outcome.time <= time) / np.maximum(uncensored, settings.LEAST_UNCENSORED)
    return weighted


def _relative_hazards(rows: AnalysedRows, x: Array, censoring: Outcome) -> Array:
    """From a ridge Cox model on the columns that differ most in those who were censored."""
    lost = censoring.weight * censoring.y
    if not lost.any():
        return np.ones(len(rows))
    gaps = np.abs((lost / lost.sum() - censoring.shares) @ x)
    x = x[:, np.argsort(-gaps, kind="stable")[: settings.MOST_CENSORING_COLUMNS]]
    ridge = np.full(x.shape[1], float(x.shape[1]))  # The prior's SD of the whole log hazard ratio is 1.
    return np.asarray(np.exp(maximise(x, rows.family, censoring, rows.sampling, ridge, 0 * ridge).eta))


def default_time(rows: AnalysedRows) -> float:
    """The latest at which enough of each arm is still followed, to two digits."""
    assert rows.outcome.time is not None
    last = min(np.quantile(rows.outcome.time[rows.observed.arm == arm], 1 - settings.HORIZON_SHARE) for arm in range(2))
    unit = 10 ** np.floor(np.log10(max(last, 1e-300)) - 1)
    return float(np.floor(last / unit) * unit)
