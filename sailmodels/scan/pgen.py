"""The dosages in a PLINK 2 .pgen file, through pgenlib. They count the ALT allele."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.errors import SailError

from .calls import Calls, GenotypeFile, Readers, described, library, reporting_damage
from .plink import companion, read_fam

_MISSING = -9
_VALUES_IN_CACHE = 200_000


def open_pgen(path: Path) -> GenotypeFile:
    psam, pvar = companion(path, ".psam", ".fam"), companion(path, ".pvar", ".pvar.zst", ".bim")
    people, markers = read_fam(psam), _read_pvar(pvar)
    sizes = markers["n_alleles"].to_numpy()
    starts = np.append(0, np.cumsum(sizes)).astype(np.uintp) if (sizes > 2).any() else None
    with reporting_damage(path), _reader(path, starts) as reader:
        found = reader.get_raw_sample_ct(), reader.get_variant_ct()
    for count, listed, source, what in zip(found, (people, markers), (psam, pvar), ("people", "markers")):
        if count != len(listed):
            raise SailError(
                f"{str(path)!r} has {count:,} {what}, and {str(source)!r} lists {len(listed):,}. Check that the three "
                "files belong together, and that none is cut short."
            )
    calls = _InPgenFile(path, len(people), Readers(partial(_reader, path.resolve(), starts)))
    calls.read(np.arange(1), np.array([len(markers) - 1]))  # A file that is cut short fails now, and not hours later.
    return GenotypeFile(calls, markers, people, psam)


def _read_pvar(path: Path) -> pd.DataFrame:
    with reporting_damage(path), library("pgenlib", path).PvarReader(os.fsencode(path)) as reader:
        numbers = range(reader.get_variant_ct())

        def texts(function: Any, *arguments: int) -> list[str]:
            return [function(number, *arguments).decode(errors="backslashreplace") for number in numbers]

        return described(
            texts(reader.get_variant_id),
            texts(reader.get_variant_chrom),
            list(map(reader.get_variant_pos, numbers)),
            texts(reader.get_allele_code, 1),
            texts(reader.get_allele_code, 0),
            list(map(reader.get_allele_ct, numbers)),
        )


def _reader(path: Path, allele_starts: Array | None) -> Any:
    n_markers = None if allele_starts is None else len(allele_starts) - 1
    return library("pgenlib", path).PgenReader(os.fsencode(path), None, n_markers, allele_idx_offsets=allele_starts)


class _InPgenFile(Calls):
    def __init__(self, path: Path, n_people: int, readers: Readers) -> None:
        self._path, self._n_people, self._readers = path, n_people, readers

    def read(self, people: Array, markers: Array) -> Array:
        calls, step = np.empty((len(markers), len(people)), np.float32), _VALUES_IN_CACHE // self._n_people + 1
        room, people = np.empty((step, self._n_people), np.float32), people.astype(np.uint32)
        with reporting_damage(self._path), self._readers.one() as reader:
            for first in range(0, len(markers), step):
                some = markers[first : first + step].astype(np.uint32)
                reader.read_dosages_list(some, room[: len(some)])
                _pick(room, people, calls[first : first + step])
        return calls

    def close(self) -> None:
        self._readers.close()


@entry_point
def _pick(dosages: Array, people: Array, calls: Array) -> None:
    for j in range(len(calls)):
        row, out = dosages[j], calls[j]
        for i in range(len(people)):
            out[i] = row[people[i]]
        for i in range(len(people)):
            out[i] = np.float32(np.nan) if out[i] == _MISSING else out[i]
