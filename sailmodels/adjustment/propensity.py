"""Each row's chance of its exposure, or its expected dose, and the curve in it that is adjusted for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sailmodels._lazy import lazy
from sailmodels._types import Array
from sailmodels.data.order import quantiles
from sailmodels.data.table import Column
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.rows import RefitRows
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome
from sailmodels.formula.splines import poly
from sailmodels.formula.terms import Term

from . import settings
from .additive import Additive
from .pairs import Products
from .shrunk_model import OptionalTerm, ShrunkModel, fit_shrunk_model
from .terms import derived_term


class ExposureModels(NamedTuple):
    """What the covariates are to predict of the exposure: (n, L) outcomes of one family."""

    family: Family
    outcomes: Array


@dataclass(frozen=True)
class Propensity:
    """A score for each of the exposure's models: log odds, or an expected dose. `knots` are their quantiles."""

    score: Additive
    knots: Array  # (Q, L)
    degree: int  # Of the polynomials in each score's rank; 0 where the scores are constant.

    @lazy
    def terms(self) -> list[Term]:
        basis = poly(np.linspace(0, 1, 50), self.degree) if self.degree else None
        return [derived_term(name, basis) for name in self._names] if basis else []

    @property
    def _names(self) -> list[str]:
        n_scores = self.knots.shape[1]
        return ["(propensity)"] if n_scores == 1 else [f"(propensity {k + 1})" for k in range(n_scores)]

    def ranks(self, scores: Array) -> dict[str, Column]:
        """The values that `terms` read."""
        return {name: np.interp(own, at, ranks) for name, own, (at, ranks) in zip(self._names, scores.T, self._steps)}

    @lazy
    def _steps(self) -> list[list[Array]]:
        """For each score, its distinct knots and their ranks. Ties are told in spite of rounding."""
        found = []
        for knots in self.knots.T:
            run = np.cumsum(np.diff(knots, prepend=-np.inf) > 1e-9 * max(np.ptp(knots), 1e-9)) - 1
            found.append([np.bincount(run, axis) / np.bincount(run) for axis in (knots, np.linspace(0, 1, len(run)))])
        return found


def fit_propensity(
    rows: RefitRows, exposure: ExposureModels, optional: list[OptionalTerm], products: Products
) -> tuple[Propensity, list[ShrunkModel]]:
    """Every term is optional here, so an exposure that nothing predicts gets a nearly constant propensity."""
    models = [_model(rows, exposure.family, y, optional, products) for y in exposure.outcomes.T]
    terms = {name: optional.term for model in models for name, optional in model.terms.items()}
    weights = {name: np.zeros((term.width, len(models))) for name, term in terms.items()}
    intercept = np.array([model.fit.params[0] for model in models])
    for number, model in enumerate(models):
        blocks = {name: rows.block(terms[name]) for name in model.terms}
        ends = np.cumsum([len(block) for block in blocks.values()], dtype=int)
        for (name, block), params in zip(blocks.items(), np.split(model.fit.params[1:], ends)):
            weights[name][:, number] = block.transform @ params
            intercept[number] -= block.centre @ weights[name][:, number]
    score = Additive(list(terms.values()), list(weights.values()), intercept)
    shares = np.linspace(0, 1, settings.PROPENSITY_KNOTS)
    knots = np.reshape([quantiles(model.fit.eta, shares, rows.sampling.count) for model in models], (-1, len(shares))).T
    is_informative = np.ptp(knots, axis=0).max(initial=0) > 1e-6
    return Propensity(score, knots, rows.units.propensity_degree if is_informative else 0), models


def _model(rows: RefitRows, family: Family, y: Array, optional: list[OptionalTerm], products: Products) -> ShrunkModel:
    outcome = Outcome(y, rows.outcome.weight, 0 * y)
    start = np.array([family.null_intercept(outcome)])
    null = maximise(np.ones((len(y), 1)), family, outcome, rows.sampling, np.zeros(1), start)
    return fit_shrunk_model(rows, null, optional, products, {})
