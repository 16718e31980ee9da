"""Q to second order about a point, in the groups that are not held at zero."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.solver.blocks import EXPOSURE

from .columns import runs
from .kernels.structures import LASSO, MCP, NONE, STRONG
from .layout import Layout


class Quadratic(NamedTuple):
    pulled: Array  # −∇Q
    hessian: Array  # Gauss and Newton's, with the penalty's
    bending: Array  # What the second derivatives of τ add to it.
    jacobian: Array  # Of the τ that γ drives.


class Expansion:
    """The variables are at `positions` in the point. The loss depends on them through the coefficients at `linear`,
    which are the first `n_direct` of the variables, and then the `taus` that γ drives.
    """

    def __init__(self, layout: Layout, point: Array, lam: float, groups: Array) -> None:
        blocks = layout.blocks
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
        self.positions, self.taus, self.n_direct = positions, taus, n_direct
        self.linear = np.concatenate([positions[:n_direct], taus])
        self._layout, self._point, self._lam = layout, point, lam
        self._groups, self._norms, self._owner = groups, norms, owner

    def quadratic(self, pulled: Array, hessian: Array, is_majorised: bool = False) -> Quadratic:
        """From minus the loss's gradient, and its Hessian, in the `linear` coefficients. It overwrites them.

        With `is_majorised`, a concave penalty counts as the group lasso that touches it from above.
        """
        layout, point, positions, norms, owner = self._layout, self._point, self.positions, self._norms, self._owner
        jacobian, bending = np.zeros((0, len(positions))), np.zeros(())
        if len(self.taus):
            pulled, hessian, jacobian, bending = _through_heredity(layout, point, positions, self.taus, pulled, hessian)
        slope, bend = _penalty_derivatives(layout, self._groups, norms, self._lam)
        safe_norms = np.where(norms > 0, norms, 1.0)
        unit, across = point[positions] / safe_norms[owner], (slope / safe_norms)[owner]
        along = 0.0 if is_majorised else bend[owner]
        pulled -= slope[owner] * unit
        hessian += (owner[:, None] == owner) * np.outer((along - across) * unit, unit)
        hessian[np.diag_indices_from(hessian)] += across
        return Quadratic(pulled, hessian, bending, jacobian)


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
