"""The markers of a scan, left where they are, and which of their rows belongs to each row of the study."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.matching import places_in
from sailmodels.data.rows import Rows
from sailmodels.data.screening import looks_like_identifier
from sailmodels.data.table import as_frame, read_column, read_labels
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError, listing
from sailmodels.solver.columns import as_run
from sailmodels.solver.raw_matrix import RawMatrix

from .calls import Calls
from .files import checked_sample_file, open_files


@dataclass(frozen=True)
class _InMatrix(Calls):
    raw: RawMatrix

    def read(self, people: Array, markers: Array) -> Array:
        block = self.raw.array[:, as_run(markers)]
        if len(people) != len(block) or (people != np.arange(len(people))).any():
            block = block[people]
        return np.require(block.T, block.dtype if block.dtype in (np.int8, np.float32) else float, ["C", "W", "E"])


class Markers(NamedTuple):
    calls: Calls
    described: pd.DataFrame  # By name: the `chromosome`, `position` and alleles, where they are known.
    n_people: int
    place: Array  # For each row of the user's table, its person among the calls; or −1.


def open_markers(given: Any, sample: Sample, sample_file: Any = None) -> Markers:
    rows = sample.rows
    given = [given] if isinstance(given, str | os.PathLike) else sorted(given) if isinstance(given, Iterator) else given
    if isinstance(given, list | tuple) and any(are_paths := [isinstance(own, str | os.PathLike) for own in given]):
        if not all(are_paths):
            raise SailError("A list of markers must hold only paths. Scan a table or a matrix by itself.")
        return Markers(*open_files(given, rows.ids, sample_file))
    checked_sample_file(sample_file, [])
    if hasattr(given, "columns") or isinstance(given, pd.Series | dict):
        return _from_table(given, sample)
    array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.dtype.kind not in "fiub" or not array.size:
        raise SailError("markers must be a matrix of numbers, a table, or the paths of .bed, .pgen or .bgen files.")
    names = [f"x{number + 1}" for number in range(array.shape[1])]
    return _in_matrix(array, names, _by_position(array.shape, rows))


def _in_matrix(array: Array, names: list[str], place: Array) -> Markers:
    calls = _InMatrix(RawMatrix(array, np.empty(0, int), np.empty(0)))
    return Markers(calls, pd.DataFrame(index=pd.Index(names, name="marker")), len(array), place)


def _by_position(shape: tuple[int, ...], rows: Rows) -> Array:
    if shape[0] != len(rows.index):
        remedy = (
            "Pass its transpose."
            if shape[1] == len(rows.index)
            else "Give a table that is indexed as the data are, or by id=."
        )
        raise SailError(f"markers has {shape[0]:,} rows, and the data have {len(rows.index):,}. {remedy}")
    return np.arange(shape[0])


def _from_table(given: Any, sample: Sample) -> Markers:
    frame, rows = given.to_frame() if isinstance(given, pd.Series) else as_frame(given, "markers"), sample.rows
    is_labelled, ids = isinstance(given, pd.DataFrame | pd.Series), rows.ids
    if (key := _shared_key(frame, sample)) is not None:
        frame = frame.set_index(key) if key in frame.columns else frame
        is_labelled, ids = True, read_labels(sample.tables[0].series(key))
    if words := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fiub"]:
        raise SailError(
            f"The column {listing(words)} of markers is not numeric. Give counts of one allele, and make any column of "
            "people the index."
        )
    if not frame.size:
        raise SailError("markers has no rows or no columns.")
    place = places_in(frame.index, rows.index, ids, "markers") if is_labelled else _by_position(frame.shape, rows)
    is_plain = len(set(frame.dtypes)) == 1 and isinstance(frame.dtypes.iloc[0], np.dtype)
    array = frame.to_numpy() if is_plain else frame.to_numpy(float, na_value=np.nan)
    return _in_matrix(array, list(map(str, frame.columns)), place)


def _shared_key(frame: pd.DataFrame, sample: Sample) -> str | None:
    """A column or index of the markers that the data have too, and that names people, as the key of a join does."""
    if not sample.tables:
        return None
    person = sample.design.roles.get("id")
    shared = [name for name in [frame.index.name, *frame.columns] if name in sample.tables[0].names]
    for name in sorted(shared, key=lambda name: person is None or name != person.label):
        if name not in frame.columns or (person and name == person.label):
            return str(name)
        if frame[name].is_unique and looks_like_identifier(name, read_column(frame[name], name)):
            return str(name)
    return None
