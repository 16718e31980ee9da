"""The mean loss's Hessian in the solver's linear coefficients."""

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array

from .columns import row_chunks
from .layout import Layout
from .loss import Loss
from .moments import hessian_of

_MOST_JOINT_VALUES = 10_000_000


def linear_model(
    loss: Loss, layout: Layout, linear: Array, residual: Array, curvature: Array, eta: Array | None
) -> tuple[Array, Array]:
    """Minus the gradient, and the Hessian, in some coefficients, of which the first is the intercept.

    Where rows are compared with each other the exact Hessian needs η. Without it, each row's own curvature serves.
    """
    expanded, scale = layout.expanded[linear], layout.scale[linear]
    if not loss.family.has_independent_rows and eta is not None:
        columns = loss.matrix.expanded(expanded, slice(None))
        pulled = columns @ residual
        hessian = _joint_hessian(loss, columns, eta)
        pulled[0] *= loss.family.has_intercept
    else:
        roots = np.sqrt(curvature)
        pulled, hessian = np.zeros(len(linear)), np.zeros((len(linear), len(linear)))
        for chunk in row_chunks(len(roots), len(linear), at_least=1024):
            checkpoint()
            columns = loss.matrix.expanded(expanded, chunk)
            pulled += columns @ residual[chunk]
            columns *= roots[chunk]
            hessian += columns @ columns.T
    return pulled * scale, hessian * np.outer(scale, scale)


def hessian_at(loss: Loss, layout: Layout, linear: Array, eta: Array) -> Array:
    """In some coefficients, by the cheapest way that there is."""
    total = loss.outcome.weight.sum()
    if loss.moments is not None:
        expanded, scale = layout.expanded[linear], layout.scale[linear]
        return np.asarray(loss.moments.products[np.ix_(expanded, expanded)] * np.outer(scale, scale / total))
    here, is_small = loss.family.derivatives(loss.outcome, eta), len(eta) * len(linear) < _MOST_JOINT_VALUES
    return linear_model(loss, layout, linear, here.residual, here.curvature / total, eta if is_small else None)[1]


def _joint_hessian(loss: Loss, columns: Array, eta: Array) -> Array:
    """Where rows are compared with each other. Without an intercept, its column cancels but for rounding."""
    hessian = loss.family.derivatives(loss.outcome, eta).information(columns.T) / loss.outcome.weight.sum()
    if not loss.family.has_intercept:
        hessian[0], hessian[:, 0] = 0.0, 0.0
    return hessian


def scaled_hessian(loss: Loss, layout: Layout, eta: Array | None) -> Array:
    """In all the linear coefficients: at η, or else the loss's first estimate."""
    if eta is not None and not loss.family.has_independent_rows and len(eta) * layout.n_linear < _MOST_JOINT_VALUES:
        hessian = _joint_hessian(loss, loss.matrix.expanded(layout.expanded, slice(None)), eta)
        hessian = (hessian + hessian.T) / 2
        hessian[0, 0] = hessian[0, 0] or 1.0
    else:
        whole = loss.hessian if eta is None else hessian_of(loss.matrix, loss.family, loss.outcome, eta)
        assert whole is not None
        hessian = whole.take(layout.expanded, axis=0).take(layout.expanded, axis=1)
    hessian *= layout.scale[:, None]
    hessian *= layout.scale
    return hessian
