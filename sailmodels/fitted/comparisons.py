"""Which two values of a variable are compared when the user does not say."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sailmodels.data.table import Column
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.errors import SailError
from sailmodels.formula.factors import Coding
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Factor

_MOST_CLASSES = 12


def usual_comparisons(design: Design, variable: Variable, block: int | None = None) -> list[tuple[Any, Any]]:
    """Each level or class against the reference, or the upper quartile against the lower. `block` is the term meant."""
    if variable.is_withheld:
        return []
    blocks = design.blocks_of_variable[variable.name] if block is None else [block]
    terms = (term for block in blocks for term in design.blocks[block])
    factors = [factor for term in terms for factor in term.factors if variable.name in factor.expression.columns]
    values = _classes(design, variable, factors)
    if not values and variable.levels is not None:
        coded = (f.basis.reference for f in factors if isinstance(f.basis, Coding))
        first = next((level for level in coded if level in variable.levels), variable.levels[0])
        values = [first, *(level for level in variable.levels if level != first)]
    reference, *others = values or variable.low_and_high
    return [(value, reference) for value in others]


def _classes(design: Design, variable: Variable, factors: list[Factor]) -> list[Any]:
    """Where terms only sort values into classes, as I(age >= 65) does, a typical value of each; the reference first.

    A hinge that is flat across the quartiles has two classes: the flat part, and the rest.
    """
    if any(f.expression.is_column or isinstance(f.basis, Spline) or len(f.expression.columns) > 1 for f in factors):
        return []
    values = variable.likely_values
    try:
        columns = np.hstack([f.evaluate({variable.name: variable.column(values)}, design.names) for f in factors])
    except SailError:  # The terms are not defined between the values that were seen.
        return []
    patterns, first, member = np.unique(columns, axis=0, return_index=True, return_inverse=True)
    member, order = member.ravel(), np.lexsort((first, patterns.any(axis=1)))  # The reference has columns of zeros.
    is_recoded = len(patterns) < len(values) or not isinstance(factors[0].basis, Coding)
    if len(patterns) == 1 or not is_recoded:
        return []
    if variable.levels is not None:
        return [values[np.argmax((member == k) * variable.counts)] for k in order]
    if len(patterns) > min(_MOST_CLASSES, len(values) - 1):
        low, high = (member[np.abs(np.array(values) - quartile).argmin()] for quartile in variable.low_and_high)
        if low != high:
            return []
        member, order = member != low, np.arange(2)
    return [values[int(np.quantile(np.flatnonzero(member == k), 0.5, method="lower"))] for k in order]


def usual_pairs(design: Design, exposures: list[Variable]) -> list[tuple[Any, Any]]:
    """The usual comparisons of an exposure, which may be made from several variables."""
    comparisons = [usual_comparisons(design, exposure) for exposure in exposures]
    if len(exposures) == 1:
        return comparisons[0]
    # An exposure of several columns: move each in turn, with the others at their reference.
    reference = tuple(pairs[0][1] if pairs else exposure.typical for pairs, exposure in zip(comparisons, exposures))
    in_turn = [
        (*reference[:k], value, *reference[k + 1 :]) for k, pairs in enumerate(comparisons) for value, _ in pairs
    ]
    together = tuple(pairs[0][0] if pairs else fixed for pairs, fixed in zip(comparisons, reference))
    moves = _distinct(design, exposures, reference, in_turn) or _distinct(design, exposures, reference, [together])
    return [(values, reference) for values in moves or in_turn]


def _distinct(design: Design, exposures: list[Variable], reference: Any, moves: list[Any]) -> list[Any]:
    """The moves that change the exposure's columns, each in a new way. In I(a & b), neither does alone."""
    values = {exposure.name: exposure.column(list(at)) for exposure, at in zip(exposures, zip(reference, *moves))}
    try:
        columns = design.exposure.evaluate(values, design.names)
    except SailError:  # The exposure is not defined at some of them, which is told when it is asked for.
        return moves
    return [moves[first - 1] for first in sorted(np.unique(columns, axis=0, return_index=True)[1]) if first]


def class_names(design: Design, exposures: list[Variable], columns: list[Mapping[str, Column]]) -> list[Any] | None:
    """Where the exposure sorts its columns' values into fewer classes, as I(age >= 65) does: the class at some
    values.
    """
    term, basis = design.exposure, design.exposure.basis
    if len(term.factors) != 1 or term.factors[0].expression.is_column or isinstance(basis, Spline):
        return None
    try:
        asked = np.vstack([term.evaluate(values, design.names) for values in columns])
        every, first = asked, exposures[0]
        if len(exposures) == 1:
            every = term.evaluate({first.name: first.column(first.likely_values)}, design.names)
    except SailError:
        return None
    if len(exposures) == 1 and len(np.unique(every, axis=0)) == len(every):
        return None
    if isinstance(basis, Coding):
        names = [basis.levels[np.abs(basis.matrix - row).sum(axis=1).argmin()] for row in asked]
        return [("no", "yes")[name] for name in names] if basis.levels == [0, 1] else names
    return (
        [("no", "yes")[int(row[0])] for row in asked]
        if term.width == 1 and np.isin([*every, *asked], (0, 1)).all()
        else None
    )
