"""P-values adjusted for the number of tests. Importing SciPy's or statsmodels' would slow every first fit."""

import numpy as np
from numpy.typing import ArrayLike

from sailmodels._types import Array


def holm(pvalues: Array) -> Array:
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def false_discovery_rates(pvalues: Array, weights: Array | None = None) -> Array:
    """Benjamini and Hochberg's; with weights, of each p-value over its weight (Genovese, Roeder and Wasserman 2006)."""
    if weights is not None and len(weights):
        return np.clip(false_discovery_rates(pvalues / weights * weights.mean()), pvalues, 1.0)
    order, adjusted = np.argsort(-pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.minimum.accumulate(pvalues[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted


def cauchy_rule(pvalues: ArrayLike, weights: ArrayLike | None = None) -> float:
    """One p-value from several dependent ones: the Cauchy tail of Σ wᵢ·cot(π·pᵢ) (Liu and Xie 2020).

    A p-value near 1 would outweigh any number of small ones, so each is held below 1 − wᵢ, as Liu et al. (2019) do. A
    fixed limit would add a bias that grows with their number. Those that are NaN are passed over.
    """
    values = np.ravel(np.asarray(pvalues, float))
    is_known = ~np.isnan(values)
    if not is_known.any():
        return np.nan
    shares = np.ones(is_known.sum()) if weights is None else np.ravel(np.asarray(weights, float))[is_known]
    shares = shares / shares.sum()
    heights = 1 / np.tan(np.pi * np.clip(values[is_known], 1e-300, 1 - np.minimum(shares, 0.05)))
    return float(np.arctan2(1, shares @ heights) / np.pi)
