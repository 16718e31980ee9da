"""Which curves, products and interactions the imputation's models have.

They are those that an analysis of one completed copy keeps. An incomplete covariate also has its line, its simplest
bends and their interactions, under a weak prior, since shrinking them here would flatten them in every copy.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.adjustment import settings
from sailmodels.adjustment.adjustment_set import AdjustedTerm, AdjustmentSet
from sailmodels.adjustment.choice import bends
from sailmodels.adjustment.lines import crowding
from sailmodels.adjustment.selection import Strengths, select
from sailmodels.adjustment.shrunk_model import PROPENSITY
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.design.sample import Sample
from sailmodels.estimation.rows import RefitRows
from sailmodels.formula.splines import Spline, poly
from sailmodels.formula.terms import Term
from sailmodels.tuning.cross_validation import LambdaChoice

from .conditionals import normal_scores
from .curves import Curves, Effect, Piece
from .study import Codes, Study

# The prior variance of η, in units of the dispersion, that each kind of added column has in all. The incomplete
# covariates share it as they share the missing values.
_ADDED_VARIANCE = 1.0
_EXPOSURE_VARIANCE = 8.0  # The same, for all columns of the exposure's model.
_FOLDS = 5


class Structure(NamedTuple):
    outcome: Curves
    exposures: dict[str, Curves]  # Each of the exposure's columns, given the covariates and the earlier ones.


class Pieces:
    """Each term becomes a piece once, so that effects which share one are worked out together."""

    def __init__(self, study: Study, rows: RefitRows) -> None:
        self._study, self._rows = study, rows
        self._given = {term.label for term in (*rows.design.adjusters, *rows.design.terms)}
        self._made: dict[str, Piece] = {}

    def of(self, term: Term) -> Piece:
        key = f"{term.label} {term.width}"
        if key not in self._made:
            self._made[key] = Piece(self._study, tuple(term.variables), self._rows.block(term).at)
        return self._made[key]

    def effect(self, term: Term, ridge: float, interacts: bool = False, is_whole: bool = False) -> Effect:
        rows, factors = self._rows, [Term(" ".join(factor.names), [factor]) for factor in term.factors]
        if interacts:
            return Effect((self.of(term), self.of(rows.design.exposure)), ridge + rows.weak_ridge)
        is_pair = len(factors) == 2 and len(term.variables) == 2 and term.width == 1 and term.label not in self._given
        return Effect(tuple(map(self.of, factors if is_pair and not is_whole else [term])), ridge + rows.weak_ridge)

    def effects(self, terms: list[AdjustedTerm], interactions: list[AdjustedTerm]) -> list[Effect]:
        """With the exposure. A term that is listed twice gets the weaker of its priors."""
        found: dict[tuple[Piece, ...], float] = {(self.of(self._rows.design.exposure),): 1e-6}
        for adjusted, interacts in (*((own, False) for own in terms), *((own, True) for own in interactions)):
            if adjusted.label != PROPENSITY and len(self._rows.block(adjusted.term)):
                pieces, ridge = self.effect(adjusted.term, adjusted.ridge + 1e-3, interacts, adjusted.is_tangle)
                found[pieces] = min(ridge, found.get(pieces, np.inf))
        return [Effect(*item) for item in found.items()]


def _chosen_terms(rows: AnalysedRows, seeks_products: bool) -> AdjustmentSet:
    """A sparse fit is worth its time only where the terms are too many."""
    assignment, sizes = rows.plan.assignment, np.zeros(len(rows.design.terms))
    if exposure := assignment.to_select_for(rows, rows.exposure_models):
        tuning = LambdaChoice(cv=min(_FOLDS, rows.sampling.n_independent))
        sizes = select(rows, exposure, tuning, Runner())[1].sizes
    return assignment.choose(rows, rows.exposure_models, lambda: Strengths(sizes, sizes > 0), seeks_products, Runner())


def design_columns(study: Study, with_lost: bool) -> Array:
    """The weights say how people were sampled, so they are a covariate too (Seaman et al. 2012)."""
    columns = [np.log(study.weight / study.count)] + [np.arange(len(study)) >= len(study.rows)] * with_lost
    varying = [(column - column.mean()) / column.std() for column in columns if column.std() > 1e-9]
    return np.reshape(varying, (len(varying), len(study))).T


def structure_of(study: Study, codes: Codes, seeks_products: bool) -> Structure:
    design, rows = study.design, AnalysedRows(Sample(study.design, study.fitted_rows(codes)))
    chosen, pieces = _chosen_terms(rows, seeks_products), Pieces(study, rows)
    added = _added_terms(study, rows, chosen)
    modifiers = {term.label for term in design.terms}
    effects = pieces.effects(
        [*chosen.terms, *added], [*chosen.interactions, *(own for own in added if own.label in modifiers)]
    )
    outcome = Curves(effects, design_columns(study, with_lost=False), codes)
    lines = [own for own in chosen.terms if not own.ridge]
    predictive = [AdjustedTerm(term.label, term, True) for term in chosen.propensity.score.terms]
    effects, exposures = pieces.effects([*lines, *predictive, *added], [])[1:], {}
    ridge = sum(own.term.width for own in (*lines, *predictive, *added)) / _EXPOSURE_VARIANCE
    effects = [Effect(own.pieces, own.ridge + ridge) for own in effects]
    for name in rows.plan.assignment.modelled_variables:
        exposures[name] = Curves(effects, design_columns(study, with_lost=True), codes)
        effects = [*effects, Effect((Piece(study, (name,), partial(_as_is, predictors_of(study, name, codes))),), 1.0)]
    return Structure(outcome, exposures)


def _as_is(table: Array, _: object) -> Array:
    return table


def predictors_of(study: Study, name: str, codes: Codes) -> Array:
    """For each of a column's values: its normal score, or standardised indicators of the levels."""
    column = study.columns[name]
    middles, shares = normal_scores(codes[name], study.weight, column.unseen)
    if not column.has_levels:
        return middles[:, None]
    indicators = (np.eye(len(shares)) - shares) / np.sqrt(np.maximum(shares * (1 - shares), 1e-12))
    return np.delete(indicators, shares.argmax(), axis=1)


def _added_terms(study: Study, rows: AnalysedRows, chosen: AdjustmentSet) -> list[AdjustedTerm]:
    """A missing exposure would flatten every term's interaction."""
    design, shares = study.design, study.missing_shares
    kept = {own.label for own in (*chosen.terms, *chosen.interactions)}
    is_wide = crowding(rows) > settings.CROWDED[1]
    terms = [term for term in (*design.adjusters, *design.terms) if term.label in kept or not is_wide]
    at_stake = [sum(shares.get(name, 0.0) for name in (*term.variables, *design.exposure.variables)) for term in terms]
    total, added = sum(share * term.line.width for share, term in zip(at_stake, terms)), []
    for term, share in ((term, share) for term, share in zip(terms, at_stake) if share):
        line = AdjustedTerm(term.label, term.line, True, total / (share * _ADDED_VARIANCE))
        added += [line, *(replace(line, term=bend) for bend in _simplest_bends(rows, term))]
    return added


def _simplest_bends(rows: AnalysedRows, term: Term) -> list[Term]:
    """The smoothest, which is straight in the tails; and the square, which is not."""
    if not (found := bends(rows, term)):
        return []
    smoothest, factor, label = found[0].term, found[0].term.factors[0], f"({term.label}: square)"
    parabola = poly(factor.argument(rows.values, rows.design.names).ravel(), 2)
    square = Spline(parabola.knots, parabola.degree, parabola.coefficients[:, 1:].copy(), parabola.is_polynomial)
    return [smoothest, Term(label, [replace(factor, basis=square, names=[label])])]
