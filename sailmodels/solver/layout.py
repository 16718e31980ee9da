"""The penalty, and where it puts each coefficient in the solver's point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sailmodels._types import Array
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM

from .columns import Columns, runs
from .kernels.structures import HEREDITIES, LASSO, NONE, PENALTIES, Blocks


@dataclass(frozen=True)
class Penalty:
    """λ(1 − α)·Σ main·P(‖θ‖) + λα·Σ interaction·P(‖γ‖ or ‖τ‖), on columns multiplied by `scale`.

    `main` and `interaction` have a weight for each block; infinity excludes. `scale` and `anchor` have a value
    for each column, and a scale of 0 drops the last columns of a block.
    """

    heredity: str
    alpha: float
    kind: str
    concavity: float
    main: Array
    interaction: Array
    scale: Array
    anchor: Array
    is_exempt: Array  # From heredity, for each block.


class Layout:
    """The point of one penalised problem, without the excluded coefficients. See `kernels.structures`."""

    def __init__(self, matrix: Columns, penalty: Penalty) -> None:
        n_blocks, n_exposure = len(matrix.start), int(matrix.width[EXPOSURE])
        width = np.minimum(matrix.width, np.add.reduceat(penalty.scale > 0, matrix.start, dtype=np.int64))
        has_main = np.isfinite(penalty.main) & (width > 0)
        has_interaction = np.isfinite(penalty.interaction) & (width > 0) & (n_exposure > 0)
        has_interaction[:FIRST_TERM] = False
        if penalty.heredity == "strong":
            has_interaction &= penalty.is_exempt | (has_main & has_main[EXPOSURE])
        elif penalty.heredity == "weak":
            has_interaction &= penalty.is_exempt | has_main | has_main[EXPOSURE]
        width[FIRST_TERM:] *= (has_main | has_interaction)[FIRST_TERM:]
        levels = 1 + n_exposure * has_interaction
        span = width * levels
        start = np.cumsum(span) - span
        self.n_linear = int(span.sum())

        self.block = np.repeat(np.arange(n_blocks), span)
        self.level, self.within = np.divmod(np.arange(self.n_linear) - start[self.block], width[self.block])
        column = matrix.start[self.block] + self.within
        self.expanded = self.level * matrix.n_columns + column
        # A product is as much smoother as both of its columns are, as in a tensor product spline (Wood 2006).
        of_exposure = penalty.scale[matrix.start[EXPOSURE] :][:n_exposure]
        self.scale = penalty.scale[column] * np.append(1.0, of_exposure)[self.level]

        self.gamma_size = {"strong": 1, "weak": n_exposure, "none": 0}[penalty.heredity]
        self.size = self.n_linear + self.gamma_size * n_blocks
        heredity = np.where(penalty.is_exempt, NONE, HEREDITIES.index(penalty.heredity))
        second_start = np.where(heredity == NONE, start + width, self.n_linear + self.gamma_size * np.arange(n_blocks))
        second_size = np.where(heredity == NONE, span - width, self.gamma_size * has_interaction)
        size = np.concatenate([width * has_main, second_size])
        weight = np.concatenate([(1 - penalty.alpha) * penalty.main, penalty.alpha * penalty.interaction])
        weight[size == 0] = weight[ADJUSTERS] = 0.0
        self.blocks = Blocks(
            heredity=heredity,
            penalty=PENALTIES.index(penalty.kind),
            concavity=float(penalty.concavity),
            column=np.array(matrix.start, np.int64),
            width=width,
            levels=levels,
            start=np.concatenate([start, second_start]),
            size=size,
            weight=weight,
            anchor=penalty.anchor[column],
        )

    @cached_property
    def is_convex(self) -> bool:
        """Whether Q has just one minimum."""
        blocks, n_blocks = self.blocks, len(self.blocks.width)
        has_products = (blocks.heredity != NONE) & (blocks.size[n_blocks:] > 0)
        return blocks.penalty == LASSO and not has_products.any()

    @cached_property
    def group_of_position(self) -> Array:
        """A τ that follows from γ, or an excluded θ, is given to the adjusters' group, which has no penalty."""
        positions, owner = runs(self.blocks.start, self.blocks.size)
        groups = np.full(self.size, ADJUSTERS)
        groups[positions] = owner
        return groups

    @cached_property
    def penalty_kinds(self) -> Array:
        """Of each group. MCP and SCAD apply to θ and to a free τ."""
        blocks = self.blocks
        is_term = np.arange(len(blocks.width)) >= FIRST_TERM
        return np.where(np.concatenate([is_term, blocks.heredity == NONE]), blocks.penalty, LASSO)

    def norms(self, point: Array) -> tuple[Array, Array]:
        """‖θ‖ and ‖τ‖ of each block."""
        n_blocks = len(self.blocks.width)
        squares = np.bincount(self.block + n_blocks * (self.level > 0), point[: self.n_linear] ** 2, 2 * n_blocks)
        return np.sqrt(squares[:n_blocks]), np.sqrt(squares[n_blocks:])
