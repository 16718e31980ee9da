"""A survival time, by Cox's proportional hazards."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from sailmodels._types import Array
from sailmodels.errors import SailError

from .concordance import discrimination
from .efron import ROOM_ROWS, efron_loss
from .family import Derivatives, Family
from .outcome import Outcome
from .response import Response
from .risk_sets import RiskSets

COX = 3


class Cox(Family):
    name, code, loss_kernel = "cox", COX, efron_loss
    has_intercept, has_event_flag, has_time, has_independent_rows = False, True, True, False
    has_known_variance = shares_a_baseline = True
    regression_name = "Cox regression (Efron's method for ties)"
    ratio_name, means_name, summary_scales = "hazard ratio", "mean relative hazards", ("link",)
    discrimination_name = "concordance"

    def null_intercept(self, outcome: Outcome) -> float:
        return 0.0

    def link_units(self, outcome_label: str) -> str:
        return "log hazard"

    def response(self, outcome: Outcome) -> Response:
        first, last, restarts = (np.require(part, None, ["C", "W"]) for part in outcome.risk_index[:3])
        room = np.empty((ROOM_ROWS, len(restarts)))
        return super().response(outcome)._replace(first=first, last=last, restarts=restarts, room=room)

    def is_multinomial(self, outcome: Outcome) -> bool:
        return True

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        return RiskSets(outcome, self.response(outcome), eta)

    def stratified(self) -> Family:
        return self

    def competing(self) -> Family:
        return CauseSpecific()

    def shifted_losses(self, outcome: Outcome, eta: Array, rows: Array, shifts: Array) -> Array:
        """With the baseline hazard as it is."""
        expected = self.evaluate(self.response(outcome), eta)[2][rows] / outcome.weight[rows]
        return np.asarray(expected[:, None] * np.exp(np.minimum(shifts, 30)) - outcome.y[rows, None] * shifts)

    def whole_log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        """Efron's log partial likelihood."""
        here = RiskSets(outcome, self.response(outcome), eta)
        return here.saturated - here.deviance / 2

    def bic_size(self, outcome: Outcome) -> float:
        """The events (Volinsky and Raftery 2000)."""
        return max(outcome.n_events, 1.0)

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        return super().measures(outcome, eta) | {"concordance": discrimination(outcome, eta[None]).item()}

    def deviance_residuals(self, outcome: Outcome, eta: Array) -> Array:
        """From the martingale residuals (Therneau, Grambsch and Fleming 1990)."""
        martingale = self.derivatives(outcome, eta).residual / outcome.weight
        squares = -2 * (martingale + xlogy(outcome.y, np.maximum(outcome.y - martingale, 1e-300)))
        return np.asarray(np.sign(martingale) * np.sqrt(np.maximum(squares, 0) * outcome.per_person().weight))

    def baseline_hazard(self, outcome: Outcome, eta: Array) -> tuple[Array, Array, Array]:
        index = outcome.risk_index
        return index.times, index.strata, index.cumulated(RiskSets(outcome, self.response(outcome), eta).hazard)

    @property
    def description(self) -> str:
        return "cox (Efron ties)"

    def interaction_note(self, scale: str) -> str:
        return "These are hazard ratios, so RERI, AP and S concern hazards, not risks."

    def statsmodels_fit(self, outcome: Outcome, labels: Mapping[str, str], exog: Any, groups: Any, start: Any) -> Any:
        """PHReg takes whole Newton steps, and from zero it often diverges. Its sandwich ignores Efron's rule."""
        from statsmodels.duration.hazard_regression import PHReg, PHRegResults

        counts = np.ones(len(outcome), int) if outcome.count is None else outcome.count.astype(int)
        if np.ptp(outcome.weight / counts) or exog.shape[1] == 1:
            cause = "needs a column, and nothing was selected" if exog.shape[1] == 1 else "takes no weights"
            raise SailError(f"statsmodels' PHReg {cause}. Use infer() instead.")
        rows = np.repeat(np.arange(len(outcome)), counts)
        outcome, exog = replace(outcome.take(rows), weight=np.ones(len(rows)), count=None), exog.iloc[rows, 1:]
        assert outcome.time is not None
        # PHReg counts a row as at risk at the very time of its entry, and takes no negative time.
        origin = 0.0 if outcome.entry is None else min(outcome.entry.min(), 0.0)
        entry = None if outcome.entry is None else np.nextafter(outcome.entry - origin, np.inf)
        time = pd.Series(outcome.time - origin, exog.index, name=labels["time"])
        model = PHReg(time, exog, outcome.y, entry, outcome.stratum, outcome.offset, ties="efron")
        results = model.fit(start_params=start[1:])
        if groups is None:
            return results
        x, model.groups = exog.to_numpy(), groups[rows]
        scores = pd.DataFrame(self.derivatives(outcome, x @ results.params).scores(x)).groupby(model.groups).sum()
        influence = scores.to_numpy() @ np.asarray(results.cov_params())
        return PHRegResults(model, results.params, influence.T @ influence, covariance_type="robust")


class CauseSpecific(Cox):
    """The hazard of the event among those who have had no event of any kind (Prentice et al. 1978)."""

    has_competing_events = True
    regression_name = "cause-specific Cox regression (Efron's method for ties)"
    ratio_name = "cause-specific hazard ratio"

    @property
    def description(self) -> str:
        return "cox, cause-specific (Efron ties)"
