"""The degrees of freedom of a sandwich variance, by Satterthwaite's rule (Bell and McCaffrey 2002).

Under the working model, the corrected sandwich of a value is a quadratic form in standard errors e, with the matrix
G = P′(I − H)P. Column g of P has unit g's weights in the value, times (I − H_gg)^-½. Then df = (tr G)² / tr G².
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sailmodels._types import Array

# A unit with this leverage in some direction fixes the fit there, so its residual says nothing of its variance.
LARGEST_LEVERAGE = 0.9
# A value has no variance if such units carry this share of it, or if it all rests on one unit.
_MOST_UNSEEN, _FEWEST_DF = 0.25, 1.1
_MOST_EXACT_UNITS = 200
_VALUES_IN_CACHE = 60_000


class HatMatrix(NamedTuple):
    """A regression's hat matrix, turned so that each unit's block is diagonal. It has D directions."""

    loadings: Array  # (D, p): the weight of one person's standardised error in each coefficient.
    leverage: Array  # (D,); or (D, p), where each value is tested in a regression of its own.
    unit: Array | None  # Of each direction; None where each is a unit by itself.
    people: Array | float = 1.0  # How many independent people share each direction.
    kurtosis: Array | float = 0.0  # Of their errors, in excess of the normal's. It is large for rare events.
    roots: Array | None = None  # (D, p), with H = roots·roots′.


def satterthwaite_df(hat: HatMatrix, gradient: Array | None) -> Array:
    """For each column of the values' gradient in the coefficients. NaN where the residuals cannot give a variance."""
    if hat.unit is None and hat.leverage.ndim == 1 and gradient is not None:
        return _of_single_rows(hat, gradient)
    weights = hat.loadings if gradient is None else hat.loadings @ gradient
    weights = weights / np.maximum(np.abs(weights).max(axis=0), 1e-300)
    people, leverage = (
        np.broadcast_to(hat.people, len(weights)),
        np.minimum(hat.leverage, LARGEST_LEVERAGE).reshape(len(weights), -1),
    )
    variances = weights**2
    odds = variances * leverage / (1 - leverage)
    total, fourth = people @ variances, (people * hat.kurtosis / 2) @ variances**2
    if hat.unit is not None:
        by_unit = sparse.csr_array((np.ones(len(weights)), (hat.unit, np.arange(len(weights)))))
        is_unseen = hat.leverage > LARGEST_LEVERAGE
        unseen = variances[is_unseen].sum(axis=0)
        variances, odds = (by_unit @ (part * ~is_unseen[:, None]) for part in (variances, odds))
        people, total = np.ones(len(variances)), total - unseen
    # G's off-diagonal entries are −u_g′u_h, where u_g is unit g's column of P times the roots, and ‖u_g‖² is `odds`.
    if hat.unit is not None and hat.roots is not None and len(variances) <= _MOST_EXACT_UNITS:
        columns = (weights / np.sqrt(1 - leverage) * ~is_unseen[:, None]).T
        u = (by_unit @ (hat.roots * column[:, None]) for column in columns)
        crossed = np.array([np.sum((of_value @ of_value.T) ** 2) for of_value in u])
    else:  # As if the u_g were spread evenly over the regression's columns.
        crossed = (people @ odds) ** 2 / np.maximum(people @ leverage if hat.unit is None else leverage.sum(), 1.0)
    squares = people @ variances**2 + np.maximum(crossed - people @ odds**2, 0) + fourth
    df = np.where(squares > 0, total**2 / np.maximum(squares, 1e-300), np.inf)
    if hat.unit is None:
        return np.asarray(np.maximum(df, 1.0))
    return np.where((unseen > _MOST_UNSEEN * (total + unseen)) | (df < _FEWEST_DF), np.nan, df)


def _of_single_rows(hat: HatMatrix, gradient: Array) -> Array:
    """The same sums, a few rows at a time, since a curve has many values."""
    leverage, people = np.minimum(hat.leverage, LARGEST_LEVERAGE), np.broadcast_to(hat.people, hat.leverage.shape)
    odds = leverage / (1 - leverage)
    of_squares = people * np.array([np.ones(len(odds)), odds])
    of_fourths = people * np.array([1 + hat.kurtosis / 2 + 0 * odds, odds**2])
    gradient = gradient / np.maximum(np.abs(hat.loadings).max(axis=0) @ np.abs(gradient), 1e-300)
    sums = np.zeros((4, gradient.shape[1]))
    for first in range(0, len(odds), step := _VALUES_IN_CACHE // (1 + gradient.shape[1]) + 1):
        powers = hat.loadings[first : first + step] @ gradient
        sums[:2] += of_squares[:, first : first + step] @ np.square(powers, out=powers)
        sums[2:] += of_fourths[:, first : first + step] @ np.square(powers, out=powers)
    total, crossed, squares, diagonal = sums
    squares += np.maximum(crossed**2 / max(people @ leverage, 1.0) - diagonal, 0)
    return np.asarray(np.maximum(np.where(squares > 0, total**2 / np.maximum(squares, 1e-300), np.inf), 1.0))
