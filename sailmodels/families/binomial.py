"""A binary outcome, by logistic regression."""

import numpy as np
from scipy.special import entr, expit

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.compiled.elementary import exp_of_negative, log1p_of_share
from sailmodels.compiled.widest import use_widest_vectors

from .concordance import discrimination
from .family import Family
from .links import Logit
from .matched import Matched
from .outcome import Outcome
from .response import SMALLEST_CURVATURE, Response

BINOMIAL = 1


@entry_point
def binomial_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    use_widest_vectors()
    y, weight, offset = response.y, response.weight, response.offset
    for i in range(len(y)):
        linear = offset[i] + eta[i]
        odds = exp_of_negative(-abs(linear))
        own, event, likelier = weight[i], y[i], 1.0 / (1.0 + odds)
        losses[i] = own * (max(linear, 0.0) - event * linear + log1p_of_share(odds))
        residual[i] = own * (event - (1.0 if linear > 0 else odds) * likelier)
        curvature[i] = own * max(odds * likelier * likelier, SMALLEST_CURVATURE)


class Binomial(Family):
    name, code, loss_kernel, link, statsmodels_name = "binomial", BINOMIAL, binomial_loss, Logit(), "Binomial"
    has_event_flag = has_known_variance = has_risks = True
    regression_name = "logistic regression"
    standardized_name, standardized_scales = "risk", ("difference", "ratio")
    ratio_name, means_name, summary_scales = "odds ratio", "risks", ("difference", "ratio", "link")
    discrimination_name = "AUC"

    def null_intercept(self, outcome: Outcome) -> float:
        y, weight, offset = outcome.y, outcome.shares, outcome.offset
        mean = max(float(weight @ y), 1e-10)  # A training fold may have no events.
        intercept = np.log(mean / max(1 - mean, 1e-10)) - weight @ offset
        for _ in range(100 if offset.any() else 0):
            risk = expit(offset + intercept)
            step = np.clip(weight @ (y - risk) / max(weight @ self.link.mean_slope(risk), 1e-300), -2, 2)
            intercept += step
            if abs(step) < 1e-12:
                break
        return float(intercept)

    def link_units(self, outcome_label: str) -> str:
        return f"log odds of {outcome_label}"

    def stratified(self) -> Family:
        return Matched()

    def firth_residual(self, eta: Array) -> Array:
        return np.asarray(0.5 - self.link.inverse(eta))

    def deviance_residuals(self, outcome: Outcome, eta: Array) -> Array:
        """y may be a share of cases, which no model predicts without loss."""
        plain, y = super().deviance_residuals(outcome, eta), outcome.y
        least = 2 * outcome.per_person().weight * (entr(y) + entr(1 - y))
        return np.asarray(np.sign(plain) * np.sqrt(np.maximum(plain**2 - least, 0)))

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        brier = outcome.shares @ (outcome.y - expit(eta + outcome.offset)) ** 2
        return super().measures(outcome, eta) | {"auc": discrimination(outcome, eta[None]).item(), "brier": brier}

    def effective_size(self, n_rows: float, n_events: float) -> float:
        return min(n_events, n_rows - n_events)

    def measure_name(self, scale: str) -> str:
        return super().measure_name(scale) if scale == "link" else f"risk {scale}"

    def interaction_note(self, scale: str) -> str | None:
        if scale != "link":
            return None
        return (
            "These are ratios of odds, not of risks. RERI, AP and S from them stand for risks only if the outcome is "
            "rare. In a cohort, scale='ratio' gives risk ratios."
        )
