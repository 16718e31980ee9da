"""Tests that several values are all 0. Each takes the values of m imputed copies, (m, k), and their covariance."""

import numpy as np
from scipy import special

from sailmodels._types import Array

from .pooling import NORMAL_DF, pooled_df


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
        return float(special.fdtrc(k, pooled_df(increase / (1 + increase), (m - 1) * (k + 1) / 2, df), statistic))
    # Hotelling's form, since the covariance is itself estimated from that many units.
    return float(special.fdtrc(k, df - k + 1, statistic * (df - k + 1) / df))


def rao_scott_pvalue(params: Array, within: Array, working: Array, df: float) -> float:
    """Rao and Scott's (1984) second-order test, which never inverts a covariance that few units estimate.

    With Δ = working⁻¹·within, θ′·working⁻¹·θ / tr Δ is referred to F(k*, k*·df), where k* = (tr Δ)² / tr Δ² (Thomas
    and Rao 1987). Imputed copies add their variance to Δ's trace, as in `wald_pvalue`.
    """
    scale, m = np.sqrt(np.abs(np.diag(working))), len(params)
    if not (scale > 0).all():
        return 1.0
    precision = np.linalg.pinv(working / np.outer(scale, scale), rcond=1e-14, hermitian=True) / np.outer(scale, scale)
    design_effects, mean = precision @ within, params.mean(axis=0)
    total = np.trace(design_effects)
    if not total > 0:
        return 1.0
    k = total**2 / np.sum(design_effects * design_effects.T)
    denominator_df = min(k * df, NORMAL_DF)
    if m > 1:
        added = (1 + 1 / m) * np.trace(np.atleast_2d(np.cov(params.T)) @ precision)
        total += added
        denominator_df = float(pooled_df(added / total, (m - 1) * (k + 1) / 2, denominator_df))
    return float(special.fdtrc(k, denominator_df, mean @ precision @ mean / total))
