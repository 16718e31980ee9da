"""What every source of markers provides, and what the libraries that read files have in common."""

import importlib
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError

_MOST_READERS = 64


class Calls(ABC):
    """It travels to workers."""

    @abstractmethod
    def read(self, people: Array, markers: Array) -> Array:
        """(markers, people). A missing call is NaN, or in int8 `MISSING_CALL`."""

    def ploidy(self, people: Array, markers: Array) -> Array:
        """For each marker, the mean number of copies that a call counts."""
        return np.full(len(markers), 2.0)

    def close(self) -> None:  # noqa: B027
        """Let go of any file, until it is read again."""


class GenotypeFile(NamedTuple):
    calls: Calls
    described: pd.DataFrame  # See `described`. It has a row for every marker of the file.
    people: pd.DataFrame  # FID, IID
    people_path: Path  # Where those were read.


def described(
    names: Any, chromosome: Any, position: Any, allele: Any, other_allele: Any, n_alleles: Any = 2
) -> pd.DataFrame:
    """`allele` is the one that is counted."""
    columns = {"chromosome": chromosome, "position": position, "allele": allele, "other_allele": other_allele}
    return pd.DataFrame(columns | {"n_alleles": n_alleles}, pd.Index(names, name="marker"))


def library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise SailError(
            f"Reading {str(path)!r} needs the package {name}. Install sailmodels with its extra 'genetics', or run: "
            f"pip install {name}"
        ) from None


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except SailError:
        raise
    except (RuntimeError, ValueError, IndexError, OverflowError, MemoryError) as error:
        said = re.sub(r"^b['\"]|(\\n)?['\"]$", "", str(error).strip())  # pgenlib's words are bytes.
        raise SailError(
            f"{str(path)!r} cannot be read: it is cut short, damaged or of another format ({said}). Copy it again."
        ) from None


class Readers:
    """Opening a file takes a pass over its index, so its readers are kept. Each serves one thread at a time."""

    def __init__(self, opener: Callable[[], Any], most: int = _MOST_READERS) -> None:
        self._opener, self._most, self._turns = opener, most, threading.Semaphore(most)
        self._idle: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Readers, (self._opener, self._most)

    @contextmanager
    def one(self) -> Iterator[Any]:
        with self._turns:
            try:
                reader = self._idle.pop()
            except IndexError:
                reader = self._opener()
            yield reader
            self._idle.append(reader)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
