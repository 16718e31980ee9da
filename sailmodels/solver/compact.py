"""Columns that are worked out from a raw matrix when they are needed, and never all at once."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sailmodels._types import Array
from sailmodels.compiled.addresses import address_of
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.solver.blocks import FIRST_TERM
from sailmodels.solver.kernels.coded import use_codes
from sailmodels.solver.kernels.structures import ABSENT, Blocks, Cache, Data

from .columns import ALL, Columns, row_chunks, runs
from .raw_matrix import RawMatrix

_SPARE_ROOM = 1.5
_UNIT_ROUNDOFF = float(np.finfo(np.float32).eps) / 2


class CompactColumns(Columns):
    """((raw[:, source] − centres) · transform)'. The columns whose `source` is ABSENT are the rows of `stored`."""

    def __init__(
        self,
        raw: RawMatrix,
        source: Array,
        stored: Array,
        centres: Array,
        transform: sparse.csr_array,
        start: Array,
        width: Array,
        magnitude: float,
    ) -> None:
        super().__init__(start, width, len(source), stored.shape[1])
        self._raw, self._source, self._stored, self._centres = raw, source, stored, centres
        self._transform, self._factor, self._magnitude = transform.tocsc(), transform.diagonal(), magnitude
        self._stored_row = np.cumsum(source == ABSENT) - 1
        sizes = np.diff(start, append=len(source))
        self._is_alone = np.repeat(sizes == 1, sizes)

    @property
    def magnitude(self) -> float:
        return self._magnitude

    def take(self, columns: Array | slice, rows: Array | slice = ALL) -> Array:
        columns = np.arange(*columns.indices(self.n_columns)) if isinstance(columns, slice) else columns
        is_stored = self._source[columns] == ABSENT
        is_alone = self._is_alone[columns] & ~is_stored
        taken = np.empty((len(columns), len(self._raw.rows[rows])))
        taken[is_stored] = self._stored[self._stored_row[columns[is_stored]]][:, rows]
        if is_alone.any():
            values = self._centred(columns[is_alone], rows)
            values *= self._factor[columns[is_alone], None]
            taken[is_alone] = values
        if (in_groups := ~is_stored & ~is_alone).any():
            transform = self._transform[:, columns[in_groups]]
            needed = np.unique(transform.indices)
            taken[in_groups] = transform[needed].T @ self._centred(needed, rows)
        return taken

    def _centred(self, columns: Array, rows: Array | slice) -> Array:
        values = self._raw.take(self._source[columns], rows)
        values -= self._centres[columns, None]
        return values

    def products(self, vector: Array, as_bounds: bool = False) -> Array:
        """Bounds come from a pass in float32, which is twice as fast. A column that they cannot rule out joins the
        working set, where its product is exact."""
        vectors, is_stored = np.vstack([vector, self.exposure * vector]), self._source == ABSENT
        is_rough = as_bounds and self._raw.array.dtype == np.int8 and bool(self._is_alone[~is_stored].all())
        raw = self._raw.products(vectors, dtype=np.float32 if is_rough else np.float64).take(self._source, axis=1)
        centred = raw - np.outer(vectors.sum(axis=1), self._centres)
        products = centred * self._factor if is_rough else np.asarray(centred @ self._transform)
        if is_rough:  # The error of v′x is about √n·u·‖v‖·‖x‖ at most (Higham and Mary 2019).
            errors = _UNIT_ROUNDOFF * np.sqrt(self.n_rows) * np.linalg.norm(vectors, axis=1)
            products += np.copysign(np.outer(errors, self._raw_norms * self._factor), products)
        products[:, is_stored] = vectors @ self._stored.T
        return products

    @cached_property
    def _raw_norms(self) -> Array:
        """Each column's length before centring."""
        return np.asarray(np.sqrt(self._raw.products(np.ones((1, self.n_rows)), True)[0, self._source]))

    def for_kernels(self, blocks: Blocks, scale: Array) -> Data:
        """With only the stored columns at hand, and a spare row after them."""
        first = np.minimum(self.start, self.n_columns - 1)
        is_stored = (self._source[first] == ABSENT) | (np.arange(len(first)) < FIRST_TERM)
        blocks.column[:] = np.where(is_stored, self._stored_row[first], ABSENT)
        cache = Cache(
            np.empty((0, self.n_rows), np.int8), np.empty((0, 3)), np.full(len(first), ABSENT), np.zeros(len(scale))
        )
        columns = np.vstack([self._stored, np.zeros(self.n_rows)])
        data = Data(columns, np.array(self.exposure), np.empty((0, 0)), scale, cache)
        if self._raw.array.dtype != np.int8:
            return data
        address = address_of(use_codes, 0, data, 0, 0, *[np.empty(0)] * 4, references=[Data])
        return data._replace(cache=cache._replace(kernel=address))

    def with_blocks(self, data: Data, blocks: Blocks, wanted: Array) -> Data:
        """A single int8 column stays int8. When room runs out, the blocks that are not wanted make way."""
        absent = np.sort(wanted[blocks.column[wanted] == ABSENT])
        is_coded = self._is_alone[self.start[absent]] & (self._raw.array.dtype == np.int8)
        is_wanted = np.zeros(len(self.start), bool)
        is_wanted[wanted] = True
        cache = self._with_codes(data.cache, blocks, absent[is_coded], is_wanted)
        return data._replace(cache=cache, columns=self._with_floats(data.columns, blocks, absent[~is_coded], is_wanted))

    def _with_codes(self, cache: Cache, blocks: Blocks, new: Array, is_wanted: Array) -> Cache:
        used = int(cache.slot.max()) + 1
        if used + len(new) > len(cache.codes):
            leaving = (cache.slot != ABSENT) & ~is_wanted
            cache.slot[leaving] = blocks.column[leaving] = ABSENT
            kept = np.flatnonzero(cache.slot != ABSENT)
            used, room = len(kept), int(_SPARE_ROOM * (len(kept) + len(new)))
            codes, coding = (_moved(own, cache.slot[kept], room) for own in (cache.codes, cache.coding))
            cache, cache.slot[kept] = cache._replace(codes=codes, coding=coding), np.arange(used)
        columns, slots = self.start[new], used + np.arange(len(new))
        for part in row_chunks(len(new), self.n_rows // 8):
            cache.codes[slots[part]] = self._raw.stored(self._source[columns[part]])
        fill = self._raw.fill[self._source[columns]] if len(self._raw.fill) else np.full(len(new), MISSING_CALL)
        cache.coding[slots] = np.column_stack([self._centres[columns], fill, self._factor[columns]])
        cache.slot[new], blocks.column[new] = slots, len(self._stored)
        return cache

    def _with_floats(self, values: Array, blocks: Blocks, new: Array, is_wanted: Array) -> Array:
        fixed, needed = len(self._stored) + 1, int(self.width[new].sum())
        is_cached = blocks.column >= fixed
        used = int((blocks.column + self.width)[is_cached].max(initial=fixed))
        if used + needed > len(values):
            blocks.column[is_cached & ~is_wanted] = ABSENT
            kept = np.flatnonzero(is_cached & is_wanted)
            rows = np.concatenate([np.arange(fixed), runs(blocks.column[kept], self.width[kept])[0]])
            used, values = len(rows), _moved(values, rows, int(_SPARE_ROOM * (len(rows) + needed)))
            blocks.column[kept] = fixed + np.cumsum(self.width[kept]) - self.width[kept]
        columns = runs(self.start[new], self.width[new])[0]
        for part in row_chunks(needed, self.n_rows):
            values[used : used + needed][part] = self.take(columns[part])
        blocks.column[new] = used + np.cumsum(self.width[new]) - self.width[new]
        return values


def _moved(array: Array, rows: Array, room: int) -> Array:
    """Some rows, at the head of a larger array."""
    larger = np.empty((room, array.shape[1]), array.dtype)
    np.take(array, rows, axis=0, out=larger[: len(rows)], mode="clip")  # Its default mode would make a copy.
    return larger
