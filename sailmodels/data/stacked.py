"""Imputed copies that were given as one long table, as mice, Stata, SAS and SPSS write them."""

import re

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, warn

from .complete import CompleteRows
from .table import Table

_NUMBERS_COPIES = re.compile(r"(?i)[._]?(imp(utation)?|mi_m|mj|mi|m|copy|dataset)[._]?(n|no|nr|num|number|id)?")
_FEWEST_VALUES, _MOST_COLUMNS = 10, 200


def warn_of_stacked_copies(table: Table, complete: CompleteRows) -> None:
    """A column's name only says where to look. The evidence is that its blocks hold the same people."""
    frame = table.frame
    numberings = {name: frame.index.get_level_values(name) for name in frame.index.names if isinstance(name, str)}
    numberings |= {name: table.series(name) for name in table.names if _NUMBERS_COPIES.fullmatch(name)}
    for name in filter(_NUMBERS_COPIES.fullmatch, numberings):
        block = pd.factorize(np.asarray(numberings[name])[complete.considered])[0]
        sizes = np.bincount(block + 1)[1:]
        if (
            len(sizes) > 1
            and sizes.min() >= _FEWEST_VALUES
            and block.min() == 0
            and _repeat(frame.iloc[complete.considered, :_MOST_COLUMNS], block)
        ):
            warn(
                f"The data seem to be {len(sizes)} imputed copies of one table, numbered by {name!r}. As one table, "
                f"each person counts {len(sizes)} times, so every interval is too narrow. Pass the copies as a list: "
                f"[copy.reset_index(drop=True) for number, copy in data.groupby({name!r}) if number > 0].",
                DataWarning,
            )
            return
    if (n_copies := _copies_by_label(table, complete)) > 1:
        warn(
            f"The data seem to be {n_copies} copies of one table: each label of the index comes {n_copies} times, with "
            "one outcome. As one table, each person counts that often, so every interval is too narrow. If they are "
            "imputed copies, pass them as a list, without joining them.",
            DataWarning,
        )


def _copies_by_label(table: Table, complete: CompleteRows) -> int:
    """As `pandas.concat` leaves them. Visits repeat their labels too, but not their outcomes."""
    if complete.index.is_unique or "id" in complete.roles or "cluster" in complete.roles:
        return 1
    label = pd.factorize(complete.index)[0]
    sizes, names = np.bincount(label + 1)[1:], complete.roles["outcome"].columns
    if np.ptp(sizes) or len(sizes) < 3 * _FEWEST_VALUES or not names:
        return 1
    block = pd.Series(label).groupby(label).cumcount().to_numpy()
    is_same = all(table.series(name).groupby(label).nunique().max() == 1 for name in names)
    return int(sizes[0]) if is_same and _repeat(table.frame.iloc[:, :_MOST_COLUMNS], block) else 1


def _repeat(frame: pd.DataFrame, block: Array) -> bool:
    """Whether some columns have the same values in the last two blocks, with too many of them for chance."""
    n_values = 0
    for _, column in frame.items():
        first, second = (
            np.sort(pd.factorize(column.astype(str))[0][block == own]) for own in (block.max() - 1, block.max())
        )
        n_values += (len(np.unique(first)) - 1) * np.array_equal(first, second)
    return n_values >= _FEWEST_VALUES / 2
