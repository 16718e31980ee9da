"""Each arm's standardised mean, and the number needed to treat."""

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.errors import SailError

from .ordered import level_chances
from .standardized import standardized_means


def arm_means(adjustment: Adjustment) -> pd.DataFrame:
    """The intervals are made on the link scale, so a risk's stays between 0 and 1."""
    adjustment, rows, usual = adjustment.primary, adjustment.rows, adjustment.rows.exposure.usual
    if rows.family.has_ordered_levels:
        return level_chances(adjustment)
    if not rows.family.standardized_scales:
        remedy = "Use risk(times) or rmst(horizon)." if rows.family.has_time else "It has odds ratios alone."
        raise SailError(f"This analysis, by {rows.family.regression_name}, has no standardised means. {remedy}")
    ((_, means),), link = (
        standardized_means(adjustment, *adjustment.standardizing, usual, ["difference"]),
        rows.family.link,
    )
    on_link = [mean.transformed(link(mean.values), np.diag(1 / link.mean_slope(mean.values))) for mean in means]
    _, lower, upper = link.inverse(rows.sampling.intervals(on_link).bounds(adjustment.options.alpha))
    estimate = np.mean([mean.values for mean in means], axis=0)
    return pd.DataFrame({"level": usual.value_names, "estimate": estimate, "ci_lower": lower, "ci_upper": upper})


def numbers_needed(differences: pd.DataFrame) -> pd.DataFrame:
    """1 / |risk difference|, with the inverses of its limits (Altman 1998).

    Where the difference's interval holds 0, this one runs from `ci_lower` through infinity to a negative `ci_upper`,
    which is a number needed for the opposite effect.
    """
    sign = np.where(differences["estimate"] < 0, -1, 1)
    near, far = np.sort(differences[["ci_lower", "ci_upper"]].to_numpy() * sign[:, None], axis=1).T
    with np.errstate(divide="ignore"):
        return differences.assign(estimate=1 / differences["estimate"].abs(), ci_lower=1 / far, ci_upper=1 / near)
