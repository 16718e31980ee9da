"""The names that a user gives to columns, for tables and plots."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from sailmodels.data.table import NAME_CHARACTER, Table, observed_levels, plain
from sailmodels.errors import DataWarning, SailError, listing, suggestion, warn
from sailmodels.solver.blocks import FIRST_TERM

from .design import Design

_WANTED = (
    "labels must be a dict from columns to text, such as {'wt82_71': 'Weight change (kg)'}. To name levels too, give a "
    "pair, such as {'sex': ('Sex', {0: 'men', 1: 'women'})}."
)
_WORDS = re.compile(rf"`([^`]*)`|\"[^\"]*\"|'[^']*'|({NAME_CHARACTER}++)(?!\(|=[^=])")
_SMOOTH_OR_CODED = re.compile(rf"(?:bs|ns|cr|poly|rcs|\bs|C|factor)\((`[^`]*`|{NAME_CHARACTER}+)(?:, [^()]*)?\)")


def labelled(design: Design, labels: Any, table: Table) -> Design:
    """One dict may serve a whole study, so labels of its other columns are no fault."""
    if not isinstance(labels, Mapping | None):
        raise SailError(_WANTED)
    parts = {str(name): _text_and_levels(label) for name, label in (labels or {}).items()}
    if not parts:
        return design
    roles = (
        name
        for role in design.roles.values()
        for name in (role.label, *(role.expression.columns if role.expression else ()))
    )
    used = {*design.variables, *design.effects, *design.adjuster_labels, *roles}
    for name in parts.keys() - used - table.names.keys():
        warn(f"labels has {name!r}, which is no column. {suggestion(name, design.variables)}", DataWarning)
    used |= table.names.keys() & parts.keys()  # Any column may come to be a subgroup or a mediator.
    texts = {name: text for name, (text, _) in parts.items() if name in used and text is not None}
    level_labels = {name: _of_levels(name, levels, table) for name, (_, levels) in parts.items() if levels}
    return replace(design, labels=texts, level_labels=level_labels)


def _text_and_levels(label: Any) -> tuple[str | None, Mapping[Any, str]]:
    is_pair = isinstance(label, tuple | list) and len(label) == 2
    text, levels = label if is_pair else (None, label) if isinstance(label, Mapping) else (label, {})
    names = [text or "", *levels.values()] if isinstance(levels, Mapping) and label is not None else [None]
    if not all(isinstance(name, str) for name in names):
        raise SailError(_WANTED)
    return text, levels


def _of_levels(name: str, levels: Mapping[Any, str], table: Table) -> dict[str, str]:
    if len(set(levels.values())) < len(levels):
        raise SailError(f"labels gives two levels of {name!r} one name. Name them apart, or merge them in the data.")
    shown = {_as_shown(level): text for level, text in levels.items()}
    seen = observed_levels(table[name]) if name in table.names else []
    if seen and shown.keys().isdisjoint(map(_as_shown, seen)):
        warn(f"labels names no level that {name!r} has. Its levels are {listing(seen)}.", DataWarning)
    return shown


def _as_shown(level: Any) -> str:
    level = plain(level)
    return f"{level:.4g}" if isinstance(level, float) else str(int(level) if isinstance(level, bool) else level)


def level_name(design: Design, name: str, level: Any) -> str:
    """The user's name for a level of a column, or else the level as it is shown."""
    return design.level_labels.get(name, {}).get(
        _as_shown(level), level if isinstance(level, str) else _as_shown(level)
    )


def named(design: Design, label: str) -> str:
    """A variable, a term or an effect. A spline or a factor of one labelled column goes by that label alone."""
    labels = design.labels
    if not labels or label in labels:
        return labels.get(label, label)
    bare = _SMOOTH_OR_CODED.sub(lambda call: call[1] if call[1].strip("`") in labels else call[0], label)
    if bare != label and any(label == other for other in _crowded(design)):
        bare = label
    return _WORDS.sub(lambda word: labels.get(word[1] or word[2], word[0]), bare)


def _crowded(design: Design) -> Iterator[str]:
    """The terms that share their one variable with another term, and so must keep their form."""
    for blocks in design.blocks_of_variable.values():
        alone = [b for b in blocks if b >= FIRST_TERM and len(design.blocks[b][0].variables) == 1]
        if len(alone) > 1:
            yield from (design.blocks[block][0].label for block in alone)
