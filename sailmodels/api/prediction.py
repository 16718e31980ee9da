"""Predictions with their intervals."""

from collections.abc import Callable

import pandas as pd

from sailmodels._checks import level_alpha


class SailPrediction:
    """From `SailResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : Series
        As `predict` gives it.
    """

    def __init__(self, mean: pd.Series, interval: Callable[[float], pd.DataFrame] | None) -> None:
        self.predicted_mean, self._interval = mean, interval

    def __repr__(self) -> str:
        return f"<SailPrediction: {len(self.predicted_mean)} rows>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each row's `mean`, and for a Gaussian or Gamma outcome, `obs_ci_lower` and `obs_ci_upper`.

        The interval holds a new row's outcome with a chance of about 1 − alpha, on average over rows like those that
        were fitted. The mean itself has no interval, since it is shrunk.

        References
        ----------
        Barber RF, Candès EJ, Ramdas A, Tibshirani RJ. Predictive inference with the jackknife+. Ann Stat
        2021;49:486-507.
        """
        alpha, table = level_alpha(alpha), self.predicted_mean.to_frame("mean")
        return table if self._interval is None else pd.concat([table, self._interval(alpha)], axis=1)
