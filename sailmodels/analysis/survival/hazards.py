"""Schoenfeld's test that the exposure's hazard ratio is constant over time."""

from collections.abc import Iterator

import numpy as np

from sailmodels._rounding import p_equals
from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.estimation.likelihood import Refit
from sailmodels.estimation.score_test import chi_squared_test, score_estimate
from sailmodels.families.outcome import Outcome, at_risk
from sailmodels.families.risk_sets import RiskSets
from sailmodels.sampling.estimate import Estimate


def _proportional_hazards(adjustment: Adjustment) -> dict[str, float]:
    """The score test of exposure × (1 − Kaplan-Meier survival) in the adjusted model, as R's `cox.zph` has it.

    The score is Σ g(t)·r(t) over the events, for Schoenfeld's residuals r (Grambsch and Therneau 1994).
    """
    rows, regression = adjustment.rows, adjustment.adjusted[0]
    df = len(rows.exposure_block)
    assert rows.outcome.time is not None
    if len(np.unique(rows.outcome.time[rows.outcome.y > 0])) < 2:
        return {"statistic": 0.0, "df": df, "pvalue": 1.0}
    scores = [_score(fit, regression.exposure_span) for fit in regression.fits(adjustment.start)]
    return chi_squared_test(rows.sampling, scores)


def _score(fit: Refit, exposure: slice) -> tuple[Estimate, Array]:
    """With its information."""
    here, tested = fit.derivatives, fit.x[:, exposure]
    assert isinstance(here, RiskSets)
    clock = 1 + _incidence_before(fit.outcome, here.index.times)  # A constant added changes no test.
    timed = here.weighted_in_time(clock)
    crossed = fit.x.T @ timed.hessian_times(tested)
    scores = timed.scores(tested) - here.scores(fit.x) @ (fit.bread @ crossed)
    score = timed.schoenfeld(tested).sum(axis=0) - here.schoenfeld(tested).sum(axis=0)
    information = here.weighted_in_time(clock**2).information(tested) - crossed.T @ fit.bread @ crossed
    return score_estimate(fit, score, scores, information), information


def _incidence_before(outcome: Outcome, times: Array) -> Array:
    """One less the Kaplan-Meier survival of all rows, just before each event time."""
    assert outcome.time is not None
    distinct, slot = np.unique(times, return_inverse=True)
    is_event = outcome.y > 0
    events = np.bincount(np.searchsorted(distinct, outcome.time[is_event]), outcome.weight[is_event], len(distinct))
    survival = np.cumprod(1 - events / np.maximum(at_risk(outcome, outcome.weight, distinct), 1e-300))
    return np.asarray(1 - np.append(1.0, survival[:-1])[slot])


def _cautions(answers: Answers) -> Iterator[Caution]:
    if (pvalue := answers[PROPORTIONAL_HAZARDS]["pvalue"]) < answers.options.alpha:
        yield Caution(
            f"The hazard ratio is not constant over time (Schoenfeld's test, {p_equals(pvalue)}), so it is an average "
            "over this study's follow-up.",
            "Risks at set times, and restricted mean survival, do not assume it is.",
        )


PROPORTIONAL_HAZARDS = Topic(
    "proportional_hazards",
    "The test of proportional hazards",
    dict[str, float],
    _proportional_hazards,
    lambda plan: plan.outcome.check_has_times("Hazards and survival need"),
    lambda _: [
        "Proportional hazards for the exposure were tested with Schoenfeld residuals (Grambsch and Therneau 1994)."
    ],
    _cautions,
)
