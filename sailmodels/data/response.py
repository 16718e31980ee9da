"""Reads the outcome, and says why if it does not suit its family."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.family import Family

from .events import guess_event
from .levels import level_numbers
from .table import Column, as_numbers, observed_levels, quoted


def event_levels(family: Family, column: Column, label: str, is_ordered: bool, times: str = "") -> list[Any] | None:
    """The non-event and the event of a binomial outcome or an event flag. `is_ordered`: the user set the order."""
    if not family.has_event_flag:
        return None
    levels = observed_levels(column)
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
            f"reverses every effect. To say which it is, write the outcome as {ways[0]} or {ways[1]}.",
            DataWarning,
        )
    return [other, event]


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
