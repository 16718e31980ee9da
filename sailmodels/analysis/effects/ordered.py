"""An ordered outcome: the standardised chance of each level, and the test of proportional odds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._rounding import p_equals
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.estimation.likelihood import Refit, inverse
from sailmodels.estimation.score_test import chi_squared_test, score_estimate
from sailmodels.families.links import Logit
from sailmodels.families.ordinal import Thresholds
from sailmodels.fitted.standardization import standardize
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates

from .standardized import arm_df, how_averaged


def _level_chances(adjustment: Adjustment) -> pd.DataFrame:
    """P(Y ≤ k) = Σᵢ sᵢ·F(αₖ − ηᵢ) at each value of the exposure, with intervals on the logit scale.

    The arms share their thresholds, until the evidence against proportional odds gives each its own. The interval is
    always that of its own thresholds, which holds either way. A level that no one in an arm had has an upper limit from
    the arm's size (Hanley and Lippman-Hand 1983).
    """
    adjustment, rows, alpha = adjustment.primary, adjustment.rows, adjustment.options.alpha
    regression, coefficients = adjustment.standardizing
    levels, df, tables = rows.design.outcome_coding.levels or [], arm_df(adjustment), []
    fits = list(zip(regression.fits(adjustment.start), coefficients.each))
    z = -special.ndtri(_proportional_odds(adjustment)["pvalue"] / 2)
    own_share = float(np.interp(z, settings.OWN_THRESHOLDS, (0, 1)))
    for value, name in enumerate(rows.exposure.value_names):
        shared, own = (
            Estimates(rows.sampling, [_chances(adjustment, *fit, value, is_own) for fit in fits]).intervals()
            for is_own in (False, True)
        )
        slope = np.maximum(own.value * (1 - own.value), 1e-300)
        on_logit = own._replace(value=Logit()(own.value), se=own.se / slope, df=np.minimum(own.df, df))
        unseen = 1 - (alpha / 2) ** (1 / rows.observed.sizes[rows.exposure.arm_of_value[value]])
        limits = np.clip([own.value - unseen, own.value + unseen], 0, 1)
        lower, upper = np.where((own.value > 0) & (own.value < 1), special.expit(on_logit.bounds(alpha)[1:]), limits)
        estimate = shared.value + own_share * (own.value - shared.value)
        bounds = {
            "estimate": estimate,
            "ci_lower": np.minimum(lower, estimate),
            "ci_upper": np.maximum(upper, estimate),
        }
        tables.append(pd.DataFrame({"level": name, "outcome": levels, **bounds}))
    return pd.concat(tables, ignore_index=True)


def _chances(
    adjustment: Adjustment, fit: Refit, coefficients: Estimate, value: int, has_own_thresholds: bool
) -> Estimate:
    """A row bears on them as a member of the target, through the coefficients, and through the thresholds."""
    rows, arm = adjustment.rows, adjustment.rows.observed.arm[fit.rows] * has_own_thresholds
    informing = fit.outcome.weighted(arm == rows.exposure.arm_of_value[value] * has_own_thresholds)
    here, n_levels = Thresholds(fit.family, informing, fit.eta), len(rows.design.outcome_coding.levels or [])
    x = adjustment.standardizing[0].columns_at(rows.exposure_columns(rows.exposure.usual)[value], fit.rows)
    members = (rows.outcome.weight * adjustment.membership)[fit.rows]
    eta = here.values - (x @ fit.params + informing.offset)[:, None]
    at_most, slopes, as_member = standardize(Logit(), eta, members / members.sum())
    density = slopes.sum(axis=0)
    on_thresholds = (
        here.own_scores @ (here.own_bread * density) * rows.variance.baseline_inflation(fit, arm, fit.outcome.weight)
    )
    cumulative = coefficients.transformed(at_most, here.slopes(fit.x).T * density - x.T @ slopes)
    seen = np.eye(n_levels)[np.bincount(informing.y.astype(int), informing.weight, n_levels) > 0]
    steps = seen[:-1] - seen[1:]
    chances = cumulative.with_influence(as_member + on_thresholds).transformed(at_most @ steps + seen[-1], steps)
    return replace(chances, residuals=None)


def _proportional_odds(adjustment: Adjustment) -> dict[str, float]:
    """The score test that the exposure shifts every threshold alike (Peterson and Harrell 1990).

    Among many levels, the shifts may differ by a polynomial in the threshold's rank.
    """
    adjustment, rows = adjustment.primary, adjustment.rows
    regression = adjustment.adjusted[0]
    if len(np.unique(rows.outcome.y)) < 3:
        return {"statistic": 0.0, "df": 0, "pvalue": 1.0}
    scores = [_score(fit, regression.exposure_span) for fit in regression.fits(adjustment.start)]
    return chi_squared_test(rows.sampling, scores)


def _score(fit: Refit, exposure: slice) -> tuple[Estimate, Array]:
    here = fit.derivatives
    assert isinstance(here, Thresholds)
    n = len(here.values)
    degree = min(n - 1, settings.MOST_THRESHOLD_DEGREE)
    shifts = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), degree)[:, 1:]
    sides = [
        np.hstack([own, -fit.x, *(shift * e[:, None] for e in fit.x[:, exposure].T)])
        for own, shift in zip(here.around(np.eye(n)), here.around(shifts))
    ]
    scores, information = here.score_and_information(*sides)
    known = n + len(fit.params)
    bread = inverse(information[:known, :known] + np.diag(np.append(np.zeros(n), fit.ridge)))
    slopes = bread @ information[:known, known:]
    left = information[known:, known:] - information[known:, :known] @ slopes
    influence = scores[:, known:] - scores[:, :known] @ slopes
    return score_estimate(fit, scores[:, known:].sum(axis=0), influence, left), left


def _notes(answers: Answers) -> Iterator[str]:
    source = answers.plan.assignment.words.source
    yield f"The chance of each level under {source} was {how_averaged(answers.adjustment)}"


def _cautions(answers: Answers) -> Iterator[Caution]:
    if (pvalue := answers[PROPORTIONAL_ODDS]["pvalue"]) < answers.options.alpha:
        yield Caution(
            f"The odds ratio is not the same at every cut of the outcome ({p_equals(pvalue)}), so it is an average "
            "over the cuts.",
            "The intervals of each level's chance do not assume that it is.",
        )


LEVEL_CHANCES = Topic(
    "level_chances",
    "The chance of each level",
    pd.DataFrame,
    _level_chances,
    lambda plan: plan.outcome.check_has_levels("The chances of levels need"),
    _notes,
)
PROPORTIONAL_ODDS = Topic(
    "proportional_odds",
    "The test of proportional odds",
    dict[str, float],
    _proportional_odds,
    lambda plan: plan.outcome.check_has_levels("Proportional odds need"),
    lambda _: ["Proportional odds for the exposure were checked by a score test (Peterson and Harrell 1990)."],
    _cautions,
)
