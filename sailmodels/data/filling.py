"""Fills a trial's missing baseline values without the outcome or the arm, which cannot bias its effect (White and
Thompson 2005)."""

import numpy as np
import pandas as pd

from .table import Column, is_missing

_MOST_CODES = 12


def filled(column: Column) -> Column:
    """With the mean. A factor, or a number that may be codes, gets its commonest value."""
    absent, column = is_missing(column), column.copy()
    if isinstance(column, pd.Categorical):
        column[absent] = column.categories[np.bincount(column.codes[~absent]).argmax()]
        return column
    distinct, counts = np.unique(column[~absent], return_counts=True)
    column[absent] = distinct[counts.argmax()] if len(distinct) <= _MOST_CODES else column[~absent].mean()
    return column
