"""Planned visits and measured times: their order, and what makes a table of them unusable."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError, listing

from .table import Column, is_missing, observed_levels

MISSED = "a missed visit"
MOST_VISITS = 30
_NUMBER = re.compile(r"(?<!\w)-\d+(?:\.\d+)?|\d+(?:\.\d+)?")


def ordered_visits(name: str, column: Column, is_order_chosen: bool) -> list[Any]:
    """From the first. Text needs an order that someone set, or must differ in one number alone, as "Week 2" does."""
    visits = observed_levels(column)
    if len(visits) > MOST_VISITS:
        raise SailError(
            f"visit={name!r} has {len(visits):,} values, and at most {MOST_VISITS} visits can be planned. If they are "
            f"measured times, use time={name!r}."
        )
    if len(visits) < 2:
        raise SailError(f"Every outcome is at one visit of {name!r}, {visits[0]!r}. Drop visit= and id=.")
    if is_order_chosen or not any(isinstance(visit, str) for visit in visits):
        return visits
    numbers = [_NUMBER.findall(str(visit)) for visit in visits]
    frames = {re.sub(r"s\b|\s", "", _NUMBER.sub("#", str(visit).casefold())) for visit in visits}
    if len(frames) > 1 or any(len(own) != 1 for own in numbers) or len({float(*own) for own in numbers}) < len(visits):
        raise SailError(
            f"The visits of {name!r} are text with no clear order: {listing(visits)}. Give it one, from the first: "
            f"data[{name!r}] = pandas.Categorical(data[{name!r}], [...], ordered=True)."
        )
    return [visit for _, visit in sorted(zip((float(*own) for own in numbers), visits))]


def is_constant_within(groups: Array, column: Column) -> bool:
    """But for its missing values."""
    is_known = ~is_missing(column)
    code = pd.factorize(column[is_known])[0]
    _, first, member = np.unique(groups[is_known], return_index=True, return_inverse=True)
    return bool((code == code[first[member]]).all())


def carried_within(person: Array, column: Column) -> Column:
    """A baseline value is often written on only some of a person's rows. A person of −1 is not known."""
    is_absent, has_id = is_missing(column), person >= 0
    if not is_absent.any() or not is_constant_within(person[has_id], column[has_id]):
        return column
    donor = np.full(person.max() + 2, -1)
    donor[person[~is_absent & has_id]] = np.flatnonzero(~is_absent & has_id)
    return column[np.where(is_absent & (donor[person] >= 0), donor[person], np.arange(len(person)))]
