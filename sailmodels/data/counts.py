"""Tells a table of counts from a sample of people."""

import re

import numpy as np
import pandas as pd

from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.family import Family

from .rows import Rows
from .table import Column, Table

_COUNT_NAME = re.compile(r"(?i)counts?|freq\w*|n_?(people|persons|subjects|patients|obs)")
_MOST_COLUMNS = 30
_NEARLY_FULL = 1.5  # Possible cells for each row.


def warn_if_weights_are_counts(label: str, rows: Rows, table: Table) -> None:
    weight = rows.outcome.weight
    if rows.outcome.count is not None or rows.n_copies > 1 or rows.sampling.has_units:
        return
    if (weight % 1).any() or weight.mean() < 1.5 or weight.min() == weight.max():
        return
    used = [rows.outcome.y, *rows.values.values(), *([] if rows.outcome.time is None else [rows.outcome.time])]
    others = (
        [column for name, column in table.frame.items() if name != label] if len(table.names) < _MOST_COLUMNS else []
    )
    if _COUNT_NAME.fullmatch(label) or _is_tabulated(used) or _is_tabulated([own.astype(str) for own in others]):
        warn(
            f"The weights {label!r} look like counts of people. weights= takes them as sampling weights, so intervals "
            f"are those of {len(rows):,} people, not of {weight.sum():,.0f}. If they are counts, pass them as "
            "freq_weights=.",
            DataWarning,
        )


def _is_tabulated(columns: list[Column]) -> bool:
    """Whether no two rows are alike, though among individuals many would be."""
    if not 0 < len(columns) < _MOST_COLUMNS:
        return False
    codes, n = np.array([pd.factorize(column)[0] + 1 for column in columns]), len(columns[0])
    sizes = [np.bincount(own) for own in codes]
    n_cells = np.prod([float(np.count_nonzero(own)) for own in sizes])
    pairs_by_chance = np.prod([own @ (own - 1) / (n * (n - 1)) for own in sizes]) * n * (n - 1) / 2
    is_crowded = pairs_by_chance >= 5 or (pairs_by_chance > 0 and n_cells <= _NEARLY_FULL * n)
    return bool(is_crowded and np.unique(codes, axis=1).shape[1] == n)


def decide_if_aggregated(rows: Rows, family: Family, has_offset: bool, declared: bool | None) -> bool:
    """Whether the rows are the cells of a table of counts and person-time. No two cells are alike, where many people
    would be."""
    if declared:
        if not family.has_rates and rows.outcome.count is None:
            raise SailError(
                f"aggregated=True is for a table of counts and person-time, which needs family='poisson' or 'negbin', "
                f"not {family.name!r}. Give other tables as cbind(cases, controls), or with freq_weights=."
            )
        if family.has_rates and (not rows.sampling.is_simple or rows.outcome.count is not None):
            raise SailError("With aggregated=True each row is a cell, so it has no weights, cluster or id. Drop those.")
        return family.has_rates
    n = rows.n_records
    is_possible = family.has_rates and has_offset and rows.sampling.is_simple and rows.outcome.count is None
    if declared is not None or not is_possible or rows.outcome.n_events < n:
        return False
    columns = [column[:n] for column in rows.values.values()]
    if not _is_tabulated(columns):
        return False
    if np.prod([float(len(pd.unique(column))) for column in columns]) > _NEARLY_FULL * n:
        warn(
            f"No two rows have the same {listing(rows.values)}, so they are taken to be the cells of a table of counts "
            "and person-time, and not people. That changes the intervals. Say which they are: aggregated=True or "
            "False.",
            DataWarning,
        )
    return True
