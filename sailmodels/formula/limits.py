"""How large a formula may be. docs/formulas.md states these."""

import re
from collections.abc import Mapping
from typing import Any

from sailmodels.errors import SailError

MOST_CHARACTERS = 5_000_000
MOST_BRACKETS = 100
MOST_TERMS = 1_000_000
MOST_PRODUCTS = 250_000
MOST_COLUMNS_OF_A_TERM = 20_000
_MOST_DF = 1000
_WIDE_TYPE = re.compile(r"[<>|=]?[USV]\d{5,}|\(\d[\d, ]*\)[a-zA-Z]\w*|\d{5,}[fiu]\d")
TOO_DEEP = "An expression has too many operations in a row; about 250 can be read. Compute it as a column of the data."


def check_expansion(items: list[int | str]) -> None:
    """Refuse a term that would multiply out too far. Its operands are given as the number of terms that each has."""
    # For each open bracket: the finished sum, the factors before the last *, those before the last :, and the last.
    frames, operator = [[0.0, 0.0, 1.0, 0.0]], "+"

    def closed(frame: list[float]) -> float:
        return frame[0] + (frame[1] + 1) * (frame[2] * frame[3] + 1) - 1

    for item in _without_bracketed_numbers(items):
        frame = frames[-1]
        if item == "(":
            frames.append([0.0, 0.0, 1.0, 0.0])
        elif item == ")":
            frames.pop()
            frames[-1][3] = closed(frame)
        elif item in ("+", "-"):
            frame[:] = closed(frame), 0.0, 1.0, 0.0
        elif item == "*":
            frame[1:] = closed([0.0, *frame[1:]]), 1.0, 0.0
        elif item in (":", "/"):
            frame[2:] = frame[2] * frame[3] + (item == "/"), 0.0
        elif isinstance(item, int):
            frame[3] = max(item, 1)
        elif item not in ("**", "^"):
            frame[3] = max(frame[3], 2) ** min(float(item), 30) if operator in ("**", "^") else 1.0
        is_open_power = operator in ("**", "^") and not (isinstance(item, str) and item[-1] in "0123456789.")
        if is_open_power:
            raise SailError("A power in a formula must be a whole number. Put arithmetic in I(), as in I(x**z).")
        operator = str(item)
        if max(map(closed, frames)) > MOST_PRODUCTS:
            raise SailError(f"A term multiplies out to more than {MOST_PRODUCTS:,} products. Name those that matter.")


def _without_bracketed_numbers(items: list[int | str]) -> list[int | str]:
    """So that a power (2) is 2."""
    kept: list[int | str] = []
    for item in items:
        if item == ")" and kept[-2:-1] == ["("] and isinstance(kept[-1], str) and kept[-1][-1].isdigit():
            del kept[-2]
        else:
            kept.append(item)
    return kept


def check_arguments(function: str, arguments: list[Any], options: Mapping[str, Any]) -> None:
    """Refuse what would make a library's function write to a column, or allocate without bound."""
    if "out" in options:
        raise SailError("a formula cannot use out=. Leave it out.")
    if any(isinstance(own, str) and _WIDE_TYPE.fullmatch(own) for own in arguments):
        raise SailError("a type with a size of its own cannot be used. Convert to float or int.")
    if function == "cc" and any(
        isinstance(own, int | float) and own > _MOST_DF for own in [*arguments[1:2], options.get("df")]
    ):
        raise SailError(f"df must be at most {_MOST_DF:,}. Lower it.")
