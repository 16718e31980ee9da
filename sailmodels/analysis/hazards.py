"""Schoenfeld's test that the exposure's hazard ratio is constant over time."""

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.families.outcome import Outcome
from sailmodels.families.risk_sets import RiskSets
from sailmodels.inference.likelihood import Maximum, inverse
from sailmodels.inference.pooling import joint_test

from .study import Study


def proportional_hazards(study: Study) -> dict[str, float]:
    """The score test of exposure × (1 − Kaplan-Meier survival) in the adjusted model, as R's `cox.zph` has it."""
    regression = study.adjusted[0]
    fits = list(regression.fits(study.start))
    scores, variances = zip(*(_score(fit, regression.exposure_span) for fit in fits))
    df = len(scores[0])
    pvalue = joint_test(np.array(scores), np.mean(variances, axis=0), fits[0].df if fits[0].sampling.survey else np.inf)
    statistic = np.mean(scores, axis=0) @ inverse(np.mean(variances, axis=0)) @ np.mean(scores, axis=0)
    return {"statistic": float(special.chdtri(df, pvalue) if pvalue > 0 else statistic), "df": df, "pvalue": pvalue}


def _score(fit: Maximum, exposure: slice) -> tuple[Array, Array]:
    here, tested = fit.derivatives, fit.x[:, exposure]
    assert isinstance(here, RiskSets)
    if len(np.unique(here.index.times)) < 2:
        return np.zeros(tested.shape[1]), np.zeros((tested.shape[1],) * 2)
    clock = 1 + _incidence_before(fit.outcome, here.index.times)  # A constant added changes no test.
    timed = here.weighted_in_time(clock)
    crossed = fit.x.T @ timed.hessian_times(tested)
    scores = timed.scores(tested) - here.scores(fit.x) @ (fit.bread @ crossed)
    score = timed.schoenfeld(tested).sum(axis=0) - here.schoenfeld(tested).sum(axis=0)
    if not fit.sampling.is_simple:
        return score, fit.sampling.covariance(scores)
    return score, here.weighted_in_time(clock**2).information(tested) - crossed.T @ fit.bread @ crossed


def _incidence_before(outcome: Outcome, times: Array) -> Array:
    """One less the Kaplan-Meier survival of all rows, just before each event time."""
    assert outcome.time is not None
    distinct, slot = np.unique(times, return_inverse=True)
    is_event = outcome.y > 0
    events = np.bincount(np.searchsorted(distinct, outcome.time[is_event]), outcome.weight[is_event], len(distinct))
    survival = np.cumprod(1 - events / np.maximum(at_risk(outcome, outcome.weight, distinct), 1e-300))
    return np.asarray(1 - np.append(1.0, survival[:-1])[slot])


def at_risk(outcome: Outcome, amounts: Array, times: Array) -> Array:
    """The total of some amounts over the rows that are at risk at each of some increasing times."""

    def reaching(ends: Array) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(times, ends, side="right"), amounts, len(times) + 1)[:0:-1])[::-1]

    assert outcome.time is not None
    return reaching(outcome.time) - (0.0 if outcome.entry is None else reaching(outcome.entry))
