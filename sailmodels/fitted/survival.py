"""A Cox fit's baseline hazard, and the survival that it predicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import ExtrapolationWarning, SailError, warn

from .fit import Fit
from .prediction import predict


def baseline_hazard(fit: Fit) -> pd.DataFrame:
    times, hazard = _baseline(fit)
    return pd.DataFrame({"cumulative_hazard": hazard, "survival": np.exp(-hazard)}, pd.Index(times, name="time"))


def predict_survival(fit: Fit, newdata: Any, times: Any, arrays: Mapping[str, Any]) -> pd.DataFrame:
    known, hazard = _baseline(fit)
    times = known if times is None else checked_times(times)
    relative = predict(fit, fit.coefficients, newdata, "mean", **arrays)[0]
    if (times > fit.statistics.follow_up).any():
        warn(
            f"Follow-up ends at {fit.statistics.follow_up:g}. Later times are given the survival at that time.",
            ExtrapolationWarning,
        )
    hazard = np.append(0.0, hazard)[np.searchsorted(known, times, side="right")]
    return pd.DataFrame(np.exp(-np.outer(relative, hazard)), relative.index, pd.Index(times, name="time"))


def checked_times(times: Any) -> Array:
    times = np.atleast_1d(times)
    if times.dtype.kind not in "fiu" or times.ndim != 1 or not (times >= 0).all():
        raise SailError("times must be numbers, none negative or missing.")
    return times


def _baseline(fit: Fit) -> tuple[Array, Array]:
    times, hazard = fit.statistics.event_times, fit.statistics.cumulative_hazard
    if times is None or hazard is None:
        raise SailError(f"Hazards and survival need family='cox', and this fit is {fit.family.name}.")
    return times, hazard
