"""The names that a user gives to columns, for tables and plots."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from sailmodels.data.table import NAME_CHARACTER, Table
from sailmodels.errors import DataWarning, SailError, suggestion, warn
from sailmodels.solver.kernels.structures import FIRST_TERM

from .design import Design

_WORDS = re.compile(rf"`([^`]*)`|\"[^\"]*\"|'[^']*'|({NAME_CHARACTER}++)(?!\(|=[^=])")
_SMOOTH_OR_CODED = re.compile(rf"(?:bs|ns|cr|poly|C|factor)\((`[^`]*`|{NAME_CHARACTER}+)(?:, [^()]*)?\)")


def labelled(design: Design, labels: Any, table: Table) -> Design:
    """One dict may serve a whole study, so labels of its other columns are no fault."""
    if not isinstance(labels, Mapping | None) or not all(isinstance(text, str) for text in (labels or {}).values()):
        raise SailError("labels must be a dict from columns to text, such as {'wt82_71': 'Weight change (kg)'}.")
    given = {str(name): text for name, text in (labels or {}).items()}
    if not given:
        return design
    roles = (
        name
        for role in design.roles.values()
        for name in (role.label, *(role.expression.columns if role.expression else ()))
    )
    used = {*design.variables, *design.effects, *design.adjuster_labels, *roles}
    for name in given.keys() - used - table.names.keys():
        warn(f"labels has {name!r}, which is no column. {suggestion(name, design.variables)}", DataWarning)
    return replace(design, labels={name: text for name, text in given.items() if name in used})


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
