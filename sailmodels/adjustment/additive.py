"""A sum of curves in the covariates, which can score any table. An analysis keeps its fitted scores as these."""

from dataclasses import dataclass

import numpy as np

from sailmodels._types import Array
from sailmodels.data.table import Values
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.formula.functions import Names
from sailmodels.formula.terms import Term
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE


@dataclass(frozen=True)
class Additive:
    """L scores at once: `intercept` is (L,), and each term has `weights` of (m, L) for its uncentred columns."""

    terms: list[Term]
    weights: list[Array]
    intercept: Array

    @staticmethod
    def of_fit(coefficients: Coefficients) -> "Additive":
        """A fit's η where the exposure's columns are 0, and then what a unit of each of those columns adds."""
        design, index = coefficients.design, coefficients.design.index
        shift = np.eye(index.n_levels)
        shift[1:, 0] = -coefficients.centres[index.span(EXPOSURE)]
        terms, weights, intercept = [], [], np.append(0.0, coefficients.of_block(EXPOSURE)[0, 0]) @ shift
        for block in (block for block in coefficients.used_blocks if block != EXPOSURE):
            block_weights = coefficients.of_block(block)[0].T @ shift
            intercept = intercept - coefficients.centres[index.span(block)] @ block_weights
            if block == ADJUSTERS:
                intercept, block_weights = intercept + block_weights[0], block_weights[1:]
            ends = np.cumsum([len(term.column_names) for term in design.blocks[block]], dtype=int)
            terms += design.blocks[block]
            weights += np.split(block_weights, ends)[:-1]
        return Additive(terms, weights, intercept)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.variables))

    def __call__(self, values: Values, names: Names, n_rows: int) -> Array:
        scores = np.tile(self.intercept, (n_rows, 1))
        for term, weights in zip(self.terms, self.weights):
            scores += term.evaluate(values, names) @ weights
        return scores

    def mixed(self, mixing: Array) -> "Additive":
        """Combinations of the scores, (L, L′)."""
        return Additive(self.terms, [weights @ mixing for weights in self.weights], self.intercept @ mixing)

    def through(self, variable: str) -> "Additive":
        """The part that depends on one variable."""
        places = [place for place, term in enumerate(self.terms) if variable in term.variables]
        return Additive([self.terms[i] for i in places], [self.weights[i] for i in places], 0 * self.intercept)
