"""The names that sentences give to a design's parts: the user's labels, and no code where words will do."""

import re

from sailmodels.errors import in_words

from .design import Design
from .labels import level_name, named

_SIGNS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = ", " != ": " ≠ ", " & ": " and ", " | ": " or "}
_EQUALITY = re.compile(r"(?:I\()?`?([^`()=]+?)`? == [\"']?([^\"'()]+)[\"']?\)?")
_ONE_COLUMN = re.compile(r"(?:bs|ns|cr|poly|rcs|\bs|C|factor)\(`?([^`(),]+)`?(?:, .*)?\)")
_YES = re.compile(r"(?i)(\d+[\W_]*)?(yes|y|true)")


def in_prose(design: Design, label: str) -> str:
    """A column, a term or an expression. A spline or a factor goes by its column, and `status == 2` by that level."""
    if label in design.labels or label in design.blocks_of_variable:
        return design.labels.get(label, label)
    if (found := _EQUALITY.fullmatch(label)) and found[2] in design.level_labels.get(found[1], ()):
        return design.level_labels[found[1]][found[2]]
    if (found := _ONE_COLUMN.fullmatch(label)) and len(design.blocks_of_variable.get(found[1], ())) == 1:
        return named(design, found[1])
    text = re.sub(r"^I\((.*)\)$", r"\1", named(design, label))
    for code, sign in _SIGNS.items():
        text = text.replace(code, sign)
    return text


def outcome_name(design: Design) -> str:
    """With the value that marks the event, unless that is plain."""
    label = design.roles["outcome"].label
    if design.event is None:
        return in_prose(design, label)
    event, name = level_name(design, label, design.event), in_prose(design, label)
    if design.outcome_coding.competing_values:
        return cause_name(design, design.event)
    if label in design.level_labels and label not in design.labels:
        return event
    return name if design.event == 1 or _YES.fullmatch(str(design.event)) else f"{name} ({event})"


def cause_name(design: Design, value: object) -> str:
    label = design.roles["outcome"].label
    name = level_name(design, label, value)
    is_bare_number = not isinstance(value, str) and label not in design.level_labels
    return f"{in_prose(design, label)} = {name}" if is_bare_number else name


def adjuster_names(design: Design, limit: int = 20) -> str:
    return in_words(list(dict.fromkeys(in_prose(design, label) for label in design.adjuster_labels)), limit)
