"""Cross-products, which stand in for the rows of tall Gaussian data. Those of two sets of rows add up."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.families.correlated import apart, loadings_matrix
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome

from .columns import ALL, Columns, as_run, row_chunks


@dataclass(frozen=True)
class Moments:
    """Weighted cross-products of the expanded design, with y − offset − centre as one last column."""

    products: Array
    centre: float

    def with_outcome(self, centre: float) -> Array:
        """The columns' products with y − offset, less another centre. The first column is the intercept."""
        return self.products[-1, :-1] - (centre - self.centre) * self.products[0, :-1]

    def squared_error(self, coefficients: sparse.csr_array) -> Array:
        """The weighted residual sum of squares for each row of expanded coefficients."""
        combinations = np.column_stack([coefficients.toarray(), np.full(coefficients.shape[0], -1.0)])
        combinations[:, 0] -= self.centre
        return np.einsum("ij,ij->i", combinations @ self.products, combinations)


def moments_of(matrix: Columns, outcome: Outcome, centre: float, rows: Array) -> Moments:
    """Over some rows, in chunks."""
    weight, y = outcome.weight[rows], outcome.y[rows] - outcome.offset[rows] - centre
    multipliers = np.vstack([np.ones(len(rows)), matrix.exposure[:, rows]])
    levels, size = len(multipliers), matrix.n_columns + 1
    products = np.zeros((levels, size, levels, size))
    patterns = _few_patterns(multipliers)
    if patterns is not None:  # A categorical exposure needs just one product for each of its levels.
        for pattern, has in patterns:
            product = _weighted_products(matrix, rows[has], y[has], [weight[has]])[0]
            products += np.einsum("k,l,ij->kilj", pattern, pattern, product)
    else:
        pairs = [(k, other) for k in range(levels) for other in range(k + 1)]
        # The symmetric product, at half the cost, needs weights of one sign: shift them, and shift back after.
        factors = [multipliers[k] * multipliers[other] for k, other in pairs]
        shifts = [min(factor.min(), 0.0) for factor in factors]
        shifted = _weighted_products(matrix, rows, y, [weight * (f - s) for f, s in zip(factors, shifts)])
        for (k, other), product, shift in zip(pairs, shifted, shifts):
            products[k, :, other] = products[other, :, k] = product + shift * shifted[0]
    order = np.append(np.arange(levels * size).reshape(levels, size)[:, :-1], size - 1)
    found = products.reshape(levels * size, -1).take(order, axis=0).take(order, axis=1)
    return Moments(found if outcome.loadings is None else found - _shared(matrix, outcome, y, rows), centre)


def _shared(matrix: Columns, outcome: Outcome, y: Array, rows: Array) -> Array:
    """What a person's rows have in common, and so do not add to the cross-products: X′U·U′X."""
    assert outcome.person is not None and outcome.loadings is not None
    person, size = np.unique(outcome.person[rows], return_inverse=True)[1], matrix.n_expanded
    order, total = np.argsort(person, kind="stable"), np.zeros((size + 1, size + 1))
    starts = np.searchsorted(person[order], np.arange(person.max() + 2))
    for people in row_chunks(person.max() + 1, size * len(rows) // (person.max() + 1), at_least=256):
        checkpoint()
        own = order[starts[people.start] : starts[min(people.stop, len(starts) - 1)]]
        values = np.column_stack([matrix.expanded(np.arange(size), rows[own]).T, y[own]])
        loadings = outcome.loadings[rows[own]] * np.sqrt(outcome.weight[rows[own], None])
        sums = loadings_matrix(person[own] - people.start, loadings).T @ values
        total += sums.T @ sums
    return total


def _weighted_products(matrix: Columns, rows: Array, y: Array, weights: list[Array]) -> Array:
    """The cross-products of the main-effect columns and y, under each of some weights."""
    size = matrix.n_columns + 1
    products = np.zeros((len(weights), size, size))
    for chunk in row_chunks(len(rows), 4 * size, at_least=1024):
        checkpoint()
        picked = rows[chunk]
        values = matrix.take(ALL, as_run(picked))
        scaled = np.empty((size, len(picked)))
        for product, weight in zip(products, weights):
            root = np.sqrt(weight[chunk])
            np.multiply(values, root, out=scaled[:-1])
            scaled[-1] = y[chunk] * root
            product += scaled @ scaled.T
    return products


def _few_patterns(multipliers: Array) -> list[tuple[Array, Array]] | None:
    """Each distinct column with a mask of its copies, unless there are more of them than rows."""
    patterns = []
    left = np.ones(multipliers.shape[1], bool)
    for _ in multipliers:
        pattern = multipliers[:, left.argmax()]
        has = (multipliers == pattern[:, None]).all(axis=0)
        patterns.append((pattern, has))
        left &= ~has
        if not left.any():
            return patterns
    return None


def hessian_of(matrix: Columns, family: Family, outcome: Outcome, eta: Array) -> Array:
    """The mean loss's Hessian in the expanded design, from each row's own curvature."""
    curvature = family.evaluate(family.response(outcome), eta)[2] / outcome.weight.sum()
    return moments_of(matrix, replace(apart(outcome), weight=curvature), 0.0, np.flatnonzero(curvature > 0)).products[
        :-1, :-1
    ]
