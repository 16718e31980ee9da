"""The tangles of the outcome and of the exposure, as terms that their models may keep; and what they may leave."""

from typing import NamedTuple

import numpy as np

from sailmodels.adjustment.shrunk_model import PRODUCT, PROPENSITY, TANGLE, OptionalTerm, ShrunkModel
from sailmodels.estimation.likelihood import inverse
from sailmodels.estimation.rows import RefitRows
from sailmodels.formula.terms import Term

from .curves import Axis
from .search import Found, Search
from .working import Working


class Tangles(NamedTuple):
    """A model pays the cost of those that were fitted to it, and has the others' free."""

    for_outcome: list[OptionalTerm]
    for_exposure: list[OptionalTerm]
    unlearned: float  # What may be left of them, over what was found.


def find_tangles(rows: RefitRows, lines: list[Term], outcome: ShrunkModel, exposure: list[ShrunkModel]) -> Tangles:
    """The outcome's come first, since it mostly shows them more sharply than a binary exposure does.

    Its products are set aside for that, or they would hide a part of each tangle.
    """
    axes = [axis for line in lines if len((axis := Axis(rows, line)).values) > 1]
    if not axes:
        return Tangles([], [], 0.0)
    without_products = Working(outcome.fit, outcome.columns_but(PROPENSITY, PRODUCT))
    found = Search(axes, without_products).run()
    if found and any(term.kind == PRODUCT for term in outcome.terms.values()):
        found = _beyond(Working(outcome.fit, outcome.columns_but(PROPENSITY)), found)
    n_of_outcome = len(found)
    for model in exposure:
        found += Search(axes, Working(model.fit, model.columns_but()).beside([own.tangle.column for own in found])).run()
    terms = [own.tangle.term(number) for number, own in enumerate(found, start=1)]
    for_outcome, for_exposure = (
        [
            OptionalTerm(term.label, term, TANGLE, cost=own.cost * ((number < n_of_outcome) == is_outcome))
            for number, (term, own) in enumerate(zip(terms, found))
        ]
        for is_outcome in (True, False)
    )
    return Tangles(for_outcome, for_exposure, sum(own.cost for own in found) / max(sum(own.gain for own in found), 1))


def _beyond(products: Working, found: list[Found]) -> list[Found]:
    """None, unless one does more than the plain products do, by half of what its own fitting would gain by chance."""
    return found if any(products.chi_squared(own.tangle.column) > own.tangle.cost / 2 for own in found) else []


def shift(rows: RefitRows, before: ShrunkModel, after: ShrunkModel) -> float:
    """How far the exposure's coefficients moved between two models of the outcome, in standard errors."""
    fit, exposure = after.fit, slice(1, 1 + len(rows.exposure_block))
    change = fit.params[exposure] - before.fit.params[exposure]
    covariance = fit.sampling.covariance(fit.derivatives.scores(fit.x) @ fit.bread[:, exposure])
    return float(np.sqrt(change @ inverse(covariance) @ change))
