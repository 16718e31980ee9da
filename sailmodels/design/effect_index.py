"""The one place that knows which coefficients belong to which effect."""

from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM


class EffectIndex:
    """Positions, for C columns in B blocks: the intercept and adjusters, the exposure's K columns, then p terms.

    Effect 0 is the exposure, effects 1 to p are the main effects, and the next p their interactions. The adjusters
    are effect −1. Coefficients have (K + 1)·C *positions*: the columns, then those times each exposure column.
    """

    def __init__(self, widths: Array) -> None:
        self.widths, self.starts = widths, np.cumsum(widths) - widths
        self.block_of_column = np.repeat(np.arange(len(widths)), widths)
        self.n_terms, self.n_columns = len(widths) - FIRST_TERM, len(self.block_of_column)
        self.n_levels = 1 + int(widths[EXPOSURE])
        self.n_positions = self.n_levels * self.n_columns

    def span(self, block: int, level: int = 0) -> slice:
        """A block's positions at one level: 0 for its main effect, and k for its product with exposure column k."""
        first = level * self.n_columns + self.starts[block]
        return slice(first, first + self.widths[block])

    def main_of(self, block: Any) -> Any:
        return block - EXPOSURE

    def interaction_of(self, block: Any) -> Any:
        return block - EXPOSURE + self.n_terms

    def is_interaction(self, effect: Any) -> Any:
        return effect > self.n_terms

    def block_of(self, effect: int) -> int:
        return effect + EXPOSURE - self.n_terms * self.is_interaction(effect)

    def positions(self, effect: int) -> Array:
        levels = np.arange(1, self.n_levels) if self.is_interaction(effect) else np.zeros(1, int)
        block = self.block_of(effect)
        return (levels[:, None] * self.n_columns + self.starts[block] + np.arange(self.widths[block])).ravel()

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """The level and the column of each position."""
        return np.divmod(positions, self.n_columns)

    def effect_of(self, positions: Array) -> Array:
        level, column = self.locate(positions)
        return np.asarray(self.main_of(self.block_of_column[column]) + self.n_terms * (level > 0))

    def by_effect(self, main: Array, interaction: Array) -> Array:
        """Values for each block's main effect and interaction, along the last axis, in the order of the effects."""
        return np.concatenate([main[..., EXPOSURE:], interaction[..., FIRST_TERM:]], axis=-1)

    def by_term(self, values: Array) -> tuple[Array, Array]:
        """Of values for each effect, those of the terms' main effects and those of their interactions."""
        return values[1 : 1 + self.n_terms], values[1 + self.n_terms :]
