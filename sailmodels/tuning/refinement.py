"""The search's later rounds: a smoothing for each selected term, and a second chance for what was left out."""

import numpy as np

from sailmodels._types import Array
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM
from sailmodels.solver.layout import Penalty
from sailmodels.solver.path import Path

from .cross_validation import CrossValidation
from .options import PathOptions
from .penalty import build_penalty, divided_by_sizes

_SMOOTHINGS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100, 1e4])
_SIGNAL_TO_NOISE = np.geomspace(0.3, 1e6, 40)
# Residuals of the rows that were fitted understate the noise.
_OPTIMISM = 1.2
# On reopening, the missing half of a selected term counts as this many standard errors, and all else as one.
_HEAD_START = 2.5


def refined(cv: CrossValidation, fit: int, options: PathOptions, solution: Path, reopens: bool) -> Penalty:
    """Adaptive weights from a solution of cv.losses[fit], with each term's smoothing chosen on those same rows.

    Once the large effects are no longer shrunk the residual is smaller, and weak effects that it hid can be
    seen. So with `reopens`, what was zero gets a heavy weight and not an infinite one.
    """
    design, matrix, loss = cv.design, cv.matrix, cv.losses[fit]
    coefficients = solution.coefficients.toarray().reshape(-1, matrix.n_columns)
    eta = matrix.predict(solution.coefficients)[0]
    derivatives = loss.family.derivatives(loss.outcome, eta)
    pull = derivatives.pull
    standard_error = max(np.sqrt(_OPTIMISM) * derivatives.standard_error(loss.outcome), 1e-8 * loss.unit)
    squares = np.add.reduceat(coefficients**2, matrix.start, axis=1)
    theta, tau = np.sqrt(squares[0]), np.sqrt(squares[1:].sum(axis=0))
    is_in = theta + tau > 0

    def unshrunk(block: int) -> Array:
        """(levels, columns), in standard errors."""
        multipliers = np.vstack([np.ones(matrix.n_rows), matrix.exposure])
        own = coefficients[:, matrix.start[block] : matrix.start[block] + matrix.width[block]]
        return np.asarray((own + (multipliers * pull) @ matrix.block(block).T) / standard_error)

    smoothing, is_in[EXPOSURE] = np.full(len(is_in), options.smoothing), is_in[EXPOSURE] or tau.any()
    for block in np.flatnonzero(is_in & cv.coordinates.is_spline).tolist():
        scores = unshrunk(block)[squares[:, block] > 0]
        if block == EXPOSURE:  # Each column of each modifier has a curve in the exposure too.
            scores = np.vstack([scores, *(unshrunk(other)[1:].T for other in np.flatnonzero(tau).tolist())])
        roughness = cv.coordinates.roughness[matrix.start[block] :][: matrix.width[block]]
        smoothing[block] = _likeliest_smoothing(scores, roughness)
    if reopens:
        is_in[:FIRST_TERM] = False
        floor = standard_error * np.where(is_in, _HEAD_START, 1.0)
        theta, tau = np.maximum(theta, floor), np.maximum(tau, floor)
    penalty = divided_by_sizes(
        build_penalty(design, cv.coordinates, options, smoothing), theta / loss.unit, tau / loss.unit
    )
    return cv.penalty_for(fit, penalty)


def _likeliest_smoothing(scores: Array, roughness: Array) -> float:
    """Maximise the marginal likelihood of z ~ N(0, 1 + v/(1 + ρ·d)), with a v of its own for each row of scores."""
    variance = 1 + _SIGNAL_TO_NOISE[:, None, None] / (1 + _SMOOTHINGS[:, None] * roughness)
    deviance = np.log(variance).sum(axis=2, keepdims=True) + (1 / variance) @ (scores**2).T
    return float(_SMOOTHINGS[deviance.min(axis=0).sum(axis=1).argmin()])
