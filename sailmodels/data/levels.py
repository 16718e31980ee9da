"""Matches values to the levels that were learned."""

from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError, listing

from .table import Column, plain


def level_numbers(column: Column, levels: list[Any]) -> Array:
    """Each value's position among the levels. 2, 2.0 and "2" all match a level written in any of those ways."""
    codes, distinct = (column.codes, column.categories) if isinstance(column, pd.Categorical) else pd.factorize(column)
    position = {str(level): index for index, level in enumerate(levels)}
    position |= {level: index for index, level in enumerate(levels)}
    # Stata keeps 0.1 in single precision, where it is 0.10000000149.
    position = {_single(level): index for index, level in enumerate(levels)} | position
    found = np.array(
        [
            position.get(value, position.get(str(value), position.get(_single(value), -1)))
            for value in map(plain, distinct)
        ],
        int,
    )
    numbers = found[codes]
    if (numbers < 0).any():
        unseen = [plain(value) for value in distinct[np.unique(codes[numbers < 0])]]
        raise SailError(
            f"the level {listing(unseen)} was not seen in fitting. The levels are {listing(levels, 20)}. "
            "Recode those rows, or drop them."
        )
    return numbers


def find_level(value: Any, levels: list[Any]) -> Any:
    """The level that one value matches, or None."""
    try:
        return levels[level_numbers(pd.Categorical([value]), levels)[0]]
    except SailError:
        return None


def _single(value: Any) -> Any:
    return float(np.float32(value)) if isinstance(value, float) and abs(value) < 1e6 else value
