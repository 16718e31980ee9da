"""Sorts rows into named classes: a factor's levels, or a number's thirds."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import quantiles, thirds
from sailmodels.data.table import Column, as_numbers, is_missing, observed_levels
from sailmodels.design.design import Design
from sailmodels.design.labels import level_name
from sailmodels.errors import SailError
from sailmodels.fitted.estimand import show_apart

from . import settings


class Classes(NamedTuple):
    name: str
    level: Array  # Of each row.
    labels: list[str]
    cuts: Array | None = None  # The lower ends of all classes but the first, where those were asked for.

    def named_by(self, design: Design) -> "Classes":
        return self._replace(labels=[level_name(design, self.name, label) for label in self.labels])


def classes_of(
    name: str, column: Column, is_factor: bool, counts: Array | None, absent: Array | None, cuts: Any = None
) -> Classes:
    """`cuts` are the lower ends of all classes but the first, or a number of equal classes. Rows that lack a value, or
    that are marked `absent`, are a class of their own."""
    absent = is_missing(column) if absent is None else absent | is_missing(column)
    if absent.all():
        raise SailError(f"Column {name!r} is missing in every row that was analysed, so it has no subgroups.")
    known, counts = column[~absent], None if counts is None else counts[~absent]
    if cuts is not None:
        of_known, labels, cuts = _cut(name, as_numbers(known, name), cuts, counts)
    elif is_factor or len(pd.unique(known)) <= 2:
        levels = observed_levels(known)
        of_known, labels = level_numbers(known, levels), show_apart(levels)
    else:
        of_known, labels = named_thirds(as_numbers(known, name), counts)
    level = np.full(len(column), len(labels))
    level[~absent] = of_known
    return Classes(name, level, [*labels, "missing"] if absent.any() else labels, cuts)


def _cut(name: str, values: Array, cuts: Any, counts: Array | None) -> tuple[Array, list[str], Array]:
    if isinstance(cuts, int | np.integer) and 2 <= cuts <= settings.MOST_SUBGROUPS:
        ends = np.unique(quantiles(values, np.arange(1, cuts) / cuts, counts))
        ends = np.unique(np.unique(values)[np.searchsorted(np.unique(values), ends[ends > values.min()])])
        ends = ends if len(ends) else np.unique(values)[1:2]  # Most have the least value.
    else:
        ends = np.asarray(cuts)
        if ends.ndim != 1 or not ends.size or ends.dtype.kind not in "fiu" or not np.isfinite(ends).all():
            raise SailError(
                f"For {name!r}, give a list of cut points such as [65], or a number of equal groups, not {cuts!r}."
            )
        ends = np.unique(ends).astype(float)
    level, shown = np.searchsorted(ends, values, side="right"), show_apart(ends.tolist())
    if not len(ends) or len(np.unique(level)) <= len(ends):
        raise SailError(
            f"The cuts {cuts!r} leave a subgroup of {name!r} empty. It runs from {values.min():g} to {values.max():g}. "
            "Move or drop a cut."
        )
    return level, ranges_between(shown), ends


def ranges_between(cuts: list[str]) -> list[str]:
    return [f"< {cuts[0]}", *(f"{low} to < {high}" for low, high in itertools.pairwise(cuts)), f"≥ {cuts[-1]}"]


def named_thirds(values: Array, counts: Array | None) -> tuple[Array, list[str]]:
    level, cuts = thirds(values, counts)
    shown = show_apart(cuts.tolist())
    between = [f"> {low} to {high}" for low, high in itertools.pairwise(shown)]
    names = [f"≤ {shown[0]}", *between, f"> {shown[-1]}"]
    members = [values[level == number] for number in range(len(names))]
    if all(len(third) and not np.ptp(third) for third in members):  # Such as 0, 1 and 2 births.
        return level, show_apart([float(third[0]) for third in members])
    return level, names
