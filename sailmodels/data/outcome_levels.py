"""Outcomes of more than two values: ordered levels, and the ways in which follow-up may end."""

import difflib
import re
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.errors import DataWarning, SailError, listing, suggestion, warn
from sailmodels.families.outcome import Outcome

from .events import is_non_event
from .levels import find_level
from .table import Column, observed_levels, plain, quoted, text_among_numbers

_MOST_LEVELS, MOST_CAUSES = 250, 12
_SHORT_SCALE = 12
_NUMBERED = re.compile(r"\s*(\d+)(?![\d.,]*\d)")
_CODED = re.compile(r"\s*\d+\s*(=|[.:)-]\s*[^\d\s])")
_UNIT = re.compile(
    r"(?i)(?<![a-z])(sec(?:ond)?|min(?:ute)?|h(?:ou)?r|h|day|d|week|wk|month|mo|year|yr|[mkµu]?g|[mck]?m|m?l|oz|lb|k|"
    r"thousand|million)s?\b"
)
_NO_ANSWER = re.compile(
    r"(?i)(?<![a-z])(refus|missing|unknown|do ?n.?t know|do not know|no (answer|response)|not (applicable|answered|"
    r"asked|known|stated|recorded)|prefer not|declined to|n/a\b)"
)
_CENSORED = re.compile(r"(?i)0|censor(ed|ing)?")
_NO_EVENT = re.compile(r"(?i)alive|none|no event")
_DEATH = re.compile(r"(?i)(?<![a-z])(death|dead|died|deceased)")
_LOSS = re.compile(
    r"(?i)(?<![a-z])(lost|loss to|ltfu?|lfu|withdr|emigr|moved|drop(ped)?[ _-]?out|unknown|missing|alive|censor|end of "
    r"(study|follow)|completed|discontinu|transferred|in remission|in follow|ongoing)"
)


def ordered_levels(column: Column, label: str, is_ordered: bool) -> list[Any]:
    """From the lowest. Text must have an order that someone set, or begin with numbers, as "2 = moderate" does."""
    levels = observed_levels(column)
    words = [level for level in levels if isinstance(level, str)]
    if words and not is_ordered:
        numbers = [int(found[1]) if (found := _NUMBERED.match(str(level))) else None for level in levels]
        if None in numbers or len(set(numbers)) < len(levels):
            if 0 < numbers.count(None) < len(levels) / 2:
                raise SailError(f"The outcome {label!r} holds text among its numbers: {text_among_numbers(column)}")
            raise SailError(
                f"The outcome {label!r} is text with no order: {listing(levels)}. Give it one, from the lowest level: "
                f"data[{label!r}] = pandas.Categorical(data[{label!r}], [...], ordered=True)."
            )
        levels = [level for _, level in sorted(zip(numbers, levels))]
        if _may_be_amounts(levels, sorted(numbers)):
            warn(
                f"The levels of the outcome {label!r} were ranked by their first numbers: {listing(levels, 12)}. If "
                "those are in different units, that order is wrong. Set it, from the lowest level: "
                f"data[{label!r}] = pandas.Categorical(data[{label!r}], [...], ordered=True).",
                DataWarning,
            )
    if blanks := [level for level in words if _NO_ANSWER.search(level)]:
        warn(
            f"The level {listing(blanks)} of the outcome {label!r} is ranked with the others, though it seems to mean "
            "that there is no answer. If so, set it to NaN.",
            DataWarning,
        )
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


def _may_be_amounts(levels: list[Any], numbers: list[Any]) -> bool:
    """In different units, as "30 minutes" and "3 days" are. "2 = moderate" and "2 moderate" are codes."""
    texts = list(map(str, levels))
    if all(_CODED.match(text) for text in texts):
        return False
    units = {unit.casefold() for text in texts for unit in _UNIT.findall(text)}
    words = {tuple(re.findall(r"[^\W\d]+?(?=s?\b)", text.casefold())[:1]) for text in texts} - {()}
    return len(units) > 1 or (not units and len(words) > 1 and numbers[-1] - numbers[0] >= 3 * len(numbers))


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
    if (level := find_level(value, levels)) is None:
        raise SailError(f"{argument}={value!r} is no value of {label!r}. {suggestion(value, levels)}")
    return level


def _declared_censoring(column: Column, label: str, declared: list[Any], event: Any) -> list[Any]:
    """A value that no one has is no fault, unless it seems to be a slip for one that some have."""
    levels = observed_levels(column)
    known = list(map(plain, column.categories)) if isinstance(column, pd.Categorical) else levels
    found = [find_level(value, known) for value in declared]
    spare = {str(level).strip().casefold(): level for level in levels if level != event and level not in found}
    for value in (value for value, level in zip(declared, found) if level is None):
        is_alike = isinstance(value, str) and difflib.get_close_matches(value.strip().casefold(), spare, cutoff=0.75)
        if is_alike or isinstance(value, str) != any(isinstance(level, str) for level in levels):
            declared_level("censored", value, levels, label)
    if declared and all(level is None for level in found):
        warn(
            f"{label!r} is never {listing(declared)}, so no row is censored. If another value marks censoring, say so.",
            DataWarning,
        )
    return list(dict.fromkeys(plain(value) if level is None else level for value, level in zip(declared, found)))


def _guessed_censoring(levels: list[Any], label: str, event: Any) -> list[Any]:
    """0, or a word that leaves no doubt."""
    others = {str(level).strip(): level for level in levels if level != event}
    censored = [text for text in others if _CENSORED.fullmatch(text) or _NO_EVENT.fullmatch(text)]
    if len(censored) != 1:
        raise SailError(
            f"{label!r} has the values {listing(levels)}, and event={event!r} leaves open which of the others mark "
            "censoring. Say so with censored=, as one value or a list. Every other value is then a competing event."
        )
    doubted = [text for text in others if text not in censored and not _DEATH.search(text) and not _LOSS.search(text)]
    if doubted and _NO_EVENT.fullmatch(censored[0]):
        warn(
            f"In {label!r}, {censored[0]!r} is taken as censoring, and {listing(doubted)} as a competing event. Say "
            "which values mark censoring with censored=, as one value or a list.",
            DataWarning,
        )
    return [others[censored[0]]]


def causes_of(column: Column, label: str, event: Any, censored: list[Any] | None) -> tuple[list[Any], list[int]]:
    """Each value, and its cause: 0 for censoring, 1 for the event, and from 2 for those that compete."""
    levels = observed_levels(column)
    if event is None:
        raise SailError(f"censored= needs event= too, to say which value of {label!r} is the event.")
    event = declared_level("event", event, levels, label)
    if censored is None:
        censored = _guessed_censoring(levels, label, event)
    else:
        censored = _declared_censoring(column, label, censored, event)
    if event in censored:
        raise SailError(f"{event!r} is given as both event= and censored=. It can be only one of them.")
    others = [level for level in levels if level != event and level not in censored]
    if len(others) > MOST_CAUSES:
        raise SailError(
            f"{label!r} has {len(others):,} kinds of competing event, such as {listing(others, 3)}. Merge them, or "
            f"check that the outcome is written as Surv(time, {quoted(label)}), with the time first."
        )
    spellings = {str(level).strip().casefold(): level for level in others if isinstance(level, str)}
    typed = str(event).strip().casefold()
    if alike := [own for text, own in spellings.items() if text != typed and _is_inflection(text, typed)]:
        warn(
            f"In {label!r}, {listing(alike)} is taken as a competing event, though it is spelt much like the event "
            f"{event!r}. If they are one kind, the risks are too low: merge them with replace().",
            DataWarning,
        )
    if lost := [level for level in spellings.values() if _means_no_event(level)]:
        warn(
            f"In {label!r}, {listing(lost)} is taken as a competing event, after which the event cannot occur. If "
            f"those people were only followed no longer, the risks are too low: pass censored={[*censored, *lost]!r}.",
            DataWarning,
        )
    return [*censored, event, *others], [0] * len(censored) + np.arange(1, len(others) + 2).tolist()


def _is_inflection(text: str, other: str) -> bool:
    """Or a slip. "cause 1" and "cause 2" are neither."""
    is_numbered = re.findall(r"\d+|\b\w\b", text) != re.findall(r"\d+|\b\w\b", other)
    is_negated = text.endswith(other) or other.endswith(text)
    return not (is_numbered or is_negated) and difflib.SequenceMatcher(None, text, other).ratio() > 0.8


def _means_no_event(text: str) -> bool:
    is_plain = _NO_EVENT.fullmatch(text.strip()) or re.search(r"(?i)^\s*no |[ _-]free$", text)
    return bool((_LOSS.search(text) or is_plain) and not _DEATH.search(text))


def may_be_an_event(other: Any, event: Any) -> bool:
    """Whether the one value beside a survival outcome's event could be another event, and not censoring."""
    if not isinstance(other, str):
        return bool(event != 0 and other > event)
    is_flag = is_non_event(event) and not _DEATH.search(other)  # As "no" is, in a column of who was censored.
    return not (is_flag or is_non_event(other) or _LOSS.search(other) or other.strip() in ("", "0"))
