"""Outcomes of more than two values: ordered levels, and the ways in which follow-up may end."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.errors import DataWarning, SailError, listing, suggestion, warn
from sailmodels.families.outcome import Outcome

from .levels import level_numbers
from .table import Column, observed_levels, quoted, read_column, text_among_numbers

_MOST_LEVELS, MOST_CAUSES = 250, 12
_SHORT_SCALE = 12
_NUMBERED = re.compile(r"\s*(\d+)(?![\d.,]*\d)")
_CENSORED = re.compile(r"(?i)0|censor(ed|ing)?|alive|none|no event")


def ordered_levels(column: Column, label: str, is_ordered: bool) -> list[Any]:
    """From the lowest. Text must have an order that someone set, or begin with numbers, as "2 = moderate" does."""
    levels = observed_levels(column)
    words = [level for level in levels if isinstance(level, str)]
    if words and not is_ordered:
        numbers = [int(found[1]) if (found := _NUMBERED.match(str(level))) else None for level in levels]
        if None in numbers or len(set(numbers)) < len(levels):
            if numbers.count(None) < len(levels) / 2:
                raise SailError(f"The outcome {label!r} holds text among its numbers: {text_among_numbers(column)}")
            raise SailError(
                f"The outcome {label!r} is text with no order: {listing(levels)}. Give it one, from the lowest level: "
                f"data[{label!r}] = pandas.Categorical(data[{label!r}], [...], ordered=True)."
            )
        levels = [level for _, level in sorted(zip(numbers, levels))]
    if not isinstance(column, pd.Categorical) and (fractions := [level for level in levels if level % 1]):
        raise SailError(
            f"The outcome {label!r} must hold whole numbers under family='ordinal', not {fractions[0]:g}. If its "
            f"values are levels, make it an ordered pandas.Categorical."
        )
    if len(levels) == 1:
        raise SailError(f"The outcome {label!r} is constant, always {levels[0]!r}, so there is nothing to fit.")
    if len(levels) > _MOST_LEVELS:
        raise SailError(
            f"The outcome {label!r} has {len(levels):,} values, and family='ordinal' takes at most {_MOST_LEVELS}. "
            "Merge levels, or use family='gaussian' or 'gamma'."
        )
    return levels


def warn_of_lone_levels(levels: list[Any], outcome: Outcome, label: str) -> None:
    """On a long scale they are to be expected."""
    people = np.bincount(outcome.y.astype(int), outcome.count, len(levels)) / outcome.n_copies
    if len(levels) <= _SHORT_SCALE and (lone := [level for level, n in zip(levels, people) if n <= 1]):
        warn(
            f"The level {listing(lone)} of the outcome {label!r} is seen in only one row. The odds ratios hold, but "
            "that level's chance is barely known. Check that it is no slip, or merge it with a neighbour.",
            DataWarning,
        )


def declared_level(argument: str, value: Any, levels: list[Any], label: str) -> Any:
    try:
        return levels[level_numbers(read_column(pd.Series([value], dtype=object), argument), levels)[0]]
    except SailError:
        raise SailError(f"{argument}={value!r} is no value of {label!r}. {suggestion(value, levels)}") from None


def causes_of(column: Column, label: str, event: Any, censored: list[Any]) -> tuple[list[Any], list[int]]:
    """Each value, and its cause: 0 for censoring, 1 for the event, and from 2 for those that compete.

    Where `censored` is not said, it is 0 or a word that leaves no doubt.
    """
    levels = observed_levels(column)
    if event is None:
        raise SailError(f"censored= needs event= too, to say which value of {label!r} is the event.")
    event = declared_level("event", event, levels, label)
    if censored == [0] and 0 not in levels and not any(isinstance(level, str) for level in levels):
        warn(f"{label!r} is never 0, so no row is censored. If another value marks censoring, say so.", DataWarning)
        censored = []
    elif censored:
        censored = [declared_level("censored", value, levels, label) for value in censored]
    elif len(censored := [own for own in levels if own != event and _CENSORED.fullmatch(str(own).strip())]) != 1:
        raise SailError(
            f"{label!r} has the values {listing(levels)}, and event={event!r} leaves open which of the others mark "
            "censoring. Say so with censored=, as one value or a list. Every other value is then a competing event."
        )
    if event in censored:
        raise SailError(f"{event!r} is given as both event= and censored=. It can be only one of them.")
    others = [level for level in levels if level != event and level not in censored]
    if len(others) > MOST_CAUSES:
        raise SailError(
            f"{label!r} has {len(others):,} kinds of competing event, such as {listing(others, 3)}. Merge them, or "
            f"check that the outcome is written as Surv(time, {quoted(label)}), with the time first."
        )
    return [*censored, event, *others], [0] * len(censored) + np.arange(1, len(others) + 2).tolist()
