"""A numeric outcome, by least squares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point

from .family import Family, clustered_by
from .links import Identity
from .outcome import Outcome
from .response import Response

GAUSSIAN = 0


@entry_point
def gaussian_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    y, weight, offset = response.y, response.weight, response.offset
    for i in range(len(y)):
        error = y[i] - offset[i] - eta[i]
        losses[i], residual[i], curvature[i] = 0.5 * weight[i] * error * error, weight[i] * error, weight[i]


class Gaussian(Family):
    name, code, loss_kernel, link, statsmodels_name = "gaussian", GAUSSIAN, gaussian_loss, Identity(), "Gaussian"
    is_least_squares, has_free_dispersion, counts_events = True, True, False
    regression_name = "linear regression"
    standardized_name, standardized_scales = "mean", ("difference",)
    means_name, summary_scales = "means", ("difference",)

    def null_intercept(self, outcome: Outcome) -> float:
        return float(outcome.shares @ (outcome.y - outcome.offset))

    def link_units(self, outcome_label: str) -> str:
        return outcome_label

    def whole_log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        """At the likeliest variance, and with the weights as precisions."""
        weights = outcome.per_person().weight
        is_in = weights > 0
        logs = (outcome.weight[is_in] / weights[is_in]) @ np.log(weights[is_in])
        variance = max(self.deviance(outcome, eta) / outcome.n_people, 1e-300)
        return float(logs - outcome.n_people * (np.log(2 * np.pi * variance) + 1)) / 2

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        total = self.null_deviance(outcome)
        return super().measures(outcome, eta) | {"r2": 1 - self.deviance(outcome, eta) / total if total else np.nan}

    def effective_size(self, n_rows: float, n_events: float) -> float:
        return np.inf

    def statsmodels_fit(self, outcome: Outcome, labels: Mapping[str, str], exog: Any, groups: Any, start: Any) -> Any:
        import statsmodels.api as sm

        if outcome.count is not None:
            return super().statsmodels_fit(outcome, labels, exog, groups, start)
        name = " - ".join(labels[role] for role in ("outcome", "offset") if role in labels)
        endog, weights = pd.Series(outcome.y - outcome.offset, exog.index, name=name), outcome.weight
        model = sm.WLS(endog, exog, weights / weights.mean()) if "weights" in labels else sm.OLS(endog, exog)
        return model.fit(method="qr", **clustered_by(groups))
