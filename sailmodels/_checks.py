"""Checks of numeric arguments."""

import math
import numbers
from collections.abc import Callable, Sized
from typing import Any

from .errors import SailError

MOST_DRAWS, MOST_POINTS = 100_000, 10_000


def number(name: str, value: Any, is_valid: Callable[[float], bool], rule: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not is_valid(float(value)):
        raise SailError(f"{name} must be a number {rule}, not {value!r}.")
    return float(value)


def count(name: str, value: Any, least: int, most: float = math.inf) -> int:
    number(name, value, lambda value: value.is_integer() and value >= least, f"that is whole and at least {least}")
    if value > most:
        raise SailError(f"{name} may be at most {most:,}, not {value:,}. More would only cost time and memory.")
    return int(value)


def check_grid(name: str, values: Sized) -> None:
    if len(values) > MOST_POINTS:
        raise SailError(f"{name} may have at most {MOST_POINTS:,} values, not {len(values):,}. Use a coarser grid.")


def level_alpha(alpha: Any) -> float:
    """One less the level of an interval."""
    return number("alpha", alpha, lambda value: 0 < value < 1, "between 0 and 1")
