"""A Newton direction on the non-zero groups, for valleys that block descent only creeps along."""

import numpy as np
from scipy.linalg import lapack

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array

from .columns import row_chunks, runs
from .kernels.structures import EXPOSURE, LASSO, MCP, NONE, STRONG, Data, State
from .layout import Layout
from .loss import Loss
from .moments import hessian_of

_MOST_JOINT_VALUES = 10_000_000


def newton_direction(loss: Loss, data: Data, layout: Layout, state: State) -> Array:
    """The step, as long as the point, that minimises Q's second-order model with zero groups held at zero."""
    blocks, point, lam = layout.blocks, state.fit.point, state.control["lam"]
    groups = np.flatnonzero(state.working.member)
    positions, owner = runs(blocks.start[groups], blocks.size[groups])
    norms = np.sqrt(np.bincount(owner, point[positions] ** 2))
    is_free = (norms > 0) | (lam * blocks.weight[groups] == 0)
    groups, norms = groups[is_free], norms[is_free]
    # An unpenalised γ with as many values as its τ leaves τ free, so the step is taken in τ itself.
    block = groups % len(blocks.width)
    has_gamma = (groups >= len(blocks.width)) & (blocks.heredity[block] != NONE)
    is_loose = has_gamma & (lam * blocks.weight[groups] == 0)
    is_loose &= blocks.size[groups] == blocks.width[block] * (blocks.levels[block] - 1)
    starts = np.where(is_loose, blocks.start[block] + blocks.width[block], blocks.start[groups])
    # γ comes last. The τ that it drives follow the other linear coefficients.
    order, driven = np.argsort(has_gamma & ~is_loose, kind="stable"), block[has_gamma & ~is_loose]
    groups, norms = groups[order], norms[order]
    positions, owner = runs(starts[order], blocks.size[groups])
    n_direct = int((positions < layout.n_linear).sum())
    width = blocks.width[driven]
    taus = runs(blocks.start[driven] + width, width * (blocks.levels[driven] - 1))[0]
    pulled, hessian = _linear_model(loss, data, layout, state, np.concatenate([positions[:n_direct], taus]))
    jacobian, bending = np.zeros((0, len(positions))), np.zeros(())
    if len(taus):
        pulled, hessian, jacobian, bending = _through_heredity(layout, point, positions, taus, pulled, hessian)

    slope, bend = _penalty_derivatives(layout, groups, norms, lam)
    safe_norms = np.where(norms > 0, norms, 1.0)
    unit, across = point[positions] / safe_norms[owner], (slope / safe_norms)[owner]
    pulled -= slope[owner] * unit
    hessian += (owner[:, None] == owner) * np.outer((bend[owner] - across) * unit, unit)
    hessian[np.diag_indices_from(hessian)] += across
    direction = np.zeros(len(point))
    direction[positions] = _solve_damped(hessian, bending, pulled)
    direction[taus] = jacobian @ direction[positions]
    return direction


def _linear_model(loss: Loss, data: Data, layout: Layout, state: State, linear: Array) -> tuple[Array, Array]:
    """Minus the gradient, and the Hessian, of the loss in some linear coefficients."""
    if len(data.gram):
        return state.fit.residual[linear], data.gram.take(linear, axis=0).take(linear, axis=1)
    expanded, scale, family = layout.expanded[linear], layout.scale[linear], loss.family
    if not family.has_independent_rows:
        columns = loss.matrix.expanded(expanded, slice(None))
        pulled = columns @ state.fit.residual
        hessian, pulled[0] = _joint_hessian(loss, columns, state.fit.eta), 0.0
    else:
        roots = np.sqrt(state.curvature.weight if family.is_least_squares else state.curvature.latest)
        pulled, hessian = np.zeros(len(linear)), np.zeros((len(linear), len(linear)))
        for chunk in row_chunks(len(roots), len(linear), at_least=1024):
            checkpoint()
            columns = loss.matrix.expanded(expanded, chunk)
            pulled += columns @ state.fit.residual[chunk]
            columns *= roots[chunk]
            hessian += columns @ columns.T
    return pulled * scale, hessian * np.outer(scale, scale)


def _joint_hessian(loss: Loss, columns: Array, eta: Array) -> Array:
    """Where rows are compared with each other. The intercept then cancels, but for rounding."""
    hessian = loss.family.derivatives(loss.outcome, eta).information(columns.T) / loss.outcome.weight.sum()
    hessian[0], hessian[:, 0] = 0.0, 0.0
    return hessian


def scaled_hessian(loss: Loss, layout: Layout, eta: Array | None) -> Array:
    """In all the linear coefficients: at η, or else the loss's first estimate."""
    if eta is not None and not loss.family.has_independent_rows and len(eta) * layout.n_linear < _MOST_JOINT_VALUES:
        hessian = _joint_hessian(loss, loss.matrix.expanded(layout.expanded, slice(None)), eta)
        hessian = (hessian + hessian.T) / 2
        hessian[0, 0] = 1.0
    else:
        whole = loss.hessian if eta is None else hessian_of(loss.matrix, loss.family, loss.outcome, eta)
        assert whole is not None
        hessian = whole.take(layout.expanded, axis=0).take(layout.expanded, axis=1)
    hessian *= layout.scale[:, None]
    hessian *= layout.scale
    return hessian


def _through_heredity(
    layout: Layout, point: Array, positions: Array, taus: Array, pulled: Array, hessian: Array
) -> tuple[Array, Array, Array, Array]:
    """Apply the chain rule from (direct coefficients, τ) to (direct coefficients, γ).

    Return minus the gradient, the Gauss-Newton Hessian, ∂τ, and the rest of the Hessian, which τ's bending adds.
    """
    blocks, size, n_direct = layout.blocks, len(positions), len(pulled) - len(taus)
    block, k = layout.block[taus], layout.level[taus] - 1
    at_theta, at_beta = blocks.start[block] + layout.within[taus], blocks.start[EXPOSURE] + k
    at_gamma = blocks.start[len(blocks.width) + block] + (0 if blocks.heredity[EXPOSURE] == STRONG else k)
    theta, beta, gamma, anchor = point[at_theta], point[at_beta], point[at_gamma], blocks.anchor[at_theta]
    slot = np.full(len(point), size)  # Variables held at zero go to a spare slot.
    slot[positions] = np.arange(size)
    t, b, g = slot[at_theta], slot[at_beta], slot[at_gamma]
    if blocks.heredity[EXPOSURE] == STRONG:
        first = [(t, gamma * beta), (b, gamma * theta), (g, beta * theta)]
        second = [(t, b, gamma), (t, g, beta), (b, g, theta)]
    else:
        first = [(t, gamma), (b, gamma * anchor), (g, beta * anchor + theta)]
        second = [(t, g, np.ones(len(t))), (b, g, anchor)]

    jacobian = np.zeros((len(taus), size + 1))
    for variable, derivative in first:
        jacobian[np.arange(len(taus)), variable] = derivative
    half = 0.5 * jacobian.T @ (hessian[n_direct:, n_direct:] @ jacobian)
    half[:n_direct] += hessian[:n_direct, n_direct:] @ jacobian
    bending = np.zeros_like(half)
    for left, right, derivative in second:
        np.subtract.at(bending, (left, right), derivative * pulled[n_direct:])
    whole = (half + half.T)[:size, :size]
    whole[:n_direct, :n_direct] += hessian[:n_direct, :n_direct]
    total = (pulled[n_direct:] @ jacobian)[:size]
    total[:n_direct] += pulled[:n_direct]
    return total, whole, jacobian[:, :size], (bending + bending.T)[:size, :size]


def _penalty_derivatives(layout: Layout, groups: Array, norms: Array, lam: float) -> tuple[Array, Array]:
    """The first two derivatives of each group's penalty in its norm."""
    blocks = layout.blocks
    threshold, flat = lam * blocks.weight[groups], np.zeros(len(groups))
    if blocks.penalty == LASSO:
        return threshold, flat
    is_concave = layout.penalty_kinds[groups] != LASSO
    run = blocks.concavity if blocks.penalty == MCP else blocks.concavity - 1
    slope = np.where(is_concave, np.clip((blocks.concavity * threshold - norms) / run, 0, threshold), threshold)
    return slope, np.where((slope > 0) & (slope < threshold), -1 / run, flat)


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
