"""Catches columns that would be misread in silence: numbers kept as text, identifiers, dates, twin levels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.errors import DataWarning, SailError, listing, warn

from .roles import ROLES, Source
from .table import Column, Table, as_pandas, observed_levels, quoted, read_labels, text_among_numbers

_NUMBER_LIKE = re.compile(r"[\s<>≤≥=~$€£(+\-−'\"]*[.,]?\d[\d\s.,'’_]*([eE][+-]?\d+)?[\s%$€£)\-\"]*")
_WHOLE_NUMBER = re.compile(r"[<>≤≥=-]*\d+")
_DATE_LIKE = re.compile(r"\s*(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ]?[A-Za-z]{3,9}[- ]?\d{2,4})([ T].*)?")
_IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|seqn|index|row|subject|patient|record|unnamed)([\W_\d]|$))|I[Dd]$")
_MISSING_MARKS = {".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>"}
# What studies write for "missing".
MISSING_CODE = re.compile(r"-[1789]|-?(77+|88+|9+[6789])(\.9+)?|-12[78]|255|-32768|32767")
_MOST_CODED_LEVELS = 12
_MOST_LEVELS = 20
_FEWEST_NOTES, _WORDS_OF_A_NOTE = 10, 3


def screen_factor(name: str, column: pd.Categorical, is_declared: bool) -> None:
    """Check text that is about to become dummies without C(). A categorical dtype `is_declared` a factor."""
    levels = observed_levels(column)
    words = [level for level in levels if isinstance(level, str)]
    remedy = f"If it really is a factor, write C({quoted(name)})."
    leave_out = f"Leave it out: after '.', write '- {quoted(name)}'. {remedy}"
    if len(levels) > 2 and sum(bool(_DATE_LIKE.fullmatch(word)) for word in words) > len(levels) / 2:
        raise SailError(f"Column {name!r} holds dates: {listing(words, 3)}. Convert it to a number. Or: {leave_out}")

    numbers = [str(level) for level in levels if not isinstance(level, str) or _NUMBER_LIKE.fullmatch(level)]
    marks = [word for word in words if word.strip().casefold() in _MISSING_MARKS]
    cause = f"Column {name!r} looks numeric, but was read as text because of values such as"
    if words and numbers and len(numbers) + len(marks) > len(levels) / 2:
        are_codes = not marks and all(_WHOLE_NUMBER.fullmatch(number) for number in numbers)
        if len(levels) > (_MOST_LEVELS if is_declared else _MOST_CODED_LEVELS if are_codes else 0):
            raise SailError(f"{cause} {text_among_numbers(column)} {remedy}")
    is_partly_labelled = is_declared and 0 < len(words) <= len(levels) - 2
    if is_partly_labelled or _MOST_CODED_LEVELS < len(numbers) < len(levels) <= _MOST_LEVELS:
        warn(f"{cause} {text_among_numbers(column)} It is fitted as a factor. {remedy}", DataWarning)
    elif len(levels) > max(_MOST_LEVELS, len(column) / 2) or len(levels) == len(column) > 5:
        raise SailError(
            f"Column {name!r} has {len(levels)} different values in {len(column)} rows, such as "
            f"{listing(levels[:3])}, so it looks like an identifier or free text. {leave_out}"
        )
    if marks and not is_declared:
        _warn_of_marks(name, marks)


def _warn_of_marks(name: str, marks: list[str]) -> None:
    warn(
        f"Column {name!r} has the level {listing(marks)}, which is fitted as a level of its own. "
        "If it means missing, read the file with na_values=.",
        DataWarning,
    )


def screen_notes(name: str, column: pd.Categorical, is_through_wildcard: bool) -> None:
    """Free text with one common value, such as "none". Each note would be a level, and be shown and saved as one."""
    sizes = np.bincount(column.codes, minlength=len(column.categories))
    lone = [str(level) for level in column.categories[sizes == 1]]
    if len(lone) < max(_FEWEST_NOTES, np.count_nonzero(sizes) / 2) or sizes.max() < len(column) / 4:
        return
    cause = (
        f"Column {name!r} has {len(lone)} values that each occur once, so it looks like free text. Each would be a "
        f"level of a factor, and would appear in reports and saved files. Leave it out: after '.', write '- "
        f"{quoted(name)}'. If it really is a factor, merge its rare levels, or write C({quoted(name)})."
    )
    if is_through_wildcard and np.mean([len(note.split()) for note in lone]) >= _WORDS_OF_A_NOTE:
        raise SailError(cause)
    warn(cause, DataWarning)


def looks_like_missing(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().casefold() in {*_MISSING_MARKS, "unknown", "missing"} or bool(
            MISSING_CODE.fullmatch(value)
        )
    return value == 9 or bool(MISSING_CODE.fullmatch(f"{value:.12g}"))


def screen_roles(table: Table, roles: Mapping[str, Source], covariates: Collection[str]) -> None:
    """The text of outcomes, clusters, strata, people and subsets, before any row is left out by it."""
    names = dict.fromkeys(name for source in roles.values() for name in source.columns if name not in covariates)
    columns = {name: table.series(name) for name in names}
    columns |= {role: as_pandas(own.array) for role, own in roles.items() if np.ndim(own.array) == 1}
    for name, values in columns.items():
        if getattr(getattr(values, "dtype", None), "kind", "O") not in "OUST":
            continue
        try:
            column = read_labels(values)
        except TypeError:  # Such as lists, which are refused when the column is read.
            continue
        words = [level for level in column.categories if isinstance(level, str)]
        warn_of_twin_levels(name, pd.Categorical(words))
        marks = [word for word in words if word.strip().casefold() in _MISSING_MARKS]
        is_label = any(ROLES[role].holds_labels and name in (role, *own.columns) for role, own in roles.items())
        is_text = not all(word in marks or _NUMBER_LIKE.fullmatch(word) for word in words)  # Else it is refused later.
        if marks and len(column.categories) > 2 and (is_label or is_text):
            _warn_of_marks(name, marks)


def warn_of_twin_levels(name: str, column: pd.Categorical) -> None:
    spellings = defaultdict(list)
    for level in observed_levels(column):
        visible = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", str(level))))
        spellings[visible.replace(" ", "").rstrip(".,;").casefold()].append(level)
    twins = [listing(group) for group in spellings.values() if len(group) > 1]
    if twins:
        warn(
            f"Column {name!r} has levels that differ only in case or spaces, or in how they are typed: "
            f"{'; '.join(twins[:5])}. They are fitted as separate levels. To merge them, use "
            f"data[{name!r}].str.strip().str.lower(), or replace().",
            DataWarning,
        )


def screen_wildcard_column(name: str, column: Column) -> None:
    """Refuse a numeric identifier that '.' reached."""
    if isinstance(column, pd.Categorical) or len(column) < 10 or not float(column[0]).is_integer():
        return
    if (column % 1).any():
        return
    distinct = np.unique(column)
    is_numbering = len(distinct) == len(column) and distinct[-1] - distinct[0] < 1.25 * len(column)
    if is_numbering or (len(distinct) > max(_MOST_LEVELS, len(column) / 20) and is_identifier_name(name)):
        raise SailError(
            f"Column {name!r}, which '.' reached, looks like an identifier. Leave it out: write "
            f"'- {quoted(name)}' after '.'. If it is a covariate, name it in the formula."
        )


def looks_like_identifier(name: str, column: Column) -> bool:
    """Whole numbers or text that belong to one person each, or to few."""
    is_text = isinstance(column, pd.Categorical)
    if not is_text and (column % 1).any():
        return False
    n_values = len(pd.unique(column))
    if is_identifier_name(name):
        return n_values >= max(len(column) / 100, 10)
    return n_values > max(_MOST_LEVELS, len(column) * (0.2 if is_text else 0.9))


def is_identifier_name(name: str) -> bool:
    return bool(_IDENTIFIER_NAME.search(name))
