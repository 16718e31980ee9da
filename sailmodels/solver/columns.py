"""The columns that the solver sees, and their products with coefficients."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.solver.blocks import EXPOSURE
from sailmodels.solver.kernels.structures import Blocks

from .kernels.structures import Data

_CHUNK_VALUES = 1_000_000
_LARGEST_GRAM = 2500
_FEWEST_ROWS_FOR_A_HESSIAN = 2000
ALL = slice(None)


def as_run(positions: Array) -> Array | slice:
    """Consecutive positions as a slice, which takes them without a copy."""
    is_run = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_run else positions


def row_chunks(n_rows: int, n_columns: int, at_least: int = 1) -> list[slice]:
    """Runs of rows small enough that a copy of one costs little memory."""
    step = max(_CHUNK_VALUES // max(n_columns, 1), at_least)
    return [slice(first, first + step) for first in range(0, n_rows, step)]


def runs(start: Array, size: Array) -> tuple[Array, Array]:
    """All positions in some runs, and the run of each."""
    owner = np.repeat(np.arange(len(size)), size)
    return np.arange(size.sum()) + (start - np.cumsum(size) + size)[owner], owner


class Columns(ABC):
    """What the solver needs of the C main-effect columns, which come in blocks that begin at `start`.

    Block 0 is the intercept and adjusters, block 1 the exposure, and the rest are terms. Only a block's first
    `width` columns are alive. The *expanded* design has (K + 1)·C columns: all of these, then all of them
    times each exposure column.
    """

    is_centred = True

    def __init__(self, start: Array, width: Array, n_columns: int, n_rows: int) -> None:
        self.start, self.width, self.n_columns, self.n_rows = start, width, n_columns, n_rows

    @abstractmethod
    def take(self, columns: Array | slice, rows: Array | slice = ALL) -> Array:
        """Some columns at some rows, as (columns, rows). Two slices may give a view, not to be written to."""

    @abstractmethod
    def for_kernels(self, blocks: Blocks, scale: Array) -> Data: ...

    @property
    @abstractmethod
    def magnitude(self) -> float:
        """The largest root mean square of a column."""

    def with_blocks(self, data: Data, blocks: Blocks, wanted: Array) -> Data:
        """`data` with some blocks at hand."""
        return data

    def products(self, vector: Array, as_bounds: bool = False) -> Array:
        """The expanded design's products with a vector, (K + 1, C). Bounds may be slightly further from 0."""
        return np.vstack([vector, self.exposure * vector]) @ self.take(ALL).T

    def block(self, block: int) -> Array:
        """A block's living columns."""
        return self.take(slice(self.start[block], self.start[block] + self.width[block]))

    @cached_property
    def exposure(self) -> Array:
        return self.block(EXPOSURE)

    @property
    def n_expanded(self) -> int:
        return self.n_columns * (1 + int(self.width[EXPOSURE]))

    @property
    def can_have_a_gram(self) -> bool:
        return self.n_expanded <= _LARGEST_GRAM

    @property
    def is_tall(self) -> bool:
        """Whether sweeps over cross-products repay building them."""
        return self.n_expanded <= min(_LARGEST_GRAM, 1.5 * self.n_rows)

    @property
    def repays_a_hessian(self) -> bool:
        """Whether sweeps over an estimated Hessian beat sweeps over the rows."""
        return False

    def expanded(self, positions: Array, rows: Array | slice) -> Array:
        """Some columns of the expanded design at some rows, as (columns, rows)."""
        level, column = np.divmod(positions, self.n_columns)
        picked = self.take(column, rows)
        for k, exposure in enumerate(self.exposure, start=1):
            picked[level == k] *= exposure[rows]
        return picked

    def predict(self, coefficients: sparse.csr_array, rows: Array | None = None) -> Array:
        """Linear predictors, (L, rows), for L rows of expanded coefficients. Reads only the columns in use."""
        count, (level, column) = coefficients.shape[0], np.divmod(coefficients.indices, self.n_columns)
        used, compact = np.unique(column, return_inverse=True)
        exposure = self.exposure[: level.max(initial=0), ALL if rows is None else rows]
        dense = np.zeros((len(exposure) + 1, count, len(used)))
        dense[level, np.repeat(np.arange(count), np.diff(coefficients.indptr)), compact] = coefficients.data
        etas = np.empty((count, exposure.shape[1]))
        for chunk in row_chunks(exposure.shape[1], len(used) + len(dense) * count):
            checkpoint()
            by_level = dense @ self.take(used, chunk if rows is None else rows[chunk])
            by_level[1:] *= exposure[:, None, chunk]
            by_level.sum(axis=0, out=etas[:, chunk])
        return etas


class DenseColumns(Columns):
    """Columns stored as the rows of `values`, (C, n)."""

    def __init__(self, values: Array, start: Array, width: Array) -> None:
        super().__init__(start, width, *values.shape)
        self.values = np.require(values, float, ["C", "W"])

    def take(self, columns: Array | slice, rows: Array | slice = ALL) -> Array:
        if isinstance(rows, slice):
            return self.values[columns, rows]
        if isinstance(columns, slice):
            return self.values[columns].take(rows, axis=1)
        return self.values.take(
            np.add.outer(columns.astype(np.intp) * self.n_rows, rows)
        )  # Several times faster than np.ix_.

    def for_kernels(self, blocks: Blocks, scale: Array) -> Data:
        return Data(self.values, np.array(self.exposure), np.empty((0, 0)), scale)

    @property
    def repays_a_hessian(self) -> bool:
        return self.is_tall and self.n_rows >= max(_FEWEST_ROWS_FOR_A_HESSIAN, 4 * self.n_expanded)

    @cached_property
    def magnitude(self) -> float:
        return float(np.sqrt(np.einsum("ij,ij->i", self.values, self.values).max() / self.n_rows))
