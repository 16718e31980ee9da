"""Matrices that are too large to copy: genotypes as int8, dosages as float32, and files mapped to memory."""

import itertools
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.errors import SailError
from sailmodels.solver.columns import ALL, row_chunks
from sailmodels.solver.raw_matrix import RawMatrix

from .calls import warn_of_missing_calls
from .table import Column, Values

_FEWEST_VALUES = 1_000_000


def compact_array(exog: Any) -> Array | None:
    """The matrix behind `exog`, if it is of a kind that is kept small."""
    if isinstance(exog, pd.DataFrame) and len(set(exog.dtypes)) == 1 and exog.dtypes.iloc[0] in (np.int8, np.float32):
        exog = exog.to_numpy()
    if not isinstance(exog, np.ndarray) or np.ma.isMaskedArray(exog) or exog.ndim != 2 or not exog.size:
        return None
    is_compact = exog.dtype in (np.int8, np.uint8, np.float32) or (isinstance(exog, np.memmap) and exog.dtype == float)
    return np.asarray(exog) if is_compact else None


def is_large(array: Array) -> bool:
    return array.size >= _FEWEST_VALUES


def _slabs(array: Array) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of pieces that lie together in memory."""
    n, p = array.shape
    if abs(array.strides[0]) < abs(array.strides[1]):
        return ((ALL, part) for part in row_chunks(p, n))
    return ((part, ALL) for part in row_chunks(n, p, at_least=16))


def read_matrix(array: Array, names: list[str]) -> tuple[RawMatrix, Array, Array]:
    """The matrix with its missing calls filled in; which of its rows have a NaN; and which columns are calls."""
    n, p = array.shape
    n_missing, is_genotype, is_incomplete = (
        np.zeros(p, np.int64),
        np.full(p, array.dtype.kind != "f"),
        np.zeros(n, bool),
    )
    for rows, columns in _slabs(array):
        checkpoint()
        slab = array[rows, columns]
        if array.dtype.kind == "f" and not np.isfinite(slab).all():
            is_incomplete[rows] |= np.isnan(slab).any(axis=1)
            if (is_infinite := np.isinf(slab).any(axis=0)).any():
                raise SailError(f"Column {names[columns][is_infinite.argmax()]!r} is infinite in some rows. Mend them.")
        elif array.dtype.kind != "f" and slab.view(np.uint8).max() > 2:
            is_missing = slab.astype(np.int16) == MISSING_CALL if array.dtype == np.uint8 else slab == MISSING_CALL
            n_missing[columns] += is_missing.sum(axis=0, dtype=np.int32)
            is_genotype[columns] &= ((slab.view(np.uint8) <= 2) | is_missing).all(axis=0)
    raw = RawMatrix(array, np.arange(n), np.full(p if is_incomplete.any() else 0, float(MISSING_CALL)))
    n_missing *= is_genotype
    if n_missing.any():
        totals = replace(raw, fill=np.zeros(p)).products(np.ones((1, n)))[0]
        raw = replace(raw, fill=np.where(is_genotype, totals / np.maximum(n - n_missing, 1), MISSING_CALL))
        warn_of_missing_calls({names[column]: int(n_missing[column]) for column in np.flatnonzero(n_missing)}, n)
    return raw, is_incomplete, is_genotype


class MatrixValues(MutableMapping[str, Column]):
    """Columns by name: those in `own`, and a matrix's, each of which is read when it is asked for."""

    def __init__(self, own: Mapping[str, Column], raw: RawMatrix, positions: Mapping[str, int]) -> None:
        self.own, self.raw, self.positions = dict(own), raw, positions

    def __getitem__(self, name: str) -> Column:
        return self.own[name] if name in self.own else self.raw.take(np.array([self.positions[name]]))[0]

    def __setitem__(self, name: str, column: Column) -> None:
        self.own[name] = column

    def __delitem__(self, name: str) -> None:
        del self.own[name]

    def __contains__(self, name: object) -> bool:
        return name in self.own or name in self.positions

    def __iter__(self) -> Iterator[str]:
        return itertools.chain(self.own, (name for name in self.positions if name not in self.own))

    def __len__(self) -> int:
        return len(self.own.keys() | self.positions.keys())


def joined_values(values: Values, more: Values | None = None) -> MutableMapping[str, Column]:
    """A new mapping with further columns. A matrix is not read."""
    if isinstance(values, MatrixValues):
        return MatrixValues({**values.own, **(more or {})}, values.raw, values.positions)
    return {**values, **(more or {})}


def values_of_rows(values: Values, rows: Array) -> MutableMapping[str, Column]:
    if isinstance(values, MatrixValues):
        raw = replace(values.raw, rows=values.raw.rows[rows])
        return MatrixValues(values_of_rows(values.own, rows), raw, values.positions)
    return {name: column[rows] for name, column in values.items()}


def stored_values(values: Values) -> Values:
    """All but a matrix's."""
    return values.own if isinstance(values, MatrixValues) else values


def alike(column: Column, n_rows: int) -> Column:
    """One value in every row. A number takes no room, which is how `once_if_alike` knows it."""
    return np.broadcast_to(column, n_rows) if isinstance(column, np.ndarray) else column[np.zeros(n_rows, int)]


def once_if_alike(function: Callable[[Values], Array], variables: Sequence[str], values: Values) -> Array:
    """A function of some variables, which is worked out for one row where all of them are `alike`."""
    columns = [stored_values(values).get(name) for name in variables]
    if not columns or not all(isinstance(own, np.ndarray) and own.strides == (0,) for own in columns):
        return function(values)
    first = function({name: values[name][:1] for name in variables})
    return np.broadcast_to(first, (len(values[variables[0]]), *first.shape[1:]))
