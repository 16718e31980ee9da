"""One Newton step for each marker of a block, with its sandwich (Westerman et al. 2021).

g̃ is a marker less its regression on the null model's columns, and z̃ its product with the exposure less the regression
on those and on the marker. With the null model's residual r and curvature c, the step for g̃ is Σ g̃·r / Σ c·g̃², and
its variance Σ (g̃·r)² / (Σ c·g̃²)². So too for z̃. In least squares the step is exact.
"""

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, kernel
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.compiled.widest import use_widest_vectors

from .null_model import NullModel

# The columns of a block's statistics. Those in pairs are of the marker, and then of its product.
N_CALLED, MEAN, SD, LEAST, MOST = range(5)
_FIRST_SUM = 5
INFORMATION, SCORE, NULL_VARIANCE, FITTED_VARIANCE = (slice(first, first + 2) for first in range(_FIRST_SUM, 13, 2))
NULL_COVARIANCE, N_STATISTICS = 13, 14
_VALUES_IN_CACHE, _FEWEST_MARKERS = 600_000, 32
_Rows = tuple[Array, Array, Array, bool]  # The residual, curvature and exposure; and whether it is least squares.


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
def take_steps(markers: Array, fitted: Array, model: _Rows, scores: Array, found: Array) -> None:
    """`fitted` has each marker's regression, and then that of its product. They become g̃ and z̃.

    Write the columns from INFORMATION on, as for independent rows. If `scores` has room, write each row's: under the
    null model's residuals, and in least squares, under those after the step.
    """
    use_widest_vectors()
    residual, curvature, exposure, is_least_squares = model
    zero, keeps_scores = np.float32(0.0), scores.shape[1] > 0
    for j in range(len(markers)):
        marker, g, z, own = markers[j], fitted[2 * j], fitted[2 * j + 1], found[j]
        gg = gz = gr = zz = zr = zero
        for i in range(len(g)):
            g[i], z[i] = marker[i] - g[i], marker[i] * exposure[i] - z[i]
            gg, gz, gr = gg + curvature[i] * g[i] * g[i], gz + curvature[i] * g[i] * z[i], gr + residual[i] * g[i]
        slope = gz / gg if gg > 0 else zero
        for i in range(len(g)):
            z[i] -= slope * g[i]
            zz, zr = zz + curvature[i] * z[i] * z[i], zr + residual[i] * z[i]
        first = gr / gg if is_least_squares and gg > 0 else zero
        second = zr / zz if is_least_squares and zz > 0 else zero
        aa = bb = cc = dd = ab = zero
        for i in range(len(g)):
            a, b, c, d = _scores(g[i], z[i], residual[i], curvature[i] * first, curvature[i] * second)
            aa, bb, cc, dd, ab = aa + a * a, bb + b * b, cc + c * c, dd + d * d, ab + a * b
        for place, value in enumerate((gg, zz, gr, zr, aa, bb, cc, dd, ab)):
            own[_FIRST_SUM + place] = value
        for i in range(len(g) if keeps_scores else 0):
            a, b, c, d = _scores(g[i], z[i], residual[i], curvature[i] * first, curvature[i] * second)
            scores[0, j, i], scores[1, j, i] = a, b
            if is_least_squares:
                scores[2, j, i], scores[3, j, i] = c, d


@kernel
def _scores(g: float, z: float, residual: float, first: float, second: float) -> tuple[float, float, float, float]:
    left = residual - first * g
    return residual * g, residual * z, left * g, (left - second * z) * z


def block_statistics(model: NullModel, calls: Array) -> Array:
    """(markers, N_STATISTICS), for standardised markers."""
    found, (p, n), sampling = np.empty((len(calls), N_STATISTICS)), model.basis.shape, model.sampling
    step = min(max(_VALUES_IN_CACHE // n, _FEWEST_MARKERS), len(calls))
    room, fits = np.empty((step, n), np.float32), np.empty((2 * step, n), np.float32)
    is_grouped, n_kinds = sampling.has_units, 4 if model.is_least_squares else 2
    rows = model.residual, model.curvature, model.exposure, model.is_least_squares
    found[:, LEAST], found[:, MOST] = _extremes(calls)
    for first in range(0, len(calls), step):
        checkpoint()
        own = found[first : first + step]
        m = len(own)
        markers, fitted, scores = room[:m], fits[: 2 * m], np.empty((n_kinds, m * is_grouped, n), np.float32)
        standardise(calls[first : first + step], markers, own)
        np.matmul((markers @ model.projection @ model.to_slopes).reshape(2 * m, p), model.basis, out=fitted)
        if model.averaging is not None:  # The basis has no part in these means.
            fitted[::2] += (model.averaging @ markers.T).T[:, model.stratum]
            fitted[1::2] += (model.averaging @ (markers * model.exposure).T).T[:, model.stratum]
        take_steps(markers, fitted, rows, scores, own)
        if is_grouped:
            by_unit = sampling.deviations(sampling.totals(scores.reshape(-1, n).T)).T.reshape(n_kinds, m, -1)
            variances = (by_unit[:, :, None] @ by_unit[..., None])[..., 0, 0].T
            own[:, NULL_VARIANCE], own[:, FITTED_VARIANCE] = variances[:, :2], variances[:, -2:]
            own[:, NULL_COVARIANCE] = (by_unit[0, :, None] @ by_unit[1, :, :, None])[:, 0, 0]
    return found


def _extremes(calls: Array) -> tuple[Array, Array]:
    """Of the values that were called."""
    if calls.dtype != np.int8:
        return np.fmin.reduce(np.where(calls == MISSING_CALL, np.nan, calls), axis=1), np.fmax.reduce(calls, axis=1)
    least = (calls - np.int8(2)).min(axis=1) + 2.0  # The missing call wraps round to the top, and so does −128.
    return np.where(calls.min(axis=1) < MISSING_CALL, MISSING_CALL - 1, least), calls.max(axis=1)
