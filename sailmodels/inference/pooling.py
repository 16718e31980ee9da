"""Rubin's rules over imputed copies, and medians over splits. With one copy, Rubin's rules change nothing."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array

from .refit import Refit

_NORMAL_DF = 1e12


class Estimates(NamedTuple):
    """Arrays of one shape."""

    value: Array
    se: Array
    df: Array

    def bounds(self, alpha: float) -> Array:
        """The value, and its lower and upper limits at level 1 − alpha."""
        reach = special.stdtrit(np.minimum(self.df, _NORMAL_DF), 1 - alpha / 2) * self.se
        return np.array([self.value, self.value - reach, self.value + reach])

    @property
    def pvalues(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(2 * special.stdtr(np.minimum(self.df, _NORMAL_DF), -np.abs(self.value / self.se)))


def rubin(values: Array, variances: Array, df: float) -> Estimates:
    """Pool along the first axis, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(values)
    between = values.var(axis=0, ddof=1) if m > 1 else np.zeros(values.shape[1:])
    return pooled(values.mean(axis=0), variances.mean(axis=0), between, m, df)


def pooled(value: Array, within: Array, between: Array, m: int, df: float) -> Estimates:
    """Rubin's rules, from the variances within and between m copies."""
    if m == 1:
        return Estimates(value, np.sqrt(within), np.full(within.shape, df))
    added = (1 + 1 / m) * between
    total = within + added
    return Estimates(value, np.sqrt(total), _pooled_df(added / np.maximum(total, 1e-300), m - 1, df))


def _pooled_df(missing_share: Array, between_df: float, complete_df: float) -> Array:
    complete_df = min(complete_df, _NORMAL_DF)
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * np.maximum(1 - missing_share, 1e-12)
    return 1 / (missing_share**2 / between_df + 1 / observed)


def pooled_wald_test(copies: list[Refit], effect: int) -> float:
    """The p-value of an effect's block."""
    block = np.flatnonzero(copies[0].effects == effect)
    within = np.mean([refit.cov[np.ix_(block, block)] for refit in copies], axis=0)
    return joint_test(np.array([refit.params[block] for refit in copies]), within, copies[0].df)


def joint_test(params: Array, within: Array, df: float) -> float:
    """That all of k values are 0, by F. The m copies, (m, k), pool by the D1 of Li, Raghunathan and Rubin (1991)."""
    scale, (m, k), df = np.sqrt(np.abs(np.diag(within))), params.shape, min(df, _NORMAL_DF)
    if not k or not (scale > 0).all() or df < k:
        return 1.0
    params, precision = params / scale, np.linalg.pinv(within / np.outer(scale, scale), rcond=1e-14, hermitian=True)
    statistic = params.mean(axis=0) @ precision @ params.mean(axis=0) / k
    if m > 1:
        increase = (1 + 1 / m) * np.trace(np.atleast_2d(np.cov(params.T)) @ precision) / k
        statistic /= 1 + increase
        return float(special.fdtrc(k, _pooled_df(increase / (1 + increase), (m - 1) * (k + 1) / 2, df), statistic))
    # Hotelling's form, since the covariance is itself estimated from that many units.
    return float(special.fdtrc(k, df - k + 1, statistic * (df - k + 1) / df))


def over_splits(splits: list[Estimates], alpha: float) -> tuple[Array, Array, Array]:
    """The median estimate, and the medians of the splits' bounds at level 1 − alpha/2.

    A split without an estimate counts as an infinite interval.
    """
    value, se, df = (np.array(part) for part in zip(*splits))
    reach = special.stdtrit(df, 1 - alpha / 4) * se
    is_known = np.isfinite(value) & np.isfinite(reach)
    value, reach = np.where(is_known, value, 0.0), np.where(is_known, reach, np.inf)
    median = np.ma.median(np.ma.array(value, mask=~is_known), axis=0)
    return np.ma.filled(median, np.nan), np.median(value - reach, axis=0), np.median(value + reach, axis=0)
