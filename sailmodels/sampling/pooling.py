"""Rubin's rules over imputed copies. With one copy they change nothing."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array

NORMAL_DF = 1e12


class Intervals(NamedTuple):
    """Estimates with their standard errors, and the degrees of freedom of their t distributions."""

    value: Array
    se: Array
    df: Array

    def bounds(self, alpha: float) -> Array:
        """The value, and its lower and upper limits at level 1 − alpha."""
        reach = special.stdtrit(np.minimum(self.df, NORMAL_DF), 1 - alpha / 2) * self.se
        return np.array([self.value, self.value - reach, self.value + reach])

    @property
    def pvalues(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(2 * special.stdtr(np.minimum(self.df, NORMAL_DF), -np.abs(self.value / self.se)))


def rubin(values: Array, variances: Array, df: Array | float) -> Intervals:
    """Pool along the first axis, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(values)
    between = values.var(axis=0, ddof=1) if m > 1 else np.zeros(values.shape[1:])
    return pooled(values.mean(axis=0), variances.mean(axis=0), between, m, df)


def pooled(value: Array, within: Array, between: Array, m: int, df: Array | float) -> Intervals:
    """Rubin's (1987) total variance W + (1 + 1/m)·B, from the variances within and between m copies."""
    if m == 1:
        return Intervals(value, np.sqrt(within), np.broadcast_to(df, within.shape))
    added = (1 + 1 / m) * between
    total = within + added
    return Intervals(value, np.sqrt(total), pooled_df(added / np.maximum(total, 1e-300), m - 1, df))


def pooled_df(missing_share: Array, between_df: Array | float, complete_df: Array | float) -> Array:
    """1/ν = γ²/ν_between + 1/ν_observed, for a share γ of missing information (Barnard and Rubin 1999)."""
    complete_df = np.minimum(complete_df, NORMAL_DF)
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * np.maximum(1 - missing_share, 1e-12)
    return np.asarray(1 / (missing_share**2 / between_df + 1 / observed))
