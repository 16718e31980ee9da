"""Finds the people of the user's table in another source, by their ids or by the labels of their rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError, listing

from .table import as_pandas, plain


def texts_of(labels: Iterable[Any]) -> pd.Index:
    return pd.Index([str(plain(label)).strip() for label in labels], dtype=object)


def places_by_id(labels: Iterable[Any], ids: pd.Categorical, where: str) -> Array:
    """For each of the table's rows, its person's position among the labels; or −1."""
    theirs, ours = texts_of(labels), texts_of(ids.categories)
    if ids.categories.dtype.kind in "fiu":  # A reader of tables takes the identifier 007 for the number 7.
        theirs = theirs.str.replace(r"^0+(?=\d+$)", "", regex=True)
    is_repeated = theirs.duplicated(keep=False)
    if len(twice := theirs[is_repeated].intersection(ours)):
        raise SailError(f"The person {listing(twice, 3)} is in {where} twice. Give each one id.")
    found = np.append(np.flatnonzero(~is_repeated), -1)[theirs[~is_repeated].get_indexer(ours)]
    return np.asarray(np.append(found, -1)[ids.codes])


def check_someone_is_found(places: Array, labels: Any, ids: pd.Categorical, where: str) -> None:
    if (places < 0).all():
        raise SailError(
            f"No one in the data is in {where}. The data have ids such as {listing(ids.categories[:2])}, and it has "
            f"{listing(labels[:2])}. Write them alike."
        )


def places_in(labels: pd.Index, index: pd.Index, ids: pd.Categorical | None, name: str) -> Array:
    """For each of the table's rows, its position in a table or Series with some labels; or −1.

    The labels may be those of the rows, or ids. Where both fit and disagree, only labels that someone set, and that are
    not the table's own, are taken for ids. Any other such case is refused.
    """
    is_same, where = labels.equals(index), f"the index of {name}"
    is_default = labels.name is None and labels.equals(pd.RangeIndex(len(labels)))
    by_row = np.arange(len(index)) if is_same else np.full(len(index), -1)
    if not is_same and labels.is_unique and labels.nlevels == index.nlevels:
        by_row = labels.get_indexer(index)
    fits_rows, by_id = bool((by_row >= 0).all()), np.full(len(index), -1)
    if ids is not None and (labels.is_unique or not fits_rows):
        by_id = places_by_id(labels, ids, where)
    fits_ids = ids is not None and bool((by_id >= 0)[ids.codes >= 0].all())
    is_plainly_rows = is_default or (is_same and labels.names == index.names)
    if fits_rows and ((by_id == by_row)[by_id >= 0].all() or (is_plainly_rows and not fits_ids)):
        return by_row
    if fits_rows and (is_plainly_rows or not fits_ids):
        raise SailError(
            f"The index of {name} could hold the labels of the data's rows or the people's ids, and those match "
            f"different people. Index both by the id, or put {name} in the order of the data and pass "
            f"{name}.to_numpy()."
        )
    if fits_ids or (not is_default and (by_id >= 0).any()):
        return by_id
    if ids is not None and not is_default and (by_row < 0).all():
        check_someone_is_found(by_id, labels, ids, where)
    if is_default or not labels.is_unique:
        raise SailError(f"The index of {name} is not that of the data. Align it, or pass {name}.to_numpy().")
    return by_row


def aligned(values: Any, index: pd.Index, role: str, ids: pd.Categorical | None = None) -> Any:
    """A Series in the order of the table's rows. Anything else is taken by position."""
    if not isinstance(values, pd.Series) or values.index.equals(index):
        return as_pandas(values)
    places = places_in(values.index, index, ids, role)
    if (places < 0).any():
        raise SailError(f"The index of {role} is not that of the data. Align it, or pass {role}.to_numpy().")
    return values.iloc[places].set_axis(index)
