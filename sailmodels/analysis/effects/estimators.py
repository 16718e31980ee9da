"""The average effect by four estimators: crude, prespecified, adjusted and standardised."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.repeated.study import CRUDE, PRESPECIFIED
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.errors import in_words
from sailmodels.estimation.cells import Cells
from sailmodels.estimation.regression import Regression
from sailmodels.fitted.estimand import SCALES, Estimand
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals

from .empty_arms import allowing_empty_arms, unknown_pairs
from .standardized import how_averaged, standardized

BOUNDS = ["estimate", "ci_lower", "ci_upper"]


@dataclass(frozen=True)
class Effects:
    table: pd.DataFrame  # With `se`, which for a ratio is that of its log, and `df`.
    cells: dict[str, Cells]  # By scale.
    variances: dict[str, str] = field(default_factory=dict)  # What each estimator had, in words.
    corrects_bias: bool = False  # Of the adjusted estimate.
    has_empty_arm: bool = False


def follows_the_textbook(adjustment: Adjustment) -> bool:
    """Whether the reported means are those of a protocol's mixed model."""
    rows = adjustment.rows
    return rows.study is not None and rows.plan.assignment.protocol is not None and rows.family.is_least_squares


def overall_means(adjustment: Adjustment, estimand: Estimand, scales: Sequence[str]) -> dict[str, Estimates]:
    """The standardised means of the primary model."""
    if follows_the_textbook(adjustment):
        means = adjustment.rows.textbook_means(PRESPECIFIED, estimand, is_guarded=True)
        return {scale: means.mapped(Estimate.logarithm) if scale == "ratio" else means for scale in scales}
    found = standardized(adjustment.primary, *adjustment.primary.standardizing, estimand, scales)
    return {scale: found.means(scale) for scale in scales}


def overall_cells(adjustment: Adjustment, estimand: Estimand) -> dict[str, Cells]:
    """On each scale, the means behind the effect without a modifier. A ratio on the link scale is conditional."""
    adjustment, family, cells = adjustment.primary, adjustment.rows.family, {}
    if family.standardized_scales:
        means = overall_means(adjustment, estimand, SCALES)
        cells = {scale: Cells.compared(own, estimand) for scale, own in means.items()}
    if family.link.gives_ratios:
        (regression, coefficients), scales = adjustment.adjusted, ["link"] if cells else family.scales
        if adjustment.link_weights is not None:
            regression = Regression(adjustment.rows, regression.blocks, adjustment.link_weights)
            coefficients = regression.estimates(adjustment.start)
        found = standardized(adjustment, regression, coefficients, estimand, scales)
        cells |= {scale: Cells.compared(found.means(scale), estimand) for scale in scales}
    return {scale: allowing_empty_arms(adjustment.rows, estimand, scale, own) for scale, own in cells.items()}


def _textbook_effects(adjustment: Adjustment, estimator: str) -> Estimates:
    rows, usual = adjustment.rows, adjustment.rows.exposure.usual
    if rows.study is not None:
        return rows.textbook_means(estimator, usual).combined(usual.signs)
    regression = Regression(rows, rows.crude_blocks if estimator == CRUDE else rows.adjuster_blocks)
    return adjustment.effect_of(regression, regression.textbook_estimates(usual))


def average_effects(adjustment: Adjustment) -> Effects:
    rows, usual, alpha = adjustment.rows, adjustment.rows.exposure.usual, adjustment.options.alpha
    found = {name: _textbook_effects(adjustment, name) for name in (CRUDE, PRESPECIFIED)}
    found["adjusted"] = adjustment.effect_of(*adjustment.adjusted)
    unknown = unknown_pairs(rows, usual)
    intervals = {name: estimates.intervals() for name, estimates in found.items()}
    tables = [
        effect_table(name, usual, own._replace(value=own.value + unknown), alpha) for name, own in intervals.items()
    ]
    cells = overall_cells(adjustment, usual)
    for scale in rows.family.standardized_scales:
        tables.append(effect_table("standardized", replace(usual, scale=scale), cells[scale].effects(usual), alpha))
        found["standardised"] = adjustment.primary.standardizing[1]
    if rows.study and follows_the_textbook(adjustment):
        found["standardised"] = rows.study.coefficients(PRESPECIFIED, is_guarded=True)
    if not rows.design.prespecified:  # It repeats the crude one.
        del found[PRESPECIFIED]
    variances = {name: rows.words_for(estimates) for name, estimates in found.items()}
    has_empty_arm = bool(rows.is_empty_arm.any())
    corrects_bias = adjustment.adjusted[0].bias_share > 0 and not np.isnan(unknown).all()
    return Effects(pd.concat(tables, ignore_index=True), cells, variances, corrects_bias, has_empty_arm)


def readable(estimand: Estimand, bounds: Array) -> dict[str, Array]:
    """Estimates and limits by name, with a log ratio as the ratio."""
    is_log = estimand.scale == "link" and estimand.family.link.gives_ratios
    return (replace(estimand, scale="ratio") if is_log else estimand).intervals(bounds)


def effect_table(estimator: str, estimand: Estimand, intervals: Intervals, alpha: float) -> pd.DataFrame:
    measure = estimand.family.effect_name(estimand.scale)
    names = {"estimator": estimator, "contrast": estimand.contrasts, "measure": measure}
    numbers = readable(estimand, intervals.bounds(alpha))
    return pd.DataFrame({**names, **numbers, "pvalue": intervals.pvalues, "se": intervals.se, "df": intervals.df})


def headline_of(answers: Answers, effects: pd.DataFrame) -> pd.DataFrame:
    """The rows that a report leads with."""
    conditional = answers.plan.assignment.conditional_estimator
    return effects[effects["estimator"] == ("standardized" if answers.family.standardized_scales else conditional)]


def estimators_by_variance(answers: Answers) -> dict[str, list[str]]:
    variances = answers[EFFECTS].variances
    return {words: [name for name in variances if variances[name] == words] for words in variances.values()}


def _notes(answers: Answers) -> Iterator[str]:
    family = answers.family
    if answers[EFFECTS].corrects_bias:
        method = "Firth's (1993) method" if family.has_independent_rows else "the infinitesimal jackknife"
        yield f"With few events per coefficient, the adjusted {family.ratio_name} was corrected for bias by {method}."
    if family.standardized_scales:
        model, how = answers.plan.assignment.words.source, how_averaged(answers.adjustment)
        yield f"For the standardised effect, predictions of {model} at each exposure were {how}"
    for words, names in estimators_by_variance(answers).items():
        yield f"The {in_words(names)} {'estimate has' if len(names) == 1 else 'estimates have'} {words}."
    if answers[EFFECTS].has_empty_arm:
        yield "An arm in which all had one outcome has Wilson's limit, joined to the other's as Newcombe (1998) did."


EFFECTS = Topic("effects", "The average effect", Effects, average_effects, notes=_notes)
