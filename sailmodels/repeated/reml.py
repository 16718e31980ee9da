"""Restricted maximum likelihood by Newton's method (Lindstrom and Bates 1988), with Satterthwaite's degrees of freedom.

It minimises f = Σ log|Vᵢ| + log|X′WX| + r′Wr, where W = V⁻¹ and r are the residuals of generalised least squares. With
C = (X′WX)⁻¹, P = W − WXCX′W and Sₖ = ∂V/∂θₖ, the gradient is tr(P·Sₖ) − r′W·Sₖ·Wr. The Hessian is
−tr(P·Sₖ·P·Sₗ) + 2·r′W·Sₖ·P·Sₗ·Wr, and a part from V's own curvature.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array

from .blocks import PersonBlocks
from .structures import Structure

_MOST_STEPS, _MOST_HALVINGS, _SETTLED = 60, 30, 1e-9
_SINGULAR = 1e-8  # The least eigenvalue of a correlation matrix, or of a Hessian that is scaled like one.


@dataclass(frozen=True)
class Reml:
    theta: Array
    matrix: Array  # Σ
    covariance: Array  # Of the coefficients: C.
    changes: Array  # (q, p, p): ∂C/∂θ.
    uncertainty: Array  # The covariance of θ.

    def df(self, gradient: Array | None) -> Array:
        """Of each combination c of the coefficients: 2v² / var(v), for v = c′Cc (Giesbrecht and Burns 1985)."""
        gradient = np.eye(len(self.covariance)) if gradient is None else gradient
        variances = np.sum(self.covariance @ gradient * gradient, axis=0)
        slopes = np.sum(self.changes @ gradient * gradient, axis=1)
        return np.asarray(2 * variances**2 / np.maximum(np.sum(self.uncertainty @ slopes * slopes, axis=0), 1e-300))


class _Point(NamedTuple):
    objective: float
    precisions: Array  # Each block's W.
    pulled: Array  # W times its columns, and times its residuals.
    covariance: Array


def _at(blocks: PersonBlocks, matrix: Array) -> _Point | None:
    """None where Σ is no covariance."""
    values, maps, counts = blocks
    variances = maps @ matrix @ maps.swapaxes(1, 2) + ~maps.any(axis=2, keepdims=True) * np.eye(maps.shape[1])
    try:
        factors = np.linalg.cholesky(variances)
        precisions = np.linalg.inv(variances)
        pulled = precisions @ values
        crossed = np.tensordot(values, pulled, ((0, 1), (0, 1)))
        root = np.diag(np.linalg.cholesky(crossed))
    except np.linalg.LinAlgError:
        return None
    covariance = np.linalg.inv(crossed[:-1, :-1])
    pulled[..., -1] -= pulled[..., :-1] @ (covariance @ crossed[:-1, -1])
    logs = counts @ np.log(np.diagonal(factors, 0, 1, 2)).sum(axis=1) + np.log(root[:-1]).sum()
    return _Point(float(2 * logs + root[-1] ** 2), precisions, pulled, covariance)


def _derivatives(blocks: PersonBlocks, structure: Structure, theta: Array, point: _Point) -> tuple[Array, ...]:
    """The gradient, the Hessian, Fisher's information, and ∂C/∂θ."""
    back, jacobian, covariance = blocks.maps.swapaxes(1, 2), structure.jacobian(theta), point.covariance
    precisions, pulled = back @ point.precisions @ blocks.maps, back @ point.pulled
    (n, size, width), columns, errors = pulled.shape, pulled[..., :-1], pulled[..., -1:]
    explained = columns @ covariance @ columns.swapaxes(1, 2) + errors * errors.swapaxes(1, 2)
    expected = blocks.counts[:, None, None] * precisions
    in_matrix, flat = (expected - explained).sum(axis=0), jacobian.reshape(len(theta), -1)

    def traces(other: Array) -> Array:
        """Σᵢ tr(Sₖ·Wᵢ·Sₗ·otherᵢ)."""
        pairs = (other.reshape(n, -1).T @ precisions.reshape(n, -1)).reshape((size,) * 4)
        return np.asarray(flat @ pairs.transpose(0, 2, 1, 3).reshape(size**2, -1) @ flat.T)

    products = (pulled.reshape(n, -1).T @ pulled.reshape(n, -1)).reshape(size, width, size, width)
    moved = np.tensordot(jacobian, products, ((1, 2), (0, 2)))
    of_columns, of_errors = covariance @ moved[:, :-1, :-1], moved[:, :-1, -1]
    hessian = traces(2 * explained - expected) - np.tensordot(of_columns, of_columns, ((1, 2), (2, 1)))
    bending = structure.bending(theta, in_matrix)
    hessian += bending - 2 * of_errors @ covariance @ of_errors.T
    return flat @ in_matrix.ravel(), (hessian + hessian.T) / 2, traces(expected) + bending, of_columns @ covariance


def fit_reml(blocks: PersonBlocks, structure: Structure, start: Array | None = None) -> Reml | None:
    """For orthonormal columns and residuals of about variance 1. None where the data do not settle the covariance."""
    theta = structure.start if start is None else start
    point = _at(blocks, structure.matrix(theta))
    for number in range(_MOST_STEPS):
        if point is None or not (structure.has_boundary or _is_definite(structure.matrix(theta))):
            return None
        checkpoint()
        gradient, hessian, information, changes = _derivatives(blocks, structure, theta, point)
        is_near = _is_definite(hessian) and (number > 1 or start is not None)  # Scoring is the safer from afar.
        step = -_inverse(hessian if is_near else information) @ gradient
        if -step @ gradient < _SETTLED + 1e-13 * abs(point.objective):
            if not (structure.has_boundary or _is_definite(hessian)):
                return None
            return Reml(theta, structure.matrix(theta), point.covariance, changes, 2 * _inverse(hessian))
        theta, point = _downhill(blocks, structure, theta, step, point.objective)
    return None


def _downhill(
    blocks: PersonBlocks, structure: Structure, theta: Array, step: Array, objective: float
) -> tuple[Array, _Point | None]:
    for length in 0.5 ** np.arange(_MOST_HALVINGS):
        matrix = structure.matrix(theta + length * step)
        point = _at(blocks, matrix) if structure.has_boundary or _is_definite(matrix) else None
        if point is not None and point.objective <= objective + 1e-13 * abs(objective):
            return theta + length * step, point
    return theta, None


def _balanced(matrix: Array) -> tuple[Array, Array]:
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    return matrix / np.outer(scale, scale), np.outer(scale, scale)


def _is_definite(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(_balanced(matrix)[0])[0] > _SINGULAR)


def _inverse(matrix: Array) -> Array:
    """With every eigenvalue made positive, and flat directions left out."""
    balanced, scales = _balanced(matrix)
    values, directions = np.linalg.eigh(balanced)
    return np.asarray(directions / np.where(np.abs(values) > _SINGULAR, np.abs(values), np.inf) @ directions.T / scales)
