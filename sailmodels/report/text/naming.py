"""The names that readers see: the user's labels, where there are any."""

from collections.abc import Sequence

from sailmodels.analysis.analysis import Analysis
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.fitted.estimand import show


def outcome_name(design: Design) -> str:
    """With the value that marks the event, unless that is plain."""
    name = named(design, design.roles["outcome"].label)
    is_plain = design.event is None or (design.event == 1 and not design.family.has_competing_events)
    return name if is_plain else f"{name} = {show(design.event)}"


def level_of(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def group_names(analysis: Analysis) -> list[str]:
    """The levels of the exposure, or the thirds of a dose."""
    return analysis.description.thirds or analysis.exposure.value_names


def in_words(items: Sequence[str], limit: int = 12) -> str:
    items = list(items) if len(items) <= limit else [*items[: limit - 1], f"{len(items) - limit + 1:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
