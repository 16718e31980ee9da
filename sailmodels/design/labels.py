"""The names that a user gives to columns, for tables and plots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sailmodels.data.table import Table
from sailmodels.errors import DataWarning, SailError, suggestion, warn

from .design import Design


def labelled(design: Design, labels: Any, table: Table) -> Design:
    """One dict may serve a whole study, so labels of its other columns are no fault."""
    if not isinstance(labels, Mapping | None) or not all(isinstance(text, str) for text in (labels or {}).values()):
        raise SailError("labels must be a dict from columns to text, such as {'wt82_71': 'Weight change (kg)'}.")
    given = {str(name): text for name, text in (labels or {}).items()}
    roles = (
        name
        for role in design.roles.values()
        for name in (role.label, *(role.expression.columns if role.expression else ()))
    )
    used = {*design.variables, *design.effects, *design.adjuster_labels, *roles}
    for name in given.keys() - used - table.names.keys():
        warn(f"labels has {name!r}, which is no column. {suggestion(name, design.variables)}", DataWarning)
    return replace(design, labels={name: text for name, text in given.items() if name in used})
