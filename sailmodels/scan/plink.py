"""The text files beside PLINK's .bed and .pgen files (https://www.cog-genomics.org/plink/2.0/formats).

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

from .calls import described

_JOINTS = (", ", " ", "_", ":", "-", "/", ".", "\t")  # Between FID and IID. The first is that of id=["FID", "IID"].


def companion(path: Path, *suffixes: str) -> Path:
    """The first that there is, of the files with its name and those suffixes."""
    for found in filter(Path.is_file, map(path.with_suffix, suffixes)):
        return found
    raise SailError(f"There is no file {str(path.with_suffix(suffixes[0]))!r}. A scan needs it beside {path.name!r}.")


def fields_of(path: Path, fewest: int, first_headings: tuple[str, ...]) -> pd.DataFrame:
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
            raise SailError(f"{str(path)!r} cannot be read: {error}. Write it again with PLINK.") from None
    headings = comments[-1][1:].split() if comments else []
    is_headed = bool(headings) and headings[0] in first_headings and len(headings) == table.shape[1]
    if (table.shape[1] < fewest and not is_headed) or (table.iloc[:, -1] == "").any():
        raise SailError(f"{str(path)!r} cannot be read: some lines lack fields. Write it again with PLINK.")
    return table.set_axis(headings, axis=1) if is_headed else table


def read_fam(path: Path) -> pd.DataFrame:
    """Each person's FID and IID."""
    table = fields_of(path, 5, ("FID", "IID"))
    return pd.DataFrame({"FID": table.get("FID", table.get(0, "0")), "IID": table.get("IID", table.get(1))})


def read_bim(path: Path) -> pd.DataFrame:
    """By each marker's name. The column of centimorgans may be left out."""
    table = fields_of(path, 5, ("CHROM",))
    position = 2 if table.shape[1] == 5 else 3
    keys = ("CHROM", "ID", "POS", "ALT", "REF") if "CHROM" in table else (0, 1, *range(position, position + 3))
    try:
        chromosome, name, place, allele, other = (table[key].to_numpy() for key in keys)
        return described(name, chromosome, place.astype(float).astype(np.int64), allele, other)
    except (KeyError, ValueError) as error:
        raise SailError(f"{str(path)!r} cannot be read as a .bim file: {error}. Write it again with PLINK.") from None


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
