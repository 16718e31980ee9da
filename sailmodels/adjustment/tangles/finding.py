"""The tangles of the outcome and of the exposure, as terms that their models may keep."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.adjustment.shrunk_model import PRODUCT, PROPENSITY, TANGLE, OptionalTerm, ShrunkModel
from sailmodels.estimation.rows import RefitRows
from sailmodels.formula.terms import Term

from .curves import Axis
from .search import Found, Search
from .working import Working


class Tangles(NamedTuple):
    """A model pays the cost of those that were fitted to it, and has the others' free."""

    for_outcome: list[OptionalTerm]
    for_exposure: list[OptionalTerm]


def find_tangles(
    rows: RefitRows, lines: list[Term], outcome: ShrunkModel, exposure: list[ShrunkModel], runner: Runner
) -> Tangles:
    """The outcome's come first, since it mostly shows them more sharply than a binary exposure does.

    Its products are set aside for that, or they would hide a part of each tangle.
    """
    axes = [axis for axis in runner.in_threads(partial(Axis, rows), lines, len(rows)) if len(axis.values) > 1]
    if not axes:
        return Tangles([], [])
    without_products = Working(outcome.fit, outcome.columns_but(PROPENSITY, PRODUCT))
    found = Search(axes, without_products).run()
    if found and any(term.kind == PRODUCT for term in outcome.terms.values()):
        found = _beyond(Working(outcome.fit, outcome.columns_but(PROPENSITY)), found)
    n_of_outcome = len(found)
    pattern = _patterns(axes)  # A table's cell, or an area, may have been given one exposure for all its people.
    for model in exposure:
        working = Working(model.fit, model.columns_but(), pattern)
        found += Search(axes, working.beside([own.tangle.column for own in found])).run()
    terms = [own.tangle.term(number) for number, own in enumerate(found, start=1)]
    for_outcome, for_exposure = (
        [
            OptionalTerm(
                ", ".join(sorted(term.variables, key=rows.design.variables.index)),
                term,
                TANGLE,
                False,
                own.cost * ((number < n_of_outcome) == is_outcome),
                own.unlearned,
            )
            for number, (term, own) in enumerate(zip(terms, found))
        ]
        for is_outcome in (True, False)
    )
    return Tangles(for_outcome, for_exposure)


def _patterns(axes: list[Axis]) -> Array:
    """A number for each row, which those with the same covariates share."""
    pattern = np.zeros(len(axes[0].place), np.int64)
    for axis in axes:
        if pattern.max() < len(pattern) - 1:
            pattern = np.unique(pattern * len(axis.values) + axis.place, return_inverse=True)[1]
    return pattern


def _beyond(products: Working, found: list[Found]) -> list[Found]:
    """None, unless one does more than the plain products do, by more than its own fitting would by chance."""
    return found if any(products.chi_squared(own.tangle.column) > own.tangle.df for own in found) else []
