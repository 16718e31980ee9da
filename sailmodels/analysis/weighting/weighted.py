"""The marginal effect in the target, from the outcome's regression on the exposure alone, with weights."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.caution import Caution, as_targets
from sailmodels.analysis.description.balance import BALANCE
from sailmodels.analysis.effects.estimators import EFFECTS, effect_table, headline_of
from sailmodels.analysis.effects.standardized import standardized
from sailmodels.analysis.exposure.levels import SeveralLevels
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.repeated.study import PRESPECIFIED
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.topic import Answers, DerivedTopic, Topic
from sailmodels.design.labels import named
from sailmodels.errors import NotApplicable, SailError, in_words, listing
from sailmodels.estimation.likelihood import Refit, maximise
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.sandwich import robust_estimate
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates

from .calibration import first_rows

CALIBRATED = "weighted"


@dataclass(frozen=True)
class Weighted:
    table: pd.DataFrame  # As that of the effects.
    effective_sizes: Array  # Of each arm: (Σw)²/Σw² (Kish 1965).

    @property
    def calibrated(self) -> pd.DataFrame:
        return self.table[self.table["estimator"] == CALIBRATED]


def balancing_weights(adjustment: Adjustment) -> Array:
    rows, weights = adjustment.rows, adjustment.balancing_weights
    if weights is None or not adjustment.calibrations:
        raise SailError(
            f"The exposure {rows.exposure.label!r} changes during follow-up, so no weight at entry can balance it. Use "
            "the adjusted hazard ratio."
        )
    return weights


def weights_of_rows(answers: Answers) -> pd.Series:
    """For one person of each."""
    answers.require(WEIGHTED)
    rows = answers.adjustment.rows
    own = rows.outcome.weight / rows.sampling.people
    return rows.sample.rows.by_subject(balancing_weights(answers.adjustment) * own, "weight")


def _weighted(adjustment: Adjustment) -> Weighted:
    rows, alpha, weights = adjustment.rows, adjustment.options.alpha, balancing_weights(adjustment)
    usual, tables = rows.exposure.usual, []
    if rows.design.prespecified:
        for scale, effects in _effects(adjustment, _textbook_weights(rows)).items():
            tables.append(effect_table(PRESPECIFIED, replace(usual, scale=scale), effects.intervals(), alpha))
    for scale, effects in _effects(adjustment, weights).items():
        for number, contrast in enumerate(np.eye(len(usual.pairs))[:, None]):
            pairs = zip(adjustment.calibrations, effects.combined(contrast).each)
            each = [calibration.allowing_for_the_fit(estimate) for calibration, estimate in pairs]
            estimand = replace(usual, scale=scale, pairs=[usual.pairs[number]])
            intervals = Estimates(rows.sampling, each).intervals()
            widened = intervals._replace(se=intervals.se / np.sqrt(1 - adjustment.unlearned_shares[number] ** 2))
            tables.append(effect_table(CALIBRATED, estimand, widened, alpha))
    arm, whole = rows.observed.arm, weights * rows.shares / rows.observed.people
    people = rows.observed.people * rows.sampling.first_of_each_person()
    sizes = np.bincount(arm, people * whole) ** 2 / np.bincount(arm, people * whole**2)
    return Weighted(pd.concat(tables, ignore_index=True), sizes)


def _effects(adjustment: Adjustment, weights: Array) -> dict[str, Estimates]:
    """By scale, with the weights taken as known."""
    rows, usual, family = adjustment.rows, adjustment.rows.exposure.usual, adjustment.rows.family

    def known(fit: Refit) -> Estimate:
        return robust_estimate(fit, 1.0, has_t=rows.sampling.has_units)

    regression = Regression(rows, [], weights)
    coefficients, found = regression.estimates(of=known), {}
    if family.effect_name("link") not in map(family.effect_name, family.standardized_scales):
        found["link"] = adjustment.effect_of(regression, coefficients)
    if scales := family.standardized_scales:
        means = standardized(adjustment, regression, coefficients, usual, scales)
        found = {scale: means.means(scale).combined(usual.signs) for scale in scales} | found
    return found


def _textbook_weights(rows: AnalysedRows) -> Array:
    """From a plain logistic regression on the adjusters."""
    exposure, (family, modelled) = rows.exposure, rows.exposure_models
    assert isinstance(exposure, SeveralLevels)
    x = np.hstack([np.ones((len(rows), 1)), *(block.columns for block in rows.adjuster_blocks)])
    ridge, scores = np.full(x.shape[1], rows.no_ridge), np.empty(modelled.shape)
    for copy in rows.copies:
        entry = first_rows(copy)
        for y, score in zip(modelled[copy.positions].T, scores.T):
            outcome = copy.outcome.with_y(y).weighted(1.0 * (entry == np.arange(len(y))))
            score[copy.positions] = maximise(x[copy.positions], family, outcome, copy.sampling, ridge, 0 * ridge).eta[
                entry
            ]
    return exposure.plain_weights(rows.observed, exposure.chances(scores), rows.plan.options.target)


def _check(plan: AnalysisPlan) -> None:
    plan.assignment.check_may_be_confounded("need of weights")
    plan.exposure.check_has_weights()
    plan.units.check_are_people("Weighting")
    if plan.exposure.design.family.has_matched_sets:
        raise NotApplicable("Matched sets are compared within themselves, and stand for no population to weight to.")


def _needs_weights(answers: Answers) -> bool:
    """Whether only they can give the effect in the target, since no mean can be standardised."""
    return answers.options.target != "all" and not answers.family.standardized_scales


def leads(answers: Answers) -> bool:
    return _needs_weights(answers) and answers.has(WEIGHTED)


def leading_rows(answers: Answers) -> pd.DataFrame:
    """Those that a summary and a report lead with."""
    return answers[WEIGHTED].calibrated if leads(answers) else headline_of(answers, answers[EFFECTS].table)


def imbalance(answers: Answers) -> Iterator[Caution]:
    """Among the covariates that are adjusted for in full."""
    if not (answers.has(WEIGHTED) and answers.has(BALANCE)):
        return
    whole = {name for own in answers.adjustment_set.terms if not own.ridge for name in own.term.variables}
    table = answers[BALANCE]
    table = table[table["after"].abs() > settings.UNBALANCED].sort_values("after", key=np.abs, ascending=False)
    owners = ([name for name in whole if f"{label} = ".startswith(f"{name} = ")] for label in table["covariate"])
    if names := list(dict.fromkeys(max(own, key=len) for own in owners if own)):
        yield Caution(
            f"No weights can balance $names: a standardised difference of {table['after'].abs().max():.2f} is left.",
            "Some of the target are unlike anyone in one arm, so the weighted effect is still confounded, and the "
            "others extrapolate. Restrict the study, or merge rare levels.",
            values={"names": [listing(names), in_words([named(answers.design, name) for name in names], 6)]},
        )


def _notes(answers: Answers) -> Iterator[str]:
    yield (
        f"The weighted estimate is marginal, in {answers.options.population}. Its weights, from the propensity score, "
        "were calibrated to balance the adjustment set (Hainmueller 2012), and its variance allows for that."
    )


def _target_cautions(answers: Answers) -> Iterator[Caution]:
    if leads(answers):
        yield from imbalance(answers)
    elif _needs_weights(answers):
        yield Caution(
            f"The {answers.family.ratio_name} is conditional on the covariates, and does not follow $target.",
            "$reason",
            values={"target": as_targets(answers.options.target), "reason": [str(answers.obstacle(WEIGHTED)), ""]},
        )


def _check_target(plan: AnalysisPlan) -> None:
    plan.assignment.check_may_be_confounded("target that is unlike everyone")


WEIGHTED = Topic("weighted", "The weighted effect", Weighted, _weighted, _check, _notes)
TARGET = DerivedTopic("target", "The target", type(None), lambda _: None, _check_target, cautions=_target_cautions)
