"""The tails of a score Σ aᵢ·gᵢ, where the genotypes g are random and the multipliers a are fixed (Ma et al. 2025).

Its cumulant generating function is Σ 2·log(1 − f + f·exp aᵢt), for the allele's frequency f. So one table, by
frequency and by the score's size, serves every marker.
"""

import numpy as np
from scipy import special
from scipy.interpolate import RegularGridInterpolator

from sailmodels._types import Array

_BINS = 400
_FREQUENCIES = np.geomspace(1e-5, 0.5, 40)
_TILTS = np.geomspace(1e-3, 300, 150)  # Over the score's SD.
_SIZES = np.append(np.linspace(0, 8, 65), np.geomspace(8.5, 1000, 40))


def normal_deviates(multipliers: Array, frequency: Array, size: Array) -> Array:
    """For scores of some sizes in SDs, the normal deviates that have the same two-sided p-values."""
    a = (multipliers - multipliers.mean()) / (multipliers.std() * np.sqrt(len(multipliers)))
    member = np.unique(np.round(np.arcsinh(a / a.std()) * _BINS / 10), return_inverse=True)[1]
    counts = np.bincount(member)
    a = np.bincount(member, a) / counts
    table = np.array(
        [
            -special.ndtri_exp(
                np.minimum(np.logaddexp(*(_log_tail(side * a, counts, f) for side in (1, -1))), 0) - np.log(2)
            )
            for f in _FREQUENCIES
        ]
    )
    at = np.log(np.clip(frequency, _FREQUENCIES[0], 0.5)), np.minimum(size, _SIZES[-1])
    return np.asarray(
        RegularGridInterpolator((np.log(_FREQUENCIES), _SIZES), table, bounds_error=False, fill_value=None)(at)
    )


def _log_tail(a: Array, counts: Array, f: float) -> Array:
    """log P(score ≥ each of `_SIZES`), by Barndorff-Nielsen's (1986) formula."""
    a = a / np.sqrt(2 * f * (1 - f) * counts @ a**2)
    exponents = np.outer(_TILTS, a)
    tilted = special.expit(exponents + special.logit(f))
    cumulant = 2 * (np.logaddexp(np.log1p(-f), np.log(f) + exponents) - f * exponents) @ counts
    size, spread = 2 * (tilted - f) @ (counts * a), 2 * (tilted * (1 - tilted)) @ (counts * a**2)
    root = np.sqrt(np.maximum(2 * (_TILTS * size - cumulant), 1e-300))
    deviate = np.maximum.accumulate(root + np.log(np.maximum(_TILTS * np.sqrt(spread), 1e-300) / root) / root)
    return np.asarray(special.log_ndtr(-np.interp(_SIZES, size, deviate) - np.maximum(_SIZES - size[-1], 0)))
