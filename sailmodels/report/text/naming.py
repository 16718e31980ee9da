"""The names that readers see: the user's labels where there are any, and no code where words will do."""

import re
from collections.abc import Sequence

from sailmodels.analysis.analysis import Analysis
from sailmodels.design.design import Design
from sailmodels.design.labels import level_name, named
from sailmodels.fitted.estimand import show

_SIGNS = {" >= ": " ≥ ", " <= ": " ≤ ", " == ": " = ", " != ": " ≠ ", " & ": " and ", " | ": " or "}
_EQUALITY = re.compile(r"(?:I\()?`?([^`()=]+?)`? == [\"']?([^\"'()]+)[\"']?\)?")
_ONE_COLUMN = re.compile(r"(?:bs|ns|cr|poly|rcs|\bs|C|factor)\(`?([^`(),]+)`?(?:, .*)?\)")
_NO_AND_YES = re.compile(r"(?i)0,1|no,yes|n,y|false,true")
_YES = re.compile(r"(?i)(\d+[\W_]*)?(yes|y|true)")
_TIME_UNIT, _ARITHMETIC = re.compile(r"(?<![a-z])(hour|day|week|month|year)s(?![a-z])"), re.compile(r"[*/]")
_NAMES_TWO_KINDS = re.compile(r"(?i)sex|gender|arm|group")  # Its 0 and 1 are no absence and presence.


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
    if design.family.has_competing_events:
        return f"{name} = {event}" if event == show(design.event) and not isinstance(design.event, str) else event
    if label in design.level_labels and label not in design.labels:
        return event
    return name if design.event == 1 or _YES.fullmatch(str(design.event)) else f"{name} ({event})"


def cause_name(design: Design, value: object) -> str:
    label = design.roles["outcome"].label
    name = level_name(design, label, value)
    return f"{in_prose(design, label)} = {name}" if re.fullmatch(r"[-\d.]+", name) else name


def exposure_name(analysis: Analysis) -> str:
    design = analysis.design
    return in_prose(design, design.exposure.label) if analysis.usual.classes else analysis.exposure.name


def dose_name(analysis: Analysis) -> str:
    design = analysis.design
    return analysis.exposure.name if len(design.exposure.variables) == 1 else in_prose(design, design.exposure.label)


def is_flag(analysis: Analysis) -> bool:
    """Whether the exposure is something that people have or lack."""
    is_yes_or_no = _NO_AND_YES.fullmatch(",".join(analysis.exposure.value_names))
    return bool(analysis.exposure.arm_values and is_yes_or_no and not _NAMES_TWO_KINDS.search(exposure_name(analysis)))


def value_names(analysis: Analysis) -> list[str]:
    return ["no", "yes"] if is_flag(analysis) else analysis.exposure.value_names


def shown_value(analysis: Analysis, text: str) -> str:
    """A value of the exposure, or a contrast of two."""
    names = dict(zip(analysis.exposure.value_names, value_names(analysis)))
    return "yes vs no" if is_flag(analysis) and text in analysis.usual.contrasts else names.get(text, text)


def comparing(analysis: Analysis, contrast: str) -> str:
    """The opening of a sentence on one contrast."""
    exposure, name = analysis.exposure, exposure_name(analysis)
    if is_flag(analysis):
        return f"Comparing those with and without {name}"
    signs = analysis.usual.signs[analysis.usual.contrasts.index(contrast)]
    first, second = (exposure.value_names[place] for place in (signs.argmax(), signs.argmin()))
    if not exposure.arm_values:
        return f"Comparing {name} of {first} with {second}{exposure.contrast_note}"
    if re.fullmatch(r"[-\d.]+", first):
        return f"Comparing {name} {first} with {name} {second}"
    return f"Comparing {first} with {second}" + ("" if analysis.usual.level_labels else f" ({name})")


def group_names(analysis: Analysis) -> list[str]:
    """The levels of the exposure, or the groups of a dose."""
    return analysis.description.thirds or value_names(analysis)


def group_headings(analysis: Analysis) -> list[str]:
    """The same, where they must stand alone."""
    names, name = group_names(analysis), exposure_name(analysis)
    if not analysis.exposure.arm_values:
        return analysis.exposure.group_headings(names)
    is_plain = not is_flag(analysis) and not any(re.fullmatch(r"[-\d.]+", own) for own in names)
    return names if is_plain else [f"{name}: {own}" for own in names]


def by_groups(analysis: Analysis) -> str:
    """As in "by thirds of age". Ties may leave a dose's groups far from thirds."""
    people, name = analysis.description.totals["people"].to_numpy()[1:], exposure_name(analysis)
    are_thirds = not analysis.exposure.arm_values and len(people) == 3 and people.max() < 1.25 * people.min()
    return f"by thirds of {name}" if are_thirds else f"by {name}"


def time_unit(design: Design) -> str:
    """Such as "day", where the name of the follow-up time says so."""
    name = named(design, design.roles["time"].label) if "time" in design.roles else ""
    found = _TIME_UNIT.findall(name.lower())
    return found[0] if len(found) == 1 and not _ARITHMETIC.search(name) else ""


def level_of(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def in_words(items: Sequence[str], limit: int = 12) -> str:
    items = list(items) if len(items) <= limit else [*items[: limit - 1], f"{len(items) - limit + 1:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
