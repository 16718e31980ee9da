"""Survival times, and follow-up that comes in intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, warn

from .complete import CompleteRows
from .rows import Given, Rows

# Times that differ by less than this share are one time, worked out in two ways. R's `aeqSurv` has the same figure.
_SAME_TIME = 1.5e-8
_ROUNDING = 1e-14


def read_follow_up(complete: CompleteRows) -> tuple[Array, Array | None]:
    """Each row's exit, and any entry."""
    time, label = complete.numbers("time"), complete.roles["time"].label
    tidy = (lambda times: times) if complete.is_literal else _with_ties
    if "entry" in complete.roles:
        time, entry = np.split(tidy(np.concatenate([time, complete.numbers("entry")])), 2)
        return time, entry
    time = np.abs(time) if not complete.is_literal and time.min() > -1e-12 * time.max() else time
    if (time < 0).any():
        raise SailError(
            f"The time {label!r} has negative values in {complete.name_rows(time < 0)}, such as {time.min():g}. Mend "
            "or drop those rows."
        )
    return tidy(time), None


def _with_ties(times: Array) -> Array:
    """Each run of nearly equal times becomes the shortest number among them, so that 0.3 stays 0.3."""
    distinct, member = np.unique(times, return_inverse=True)
    size = np.maximum(np.abs(distinct), 1e-3 * np.median(np.abs(times)))
    # Times on a far origin, such as seconds since 1970, are told apart as finely as their range calls for.
    reach = np.maximum(_SAME_TIME * np.minimum(size, np.ptp(distinct)), _ROUNDING * size)
    is_new = np.diff(distinct, prepend=-np.inf) > reach
    if is_new.all():
        return times
    run = np.cumsum(is_new) - 1
    lengths = np.zeros(len(run))
    shared = np.flatnonzero(np.bincount(run)[run] > 1)
    lengths[shared] = [len(repr(time)) for time in distinct[shared].tolist()]
    return np.asarray(distinct[np.lexsort((lengths, run))][is_new][run[member]])


def drop_empty_intervals(complete: CompleteRows) -> None:
    """As R's `Surv` does."""
    time, entry = read_follow_up(complete)
    is_empty = time <= entry
    if not is_empty.any():
        return
    cause = (
        f"The exit {complete.roles['time'].label!r} is not after the entry {complete.roles['entry'].label!r} in "
        f"{complete.name_rows(is_empty)}."
    )
    if complete.missing == "raise" or is_empty.all():
        raise SailError(f"{cause} Write Surv(entry, exit, event), with both times on one scale, and mend those rows.")
    if complete.missing == "drop":
        warn(f"{cause} They are never at risk, and were left out. Mend their times to keep them.", DataWarning)
    complete.drop(is_empty, "an exit that is not after the entry")


def in_sequence(rows: Rows) -> tuple[Array, Array]:
    """The rows sorted by copy, person and entry; and whether each is of the same person as the one before."""
    person, copy = rows.sampling.person, rows.sampling.copy
    assert rows.outcome.entry is not None and person is not None
    order = np.lexsort((rows.outcome.entry, person, copy))
    return order, (np.diff(person[order], prepend=-1) == 0) & (np.diff(copy[order], prepend=-1) == 0)


def joined_intervals(rows: Rows) -> Rows:
    """Join a person's intervals where nothing changes between them, so that cuts alter no knot, mean or fold."""
    (order, continues), outcome = in_sequence(rows), rows.outcome
    assert outcome.entry is not None and outcome.time is not None
    before = np.roll(order, 1)
    continues &= (outcome.entry[order] == outcome.time[before]) & ~outcome.has_any_event[before]
    for column in (*rows.values.values(), outcome.weight, outcome.offset, outcome.stratum, outcome.count):
        if column is not None and continues.any():
            codes = column.codes if isinstance(column, pd.Categorical) else column
            continues &= codes[order] == codes[before]
    by_copy = order.reshape(rows.n_copies, -1) % rows.n_records
    continues = np.tile(continues.reshape(rows.n_copies, -1).all(axis=0), rows.n_copies)
    if not continues.any() or (by_copy != by_copy[0]).any():
        return rows
    heads, tails = order[~continues], order[~np.append(continues[1:], False)]
    as_first_given, fitted_as = np.argsort(heads), np.empty(len(rows), int)
    fitted_as[order] = np.argsort(as_first_given)[np.cumsum(~continues) - 1]
    taken, tails = rows.take(heads[as_first_given]), tails[as_first_given]
    joined = replace(outcome.take(tails), entry=taken.outcome.entry)
    return replace(taken, outcome=joined, given=Given(fitted_as, outcome, rows.source))
