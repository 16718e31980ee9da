"""P-values adjusted for the number of tests."""

import numpy as np
from numpy.typing import ArrayLike

from sailmodels._types import Array


def holm(pvalues: Array) -> Array:
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def false_discovery_rates(pvalues: Array) -> Array:
    """Benjamini and Hochberg's."""
    order, adjusted = np.argsort(-pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.minimum.accumulate(pvalues[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted


def cauchy_rule(pvalues: ArrayLike, weights: ArrayLike | None = None) -> float:
    """One p-value from several dependent ones (Liu and Xie 2020). Those that are NaN are passed over."""
    values = np.asarray(pvalues, float)
    is_known = ~np.isnan(values)
    if not is_known.any():
        return np.nan
    # A p-value near 1 would outweigh any number of small ones.
    heights = 1 / np.tan(np.pi * np.clip(values[is_known], 1e-300, 0.95))
    mean = np.average(heights, weights=None if weights is None else np.asarray(weights, float)[is_known])
    return float(np.arctan2(1, mean) / np.pi)
