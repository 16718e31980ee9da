"""Counts, by Poisson regression."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln, xlogy

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.errors import SailError

from .family import Family
from .outcome import Outcome
from .response import LARGEST_EXPONENT, SMALLEST_CURVATURE, Response

POISSON = 2


@entry_point
def poisson_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    y, weight, offset = response.y, response.weight, response.offset
    for i in range(len(y)):
        linear = offset[i] + eta[i]
        mean = math.exp(min(linear, LARGEST_EXPONENT))
        losses[i] = weight[i] * (mean - y[i] + (y[i] * (math.log(y[i]) - linear) if y[i] > 0 else 0.0))
        residual[i] = weight[i] * (y[i] - mean)
        curvature[i] = weight[i] * max(mean, SMALLEST_CURVATURE)


class Poisson(Family):
    name, code, loss_kernel, statsmodels_name = "poisson", POISSON, poisson_loss, "Poisson"
    can_be_overdispersed = has_rates = True
    regression_name = "Poisson regression"
    standardized_name, standardized_scales = "rate", ("difference", "ratio")
    ratio_name, means_name, summary_scales = "rate ratio", "expected counts", ("difference", "link")

    def null_intercept(self, outcome: Outcome) -> float:
        weight, offset = outcome.shares, outcome.offset
        mean = max(weight @ outcome.y, 1e-10)  # A training fold may have no events.
        return float(np.log(mean / (weight @ np.exp(offset - offset.max()))) - offset.max())

    def link_units(self, outcome_label: str) -> str:
        return f"log rate of {outcome_label}"

    def whole_log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        return float(outcome.weight @ self.saturated(outcome.y)) - self.deviance(outcome, eta) / 2

    def saturated(self, y: Array) -> Array:
        """The log probability of each count, at a mean equal to it."""
        return np.asarray(xlogy(y, y) - y - gammaln(y + 1))

    def check_values(self, y: Array, label: str, name_rows: Callable[[Array], str]) -> None:
        if (y < 0).any():
            raise SailError(
                f"The outcome {label!r} has negative counts in {name_rows(y < 0)}, such as {y.min():g}. Mend or drop "
                f"them."
            )
        is_fractional = np.abs(y - np.round(y)) > 1e-8 * (1 + y)
        if is_fractional.any():
            raise SailError(
                f"The outcome {label!r} must hold whole counts under family={self.name!r}, not "
                f"{y[is_fractional][0]:g}, as in {name_rows(is_fractional)}. For rates, give the counts, with "
                f"offset='log(time)'."
            )
