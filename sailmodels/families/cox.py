"""A survival time, by Cox's proportional hazards."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError

from .efron import ROOM_ROWS, efron_loss
from .family import Family
from .outcome import Outcome
from .response import Response
from .risk_sets import RiskSets

COX = 3


class Cox(Family):
    name, code, loss_kernel = "cox", COX, efron_loss
    has_intercept, has_event_flag, has_time, has_independent_rows = False, True, True, False
    has_known_variance = True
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

    def derivatives(self, outcome: Outcome, eta: Array) -> RiskSets:
        return RiskSets(outcome, self.response(outcome), eta)

    def baseline_hazard(self, outcome: Outcome, eta: Array) -> tuple[Array, Array]:
        return outcome.risk_index.times, np.cumsum(self.derivatives(outcome, eta).hazard)

    @property
    def description(self) -> str:
        return "cox (Efron ties)"

    def interaction_note(self, scale: str) -> str:
        return "These are hazard ratios, so RERI, AP and S concern hazards, not risks."

    def statsmodels_fit(self, outcome: Outcome, labels: Mapping[str, str], exog: Any, groups: Any, start: Any) -> Any:
        """PHReg takes whole Newton steps, and from zero it often diverges."""
        import statsmodels.api as sm

        if np.ptp(outcome.weight) or exog.shape[1] == 1:
            cause = "takes no weights" if np.ptp(outcome.weight) else "needs a column, and nothing was selected"
            raise SailError(f"statsmodels' PHReg {cause}. Use infer() instead.")
        time = pd.Series(outcome.time, exog.index, name=labels["time"])
        model = sm.PHReg(time, exog.iloc[:, 1:], outcome.y, offset=outcome.offset, ties="efron")
        return model.fit(groups=groups, start_params=start[1:])
