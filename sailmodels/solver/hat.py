"""How a solution follows the outcome: its effective degrees of freedom, and each row's leverage.

With the zero groups held at zero, the linear coefficients move by S = J·(J'HJ + λP'')⁻¹·J' times a change in the
score. H is the loss's Hessian, P'' the penalty's, and J the derivative of the coefficients in the variables. The df are
the trace of S·H, which for the group lasso is Stein's unbiased estimate (Vaiter et al. 2012).
"""

import numpy as np
from scipy import linalg

from sailmodels._types import Array

from .columns import row_chunks
from .expansion import Expansion
from .hessians import hessian_at
from .layout import Layout
from .loss import Loss

_RIDGE = 1e-10  # As a share of the diagonal. It leaves out aliased columns.


class Hat:
    def __init__(self, loss: Loss, layout: Layout, point: Array, lam: float, eta: Array) -> None:
        self._loss, self._layout, self._eta = loss, layout, eta
        expansion = Expansion(layout, point, lam, np.flatnonzero(layout.blocks.size))
        self._linear = expansion.linear
        self._hessian = hessian_at(loss, layout, self._linear, eta)
        model = expansion.quadratic(np.zeros(len(self._linear)), self._hessian.copy(), is_majorised=True)
        diagonal = np.diag(model.hessian)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        balanced = model.hessian * np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        jacobian = np.vstack([np.eye(expansion.n_direct, len(scale)), model.jacobian]) * scale
        self._spread = jacobian @ linalg.lu_solve(linalg.lu_factor(balanced), jacobian.T)

    def df(self) -> Array:
        """(2, B): of each block's main effect, and of its interaction. The intercept does not count."""
        layout, linear, n_blocks = self._layout, self._linear[1:], len(self._layout.blocks.width)
        shares = np.einsum("ij,ij->i", self._spread, self._hessian)[1:]
        effects = layout.block[linear] + n_blocks * (layout.level[linear] > 0)
        return np.maximum(np.bincount(effects, shares, 2 * n_blocks), 0.0).reshape(2, n_blocks)

    def leverage(self) -> Array:
        """Of each row, by its own curvature; or where rows are correlated, once they are made independent."""
        loss, layout = self._loss, self._layout
        here, total = loss.family.derivatives(loss.outcome, self._eta), loss.outcome.weight.sum()
        if loss.outcome.loadings is not None:
            columns = loss.matrix.expanded(layout.expanded[self._linear], slice(None)).T * layout.scale[self._linear]
            roots = here.information_roots(columns)
            return np.asarray(np.einsum("ik,ik->i", roots @ self._spread, roots) / total)
        weight = here.curvature / total
        squares = np.empty(len(weight))
        for chunk in row_chunks(len(weight), len(self._linear)):
            columns = loss.matrix.expanded(layout.expanded[self._linear], chunk) * layout.scale[self._linear, None]
            squares[chunk] = np.einsum("ki,ki->i", self._spread @ columns, columns)
        return np.asarray(weight * squares)
