"""The names that readers see: the user's labels, where there are any."""

import re
from collections.abc import Sequence

import numpy as np

from sailmodels.analysis.record import Analysis
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.fitted.estimand import show, show_apart
from sailmodels.formula.factors import Coding


def outcome_name(design: Design) -> str:
    """With the value that marks the event, unless that is plain."""
    name, levels = named(design, design.roles["outcome"].label), design.event_levels
    return name if levels is None or levels[1] == 1 else f"{name} = {show(levels[1])}"


def exposure_name(analysis: Analysis) -> str:
    """A dose is compared at values of its column, so that is what is named."""
    design = analysis.design
    if _is_recoded(analysis):
        return re.sub(r"^I\((.*)\)$", r"\1", named(design, design.exposure.label))
    return ", ".join(named(design, name) for name in design.exposure.variables)


def _is_recoded(analysis: Analysis) -> bool:
    """Whether the exposure sorts its column's values into fewer classes, as I(age >= 65) does."""
    usual = analysis.usual
    if analysis.is_dose or len(analysis.design.exposure.factors) > 1:
        return False
    return len(usual.exposures) > 1 or len(usual.exposures[0].levels or ()) != len(usual.exposure_values)


def level_names(analysis: Analysis) -> list[str]:
    """Of the exposure's values that are compared."""
    usual, design = analysis.usual, analysis.design
    if not _is_recoded(analysis):
        return show_apart(usual.exposure_values)
    basis = design.exposure.basis
    rows = [design.exposure.evaluate(usual.exposure_at(value), design.names)[0] for value in usual.exposure_values]
    if isinstance(basis, Coding):
        return show_apart([basis.levels[np.abs(basis.matrix - row).sum(axis=1).argmin()] for row in rows])
    values = [float(row[0]) if len(row) == 1 else tuple(row.tolist()) for row in rows]
    return ["no", "yes"] if values == [0, 1] else show_apart(values)


def contrast_names(analysis: Analysis) -> dict[str, str]:
    """For each `contrast` of the tables."""
    usual = analysis.usual
    if not _is_recoded(analysis):
        return {contrast: contrast for contrast in usual.contrasts}
    names = dict(zip(usual.exposure_values, level_names(analysis)))
    return {contrast: f"{names[a]} vs {names[b]}" for contrast, (a, b) in zip(usual.contrasts, usual.pairs)}


def group_names(analysis: Analysis) -> list[str]:
    """The levels of the exposure, or the thirds of a dose."""
    return analysis.description.thirds or level_names(analysis)


def in_words(items: Sequence[str], limit: int = 12) -> str:
    items = list(items) if len(items) <= limit else [*items[: limit - 1], f"{len(items) - limit + 1:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
