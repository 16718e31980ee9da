"""One file of genotypes or several, as one source of markers."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.errors import DataWarning, SailError, counted, listing, warn

from .bed import open_bed
from .bgen import open_bgen
from .calls import Calls, GenotypeFile
from .pgen import open_pgen
from .plink import places_in_fam

# Each kind of file, with those that come with it.
_SUFFIXES = {".bed": (".bim", ".fam"), ".pgen": (".pvar", ".pvar.zst", ".psam"), ".bgen": (".sample", ".bgen.bgi")}
_PLACE = ["marker", "chromosome", "position"]


class _Part(NamedTuple):
    calls: Calls
    kept: Array  # Its markers that can be tested.
    person: Array  # Its own place for each of the first file's people who are in the data.


class _InFiles(Calls):
    def __init__(self, parts: list[_Part]) -> None:
        self._parts, self._starts = parts, np.cumsum([0, *(len(part.kept) for part in parts)])

    def _from_each(self, method: str, people: Array, markers: Array) -> list[tuple[Array, Array]]:
        owner, found = np.searchsorted(self._starts, markers, side="right") - 1, []
        for number in np.unique(owner):
            (calls, kept, person), is_own = self._parts[number], owner == number
            found.append((is_own, getattr(calls, method)(person[people], kept[markers[is_own] - self._starts[number]])))
        return found

    def read(self, people: Array, markers: Array) -> Array:
        if len(found := self._from_each("read", people, markers)) == 1:
            return found[0][1]
        calls = np.empty((len(markers), len(people)), np.float32)
        for is_own, own in found:
            calls[is_own] = np.where(own == MISSING_CALL, np.nan, own)
        return calls

    def ploidy(self, people: Array, markers: Array) -> Array:
        found = np.empty(len(markers))
        for is_own, own in self._from_each("ploidy", people, markers):
            found[is_own] = own
        return found

    def close(self) -> None:
        for part in self._parts:
            part.calls.close()


def open_files(
    paths: Sequence[Any], ids: pd.Categorical | None, sample_file: Any
) -> tuple[Calls, pd.DataFrame, int, Array]:
    """The parts of `Markers`."""
    paths = [_main_file(Path(path).expanduser()) for path in paths]
    if (is_twice := pd.Index([path.resolve() for path in paths]).duplicated()).any():
        raise SailError(f"{str(paths[is_twice.argmax()])!r} is given twice. Name each set of files once.")
    if ids is None:
        raise SailError("People are found in a file by their id. Name the column that holds their IID: sail(..., id=).")
    sample = checked_sample_file(sample_file, paths)
    files = [_opened(path, sample) for path in paths]
    for file in files[1:]:
        _check_same_people(files[0], file)
    places, parts = [places_in_fam(file.people, ids, file.people_path) for file in files], []
    for path, file, own in zip(paths, files, places):
        if ((own < 0) != (places[0] < 0)).any():
            raise SailError(f"{str(paths[0])!r} and {str(path)!r} give people different FIDs. Write them alike.")
        person = np.zeros(len(file.people), int)
        person[places[0][own >= 0]] = own[own >= 0]
        parts.append(_Part(file.calls, _testable(file.described, path), person))
    tables = [file.described.iloc[part.kept].drop(columns="n_alleles") for file, part in zip(files, parts)]
    _warn_of_overlap(tables)
    return _InFiles(parts), pd.concat(tables), len(files[0].people), places[0]


def _opened(path: Path, sample: Path | None) -> GenotypeFile:
    """Its readers are let go, until the scan comes to it."""
    opener = open_bed if path.suffix == ".bed" else open_pgen
    file = open_bgen(path, sample) if path.suffix == ".bgen" else opener(path)
    file.calls.close()
    return file


def _main_file(path: Path) -> Path:
    """From the name of any file of a set, or from what their names share."""
    candidates = [
        path.with_name(path.name.removesuffix(suffix) + main)
        for main, others in _SUFFIXES.items()
        for suffix in (main, *others)
        if path.name.endswith(suffix)
    ] or [Path(f"{path}{main}") for main in _SUFFIXES]
    for candidate in filter(Path.is_file, candidates):
        return candidate
    cause = (
        f"{str(path)!r} is of no kind that a scan reads"
        if path.is_file() and len(candidates) > 1
        else f"There is no file {str(candidates[0])!r}"
    )
    raise SailError(f"{cause}. A scan needs a .bed, .pgen or .bgen file, or a list of them.")


def checked_sample_file(given: Any, paths: list[Path]) -> Path | None:
    if given is None:
        return None
    if not any(path.suffix == ".bgen" for path in paths):
        raise SailError("sample_file= names the people of .bgen files, and none was given. Drop it.")
    if not isinstance(given, str | os.PathLike) or not (path := Path(given).expanduser()).is_file():
        raise SailError(f"There is no file {str(given)!r}. Give sample_file= the path of a .sample file.")
    return path


def _check_same_people(first: GenotypeFile, other: GenotypeFile) -> None:
    """Their order is free."""
    counts = first.people["IID"].value_counts().sub(other.people["IID"].value_counts(), fill_value=0)
    if len(odd := counts.index[counts != 0]):
        raise SailError(
            f"{str(first.people_path)!r} and {str(other.people_path)!r} have different people: only one has "
            f"{listing(odd, 3)}. All files of a scan need the same people, so scan these apart."
        )


def _warn_of_overlap(tables: list[pd.DataFrame]) -> None:
    if len(tables) < 2:
        return
    keys = pd.concat([own[own["position"] > 0].reset_index().drop_duplicates(_PLACE) for own in tables])
    if (is_again := keys.duplicated(_PLACE)).any():
        warn(
            f"Several files have the same markers, which are each tested and counted again: "
            f"{listing(keys['marker'][is_again], 3)}. Check the list of files.",
            DataWarning,
        )


def _testable(described: pd.DataFrame, path: Path) -> Array:
    """PLINK skips a marker with a negative position."""
    has_more = described["n_alleles"].to_numpy() > 2
    if not len(kept := np.flatnonzero((described["position"].to_numpy() >= 0) & ~has_more)):
        raise SailError(f"Every marker of {str(path)!r} has a negative position or over two alleles. Mend those.")
    if has_more.any():
        warn(
            f"{counted(has_more.sum(), 'marker')} of {str(path)!r} had over two alleles, and so no test: "
            f"{listing(described.index[has_more], 3)}. Split them first, as bcftools norm does.",
            DataWarning,
        )
    return kept
