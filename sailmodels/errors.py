"""The error and the warnings that sailmodels raises, and the wording that they share."""

import contextlib
import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "SailError",
    "SailWarning",
    "SeparationWarning",
]

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class SailError(ValueError):
    """Bad input. The message names the column or option, the cause and the remedy."""


class NotApplicable(SailError):
    """A question that this kind of study does not have."""


class NeedsRows(SailError):
    """A question that a saved file can answer only with its data."""


class SailWarning(UserWarning):
    """The base of every warning that sailmodels gives."""


class ConvergenceWarning(SailWarning):
    """A fit stopped before it met its tolerance."""


class DataWarning(SailWarning):
    """The data can be fitted, but perhaps not as meant."""


class ExtrapolationWarning(SailWarning):
    """A prediction lies outside the range that the model was fitted on."""


class SeparationWarning(SailWarning):
    """Some rows are predicted perfectly, so an unpenalised coefficient would be infinite."""


_COLLECTED: ContextVar[list[SailWarning] | None] = ContextVar("collected warnings", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[SailWarning]]:
    """Take the warnings of this thread and its tasks into a list. `warnings.catch_warnings` would take any thread's."""
    messages: list[SailWarning] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[SailWarning]) -> None:
    """Give a warning that points at the user's line, however deep the call."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith((_PACKAGE_FOLDER, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Quote some values for a message, and count the rest."""
    items = list(values)
    shown = ", ".join(repr(item.item() if hasattr(item, "item") else item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def in_words(items: Sequence[str], limit: int = 12, joint: str = "and") -> str:
    """As in "a, b and c", for a sentence."""
    items = list(items) if len(items) <= limit else [*items[: limit - 1], f"{len(items) - limit + 1:,} others"]
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: float, noun: str) -> str:
    """A count with its noun, in the singular or the plural."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def suggestion(name: Any, choices: Iterable[Any]) -> str:
    """Name the nearest choice, if one is near, and list the choices."""
    choices = list(choices)
    folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    guess = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are {listing(choices, 20) or 'none'}."


def check_choice(option: str, value: Any, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise SailError(f"{option}={value!r} is not known. {suggestion(value, choices)}")
