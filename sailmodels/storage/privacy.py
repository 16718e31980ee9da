"""Keeps participants' identifiers out of a saved file, or says that they are in it."""

import ast
from collections.abc import Iterator

import numpy as np

from sailmodels.design.design import Design
from sailmodels.errors import DataWarning, listing, warn
from sailmodels.fitted.fit import Fit
from sailmodels.formula.expression import Expression
from sailmodels.formula.factors import Coding

_FEWEST_IDENTIFIERS = 5


def _expressions(design: Design) -> Iterator[Expression]:
    yield from (factor.expression for block in design.blocks for term in block for factor in term.factors)
    yield from (role.expression for role in design.roles.values() if role.expression)


def lists_of(identifying: set[str], design: Design) -> set[str]:
    """The user's constants that an expression looks identifiers up in."""
    trees = (own.tree for own in _expressions(design) if not own.is_column and identifying & set(own.columns))
    used = {
        ast.unparse(node) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name | ast.Attribute)
    }
    return {name for name, value in design.names.own.items() if name in used and not np.isscalar(value)}


def exposed(identifying: set[str], fit: Fit) -> list[str]:
    """The identifiers that the model itself holds: as a factor's levels, as strata, or written in its formula."""
    design, found = fit.design, set()
    for factor in (factor for block in design.blocks for term in block for factor in term.factors):
        own = identifying.intersection(factor.expression.columns)
        if own and isinstance(factor.basis, Coding) and len(factor.basis.levels) >= _FEWEST_IDENTIFIERS:
            found |= own
    for expression in (own for own in _expressions(design) if own.looks_up):
        if any(isinstance(node, ast.List | ast.Tuple | ast.Dict) for node in ast.walk(expression.tree)):
            found |= identifying & set(expression.columns)
    strata = design.roles.get("strata")
    if strata and fit.statistics.strata and strata.label in identifying:
        found.add(strata.label)
    return sorted(found)


def warn_of_identifiers(fit: Fit) -> None:
    if names := exposed(fit.identifiers, fit):
        warn(
            f"The file holds the values of {listing(names)}, which seem to identify participants: the model has them "
            "as levels, strata or a list in its formula. Guard it as you do the data, or number them afresh and refit.",
            DataWarning,
        )
