"""The average effect by four estimators: crude, prespecified, adjusted and standardised."""

from dataclasses import dataclass, replace

import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.regression import Regression
from sailmodels.fitted.estimand import SCALES, Estimand
from sailmodels.inference.contrasts import differences
from sailmodels.inference.sandwich import corrected_estimate, model_estimate, overdispersion, usual_estimate
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.pooling import Intervals

from .cells import Cells
from .standardized import standardized_cells

MODEL_BASED, ROBUST, CORRECTED = "model-based", "robust", "corrected"


@dataclass(frozen=True)
class Effects:
    table: pd.DataFrame  # With `se`, which for a ratio is that of its log.
    prespecified_errors: str  # MODEL_BASED, ROBUST or CORRECTED.
    corrects_bias: bool  # Of the adjusted estimate.
    cells: dict[str, Cells]  # By scale.


def overall_cells(adjustment: Adjustment, estimand: Estimand) -> dict[str, Cells]:
    """On each scale, the means behind the effect without a modifier. A ratio on the link scale is conditional."""
    adjustment, rows, cells = adjustment.primary, adjustment.rows, {}
    if rows.family.standardized_scales:
        cells = standardized_cells(adjustment, *adjustment.standardizing, estimand, SCALES)
    if rows.family.link.gives_ratios:
        regression, estimates = adjustment.adjusted
        if adjustment.link_weights is not None:
            regression = Regression(rows, regression.blocks, adjustment.link_weights)
            estimates = regression.estimates(adjustment.start)
        cells |= standardized_cells(
            adjustment, regression, estimates, estimand, ["link"] if cells else rows.family.scales
        )
    return cells


def average_effects(adjustment: Adjustment) -> Effects:
    rows, estimand, alpha = adjustment.rows, adjustment.rows.exposure.usual, adjustment.options.alpha
    crude, prespecified = Regression(rows, []), Regression(rows, rows.adjuster_blocks)
    prespecified_estimates, errors = usual_estimates(prespecified)
    regressions = {
        "crude": (crude, usual_estimates(crude)[0]),
        "prespecified": (prespecified, prespecified_estimates),
        "adjusted": adjustment.adjusted,
    }
    tables, cells = [], overall_cells(adjustment, estimand)
    for name, (regression, coefficients) in regressions.items():
        tables.append(effect_table(name, estimand, regression.exposure_intervals(coefficients), alpha))
    for scale in rows.family.standardized_scales:
        intervals = cells[scale].intervals(differences(estimand))[0]
        tables.append(effect_table("standardized", replace(estimand, scale=scale), intervals, alpha))
    return Effects(pd.concat(tables, ignore_index=True), errors, adjustment.adjusted[0].bias_share > 0, cells)


def usual_estimates(regression: Regression) -> tuple[list[Estimate], str]:
    """As R's lm, glm and coxph have them: the model's own variance, unless weights, clusters or the data forbid.

    R's sandwich is too small where few units inform the effect, so there it is corrected.
    """
    fits = list(regression.fits())
    if fits[0].sampling.is_simple and overdispersion(fits[0]) is None:
        return [model_estimate(fit) for fit in fits], MODEL_BASED
    if regression.rows.is_aggregated and fits[0].sampling.is_simple:  # Too few cells for a sandwich: R's quasipoisson.
        return [model_estimate(fit, overdispersion(fit)) for fit in fits], MODEL_BASED
    corrected = [corrected_estimate(fit, is_unbiased=True) for fit in fits]
    contrasts, sampling = regression.exposure_contrasts(regression.rows.exposure.usual), regression.rows.sampling
    df = sampling.pooled_df([estimate.combined(contrasts) for estimate in corrected]).min()
    if not df >= (settings.FEWEST_SURVEY_DF if sampling.survey else settings.FEWEST_SANDWICH_DF):
        return corrected, CORRECTED
    return [usual_estimate(fit) for fit in fits], ROBUST


def readable(estimand: Estimand, bounds: Array) -> dict[str, Array]:
    """Estimates and limits by name, with a log ratio as the ratio."""
    is_log = estimand.scale == "link" and estimand.family.link.gives_ratios
    return (replace(estimand, scale="ratio") if is_log else estimand).intervals(bounds)


def effect_table(estimator: str, estimand: Estimand, intervals: Intervals, alpha: float) -> pd.DataFrame:
    measure = estimand.family.effect_name(estimand.scale)
    names = {"estimator": estimator, "contrast": estimand.contrasts, "measure": measure}
    numbers = readable(estimand, intervals.bounds(alpha))
    return pd.DataFrame({**names, **numbers, "pvalue": intervals.pvalues, "se": intervals.se})
