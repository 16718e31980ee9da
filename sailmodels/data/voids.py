"""A column that is missing for everyone at some level of another. Such values are seldom missing at random: cigarettes
a day are not asked of those who do not smoke."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, counted, warn

from .complete import CompleteRows
from .roles import RESPONSE
from .table import Column, Table, is_missing, plain

_MOST_LEVELS, _MOST_COLUMNS, _MOST_TOLD = 12, 200, 3
_NEARLY_ALL, _BY_CHANCE = 0.95, 1e-6  # Of a level's rows, that lack a value.


def tell_of_voids(table: Table, complete: CompleteRows, exposures: list[str]) -> None:
    rows = complete.considered
    lacking = [name for name in complete.values if name in complete.n_missing or name in complete.is_filled]
    if not lacking or complete.n_copies > 1:
        return
    outcomes = {name for role in RESPONSE if role in complete.roles for name in complete.roles[role].columns}
    others = {name: table[name][rows] for name in [*exposures, *complete.variables][:_MOST_COLUMNS]}
    found = [
        (name, other, *void)
        for name in lacking[:_MOST_COLUMNS]
        for other, column in others.items()
        if other != name
        for void in _voids(is_missing(table[name])[rows], column, other in exposures)
    ]
    for name, other, level, n, size in found[:_MOST_TOLD]:
        share = "all" if n == size else f"{n:,} of the"
        cause = f"Column {name!r} is missing in {share} {counted(size, 'row')} where {other!r} is {level}."
        is_kept = name not in outcomes and (complete.gaps is not None or name in complete.is_filled)
        if other in exposures and len(pd.unique(complete.values[other])) == 1:
            raise SailError(f"{cause} So nothing is left to compare the others with. Check how the data were joined.")
        if is_kept:
            warn(
                f"{cause} They are given values like other people's. If the question did not apply to them, give them "
                "its true value first, such as 0 or a level of its own.",
                DataWarning,
            )
        elif complete.gaps is None or other in exposures:
            warn(f"{cause} So the results say nothing of those people. Fill it in, or leave it out.", DataWarning)


def _voids(is_absent: Array, column: Column, is_exposure: bool) -> Iterator[tuple[str, int, int]]:
    """The values at which all rows are absent, but for a few strays; with how many are absent, and of how many. A
    number's are its lowest or highest."""
    is_known = ~is_missing(column)
    is_absent, column = is_absent[is_known], column[is_known]
    if is_absent.all() or not is_absent.any():
        return
    codes, levels = pd.factorize(column)
    if len(levels) <= _MOST_LEVELS or isinstance(column, pd.Categorical):
        sizes, absent = np.bincount(codes), np.bincount(codes, is_absent)
        is_void = absent >= _NEARLY_ALL * sizes
        voids = {repr(plain(levels[own])): (absent[own], sizes[own]) for own in np.flatnonzero(is_void)}
    else:
        low, high = column[~is_absent].min(), column[~is_absent].max()
        ends = {f"below {low:g}": np.sum(column < low), f"above {high:g}": np.sum(column > high)}
        # Values that go missing more often towards one end may well be missing at random.
        voids = {where: (n, n) for where, n in ends.items() if n > 0.8 * is_absent.sum()}
    for where, (n, size) in voids.items():
        is_no_accident = special.bdtrc(n - 1, int(size), is_absent.mean()) < _BY_CHANCE
        if is_no_accident or (is_exposure and len(levels) == 2 and n == size):
            yield where, int(n), int(size)
