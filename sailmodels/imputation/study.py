"""The people who are imputed: those who are fitted, and after them those who lack an outcome."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.data.gaps import Gaps, Lost
from sailmodels.data.memory import check_memory
from sailmodels.data.rows import Given, Rows
from sailmodels.data.table import Column, observed_levels, stack
from sailmodels.design.design import Design
from sailmodels.errors import DataWarning, SailError, counted, listing, warn

from .tails import tails_of

Codes = dict[str, Array]  # For each column, each row's position in its `support`.


@dataclass(frozen=True)
class Vacancies:
    """Rows to impute. Those of one unit get one value."""

    rows: Array
    owner: Array | None  # Of every row, where a column has one value in each cluster or person.

    @cached_property
    def unit(self) -> Array:
        """Of each of the rows, from 0."""
        return np.unique(self.rows if self.owner is None else self.owner[self.rows], return_inverse=True)[1]

    @cached_property
    def first_rows(self) -> Array:
        """Of each unit."""
        return np.asarray(self.rows[np.unique(self.unit, return_index=True)[1]])

    @cached_property
    def summing(self) -> sparse.csr_array:
        """Adds up each unit's rows."""
        return sparse.csr_array((np.ones(len(self.unit)), (self.unit, np.arange(len(self.unit)))))


@dataclass(frozen=True)
class Gapped:
    """A column. It is imputed from the values that were seen and their tails, so its bounds and its steps are kept."""

    support: Column  # The distinct values, in order.
    unseen: Array  # The share that each has beside the rows that take it.
    has_levels: bool
    vacancies: Vacancies


@dataclass(frozen=True)
class Study:
    design: Design
    rows: Rows  # Those that are fitted, with stand-ins.
    columns: dict[str, Gapped]
    stand_ins: Codes
    weight: Array  # Of every row, with its count.
    count: Array
    group: Array | None  # Rows of one group share a random intercept.

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def has_lost(self) -> bool:
        return len(self) > len(self.rows)

    @cached_property
    def missing_shares(self) -> dict[str, float]:
        """Of the columns to impute, with the exposure's last."""
        names = sorted(self.columns, key=lambda name: name in self.design.exposure.variables)
        shares = {name: float(self.count[self.columns[name].vacancies.rows].sum() / self.count.sum()) for name in names}
        return {name: share for name, share in shares.items() if share}

    @cached_property
    def effective_weight(self) -> Array:
        """Scaled to add up to Kish's effective size, so that a posterior is not too sure of itself."""
        return np.asarray(self.weight * self.weight.sum() / np.sum(self.weight**2 / self.count))

    def values(self, codes: Codes, rows: slice = slice(None)) -> dict[str, Column]:
        return {name: column.support[codes[name][rows]] for name, column in self.columns.items()}

    def fitted_rows(self, codes: Codes) -> Rows:
        return replace(self.rows, values=self.values(codes, slice(len(self.rows))))


def study_of(design: Design, rows: Rows) -> Study:
    gaps = rows.gaps or Gaps()
    if rows.sampling.is_aggregated and (gaps.is_absent or gaps.lost):
        raise SailError(
            "The rows are cells of a table, each of many people, so a cell has no one value to impute. Give the "
            "missing values a level of their own, or pass missing='drop'."
        )
    rows = _one_person_in_each_gap(rows, gaps)
    source, values, weight, count = rows.source, dict(rows.values), rows.outcome.weight, rows.sampling.counts
    if (lost := gaps.lost) is not None:
        kept = np.flatnonzero(_has_a_like(design, rows, lost) & (lost.count > 0))
        times = np.where(_has_gap(gaps, lost.source[kept]), lost.count[kept], 1).astype(int)
        kept, people = np.repeat(kept, times), np.repeat(lost.count[kept] / times, times)
        source, weight = np.append(source, lost.source[kept]), np.append(weight, lost.weight[kept] * people)
        values = {name: stack([column, lost.values[name][kept]], name) for name, column in values.items()}
        count = np.append(count, people)
    columns, codes = {}, {}
    for name, column in values.items():
        columns[name], codes[name] = _gapped(design, name, column, gaps, source, count)
    group = None if gaps.group is None else np.unique(gaps.group[source], return_inverse=True)[1]
    return Study(
        design,
        rows,
        columns,
        codes,
        weight,
        count,
        group if group is not None and 0 < group.max() < len(group) - 1 else None,
    )


def _has_gap(gaps: Gaps, source: Array) -> Array:
    return np.asarray(
        np.any([np.zeros(len(source), bool), *(flags[source] for flags in gaps.is_absent.values())], axis=0)
    )


def _one_person_in_each_gap(rows: Rows, gaps: Gaps) -> Rows:
    """The people whom one row counts need not share a missing value."""
    times = np.where(_has_gap(gaps, rows.source), rows.sampling.counts, 1).astype(np.int64)
    if times.max() == 1:
        return rows
    check_memory(times.sum() * (len(rows.values) + 200), f"Imputing {times.sum():,} people", "Pass missing='drop'.")
    origin, given = (
        np.repeat(np.arange(len(rows)), times),
        rows.given or Given(np.arange(len(rows)), rows.outcome, rows.source),
    )
    first_part = np.cumsum(times) - times
    return replace(rows.parted(origin, 1 / times[origin]), given=given._replace(fitted_as=first_part[given.fitted_as]))


def _has_a_like(design: Design, rows: Rows, lost: Lost) -> Array:
    """No one can stand for a level in which everyone lacks the outcome."""
    has_like = np.ones(len(lost.source), bool)
    for name in design.factor_columns:
        is_seen = pd.Series(lost.values[name]).isin(observed_levels(rows.values[name])).to_numpy()
        if not is_seen.all():
            warn(
                f"No one with {name!r} at {listing(observed_levels(lost.values[name][~is_seen]))} has an outcome, so "
                f"the results say nothing of those {counted((~is_seen).sum(), 'row')}. To keep them, merge that level.",
                DataWarning,
            )
        has_like &= is_seen
    return has_like


def _gapped(design: Design, name: str, column: Column, gaps: Gaps, source: Array, count: Array) -> tuple[Gapped, Array]:
    keys = column.codes if isinstance(column, pd.Categorical) else column
    _, first, code = np.unique(keys, return_index=True, return_inverse=True)
    has_levels = name in design.factor_columns or isinstance(column, pd.Categorical) or len(first) <= 2
    is_absent = gaps.is_absent[name][source] if name in gaps.is_absent else np.zeros(len(source), bool)
    if has_levels and is_absent.any() and (is_lone := np.bincount(code, count * ~is_absent) == 1).any():
        warn(
            f"The level {listing(observed_levels(column[first[is_lone]]))} of {name!r} is seen in only one row, so "
            "whether it is imputed in others rests on that row alone. Merge it with another level.",
            DataWarning,
        )
    owner = np.unique(gaps.owner[name][source], return_inverse=True)[1] if name in gaps.owner else None
    if owner is not None:
        is_absent = np.bincount(owner, ~is_absent)[owner] == 0
    rows = np.flatnonzero(is_absent & (len(first) > 1))
    support, unseen = column[first], np.zeros(len(first))
    tails, shares = tails_of(column[~is_absent]) if len(rows) and not has_levels else (np.empty(0), np.empty(0))
    if len(tails) and _can_evaluate(design, name, tails):
        n_low = np.searchsorted(tails, support[0])
        support, unseen, code = np.insert(tails, n_low, support), np.insert(shares, n_low, unseen), code + n_low
    return Gapped(support, unseen, has_levels, Vacancies(rows, owner)), code


def _can_evaluate(design: Design, name: str, values: Array) -> bool:
    """A term such as log(x - 5) has a bound of its own."""
    terms = [term for block in design.blocks_of_variable[name] for term in design.blocks[block]]
    try:
        for factor in (factor for term in terms for factor in term.factors if factor.expression.columns == (name,)):
            factor.evaluate({name: values}, design.names)
    except SailError:
        return False
    return True
