"""A large matrix, left in the type, the order and the place that the user has it in."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.compiled.vectors import MISSING_CALL

from .columns import ALL, row_chunks
from .kernels.passes import pass_by_columns, pass_by_rows

_COLUMNS_PER_TASK = 8192
_FEWEST_THREADED_VALUES = 40_000_000


@dataclass(frozen=True)
class RawMatrix:
    """`array` is (N, p), of which `rows` are in use. `fill` is empty, or has each column's value for a missing call."""

    array: Array
    rows: Array
    fill: Array

    def __reduce__(self) -> tuple[Any, ...]:
        """joblib opens a mapped file again, in the file's own order. So an unbroken view must travel flat, and a copy
        must travel where the file cannot give the array: it may differ in memory, run backwards, or be gone."""
        array, file = self.array, self.array
        while isinstance(file.base, np.ndarray):
            file = file.base
        if isinstance(file, np.memmap) and (
            file.mode == "c" or min(array.strides) < 0 or not os.path.exists(file.filename or "")
        ):
            array = np.array(array, order="K")
        order: Any = "C" if array.flags.c_contiguous else "F"
        flat = array.ravel(order) if array.flags.forc else array
        return _rebuilt, (flat, array.shape, order, self.rows, self.fill)

    @property
    def _is_by_columns(self) -> bool:
        return abs(self.array.strides[0]) < abs(self.array.strides[1])

    @cached_property
    def _has_all_rows(self) -> bool:
        return np.array_equal(self.rows, np.arange(len(self.array)))

    def stored(self, columns: Array, rows: Array | slice = ALL) -> Array:
        """As (columns, rows), in the matrix's own type."""
        if isinstance(rows, slice) and self._has_all_rows:
            part = self.array[rows]
            return part.T[columns] if self._is_by_columns else part[:, columns].T
        return self.array.T[np.ix_(columns, self.rows[rows])]

    def take(self, columns: Array, rows: Array | slice = ALL) -> Array:
        stored = self.stored(columns, rows)
        values = np.array(stored, float, order="C")
        if len(self.fill):
            np.copyto(values, self.fill[columns, None], where=stored == MISSING_CALL)
        return values

    def products(self, vectors: Array, squares: bool = False, dtype: type = np.float64) -> Array:
        """Of each of (k, n) vectors with each column, or with its squares, as (k, p)."""
        (n, p), count = self.array.shape, len(vectors)
        padded: Array = np.zeros((count + count % 2, n + 3), dtype)
        found: Array = np.zeros((len(padded), p), dtype)
        for row, vector in zip(padded, vectors):
            row[:n] = np.bincount(self.rows, vector, n)
        one_pass, array = (pass_by_columns, self.array.T) if self._is_by_columns else (pass_by_rows, self.array[:])
        array.flags.writeable = False  # Of a view. One compiled version then serves files and arrays.
        padded = np.array(padded[:, :n]) if self._is_by_columns else padded
        n_threads = _threads() if self.array.size >= _FEWEST_THREADED_VALUES else 1
        # Whole multiples of 64 columns, so that no sum depends on the number of threads.
        step = min(_COLUMNS_PER_TASK, -(-p // (64 * n_threads)) * 64)

        fill: Array = self.fill.astype(dtype)

        def run(first: int) -> None:
            for k in range(0, count, 2):
                one_pass(array, first, min(first + step, p), fill, squares, padded[k : k + 2], found[k : k + 2])

        with ThreadPoolExecutor(n_threads) as pool:
            for _ in (pool.map if n_threads > 1 else map)(run, range(0, p, step)):
                checkpoint()
        return found[:count]

    def moments(self, shares: Array) -> tuple[Array, Array]:
        """Each column's weighted mean and variance."""
        mean, square = (self.products(shares[None], squares)[0] for squares in (False, True))
        variance = square - mean**2
        unsure = np.flatnonzero(variance <= 1e-6 * square)  # Rounding may be all that is left of these.
        for part in (unsure[part] for part in row_chunks(len(unsure), len(shares))):
            values = self.take(part)
            variance[part] = (values - mean[part, None]) ** 2 @ shares * (np.ptp(values, axis=1) > 0)
        return mean, variance


def _threads() -> int:
    """Every core, unless this is already one of several tasks, which joblib marks by threads or by this variable."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(limit), 1) if limit.isdigit() else _cores()


@cache
def _cores() -> int:
    import joblib

    return int(joblib.cpu_count())


def _rebuilt(array: Array, shape: tuple[int, int], order: Any, rows: Array, fill: Array) -> RawMatrix:
    return RawMatrix(array.reshape(shape, order=order), rows, fill)
