"""Which side of no effect favours which arm of a trial. That depends on which outcome is wanted, so a guess is
stated.
"""

import re
from typing import NamedTuple

from sailmodels.analysis.analysis import Analysis
from sailmodels.errors import check_choice

from .naming import exposure_name, group_headings, is_flag, outcome_name

_WANTED_EVENT = re.compile(r"(?i)improv|cure|surviv|alive|success|respon|remission|recover|heal(ed|ing)|quit|discharg")


class Sides(NamedTuple):
    lower: str
    higher: str
    condition: str


def arm_names(analysis: Analysis) -> list[str]:
    """The exposed side of every contrast, and the reference. A bare number gets the exposure's name."""
    names = group_headings(analysis)
    if is_flag(analysis):
        names = [f"no {exposure_name(analysis)}", exposure_name(analysis)]
    elif not analysis.exposure.arm_values:
        names = [f"{exposure_name(analysis)} of {name}" for name in analysis.exposure.value_names]
    return [names[1] if len(names) == 2 else "other arm", names[0]]


def favoured_sides(analysis: Analysis, better: str | None) -> Sides | None:
    """Only a trial has them, unless `better` is given."""
    if better is not None:
        check_choice("better", better, ("lower", "higher"))
    elif not analysis.design.is_randomized:
        return None
    outcome, has_events = outcome_name(analysis.design), analysis.family.counts_events
    is_higher = better == "higher" if better else not has_events or bool(_WANTED_EVENT.search(outcome))
    exposed, reference = arm_names(analysis)
    if has_events:
        condition = f"if {outcome} is {'a good' if is_higher else 'a bad'} outcome"
    else:
        condition = f"if {'higher' if is_higher else 'lower'} {outcome} is better"
    lower, higher = (reference, exposed) if is_higher else (exposed, reference)
    return Sides(lower, higher, "" if better else condition)
