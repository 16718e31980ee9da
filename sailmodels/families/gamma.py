"""Costs and lengths of stay, by the Gamma quasi-likelihood with a log link: the variance is φ·μ² (Wedderburn 1974).

Its score is (y − μ)/μ, which a zero does not trouble.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.errors import SailError

from .family import Derivatives, Family
from .outcome import Outcome
from .response import LARGEST_EXPONENT, Response

GAMMA = 6
# As shares of the mean. A zero counts as the first, or a group of zeros would have a loss with no minimum. It has no
# deviance of its own, so that is measured from the second.
_ZERO, _ZERO_ORIGIN = 1e-10, 1e-2
_LEAST_CURVATURE = 0.05  # Zeros have none, and steps among them would be boundless.


@entry_point
def gamma_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    y, weight, offset, mean = response.y, response.weight, response.offset, response.room[0, 0]
    for i in range(len(y)):
        log_ratio = response.room[1, i] - offset[i] - eta[i]
        ratio = math.exp(min(log_ratio, LARGEST_EXPONENT))
        origin = 0.0 if y[i] > _ZERO * mean else math.log(_ZERO / _ZERO_ORIGIN)
        losses[i] = weight[i] * (ratio - 1.0 - log_ratio + origin)
        residual[i] = weight[i] * (ratio - 1.0)
        curvature[i] = weight[i] * max(ratio, _LEAST_CURVATURE)


class Gamma(Family):
    name, code, loss_kernel, statsmodels_name = "gamma", GAMMA, gamma_loss, "Gamma"
    has_free_dispersion, counts_events = True, False
    regression_name = "Gamma regression with a log link"
    standardized_name, standardized_scales = "mean", ("difference", "ratio")
    ratio_name, means_name, summary_scales = "mean ratio", "means", ("difference", "link")
    nothing_seen = "no value above 0"

    @property
    def canonical(self) -> Family:
        return _ProportionalVariance()

    def response(self, outcome: Outcome) -> Response:
        mean = outcome.y.mean() or 1.0
        room = np.vstack([np.full(len(outcome), mean), np.log(np.maximum(outcome.y, _ZERO * mean))])
        return super().response(outcome)._replace(room=room)

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        """With the expected information, as R and statsmodels have it."""
        losses, residual, _ = self.evaluate(self.response(outcome), eta)
        return Derivatives(losses, residual, outcome.weight)

    def excess_kurtosis(self, outcome: Outcome, here: Derivatives) -> float:
        """Six times the dispersion."""
        return float(6 * here.pearson / outcome.weight.sum())

    def null_intercept(self, outcome: Outcome) -> float:
        least = outcome.offset.min()
        scaled = np.maximum(outcome.y, _ZERO * (outcome.y.mean() or 1.0)) * np.exp(least - outcome.offset)
        return float(np.log(outcome.shares @ scaled) - least)

    def link_units(self, outcome_label: str) -> str:
        return f"log mean of {outcome_label}"

    def whole_log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        """At Pearson's dispersion. A zero has no Gamma density, so with one there is no likelihood."""
        if not outcome.y[outcome.weight > 0].all():
            return np.nan
        weights = outcome.per_person().weight
        is_in, ratios = weights > 0, outcome.y / np.exp(np.minimum(eta + outcome.offset, LARGEST_EXPONENT))
        shape = weights[is_in] * max(df_resid, 1) / max(outcome.weight @ (ratios - 1) ** 2, 1e-300)
        logs = shape * (np.log(shape * ratios[is_in]) - ratios[is_in]) - np.log(outcome.y[is_in]) - gammaln(shape)
        return float((outcome.weight[is_in] / weights[is_in]) @ logs)

    def effective_size(self, n_rows: float, n_events: float) -> float:
        return np.inf if n_events else 0.0

    def check_values(self, y: Array, label: str, name_rows: Callable[[Array], str]) -> None:
        if (y < 0).any():
            raise SailError(
                f"The outcome {label!r} is negative in {name_rows(y < 0)}, such as {y.min():g}, and family='gamma' "
                "is for amounts of 0 or more. Mend those values, or if they are real, use family='gaussian'."
            )

    @property
    def statsmodels_options(self) -> dict[str, object]:
        from statsmodels.genmod.families.links import Log

        return {"link": Log()}


class _ProportionalVariance(Gamma):
    """The variance is φ·μ·ȳ, so the score is Poisson's, in no units. It serves refits alone."""

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        unit, linear = outcome.shares @ outcome.y, eta + outcome.offset
        y, log_mean = outcome.y / unit, np.minimum(linear - np.log(unit), LARGEST_EXPONENT)
        mean = np.exp(log_mean)
        losses = mean - y + y * (np.log(np.where(y > 0, y, 1.0)) - log_mean)
        return Derivatives(outcome.weight * losses, outcome.weight * (y - mean), outcome.weight * mean)
