"""The calls in a PLINK .bed file, read without Python's lock, so that every core can work.

After three bytes of header, each marker has a run of bytes. Each byte has four people, from its lowest bits up
(https://www.cog-genomics.org/plink/1.9/formats#bed).
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.errors import SailError

from .calls import Calls, GenotypeFile
from .plink import companion, read_bim, read_fam

_HEADER = bytes([0x6C, 0x1B, 0x01])
_CHECKED_MARKERS, _FEWEST_ALIKE, _NO_ACCIDENT = 200, 50, 1e-9
_COUNTS = np.array([2, MISSING_CALL, 1, 0], np.int8)  # Of the first allele.
_FOUR_CALLS = _COUNTS[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(np.uint32).ravel()


def open_bed(path: Path) -> GenotypeFile:
    fam, bim = companion(path, ".fam"), companion(path, ".bim")
    people, markers = read_fam(fam), read_bim(bim)
    _check_bed(path, len(people), len(markers))
    return GenotypeFile(_InBedFile(path.resolve(), len(people)), markers, people, fam)


@dataclass(frozen=True)
class _InBedFile(Calls):
    path: Path
    n_people: int

    def read(self, people: Array, markers: Array) -> Array:
        return read_bed(self.path, self.n_people, people, markers)


def _check_bed(path: Path, n_people: int, n_markers: int) -> None:
    with path.open("rb") as file:
        header = file.read(len(_HEADER))
    if header != _HEADER:
        raise SailError(
            f"{str(path)!r} cannot be read: it does not begin as a PLINK .bed file does. Write it with plink "
            f"--make-bed."
        )
    if (size := path.stat().st_size) != (expected := len(_HEADER) + n_markers * _run_length(n_people)):
        raise SailError(
            f"{str(path)!r} cannot be read: it has {size:,} bytes, but the {n_people:,} people of its .fam and the "
            f"{n_markers:,} markers of its .bim need {expected:,}. Check that the three files belong together."
        )
    if doubt := _doubt_of_count(path, n_people, n_markers):
        raise SailError(
            f"{str(path)!r} seems to have {doubt} people than the {n_people:,} of its .fam, so calls would be given "
            "to the wrong people. Use the .fam that was written with it."
        )


def _doubt_of_count(path: Path, n_people: int, n_markers: int) -> str | None:
    """Up to three people more or fewer take as many bytes. But the room after the last person is filled with zeros,
    which read as two copies of the first allele."""
    some = np.unique(np.linspace(0, n_markers - 1, _CHECKED_MARKERS).astype(int))
    calls = read_bed(path, n_people, np.arange(4 * _run_length(n_people)), some)
    padding, last, others = calls[:, n_people:], calls[:, n_people - 1], calls[:, : n_people - 1]
    is_own_filler = len(some) >= _FEWEST_ALIKE and len(np.unique(padding)) == 1
    if (padding != 2).any() and not is_own_filler:
        return "more"
    log_chance = np.log((np.sum(others == 2, axis=1) + 1) / n_people).sum()
    return "fewer" if n_people % 4 != 1 and (last == 2).all() and log_chance < np.log(_NO_ACCIDENT) else None


def read_bed(path: Path, n_people: int, people: Array, markers: Array) -> Array:
    """(markers, people), as int8."""
    packed = np.empty((len(markers), _run_length(n_people)), np.uint8)
    with path.open("rb") as file:
        for marker, row in zip(markers.tolist(), packed):
            file.seek(len(_HEADER) + marker * len(row))
            if file.readinto(row.data) < len(row):
                raise SailError(f"{str(path)!r} has become shorter since it was opened. Scan it again.")
    calls, room = np.empty((len(markers), len(people)), np.int8), np.empty(packed.shape[1], np.uint32)
    _unpack(packed, people.astype(np.uint32), room, room.view(np.int8), calls)
    return calls


def _run_length(n_people: int) -> int:
    return -(-n_people // 4)


@entry_point
def _unpack(packed: Array, people: Array, in_fours: Array, singly: Array, calls: Array) -> None:
    """`in_fours` and `singly` are one room."""
    for j in range(len(packed)):
        row, out = packed[j], calls[j]
        for i in range(len(row)):
            in_fours[i] = _FOUR_CALLS[row[i]]
        for i in range(len(people)):
            out[i] = singly[people[i]]
