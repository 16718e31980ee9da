"""The text files beside a PLINK .bed file (https://www.cog-genomics.org/plink/2.0/formats).

Any run of spaces and tabs parts their fields, nothing is quoted, and only leading lines that begin with # are comments.
"""

import csv
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.matching import check_someone_is_found, places_by_id
from sailmodels.errors import SailError, listing

_SUFFIXES = (".bed", ".fam", ".bim")
_JOINTS = (", ", " ", "_", ":", "-", "/", ".", "\t")  # Between FID and IID. The first is that of id=["FID", "IID"].


def fileset(path: Path) -> list[Path]:
    """From the name of any of the three files, or from what their names share."""
    path = path.expanduser()
    stem = path.stem if path.suffix in _SUFFIXES else path.name
    files = [path.with_name(stem + suffix) for suffix in _SUFFIXES]
    for needed in (own for own in files if not own.is_file()):
        raise SailError(f"There is no file {str(needed)!r}. A scan needs a PLINK .bed file with its .fam and .bim.")
    return files


def _fields(path: Path, fewest: int, first_headings: tuple[str, ...]) -> pd.DataFrame:
    """Named by a header line, where there is one."""
    with path.open(encoding="utf-8-sig", errors="backslashreplace") as file:
        comments = list(itertools.takewhile(lambda line: line.startswith("#"), file))
        file.seek(0)
        try:
            table = pd.read_csv(
                file,
                sep=r"\s+",
                header=None,
                skiprows=len(comments),
                dtype=object,
                quoting=csv.QUOTE_NONE,
                na_filter=False,
            )
        except ValueError as error:
            raise SailError(f"{str(path)!r} cannot be read: {error}. Write it with plink --make-bed.") from None
    headings = comments[-1][1:].split() if comments else []
    is_headed = bool(headings) and headings[0] in first_headings and len(headings) == table.shape[1]
    if (table.shape[1] < fewest and not is_headed) or (table.iloc[:, -1] == "").any():
        raise SailError(f"{str(path)!r} cannot be read: some lines lack fields. Write it with plink --make-bed.")
    return table.set_axis(headings, axis=1) if is_headed else table


def read_fam(path: Path) -> pd.DataFrame:
    """Each person's FID and IID."""
    table = _fields(path, 5, ("FID", "IID"))
    return pd.DataFrame({"FID": table.get("FID", table.get(0, "0")), "IID": table.get("IID", table.get(1))})


def read_bim(path: Path) -> pd.DataFrame:
    """By each marker's name. The column of centimorgans may be left out."""
    table = _fields(path, 5, ("CHROM",))
    position = 2 if table.shape[1] == 5 else 3
    keys = ("CHROM", "ID", "POS", "ALT") if "CHROM" in table else (0, 1, position, position + 1)
    try:
        chromosome, name, place, allele = (table[key].to_numpy() for key in keys)
        columns = {"chromosome": chromosome, "position": place.astype(float).astype(np.int64), "allele": allele}
    except (KeyError, ValueError) as error:
        raise SailError(
            f"{str(path)!r} cannot be read as a .bim file: {error}. Write it with plink --make-bed."
        ) from None
    return pd.DataFrame(columns, pd.Index(name, name="marker"))


def places_in_fam(people: pd.DataFrame, ids: pd.Categorical, path: Path) -> Array:
    """By IID, or by FID and IID together."""
    where, families, members = repr(str(path)), people["FID"], people["IID"]
    try:
        places = places_by_id(members, ids, where)
    except SailError:
        raise SailError(
            f"The IID {listing(members[members.duplicated()].unique(), 3)} is in {where} twice. If those are people "
            "of different families, name both columns of the data: sail(..., id=['FID', 'IID'])."
        ) from None
    for joint in _JOINTS:
        if (places < 0).all():
            keys = people.replace(r"^0+(?=\d+$)", "", regex=True) if joint == ", " else people
            spelt = places_by_id(families + joint + members, ids, where)
            places = np.where(spelt >= 0, spelt, places_by_id(keys["FID"] + joint + keys["IID"], ids, where))
    check_someone_is_found(places, members, ids, where)
    return places
