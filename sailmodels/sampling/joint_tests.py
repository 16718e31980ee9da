"""Tests that several values are all 0. Each takes the values of m imputed copies, (m, k), and their covariance."""

import numpy as np
from scipy import special

from sailmodels._types import Array

from .pooling import NORMAL_DF, pooled_df


def _denominator_df(missing_share: Array, m: int, k: Array | float, complete_df: Array | float) -> Array:
    """With t = k·(m − 1) and the relative increase r, it is 4 + (t − 4)·(1 + (1 − 2/t)/r)² for t > 4, and otherwise
    t·(1 + 1/k)·(1 + 1/r)²/2 (Li, Raghunathan and Rubin 1991). Finite data lower it, as Barnard and Rubin have it."""
    t = k * (m - 1)
    large = 4 * missing_share**2 + (t - 4) * (1 - 2 * (1 - missing_share) / t) ** 2
    return pooled_df(missing_share, np.where(t > 4 + 1e-9, large, t * (1 + 1 / k) / 2), complete_df)


def _f_tail(k: Array, df: Array, statistic: Array) -> Array:
    """SciPy 1.12's F loses five digits where it is as good as χ²."""
    return np.where(df < NORMAL_DF, special.fdtrc(k, df, statistic), special.chdtrc(k, k * statistic))


def wald_pvalue(params: Array, within: Array, df: float) -> float:
    """That all of k values are 0, by F. The m copies, (m, k), pool by the D1 of Li, Raghunathan and Rubin (1991)."""
    scale, (m, k), df = np.sqrt(np.abs(np.diag(within))), params.shape, min(df, NORMAL_DF)
    if not k or not (scale > 0).all() or df < k:
        return 1.0
    params, precision = params / scale, np.linalg.pinv(within / np.outer(scale, scale), rcond=1e-14, hermitian=True)
    statistic = params.mean(axis=0) @ precision @ params.mean(axis=0) / k
    if m > 1:
        increase = (1 + 1 / m) * np.trace(np.atleast_2d(np.cov(params.T)) @ precision) / k
        statistic /= 1 + increase
        return float(special.fdtrc(k, _denominator_df(increase / (1 + increase), m, k, df), statistic))
    # Hotelling's form, since the covariance is itself estimated from that many units.
    return float(special.fdtrc(k, df - k + 1, statistic * (df - k + 1) / df))


def rao_scott_pvalues(values: Array, within: Array, working: Array, df: Array | float) -> Array:
    """Rao and Scott's (1984) second-order test, for T tests at once: `values` are (m, T, k), and covariances (T, k, k).

    With Δ = working⁻¹·within, θ′·working⁻¹·θ / tr Δ is referred to F(k*, k*·df), where k* = (tr Δ)² / tr Δ² (Thomas
    and Rao 1987). So a covariance that few units estimate is never inverted. With `within` as the working covariance,
    this is Wald's test. Imputed copies add their variance to Δ's trace, which is then the D1 of `wald_pvalue`.
    """
    sds, m = np.sqrt(np.abs(np.einsum("tkk->tk", working))), len(values)
    scales = np.where(sds > 0, sds, 1.0)[:, :, None] * np.where(sds > 0, sds, 1.0)[:, None, :]
    precision = np.linalg.pinv(working / scales, rcond=1e-12, hermitian=True) / scales
    design_effects, mean = precision @ within, values.mean(axis=0)
    total = np.einsum("tkk->t", design_effects)
    with np.errstate(all="ignore"):
        k = total**2 / np.einsum("tjk,tkj->t", design_effects, design_effects)
        denominator_df = np.minimum(k * df, NORMAL_DF)
        if m > 1:
            added = (1 + 1 / m) / (m - 1) * np.einsum("ctj,tjk,ctk->t", values - mean, precision, values - mean)
            total = total + added
            denominator_df = _denominator_df(added / total, m, k, denominator_df)
        statistic = np.einsum("tj,tjk,tk->t", mean, precision, mean) / total
        return np.where(total > 0, _f_tail(k, denominator_df, np.maximum(statistic, 0)), 1.0)
