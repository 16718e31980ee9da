"""Coefficients in the user's columns and units, and the predictions that they make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.data.table import Values
from sailmodels.design.design import Design
from sailmodels.errors import ExtrapolationWarning, listing, warn
from sailmodels.formula.functions import Names
from sailmodels.formula.mixtures import JOINT
from sailmodels.formula.terms import Term
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM

_CHUNK_ROWS = 20_000


@dataclass(frozen=True)
class Coefficients:
    """`values` has a row for each λ, and (K + 1)·C columns: the centred columns, then those times each Eₖ."""

    design: Design
    centres: Array
    values: sparse.csr_array

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @cached_property
    def is_nonzero(self) -> Array:
        """(L, 2, B): whether each block's main effect, and its interaction, is in the model."""
        entries = self.values.tocoo()
        level, column = self.design.index.locate(entries.col)
        flags = np.zeros((len(self), 2, len(self.design.index.widths)), bool)
        flags[entries.row, np.minimum(level, 1), self.design.index.block_of_column[column]] = True
        return flags

    @property
    def is_selected(self) -> Array:
        """(L, 1 + 2p), in the order of `Design.effects`."""
        return self.design.index.by_effect(self.is_nonzero[:, 0], self.is_nonzero[:, 1])

    @property
    def n_terms(self) -> Array:
        return self.is_nonzero[:, :, FIRST_TERM:].any(axis=1).sum(axis=1)

    @cached_property
    def used_blocks(self) -> list[int]:
        """The blocks that predictions read."""
        used = np.array(self.is_nonzero.any(axis=(0, 1)))
        used[ADJUSTERS], used[EXPOSURE] = True, used[EXPOSURE] or self.is_nonzero[:, 1].any()
        return np.flatnonzero(used).tolist()

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.values.tocsc()

    def of_block(self, block: int) -> Array:
        """(L, K + 1, m): a block's θ, and then its τ for each exposure column."""
        width, stored = self.design.index.widths[block], self._by_column
        dense = np.zeros((len(self), self.design.index.n_levels, width))
        for level in range(dense.shape[1]):
            first = self.design.index.span(block, level).start
            ends = stored.indptr[first : first + width + 1]
            entries = slice(ends[0], ends[-1])
            dense[stored.indices[entries], level, np.repeat(np.arange(width), np.diff(ends))] = stored.data[entries]
        return dense

    def centred(self, block: int, values: Values, n_rows: int) -> Array:
        return self.design.evaluate(block, values, n_rows) - self.centres[self.design.index.span(block)]

    def table(self) -> pd.DataFrame:
        positions, names = self.design.parameters
        return pd.DataFrame(self._by_column[:, positions].toarray(), columns=names, copy=False)

    def linear(self, values: Values, n_rows: int) -> Array:
        """η without the offset, (n, L). Works in chunks, and reads only the blocks in use."""
        coefficients = {block: self.of_block(block) for block in self.used_blocks}
        needed = [name for name in [*self.design.variables_of(self.used_blocks), JOINT] if name in values]
        eta = np.zeros((n_rows, len(self)))
        for first in range(0, n_rows, _CHUNK_ROWS):
            chunk = eta[first : first + _CHUNK_ROWS]
            part = {name: values[name][first : first + _CHUNK_ROWS] for name in needed}
            exposure = self.centred(EXPOSURE, part, len(chunk)) if EXPOSURE in coefficients else np.empty((0, 0))
            for block, weights in coefficients.items():
                columns = self.centred(block, part, len(chunk))
                chunk += columns @ weights[:, 0].T
                for k in range(exposure.shape[1] if weights[:, 1:].any() else 0):
                    chunk += exposure[:, k, None] * (columns @ weights[:, k + 1].T)
        return eta

    def warn_if_extrapolating(self, values: Values, blocks: list[int]) -> None:
        warn_if_extrapolating([t for block in blocks for t in self.design.blocks[block]], values, self.design.names)


def warn_if_extrapolating(terms: list[Term], values: Values, names: Names) -> None:
    beyond = [f.expression.label for term in terms for f in term.factors if f.extrapolates(values, names)]
    if beyond:
        warn(
            f"Some values lie outside the range that was fitted, in {listing(dict.fromkeys(beyond))}. There a "
            "spline continues as a straight line, and a polynomial as itself.",
            ExtrapolationWarning,
        )
