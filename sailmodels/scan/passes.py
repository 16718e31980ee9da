"""One Newton step for each marker of a block, with its sandwich (Westerman et al. 2021).

g̃ is a marker less its regression on the null model's columns, and z̃ its product with the exposure less the regression
on those and on the marker. With the null model's residual r and curvature c, the step for g̃ is Σ g̃·r / Σ c·g̃², and
its variance Σ (g̃·r)² / (Σ c·g̃²)². So too for z̃. In least squares the step is exact.
"""

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.compiled.widest import use_widest_vectors

from .null_model import NullModel

# The columns of a block's statistics. Those in pairs are of the marker, and then of its product.
N_CALLED, MEAN, SD, LEAST, MOST = range(5)
INFORMATION, SCORE, NULL_VARIANCE, FITTED_VARIANCE = (slice(first, first + 2) for first in range(5, 13, 2))
NULL_COVARIANCE, N_STATISTICS = 13, 14
_VALUES_IN_CACHE, _FEWEST_MARKERS = 500_000, 16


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
def row_scores(both: Array, curvature: Array, residual: Array, scores: Array, sums: Array) -> None:
    """`both` has the markers and then their products, less their regressions. Write each one's information and score;
    and each row's scores under the null model's residuals, and if there is room, under those after the step."""
    use_widest_vectors()
    m = len(both) // 2
    for j in range(m):
        g, z = both[j], both[m + j]
        gg = gz = zz = gr = zr = np.float32(0.0)
        for i in range(len(g)):
            gg += curvature[i] * g[i] * g[i]
            gz += curvature[i] * g[i] * z[i]
            gr += residual[i] * g[i]
        slope = np.float32(gz / gg if gg > 0 else 0.0)
        of_marker, of_product = scores[0, j], scores[1, j]
        for i in range(len(g)):
            z[i] -= slope * g[i]
            zz += curvature[i] * z[i] * z[i]
            zr += residual[i] * z[i]
            of_marker[i], of_product[i] = residual[i] * g[i], residual[i] * z[i]
        sums[j, 0], sums[j, 1], sums[j, 2], sums[j, 3] = gg, zz, gr, zr
        if len(scores) > 2:
            first, second = np.float32(gr / gg if gg > 0 else 0.0), np.float32(zr / zz if zz > 0 else 0.0)
            of_marker, of_product = scores[2, j], scores[3, j]
            for i in range(len(g)):
                left = residual[i] - curvature[i] * first * g[i]
                of_marker[i], of_product[i] = left * g[i], (left - curvature[i] * second * z[i]) * z[i]


def block_statistics(model: NullModel, calls: Array) -> Array:
    """(markers, N_STATISTICS), for standardised markers."""
    found, (p, n), sampling = np.empty((len(calls), N_STATISTICS)), model.basis.shape, model.sampling
    step, n_kinds = max(_VALUES_IN_CACHE // n, _FEWEST_MARKERS), 4 if model.is_least_squares else 2
    room, fitted, scores = (np.empty((kinds * min(step, len(calls)), n), np.float32) for kinds in (2, 2, n_kinds))
    found[:, LEAST], found[:, MOST] = _extremes(calls)
    for first in range(0, len(calls), step):
        checkpoint()
        own = found[first : first + step]
        m = len(own)
        both, by_row, sums = room[: 2 * m], scores[: n_kinds * m].reshape(n_kinds, m, n), np.empty((m, 4))
        standardise(calls[first : first + step], both[:m], own)
        np.multiply(both[:m], model.exposure, out=both[m:])
        slopes = both[:m] @ model.projection
        both -= np.matmul(np.vstack([slopes[:, :p], slopes[:, p:]]), model.basis, out=fitted[: 2 * m])
        if model.averaging is not None:
            both -= (model.averaging @ both.T).T[:, model.stratum]
        row_scores(both, model.curvature, model.residual, by_row, sums)
        if sampling.is_grouped or sampling.survey:
            by_row = sampling.deviations(sampling.totals(by_row.reshape(-1, n).T)).T.reshape(n_kinds, m, -1)
        variances = (by_row[:, :, None] @ by_row[..., None])[..., 0, 0].T
        own[:, INFORMATION], own[:, SCORE] = sums[:, :2], sums[:, 2:]
        own[:, NULL_VARIANCE], own[:, FITTED_VARIANCE] = variances[:, :2], variances[:, -2:]
        own[:, NULL_COVARIANCE] = (by_row[0, :, None] @ by_row[1, :, :, None])[:, 0, 0]
    return found


def _extremes(calls: Array) -> tuple[Array, Array]:
    """Of the values that were called."""
    if calls.dtype != np.int8:
        return np.fmin.reduce(np.where(calls == MISSING_CALL, np.nan, calls), axis=1), np.fmax.reduce(calls, axis=1)
    return (calls - np.int8(2)).min(axis=1) + 2.0, calls.max(axis=1)  # The missing call wraps round to the top.
