"""What is missing from a table that is to be imputed, and the stand-ins that hold its place until then."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sailmodels._types import Array

from .table import Column, is_missing

LOST = "a missing outcome"  # The reason that such rows are not fitted. The others are weighted to stand for them.
_BY_CHANCE = 1e-3


@dataclass(frozen=True)
class Lost:
    """The rows that lack only an outcome."""

    source: Array
    values: dict[str, Column]
    weight: Array  # Of one person.
    count: Array


@dataclass(frozen=True)
class Gaps:
    """Arrays have a value for each row of the user's whole table."""

    is_absent: dict[str, Array] = field(default_factory=dict)  # Of each column that has gaps.
    owner: dict[str, Array] = field(default_factory=dict)  # For a column with one value in each cluster or person.
    group: Array | None = None  # The smallest groups whose rows are alike: people, clusters or strata.
    lost: Lost | None = None


def owner_of(column: Column, nestings: list[Array]) -> Array | None:
    """The first grouping within which the known values never differ, where chance would not do that."""
    if not nestings:
        return None
    is_known = ~is_missing(column)
    code = pd.factorize(column[is_known])[0]
    log_agreement = np.log(np.sum((np.bincount(code) / len(code)) ** 2))
    for groups in nestings:
        _, first, member = np.unique(groups[is_known], return_index=True, return_inverse=True)
        if (len(code) - len(first)) * log_agreement < np.log(_BY_CHANCE) and (code == code[first[member]]).all():
            return groups
    return None


def with_stand_ins(column: Column, owner: Array | None, is_donor: Array) -> Column:
    """Known values, spread as they are, so that knots and levels can be learned. A group passes on its own."""
    owner = np.arange(len(column)) if owner is None else np.unique(owner, return_inverse=True)[1]
    known = np.flatnonzero(~is_missing(column))
    donors = known[is_donor[known]]
    donors = donors[np.argsort(column.codes[donors] if isinstance(column, pd.Categorical) else column[donors])]
    donor = np.full(owner.max() + 1, -1)
    donor[owner[known]] = known
    n = int((donor < 0).sum())
    donor[donor < 0] = donors[((np.random.default_rng(0).permutation(n) + 0.5) / max(n, 1) * len(donors)).astype(int)]
    return column[donor[owner]]
