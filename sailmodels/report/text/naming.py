"""The names that readers see: the user's labels where there are any, and no code where words will do."""

import re

from sailmodels.analysis.analysis import Analysis
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose

_NO_AND_YES = re.compile(r"(?i)0,1|no,yes|n,y|false,true")
_TIME_UNIT, _ARITHMETIC = re.compile(r"(?<![a-z])(hour|day|week|month|year)s(?![a-z])"), re.compile(r"[*/]")
_NAMES_TWO_KINDS = re.compile(r"(?i)sex|gender|arm|group")  # Its 0 and 1 are no absence and presence.


def dose_name(analysis: Analysis) -> str:
    design = analysis.design
    is_named = len(analysis.usual.exposures) == 1
    return analysis.exposure.name if is_named else in_prose(design, design.exposure.label)


def is_flag(analysis: Analysis) -> bool:
    """Whether the exposure is something that people have or lack."""
    is_yes_or_no = _NO_AND_YES.fullmatch(",".join(analysis.exposure.value_names))
    return bool(analysis.exposure.arm_values and is_yes_or_no and not _NAMES_TWO_KINDS.search(analysis.exposure.name))


def value_names(analysis: Analysis) -> list[str]:
    return ["no", "yes"] if is_flag(analysis) else analysis.exposure.value_names


def shown_value(analysis: Analysis, text: str) -> str:
    """A value of the exposure, or a contrast of two."""
    names = dict(zip(analysis.exposure.value_names, value_names(analysis)))
    return "yes vs no" if is_flag(analysis) and text in analysis.usual.contrasts else names.get(text, text)


def comparing(analysis: Analysis, contrast: str) -> str:
    """The opening of a sentence on one contrast."""
    exposure, name = analysis.exposure, analysis.exposure.name
    if exposure.usual_change:
        return exposure.usual_change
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
    names, name = group_names(analysis), analysis.exposure.name
    if not analysis.exposure.arm_values:
        return analysis.exposure.group_headings(names)
    is_plain = not is_flag(analysis) and not any(re.fullmatch(r"[-\d.]+", own) for own in names)
    return names if is_plain else [f"{name}: {own}" for own in names]


def by_groups(analysis: Analysis) -> str:
    """As in "by thirds of age". Ties may leave a dose's groups far from thirds."""
    people, name = analysis.description.totals["people"].to_numpy()[1:], analysis.exposure.name
    are_thirds = not analysis.exposure.arm_values and len(people) == 3 and people.max() < 1.25 * people.min()
    return f"by thirds of {name}" if are_thirds else f"by {name}"


def time_unit(design: Design) -> str:
    """Such as "day", where the name of the follow-up time says so."""
    name = named(design, design.roles["time"].label) if "time" in design.roles else ""
    found = _TIME_UNIT.findall(name.lower())
    return found[0] if len(found) == 1 and not _ARITHMETIC.search(name) else ""
