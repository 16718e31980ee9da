"""A Newton direction on the non-zero groups, for valleys that block descent only creeps along."""

import numpy as np
from scipy.linalg import lapack

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array

from .expansion import Expansion
from .hessians import linear_model
from .kernels.structures import Data, State
from .layout import Layout
from .loss import Loss


def newton_direction(loss: Loss, data: Data, layout: Layout, state: State) -> Array:
    """The step, as long as the point, that minimises Q's second-order model with zero groups held at zero."""
    fit = state.fit
    expansion = Expansion(layout, fit.point, state.control["lam"], np.flatnonzero(state.working.member))
    linear = expansion.linear
    if len(data.gram):
        pulled, hessian = fit.residual[linear], data.gram.take(linear, axis=0).take(linear, axis=1)
    else:
        curvature = state.curvature.weight if loss.family.is_least_squares else state.curvature.latest
        pulled, hessian = linear_model(loss, layout, linear, fit.residual, curvature, fit.eta)
    model = expansion.quadratic(pulled, hessian)
    direction = np.zeros(len(fit.point))
    direction[expansion.positions] = _solve_damped(model.hessian, model.bending, model.pulled)
    direction[expansion.taus] = model.jacobian @ direction[expansion.positions]
    return direction


def _solve_damped(hessian: Array, bending: Array, pulled: Array) -> Array:
    """Where the Hessian is not positive definite, give up its bending part first, and then add a ridge."""
    diagonal = np.abs(np.diag(hessian))
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    scales, identity = np.outer(scale, scale), np.eye(len(scale))
    attempts = [(share, 1e-12) for share in (1.0, 0.7) if bending.any()] + [
        (0.0, r) for r in (1e-12, 1e-7, 1e-3, 0.1, 10.0)
    ]
    for share, ridge in attempts:
        checkpoint()
        factor, failed = lapack.dpotrf((hessian + share * bending) * scales + ridge * identity, clean=False)
        if not failed:
            return scale * lapack.dpotrs(factor, scale * pulled)[0]
    return np.zeros(len(scale))
