"""The dosages in a BGEN file, through the package bgen. They count the second allele, as GEM's do."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError, listing

from .calls import Calls, GenotypeFile, Readers, described, library, reporting_damage
from .plink import fields_of

_AUTOSOME = r"(?i)(chr)?0?([1-9]|1\d|2[0-2])"


def open_bgen(path: Path, sample: Path | None) -> GenotypeFile:
    readers = Readers(partial(_reader, path.resolve()), most=1)  # It holds Python's lock, so more would gain nothing.
    with reporting_damage(path), readers.one() as reader:
        n_people, named = reader.header.nsamples, reader.samples if reader.header.has_sample_ids else None
        if len(reader) != reader.header.nvariants:
            raise SailError(f"The index {str(path) + '.bgi'!r} is not that of its file. Make it again, or remove it.")
        lines = [_line(reader[number]) for number in range(len(reader))]
    if not lines:
        raise SailError(f"{str(path)!r} has no markers.")
    *columns, ends = zip(*lines)
    if (size := path.stat().st_size) < max(ends):
        raise SailError(f"{str(path)!r} is cut short: it has {size:,} of {max(ends):,} bytes. Copy it again.")
    markers = described(*columns)
    is_diploid = markers["chromosome"].str.fullmatch(_AUTOSOME).to_numpy(bool)
    return GenotypeFile(_InBgenFile(path, readers, is_diploid), markers, *_people(path, sample, named, n_people))


def _reader(path: Path) -> Any:
    return library("bgen", path).BgenReader(str(path), delay_parsing=False)


def _line(variant: Any) -> tuple[Any, ...]:
    alleles, name = [*variant.alleles, "."], variant.rsid if variant.rsid not in ("", ".") else variant.varid or "."
    return name, variant.chrom, variant.pos, alleles[1], alleles[0], len(alleles) - 1, variant.next_variant_offset


def _people(path: Path, sample: Path | None, named: list[str] | None, n_people: int) -> tuple[pd.DataFrame, Path]:
    """Those of a .sample file, or else those that the file itself names."""
    sample = sample or path.with_suffix(".sample")
    if not sample.is_file():
        if named is None:
            raise SailError(
                f"{str(path)!r} does not name its people, and there is no file {str(sample)!r}. Give its .sample file "
                "as sample_file=."
            )
        return pd.DataFrame({"FID": "0", "IID": named}), path
    table = fields_of(sample, 1, ())
    if len(table) < 2 or table.iloc[1, 0] != "0":
        raise SailError(f"{str(sample)!r} is no .sample file: its second line must give the columns' types, from 0.")
    has_two = table.shape[1] > 1 and table.iloc[0, 1].upper() in ("ID_2", "ID2", "IID")
    people = pd.DataFrame({"FID": table[0], "IID": table[int(has_two)]})[2:].reset_index(drop=True)
    if len(people) != n_people:
        raise SailError(
            f"{str(path)!r} has {n_people:,} people, and {str(sample)!r} lists {len(people):,}. Use the .sample file "
            "that was written with it."
        )
    for ids in (people["IID"], people["FID"] + "_" + people["IID"]) if named else ():  # plink2 joins the two.
        differing = ids[ids != named]
        if differing.isin(named).mean() > 0.5:  # A biobank may give other ids, or hide some, but it moves no one.
            raise SailError(
                f"{str(path)!r} and {str(sample)!r} have people in different places: {listing(differing, 3)}. Use "
                "the .sample file that was written with it, or none."
            )
    return people, sample


class _InBgenFile(Calls):
    def __init__(self, path: Path, readers: Readers, is_diploid: Array) -> None:
        self._path, self._readers, self._is_diploid = path, readers, is_diploid

    def read(self, people: Array, markers: Array) -> Array:
        calls = np.empty((len(markers), len(people)), np.float32)
        with reporting_damage(self._path), self._readers.one() as reader:
            for marker, row in zip(markers.tolist(), calls):
                np.take(reader[marker].alt_dosage, people, out=row, mode="clip")
        return calls

    def ploidy(self, people: Array, markers: Array) -> Array:
        found = super().ploidy(people, markers)
        with reporting_damage(self._path), self._readers.one() as reader:
            for place in np.flatnonzero(~self._is_diploid[markers]):
                variant = reader[int(markers[place])]
                copies = variant.ploidy[people][~np.isnan(variant.alt_dosage[people])]
                found[place] = copies.mean() if copies.any() else 2.0
        return found

    def close(self) -> None:
        self._readers.close()
