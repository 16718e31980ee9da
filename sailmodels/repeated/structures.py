"""The forms that a person's covariance may take, each as a matrix Σ(θ).

With planned visits, Σ is their covariance. Otherwise it has the covariance G of d random effects, and then σ²·I of size
d.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sailmodels._types import Array

from .occasions import Occasions

SIMPLER = {
    "unstructured": "toeplitz",
    "toeplitz": "ar1",
    "ar1": "exchangeable",
    "slopes": "exchangeable",
    "exchangeable": "independent",
}
WORDS = {
    "unstructured": "an unstructured covariance",
    "toeplitz": "a Toeplitz covariance",
    "ar1": "a first-order autoregressive covariance",
    "exchangeable": "an exchangeable covariance",
    "slopes": "random intercepts and slopes",
    "independent": "an independent working covariance",
}
_COMPLEX_STEP, _STEP = 1e-30, 1e-5


@dataclass(frozen=True)
class Structure:
    matrix: Callable[[Array], Array]
    start: Array  # For residuals of variance 1.
    pieces: Array | None = None  # Where Σ is a sum of these times θ.
    has_boundary: bool = False  # A random effect may have no variance.

    def jacobian(self, theta: Array) -> Array:
        """(q, D, D), by the complex step, which is exact (Squire and Trapp 1998)."""
        if self.pieces is not None:
            return self.pieces
        steps = theta + 1j * _COMPLEX_STEP * np.eye(len(theta))
        return np.array([self.matrix(step).imag / _COMPLEX_STEP for step in steps])

    def bending(self, theta: Array, gradient: Array) -> Array:
        """The part of a Hessian in θ that comes from Σ's own curvature, given the gradient in Σ."""
        if self.pieces is not None:
            return np.zeros((len(theta), len(theta)))
        changes = [self.jacobian(theta + step) - self.jacobian(theta - step) for step in _STEP * np.eye(len(theta))]
        return np.asarray(np.tensordot(changes, gradient) / (2 * _STEP))


def structure_of(name: str, occasions: Occasions) -> Structure:
    size = occasions.basis.shape[1]
    n_factors = {"slopes": 3, "exchangeable": 1}.get(name, 0)
    start = np.append([0.6, 0.0, 0.3][:n_factors], 0.7)
    if occasions.visit_times is None:
        return Structure(partial(_of_random_effects, size), start, has_boundary=True)
    if name == "slopes":
        basis = np.column_stack([np.ones(size), occasions.visit_times])
        return Structure(partial(_of_slopes, basis), start, has_boundary=True)
    first, second = np.indices((size, size))
    lag = np.abs(first - second)
    if name == "ar1":
        return Structure(lambda theta: theta[0] * theta[1] ** lag, np.array([1.0, 0.3]))
    classes = {
        "unstructured": np.minimum(first, second) * size + np.maximum(first, second),
        "toeplitz": lag,
        "exchangeable": np.minimum(lag, 1),
        "independent": -np.minimum(lag, 1),
    }[name]
    pieces = (classes == np.unique(classes[classes >= 0])[:, None, None]) * 1.0
    return Structure(partial(np.tensordot, b=pieces, axes=1), np.trace(pieces, 0, 1, 2).clip(0, 1), pieces)


def _random_effects(size: int, theta: Array) -> Array:
    """G = L·L′, where θ fills L's lower triangle as far as it goes. Its last value is σ."""
    factor = np.zeros((size, size), theta.dtype)
    rows, columns = (own[: len(theta) - 1] for own in np.tril_indices(size))
    factor[rows, columns] = theta[:-1]
    return factor @ factor.T


def _of_random_effects(size: int, theta: Array) -> Array:
    matrix = theta[-1] ** 2 * np.eye(2 * size)
    matrix[:size, :size] = _random_effects(size, theta)
    return np.asarray(matrix)


def _of_slopes(basis: Array, theta: Array) -> Array:
    return np.asarray(basis @ _random_effects(2, theta) @ basis.T + theta[-1] ** 2 * np.eye(len(basis)))
