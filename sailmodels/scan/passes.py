"""The sums behind one Newton step for each marker of a block, and behind its sandwich (Westerman et al. 2021).

q₀ is a marker less its regression on the null model's columns. Each further qₖ is its product with a column of the
exposure, less the regression on those and on the earlier q. With the null model's residual r and curvature c, the step
for q is Σ q·r / Σ c·q², and its variance Σ (q·r)² / (Σ c·q²)². In least squares the step is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.compiled.widest import use_widest_vectors

from .null_model import NullModel

N_CALLED, MEAN, SD, LEAST, MOST, PLOIDY = range(6)  # The columns of a summary.
_VALUES_IN_CACHE, _FEWEST_MARKERS = 1_200_000, 32
_Rows = tuple[Array, Array, Array, float, bool]  # Residual, curvature, multipliers, least information, least squares.


class Sums(NamedTuple):
    """For each marker, of its K + 1 columns q. The matrices are lower triangular."""

    information: Array
    score: Array
    slopes: Array  # Of each product on the earlier q.
    null_covariance: Array  # Of the scores, from the null model's residuals.
    fitted_covariance: Array  # In least squares, from the residuals after all steps.
    marginal_variance: Array  # Likewise of q₀'s score, after its own step alone.

    @staticmethod
    def zeros(n_markers: int, width: int) -> "Sums":
        vectors, matrices = np.zeros((2, n_markers, width)), np.zeros((3, n_markers, width, width))
        return Sums(vectors[0], vectors[1], matrices[0], matrices[1], matrices[2], np.zeros(n_markers))


@entry_point
def standardise(calls: Array, markers: Array, found: Array) -> None:
    """A missing call gets the mean. Write the columns up to MOST."""
    use_widest_vectors()
    for j in range(len(calls)):
        row, out, count, total, squares = calls[j], markers[j], 0, 0.0, 0.0
        for i in range(len(row)):
            is_called = row[i] == row[i] and row[i] != MISSING_CALL
            count += is_called
            total += row[i] if is_called else 0.0
        mean = total / max(count, 1)
        for i in range(len(row)):
            out[i] = row[i] - mean if row[i] == row[i] and row[i] != MISSING_CALL else 0.0
            squares += out[i] * out[i]
        sd = (squares / max(count, 1)) ** 0.5
        scale = np.float32(1 / sd if sd > 1e-7 * abs(mean) else 0.0)
        for i in range(len(row)):
            out[i] *= scale
        found[j, N_CALLED], found[j, MEAN], found[j, SD] = count, mean, sd if scale else 0.0


@entry_point
def orthogonalise(markers: Array, columns: Array, model: _Rows, sums: Sums) -> None:
    """`columns` has the regressions of each marker and its products on the null model. They become the q."""
    use_widest_vectors()
    residual, curvature, multipliers, least, _ = model
    zero = np.float32(0.0)
    for j in range(len(markers)):
        marker = markers[j]
        for k in range(len(multipliers)):
            q, by = columns[j, k], multipliers[k]
            for i in range(len(q)):
                q[i] = marker[i] * by[i] - q[i]
            for before in range(k):
                other, crossed, size = columns[j, before], zero, sums.information[j, before]
                for i in range(len(q)):
                    crossed += curvature[i] * other[i] * q[i]
                sums.slopes[j, k, before] = slope = np.float32(crossed / size if size > least else 0.0)
                for i in range(len(q)):
                    q[i] -= slope * other[i]
            information = score = zero
            for i in range(len(q)):
                information, score = information + curvature[i] * q[i] * q[i], score + residual[i] * q[i]
            sums.information[j, k], sums.score[j, k] = information, score


@entry_point
def add_up_squares(columns: Array, model: _Rows, left: Array, sums: Sums) -> None:
    """The covariances of independent rows. `left` gets the residuals after the first step, and after all; it has room
    for every marker, or for one."""
    use_widest_vectors()
    residual, curvature, _, least, is_least_squares = model
    zero = np.float32(0.0)
    for j in range(len(columns)):
        first, last = left[j % len(left), 0], left[j % len(left), 1]
        for k in range(columns.shape[1]):
            q, size, marginal = columns[j, k], sums.information[j, k], zero
            step = np.float32(sums.score[j, k] / size if is_least_squares and size > least else 0.0)
            if k:
                for i in range(len(q)):
                    last[i] -= step * curvature[i] * q[i]
                continue
            for i in range(len(q)):
                first[i] = last[i] = own = residual[i] - step * curvature[i] * q[i]
                marginal += (own * q[i]) * (own * q[i])
            sums.marginal_variance[j] = marginal
        for k in range(columns.shape[1]):
            for before in range(k + 1):
                q, other, null, fitted = columns[j, k], columns[j, before], zero, zero
                for i in range(len(q)):
                    both = q[i] * other[i]
                    null, fitted = null + both * residual[i] * residual[i], fitted + both * last[i] * last[i]
                sums.null_covariance[j, k, before], sums.fitted_covariance[j, k, before] = null, fitted


def block_sums(
    model: NullModel, calls: Array, ploidy: Array, is_wanted: Callable[[Array], Array]
) -> tuple[Array, Sums]:
    """The summary of every marker; and the sums of those whose summaries are wanted, once they are standardised."""
    summary, (p, n), width = np.empty((len(calls), PLOIDY + 1)), model.basis.shape, len(model.multipliers)
    step = min(max(_VALUES_IN_CACHE // (n * width), _FEWEST_MARKERS), len(calls))
    room, fits = np.empty((step, n), np.float32), np.empty((step, width, n), np.float32)
    left = np.empty((step if model.sampling.has_units else 1, 2, n), np.float32)
    rows, found = (
        (model.residual, model.curvature, model.multipliers, model.least_information, model.is_least_squares),
        [],
    )
    summary[:, LEAST], summary[:, MOST], summary[:, PLOIDY] = *_extremes(calls), ploidy
    for first in range(0, len(calls), step):
        checkpoint()
        own = summary[first : first + step]
        standardise(calls[first : first + step], markers := room[: len(own)], own)
        markers = markers if (wanted := is_wanted(own)).all() else markers[wanted]
        m, sums = len(markers), Sums.zeros(len(markers), width)
        slopes = (markers @ model.projection @ model.to_slopes).reshape(width * m, p)
        np.matmul(slopes, model.basis, out=fits[:m].reshape(width * m, n))
        for k, by in enumerate(model.multipliers if model.averaging is not None else ()):  # The basis has no part here.
            fits[:m, k] += (model.averaging @ (markers * by).T).T[:, model.stratum]
        orthogonalise(markers, fits[:m], rows, sums)
        add_up_squares(fits[:m], rows, left, sums)
        found.append(_by_units(model, fits[:m], left[:m], sums) if model.sampling.has_units and m else sums)
    return summary, joined(found)


def joined(parts: list[Sums]) -> Sums:
    return Sums(*map(np.concatenate, zip(*parts)))


def _by_units(model: NullModel, columns: Array, left: Array, sums: Sums) -> Sums:
    def covariances(scores: Array) -> Array:
        totals = model.sampling.totals(scores.reshape(-1, scores.shape[2]).T)
        deviations = model.sampling.deviations(totals).T.reshape(*scores.shape[:2], -1)
        return np.tril(deviations @ deviations.swapaxes(1, 2))

    fitted = null = covariances(columns * model.residual)
    marginal = null
    if model.is_least_squares:
        fitted, marginal = covariances(columns * left[:, 1:]), covariances(columns[:, :1] * left[:, :1])
    return sums._replace(null_covariance=null, fitted_covariance=fitted, marginal_variance=marginal[:, 0, 0])


def _extremes(calls: Array) -> tuple[Array, Array]:
    """Of the values that were called."""
    if calls.dtype != np.int8:
        least = np.fmin.reduce(calls, axis=1)
        coded = calls[least == MISSING_CALL]
        least[least == MISSING_CALL] = np.fmin.reduce(np.where(coded == MISSING_CALL, np.nan, coded), axis=1)
        return least, np.fmax.reduce(calls, axis=1)
    least = (calls - np.int8(2)).min(axis=1) + 2.0  # The missing call wraps round to the top, and so does −128.
    return np.where(calls.min(axis=1) < MISSING_CALL, MISSING_CALL - 1, least), calls.max(axis=1)
