"""Reads the outcome, and says why if it does not suit its family."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.family import Family

from .events import guess_event, looks_like_censoring
from .levels import level_numbers
from .outcome_levels import causes_of, declared_level, may_be_an_event, ordered_levels
from .screening import looks_like_missing
from .table import Column, as_numbers, observed_levels, quoted


@dataclass(frozen=True)
class OutcomeCoding:
    """How the outcome's values become numbers. Without `levels`, they are numbers already."""

    levels: list[Any] | None = None
    causes: list[int] | None = None  # Of each level, where a survival outcome has more than two.
    # The values of a column that a comparison such as `status == 1` censors, where those are several.
    merged_values: list[Any] = field(default_factory=list)

    def value_of(self, cause: int) -> Any:
        assert self.levels is not None
        return self.levels[cause if self.causes is None else self.causes.index(cause)]

    @property
    def competing_values(self) -> list[Any]:
        return [level for level, cause in zip(self.levels or (), self.causes or ()) if cause > 1]


def learn_outcome_coding(
    family: Family, column: Column, label: str, is_ordered: bool, times: str, event: Any, censored: list[Any] | None
) -> OutcomeCoding:
    """`is_ordered` says that the user set the levels' order, and `times` is how they wrote the follow-up."""
    if censored is not None and not family.has_time:
        raise SailError(f"censored= has no meaning under family={family.name!r}. It is for 'cox'.")
    if family.has_time and (censored is not None or (event is not None and len(observed_levels(column)) > 2)):
        return OutcomeCoding(*causes_of(column, label, event, censored))
    if family.has_ordered_levels and event is None:
        return OutcomeCoding(ordered_levels(column, label, is_ordered))
    return OutcomeCoding(_event_levels(family, column, label, is_ordered, times, event))


def _event_levels(
    family: Family, column: Column, label: str, is_ordered: bool, times: str, declared: Any
) -> list[Any] | None:
    """The non-event and the event of a binomial outcome or an event flag."""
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
        remedy = (
            f"If they have an order, use family='ordinal'. Or write the event as a comparison, such as I({label} == "
            f"{levels[-1]!r})."
        )
        if family.has_time:
            value = 1 if 1 in levels else levels[-1]
            remedy = (
                f"If other events compete with one, pass event={value!r} and censored=. To censor the others instead, "
                f"write Surv({times}, {quoted(label)} == {value!r}), which gives a cause-specific hazard alone."
            )
        codes = [level for level in levels if looks_like_missing(level)]
        if codes and len(levels) - len(codes) <= 2:
            remedy = (
                f"If {listing(codes)} marks a missing value, set it to NaN: data[{label!r}] = "
                f"data[{label!r}].mask(data[{label!r}].isin({codes!r}))."
            )
        else:
            remedy += " First set any value that means missing to NaN, since a comparison counts it as no event."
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
    event = declared_level("event", declared, levels, label)
    if len(levels) == 1 and not family.has_time:
        raise SailError(f"The outcome {label!r} is constant, always {event!r}. It needs events and non-events.")
    for other in (level for level in levels if family.has_time and level != event and may_be_an_event(level, event)):
        warn(
            f"In {label!r}, {other!r} is taken as censoring. If it is another kind of event, the risks are too high: "
            f"pass censored=[], and it competes. Otherwise say so with censored={other!r}.",
            DataWarning,
        )
    unseen = "censored" if isinstance(event, str) else int(event == 0)
    return [next((level for level in levels if level != event), unseen), event]


def read_outcome(
    family: Family, column: Column, label: str, coding: OutcomeCoding, name_rows: Callable[[Array], str]
) -> Array:
    """With competing events, the causes."""
    if coding.levels is not None:
        try:
            return np.array(coding.causes or range(len(coding.levels)), float)[level_numbers(column, coding.levels)]
        except SailError as error:
            raise SailError(f"In the outcome {label}: {error}") from None
    levels = observed_levels(column) if isinstance(column, pd.Categorical) else []
    if len(levels) == 2:
        raise SailError(f"The outcome {label!r} has the levels {listing(levels)}. Use family='binomial'.")
    if levels and all(isinstance(level, str) and re.search(r"[^\W\d_]{2}", level) for level in levels):
        raise SailError(
            f"The outcome {label!r} has the levels {listing(levels)}. If they have an order, make it an ordered "
            "pandas.Categorical and use family='ordinal'. Otherwise study one of them, with family='binomial'."
        )
    y = as_numbers(column, label)
    family.check_values(y, label, name_rows)
    return y
