"""A smooth surface in a few covariates, for what their tangle has left.

It is a Gaussian process of Matérn's kind, in a basis of cosines (Solin and Särkkä 2020).
"""

from dataclasses import dataclass

import numpy as np

from sailmodels._types import Array
from sailmodels.formula.terms import Combination, Factor, Term

from .curves import Axis
from .working import Working

_WAVES = {2: 12, 3: 7, 4: 5}  # Along each covariate, by their number.
_MOST_COLUMNS = 120
_PRIOR_SIZES = np.geomspace(1, 1e5, 21)  # As odds of signal to noise, in the direction that is best known.
_UNDERSMOOTHING = 2.0  # Of the prior variance. That which suits prediction leaves confounding.


@dataclass(frozen=True)
class Surface:
    factors: list[Factor]
    coefficients: Array  # Of the factors' products.
    column: Array
    df: float
    evidence: float  # Twice the log of its marginal likelihood, over that of none.

    @staticmethod
    def fitted(axes: list[Axis], working: Working) -> "Surface":
        axes = axes[: max(_WAVES)]
        waves, factors = zip(*(axis.waves(_WAVES[len(axes)]) for axis in axes))
        widths = [own.shape[1] for own in waves]
        orders = np.array(np.unravel_index(np.arange(np.prod(widths)), widths, order="F"))
        roughness = np.sum(orders**2, axis=0)
        kept = np.flatnonzero((roughness > 0) & (roughness <= np.sort(roughness)[: _MOST_COLUMNS + 1][-1]))
        sds = (4.0 + roughness[kept]) ** -(0.75 + len(axes) / 4)
        columns = np.prod([own[:, order[kept]] for own, order in zip(waves, orders)], axis=0) * sds
        information, score = working.normal_equations(columns)
        sizes, directions = np.linalg.eigh(information)
        sizes, score = np.maximum(sizes, 1e-12 * max(sizes[-1], 1e-200)), score @ directions
        odds = np.outer(_PRIOR_SIZES, sizes / sizes[-1])
        evidence = np.sum(score**2 / sizes / working.scale() * odds / (1 + odds) - np.log1p(odds), axis=1)
        shares = 1 - 1 / (1 + _UNDERSMOOTHING * odds[evidence.argmax()])
        solution, coefficients = directions @ (shares * score / sizes), np.zeros(len(roughness))
        coefficients[kept] = solution * sds
        return Surface(list(factors), coefficients, columns @ solution, float(shares.sum()), float(evidence.max()))

    def term(self, number: int) -> Term:
        return Combination(f"(tangle {number}: a surface)", self.factors, self.coefficients[:, None])
