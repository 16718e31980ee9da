"""Each arm's standardised mean, and the number needed to treat."""

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic

from .empty_arms import wilson_reach
from .estimators import BOUNDS, overall_means


def arm_means(adjustment: Adjustment) -> pd.DataFrame:
    """The intervals are made on the link scale, so a risk's stays between 0 and 1."""
    adjustment, usual, link = adjustment.primary, adjustment.rows.exposure.usual, adjustment.rows.family.link
    means = overall_means(adjustment, usual, ["difference"])["difference"]
    on_link = means.mapped(lambda mean: mean.through(link(mean.values), 1 / link.mean_slope(mean.values)))
    _, lower, upper = link.inverse(on_link.intervals().bounds(adjustment.options.alpha))
    if adjustment.rows.family.has_risks:
        lower, upper = np.clip([lower, upper], 0, 1)
    reach, ends = wilson_reach(adjustment.rows, usual), np.round(means.values)
    bounds = np.where(reach > 0, [ends, ends * (1 - reach), np.maximum(ends, reach)], [means.values, lower, upper])
    return pd.DataFrame({"level": usual.value_names, **dict(zip(BOUNDS, bounds))})


def numbers_needed(differences: pd.DataFrame) -> pd.DataFrame:
    """1 / |risk difference|, with the inverses of its limits (Altman 1998).

    Where the difference's interval holds 0, this one runs from `ci_lower` through infinity to a negative `ci_upper`,
    which is a number needed for the opposite effect.
    """
    sign = np.where(differences["estimate"] < 0, -1, 1)
    near, far = np.sort(differences[["ci_lower", "ci_upper"]].to_numpy() * sign[:, None], axis=1).T
    with np.errstate(divide="ignore"):
        return differences.assign(estimate=1 / differences["estimate"].abs(), ci_lower=1 / far, ci_upper=1 / near)


MEANS = Topic(
    "means",
    "The standardised means",
    pd.DataFrame,
    arm_means,
    lambda plan: plan.outcome.check_has_means("This analysis"),
)
