"""The average effect by four estimators."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.fitted.estimand import SCALES, Estimand
from sailmodels.inference.contrasts import differences
from sailmodels.inference.pooling import Estimates
from sailmodels.inference.sandwich import model_covariance, overdispersion, usual_sandwich

from .cells import Cells, average_cells
from .regression import Regression, Solution, combinations
from .study import Study

MODEL_BASED, ROBUST = "model-based", "robust"


class Averages(NamedTuple):
    effects: pd.DataFrame  # With `se`, which for a ratio is that of its log.
    usual_errors: str  # Of the prespecified estimate: MODEL_BASED or ROBUST.


def overall_cells(study: Study, estimand: Estimand) -> dict[str, Cells]:
    """On each scale, the means behind the effect without a modifier. A ratio on the link scale is the adjusted one."""
    family, found = study.bench.family, {}
    if family.standardized_scales:
        regression = Regression(study.bench, [*study.controls(), *study.interactions().values()], study.weights)
        found = average_cells(study, regression, regression.solutions(study.start), estimand, SCALES)
    if not family.is_linear:
        found |= average_cells(study, *study.adjusted, estimand, ["link"] if found else family.scales)
    return found


def average_effects(study: Study, overall: dict[str, Cells]) -> Averages:
    bench, family, estimand = study.bench, study.bench.family, study.bench.usual
    adjusters = [bench.joint_part(bench.adjusters).with_ridge(bench.no_ridge)] if bench.adjusters else []
    tables, kind = [], MODEL_BASED
    for name, parts in (("crude", []), ("prespecified", adjusters)):
        regression = Regression(bench, parts)
        solutions, kind = _usual_solutions(regression)
        tables.append(_rows(name, estimand, combinations(solutions, regression.exposure_contrasts(estimand))))
    regression, solutions = study.adjusted
    tables.append(_rows("adjusted", estimand, combinations(solutions, regression.exposure_contrasts(estimand))))
    for scale in family.standardized_scales:
        estimates = overall[scale].estimates(differences(estimand))[0]
        tables.append(_rows("standardized", replace(estimand, scale=scale), estimates))
    return Averages(pd.concat(tables, ignore_index=True), kind)


def _usual_solutions(regression: Regression) -> tuple[list[Solution], str]:
    """As R's lm, glm and coxph have them: the model's own variance, unless weights, clusters or the data forbid."""
    fits = list(regression.fits())
    family, sampling = fits[0].family, fits[0].sampling
    is_robust = not sampling.is_simple or overdispersion(fits[0]) is not None
    df = fits[0].df if family.is_linear or sampling.survey else np.inf
    covariance = usual_sandwich if is_robust else model_covariance
    return [Solution(fit.params, covariance(fit), df) for fit in fits], ROBUST if is_robust else MODEL_BASED


def readable(estimand: Estimand, bounds: Array) -> dict[str, Array]:
    """Estimates and limits by name, with a log ratio as the ratio."""
    is_log = estimand.scale == "link" and not estimand.family.is_linear
    return (replace(estimand, scale="ratio") if is_log else estimand).intervals(bounds)


def _rows(estimator: str, estimand: Estimand, estimates: Estimates) -> pd.DataFrame:
    names = {
        "estimator": estimator,
        "contrast": estimand.contrasts,
        "measure": estimand.family.effect_name(estimand.scale),
    }
    return pd.DataFrame(
        {**names, **readable(estimand, estimates.bounds(0.05)), "pvalue": estimates.pvalues, "se": estimates.se}
    )
