"""A regression on some fixed columns, and on as much of each optional term as the data call for."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.estimation.likelihood import Refit, maximise
from sailmodels.estimation.rows import RefitRows, side_by_side
from sailmodels.formula.terms import Term

from . import settings
from .empirical_bayes import Candidate, Prior, learn_priors
from .pairs import Products

LINE, PRODUCT, TANGLE, PROPENSITY = "line", "product", "tangle", "propensity"


class OptionalTerm(NamedTuple):
    label: str  # Of the user's term that it is a piece of.
    term: Term
    kind: str  # Those of one kind share a prior.
    interacts: bool = False
    cost: float = 0.0  # See `Candidate`.
    unlearned: float = 0.0  # See `ColumnBlock`.

    @property
    def name(self) -> str:
        return f"{self.term.label} (times the exposure)" if self.interacts else self.term.label


@dataclass(frozen=True)
class ShrunkModel:
    """The fit has the fixed columns, and then those of `terms`."""

    fit: Refit
    terms: dict[str, OptionalTerm]
    priors: dict[str, Prior]

    def columns_but(self, *kinds: str) -> Array:
        """A mask of the fit's columns."""
        widths = [len(prior.coefficients) for prior in self.priors.values()]
        optional = np.repeat([term.kind not in kinds for term in self.terms.values()], widths).astype(bool)
        return np.append(np.ones(len(self.fit.params) - len(optional), bool), optional)


def fit_shrunk_model(
    rows: RefitRows, fixed: Refit, optional: list[OptionalTerm], products: Products, least_kept: Mapping[str, float]
) -> ShrunkModel:
    """Learn the priors at a fit, refit with them, and look for products in the residuals, until little changes."""
    terms, n_fixed, fit = {term.name: term for term in optional}, len(fixed.params), fixed
    candidates: dict[str, Candidate] = {}
    priors: dict[str, Prior] = {}
    for number in range(settings.MOST_ROUNDS):
        if number:  # Before, the residuals still hold every bend.
            found = (OptionalTerm(term.label, term, PRODUCT) for term in products.likeliest(fit))
            terms |= {term.name: term for term in found}
        for name in (name for name in terms if name not in candidates):
            if (columns := rows.block(terms[name].term).columns).size:
                exposure = rows.exposure_block.columns if terms[name].interacts else None
                candidates[name] = Candidate(
                    terms[name].kind, columns, exposure, least_kept.get(name, 0.0), terms[name].cost
                )
        unlisted = Counter({PRODUCT: len(products) - sum(term.kind == PRODUCT for term in terms.values())})
        before, priors = priors, learn_priors(fit, n_fixed, candidates, priors, unlisted)
        fit = _refit(fixed, [candidates[name].columns() for name in priors], list(priors.values()), fit)
        changes = (prior.kept - (before[name].kept if name in before else 0.0) for name, prior in priors.items())
        if number and max(changes, default=0.0) < settings.SETTLED_SHARE:
            break
    return ShrunkModel(fit, {name: terms[name] for name in priors}, priors)


def _refit(fixed: Refit, blocks: list[Array], priors: list[Prior], last: Refit) -> Refit:
    """Newton's method starts from the quadratic model's coefficients, unless those overshoot."""
    ridges = (np.full(len(prior.coefficients), prior.ridge) for prior in priors)
    x, ridge = side_by_side([fixed.x, *blocks]), np.concatenate([fixed.ridge, *ridges])
    n_fixed = len(fixed.params)
    predicted = np.concatenate([last.params[:n_fixed], *(prior.coefficients for prior in priors)])
    plain = np.append(fixed.params, np.zeros(len(ridge) - n_fixed))
    start = min(predicted, plain, key=lambda params: last.family.deviance(last.outcome, x @ params))
    return maximise(x, last.family, last.outcome, last.sampling, ridge, start)
