"""Checks of numeric arguments."""

import numbers
from collections.abc import Callable
from typing import Any

from .errors import SailError


def number(name: str, value: Any, is_valid: Callable[[float], bool], rule: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not is_valid(float(value)):
        raise SailError(f"{name} must be a number {rule}, not {value!r}.")
    return float(value)


def count(name: str, value: Any, least: int) -> int:
    return int(
        number(name, value, lambda value: value.is_integer() and value >= least, f"that is whole and at least {least}")
    )


def level_alpha(alpha: Any) -> float:
    """One less the level of an interval."""
    return number("alpha", alpha, lambda value: 0 < value < 1, "between 0 and 1")
