"""Which side of no effect favours which arm. That depends on which outcome is wanted, which only the user knows."""

from sailmodels.analysis.analysis import Analysis
from sailmodels.errors import check_choice

from .naming import group_headings, is_flag


def arm_names(analysis: Analysis) -> list[str]:
    """The exposed side of every contrast, and the reference. A bare number gets the exposure's name."""
    names = group_headings(analysis)
    if is_flag(analysis):
        names = [f"no {analysis.exposure.name}", analysis.exposure.name]
    elif not analysis.exposure.arm_values:
        names = [f"{analysis.exposure.name} of {name}" for name in analysis.exposure.value_names]
    return [names[1] if len(names) == 2 else "other arm", names[0]]


def favoured_sides(analysis: Analysis, better: str) -> list[str]:
    """The arm that a lower effect favours, and the other."""
    check_choice("better", better, ("lower", "higher"))
    return arm_names(analysis)[:: 1 if better == "lower" else -1]
