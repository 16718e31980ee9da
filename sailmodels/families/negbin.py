"""Overdispersed counts, by the negative binomial: the variance is μ + μ²/θ."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point

from .family import Family
from .outcome import Outcome
from .poisson import Poisson
from .response import LARGEST_EXPONENT, SMALLEST_CURVATURE, Response

NEGBIN = 4
_THETAS = (1e-4, 1e6)  # At the upper end it is the Poisson.


@entry_point
def negbin_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    y, weight, offset, theta = response.y, response.weight, response.offset, response.room[0, 0]
    for i in range(len(y)):
        linear = offset[i] + eta[i]
        mean = math.exp(min(linear, LARGEST_EXPONENT))
        own = y[i] * (math.log(y[i]) - linear) if y[i] > 0 else 0.0
        losses[i] = weight[i] * (own + (y[i] + theta) * math.log1p((mean - y[i]) / (y[i] + theta)))
        share = theta / (mean + theta)
        residual[i] = weight[i] * (y[i] - mean) * share
        curvature[i] = weight[i] * max((y[i] + theta) * share * mean / (mean + theta), SMALLEST_CURVATURE)


class NegativeBinomial(Poisson):
    name, code, loss_kernel, statsmodels_name = "negbin", NEGBIN, negbin_loss, "NegativeBinomial"
    parameter_name, can_be_overdispersed = "theta", False
    regression_name = "negative binomial regression"

    @property
    def _theta(self) -> float:
        return self.parameter or 1.0

    @property
    def canonical(self) -> Family:
        return Poisson()

    def response(self, outcome: Outcome) -> Response:
        return super().response(outcome)._replace(room=np.array([[self._theta]]))

    def null_intercept(self, outcome: Outcome) -> float:
        intercept, response = super().null_intercept(outcome), self.response(outcome)
        for _ in range(100 if outcome.offset.any() and outcome.shares @ outcome.y else 0):
            _, residual, curvature = self.evaluate(response, np.full(len(outcome), intercept)).sum(axis=1)
            intercept += (step := float(np.clip(residual / curvature, -1, 1)))
            if abs(step) < 1e-12:
                break
        return intercept

    def saturated(self, y: Array) -> Array:
        theta = self._theta
        ways = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        return np.asarray(ways + special.xlogy(y, y / (y + theta)) - theta * np.log1p(y / theta))

    def pearson_residuals(self, outcome: Outcome, eta: Array) -> Array:
        """The loss's own curvature is the observed one, and not the variance."""
        mean = np.exp(np.minimum(eta + outcome.offset, LARGEST_EXPONENT))
        return np.asarray((outcome.y - mean) * np.sqrt(outcome.per_person().weight / (mean + mean**2 / self._theta)))

    def estimated(self, outcome: Outcome, eta: Array) -> Family:
        y, mean, shares = outcome.y, np.exp(np.minimum(eta + outcome.offset, LARGEST_EXPONENT)), outcome.shares
        counts, member = np.unique(y, return_inverse=True)

        def score(log_theta: float) -> float:
            theta = np.exp(log_theta)
            gammas = (special.digamma(counts + theta) - special.digamma(theta))[member]
            return float(shares @ (gammas - np.log1p(mean / theta) + (mean - y) / (mean + theta)))

        low, high = np.log(_THETAS)
        if shares @ ((y - mean) ** 2 - y) <= 0 or score(high) >= 0:
            return replace(self, parameter=_THETAS[1])
        root = optimize.brentq(score, low, high, xtol=1e-10) if score(low) > 0 else low
        return replace(self, parameter=float(np.exp(root)))

    @property
    def description(self) -> str:
        return "negative binomial (log link)" + (f", theta {self.parameter:.4g}" if self.parameter else "")

    @property
    def statsmodels_options(self) -> dict[str, float]:
        return {"alpha": 1 / self._theta}
