"""Reads the outcome, and says why if it does not suit its family."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, listing, suggestion, warn
from sailmodels.families.family import Family

from .events import guess_event, looks_like_censoring
from .levels import level_numbers
from .table import Column, as_numbers, observed_levels, quoted, read_column


def event_levels(
    family: Family, column: Column, label: str, is_ordered: bool, times: str, declared: Any
) -> list[Any] | None:
    """The non-event and the event of a binomial outcome or an event flag.

    `is_ordered` says that the user set the levels' order, and `declared` is the value that they named as the event.
    """
    if not family.has_event_flag:
        if declared is not None:
            raise SailError(f"event= has no meaning under family={family.name!r}. It is for 'binomial' and 'cox'.")
        return None
    levels = observed_levels(column)
    if declared is not None and len(levels) <= 2:
        return _as_declared(family, levels, declared, label)
    if family.has_time and looks_like_censoring(label) and levels in ([0], [1], [0, 1]):
        warn(
            f"The event is taken to be {label} = 1, but a flag of that name often marks the rows that were censored. "
            "A wrong guess swaps events and censorings. Say which it is: event=0 or event=1.",
            DataWarning,
        )
    if family.has_time and levels in ([0], [1]):
        return [0, 1]
    if len(levels) == 1:
        raise SailError(f"The outcome {label!r} is constant, always {levels[0]!r}. It needs events and non-events.")
    if len(levels) > 2:
        remedy = f"Use another family, or write the event as a comparison, such as I({label} == {levels[-1]!r})."
        if family.has_time:
            remedy = (
                f"For one kind of event, write Surv({times}, {quoted(label)} == {1 if 1 in levels else levels[-1]!r}). "
                "The other kinds are then censored, which gives a cause-specific hazard."
            )
        raise SailError(
            f"{label!r} must have two values to mark an event under family={family.name!r}, but it has {len(levels)}: "
            f"{listing(levels, 5)}. {remedy}"
        )
    (other, event), is_sure = guess_event(levels, is_ordered)
    if not is_sure:
        ways = [f"{quoted(label)} == {level!r}" for level in (other, event)]
        ways = [f"Surv({times}, {way})" if family.has_time else f"I({way})" for way in ways]
        warn(
            f"The event in {label!r} is taken to be {event!r}, not {other!r}. That is a guess, and a wrong one "
            f"reverses every effect. To say which it is, pass event=, or write the outcome as {ways[0]} or {ways[1]}.",
            DataWarning,
        )
    return [other, event]


def _as_declared(family: Family, levels: list[Any], declared: Any, label: str) -> list[Any]:
    try:
        event = levels[level_numbers(read_column(pd.Series([declared], dtype=object), "event"), levels)[0]]
    except SailError:
        raise SailError(f"event={declared!r} is no value of {label!r}. {suggestion(declared, levels)}") from None
    if len(levels) == 1 and not family.has_time:
        raise SailError(f"The outcome {label!r} is constant, always {event!r}. It needs events and non-events.")
    unseen = "censored" if isinstance(event, str) else int(event == 0)
    return [next((level for level in levels if level != event), unseen), event]


def read_outcome(
    family: Family, column: Column, label: str, levels: list[Any] | None, name_rows: Callable[[Array], str]
) -> Array:
    if levels is not None:
        try:
            return level_numbers(column, levels).astype(float)
        except SailError as error:
            raise SailError(f"In the outcome {label}: {error}") from None
    if isinstance(column, pd.Categorical) and len(observed_levels(column)) == 2:
        raise SailError(
            f"The outcome {label!r} has the levels {listing(observed_levels(column))}. Use family='binomial'."
        )
    y = as_numbers(column, label)
    family.check_values(y, label, name_rows)
    return y
