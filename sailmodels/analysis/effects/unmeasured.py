"""How far a confounder that was not measured could move each estimate (Cinelli and Hazlett 2020).

If it explained the shares R²_D and R²_Y of what the covariates leave of the exposure and of the outcome, then

    |bias| ≤ S·√(R²_Y·R²_D / (1 − R²_D)).

S is the estimate's standard error under equal variances and independent rows, times √df. That holds for any estimate
that is linear in the outcome (Chernozhukov et al. 2022), whatever its clusters. Beyond least squares, the shares are
those of the weighted least squares problem that the model's fit solves.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._checks import number
from sailmodels._types import Array
from sailmodels.adjustment.shrunk_model import PROPENSITY
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.repeated.study import PRESPECIFIED
from sailmodels.analysis.topic import Answers, Question
from sailmodels.analysis.weighting.weighted import CALIBRATED, WEIGHTED, leads
from sailmodels.errors import SailError, listing, suggestion
from sailmodels.estimation.likelihood import Refit, inverse
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.families.family import weighted_squares
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimate import Estimate, covariance_roots
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals

from .estimators import EFFECTS, effect_table
from .standardized import standardized

_MOST_TIMES = 50


@dataclass(frozen=True)
class Unmeasured:
    benchmark: list[str]
    table: pd.DataFrame
    # For each estimator, contrast and measure: its `value` and `reach` on the scale where bias is subtracted, whether
    # that `is_log`, its S as `size`, and the robustness values of the `estimate` and of its `limit` nearer the null.
    estimates: pd.DataFrame

    @property
    def leading(self) -> pd.DataFrame:
        """The weighted estimate is there only where it is the headline."""
        estimators = self.estimates["estimator"]
        return self.estimates[estimators == (CALIBRATED if CALIBRATED in set(estimators) else "adjusted")]


class _Strength(NamedTuple):
    """Partial R², for each contrast."""

    exposure: Array
    outcome: Array

    def times(self, k: float) -> "_Strength":
        """Of a confounder that is k times as strong as this covariate, and apart from it. NaN where none can be."""
        odds = k * self.exposure / (1 - self.exposure)
        exposure = np.where(odds < 1, odds, np.nan)
        shared = k * self.exposure**2 / ((1 - k * self.exposure) * (1 - self.exposure)) + 0 * exposure
        outcome = (np.sqrt(k) + np.sqrt(shared)) ** 2 / (1 - shared) * self.outcome / (1 - self.outcome)
        return _Strength(exposure, np.minimum(outcome, 1.0))

    @property
    def factor(self) -> Array:
        return bias_factor(self.exposure, self.outcome)


def bias_factor(exposure: Array, outcome: Array) -> Array:
    return np.asarray(np.sqrt(outcome * exposure / (1 - exposure)))


def robustness_value(ratio: Array) -> Array:
    """The R² with both at which the bias is `ratio` times S."""
    squares = np.maximum(ratio, 0) ** 2
    return np.asarray((np.sqrt(squares**2 + 4 * squares) - squares) / 2)


class _Model:
    """An estimator's regression, in which each covariate's strength is measured."""

    def __init__(self, adjustment: Adjustment, blocks: list[ColumnBlock]) -> None:
        self._regression = Regression(adjustment.rows, blocks)
        self._fits = list(self._regression.fits())
        self._contrasts = self._regression.exposure_contrasts(adjustment.rows.exposure.usual)
        names = dict.fromkeys(name for block in blocks if len(block) for name in block.variables)
        self.variables = [name for name in names if name not in adjustment.rows.design.exposure.variables]

    @property
    def sizes(self) -> Array:
        return _sizes(
            Estimates(self._regression.rows.sampling, list(map(_alike, self._fits))).combined(self._contrasts)
        )

    def strength(self, names: list[str]) -> _Strength:
        """From the covariate's χ², and from how much its columns raise the variance of each contrast."""
        regression, found = self._regression, []
        spans = [span for block, span in zip(regression.blocks, regression.spans) if set(block.variables) & set(names)]
        own = np.r_[tuple(spans)]
        for fit in self._fits:
            precision, crossed = inverse(fit.bread[np.ix_(own, own)]), self._contrasts @ fit.bread
            chi_squared = fit.params[own] @ precision @ fit.params[own] / _dispersion(fit)
            raised = np.sum(crossed[:, own] @ precision * crossed[:, own], axis=1)
            share = np.full(len(raised), chi_squared / (chi_squared + _df(fit)))
            found.append([raised / np.sum(crossed * self._contrasts, axis=1), share])
        return _Strength(*np.minimum(np.mean(found, axis=0), 1 - 1e-12))


def _df(fit: Refit) -> float:
    return max(fit.pearson[1], 2.0)


def _dispersion(fit: Refit) -> float:
    family = fit.family
    return fit.pearson[0] / _df(fit) if family.has_independent_rows and not family.has_known_variance else 1.0


def _alike(fit: Refit, weights: Array | None = None) -> Estimate:
    """The coefficients, with df times the variance that they would have if all rows were alike and independent.

    `weights` are those that were fitted, and are no part of the population.
    """
    covariance = fit.bread
    if weights is not None:
        own = weights[fit.rows]
        scaled = fit.derivatives.curvature * own * (fit.outcome.shares @ (1 / own))
        covariance = fit.bread @ weighted_squares(fit.x, scaled) @ fit.bread
    return Estimate(fit.params, np.zeros(fit.x.shape), covariance_roots(covariance * _dispersion(fit) * _df(fit)), None)


def _sizes(estimates: Estimates) -> Array:
    return np.asarray(np.mean([np.linalg.norm(own.other_errors, axis=0) for own in estimates.each], axis=0))


def _unmeasured(answers: Answers, benchmark: list[str] | None, times: list[float]) -> Unmeasured:
    adjustment, family, usual = answers.adjustment, answers.family, answers.usual
    rows, kept = adjustment.rows, zip(adjustment.set.terms, adjustment.blocks())
    adjusted = _Model(adjustment, [block for term, block in kept if term.label != PROPENSITY])
    benchmark = _checked_benchmark(answers, adjusted, benchmark)
    models = [("adjusted", usual, adjusted.sizes, adjusted.strength(benchmark))]
    textbook = _Model(adjustment, [rows.block(term).with_ridge(rows.no_ridge) for term in rows.design.always_in])
    if set(benchmark) <= set(textbook.variables) and rows.study is None:
        models.insert(0, (PRESPECIFIED, usual, textbook.sizes, textbook.strength(benchmark)))
    if scales := family.standardized_scales:
        regression, weights = adjustment.standardizing[0], adjustment.standardizing_weights
        alike = regression.estimates(adjustment.start, lambda fit: _alike(fit, weights))
        means, strength = standardized(adjustment, regression, alike, usual, scales), models[-1][3]
        for scale in scales:
            sizes = _sizes(means.means(scale).combined(usual.signs))
            models.append(("standardized", replace(usual, scale=scale), sizes, strength))
    if leads(answers):  # A marginal ratio moves about as the conditional one does, or less.
        models.append((CALIBRATED, *models[-1][1:]))
    tables, estimates = zip(*(_bounds(answers, *model, times) for model in models))
    return Unmeasured(benchmark, pd.concat(tables, ignore_index=True), pd.concat(estimates, ignore_index=True))


def _bounds(
    answers: Answers, estimator: str, estimand: Estimand, sizes: Array, strength: _Strength, times: list[float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    effects = answers[WEIGHTED].table if estimator == CALIBRATED else answers[EFFECTS].table
    measure, alpha = answers.family.effect_name(estimand.scale), answers.options.alpha
    own = effects[(effects["estimator"] == estimator) & (effects["measure"] == measure)]
    is_log = measure != answers.family.effect_name("difference")
    value, se, df = (own[name].to_numpy(float) for name in ("estimate", "se", "df"))
    value = np.log(value) if is_log else value
    is_plain = np.allclose(se * np.sqrt(df), sizes, rtol=1e-6)  # Then a confounder's effect on it is known too.
    tables = []
    for k in [0.0, *times]:
        confounder = strength.times(k)
        bias = sizes * confounder.factor
        factor = np.sqrt((1 - confounder.outcome) / (1 - confounder.exposure) * df / (df - 1)) if is_plain and k else 1
        table = effect_table(estimator, estimand, Intervals(value - np.sign(value) * bias, se * factor, df), alpha)
        table = table.assign(times=k, bias=np.exp(bias) if is_log else bias)
        tables.append(table.assign(r2_exposure=confounder.exposure, r2_outcome=confounder.outcome))
    reach = Intervals(0 * value, se, df).bounds(alpha)[2]
    estimates = own[["estimator", "contrast", "measure"]].assign(value=value, reach=reach, is_log=is_log, size=sizes)
    estimates["estimate"] = robustness_value(np.abs(value) / sizes)
    estimates["limit"] = robustness_value((np.abs(value) - reach) / sizes)
    columns = ["estimator", "contrast", "measure", "times", "estimate", "ci_lower", "ci_upper", "bias"]
    return pd.concat(tables)[[*columns, "r2_exposure", "r2_outcome"]], estimates


def _checked_benchmark(answers: Answers, model: _Model, given: list[str] | None) -> list[str]:
    """By default, the covariate whose like could bias the estimate most."""
    if not model.variables:
        raise SailError("No covariate is adjusted for, so none can be a benchmark. Use `evalue`.")
    if given is None:
        names = [name for name in model.variables if name not in answers.fit.identifiers] or model.variables
        return [max(names, key=lambda name: np.nan_to_num(model.strength([name]).times(1).factor).max())]
    names = [answers.design.find_variable(name) if name in answers.design.effects else name for name in given]
    if lacking := [name for name in names if name not in model.variables]:
        raise SailError(
            f"The benchmark must be a covariate that is adjusted for, and {listing(lacking)} is not. "
            f"{suggestion(lacking[0], model.variables)}"
        )
    return names


def unmeasured(answers: Answers, benchmark: Any, times: Any) -> Unmeasured:
    names = [benchmark] if isinstance(benchmark, str) else benchmark
    if names is not None and not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise SailError(f"benchmark must be a covariate's name, or a list of them, not {benchmark!r}.")
    multiples = list(times) if pd.api.types.is_list_like(times) else [times]
    if not 0 < len(multiples) <= _MOST_TIMES:
        raise SailError(f"times must have from 1 to {_MOST_TIMES} multiples of the benchmark's strength.")
    multiples = [number("times", own, lambda value: 0 < value < np.inf, "above 0") for own in multiples]
    return UNMEASURED.ask(answers, names and list(names), sorted(set(multiples)))


UNMEASURED = Question.of(
    "unmeasured", Unmeasured, _unmeasured, lambda plan: plan.assignment.check_may_be_confounded("bounds for them")
)
