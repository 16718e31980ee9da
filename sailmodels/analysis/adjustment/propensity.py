"""Each row's chance of its exposure, or its expected dose, and the control that is made from it."""

from dataclasses import dataclass

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.additive import Additive
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.terms import derived_term
from sailmodels.data.order import quantiles
from sailmodels.data.table import Column
from sailmodels.families.outcome import Outcome
from sailmodels.formula.splines import poly
from sailmodels.formula.terms import Term
from sailmodels.inference.likelihood import Refit, maximise

from .pairs import find_pairs

_RANK_KNOTS = 41
_MOST_DEGREE = 4
_WEAK_RIDGE, _SHRINKING_ROUNDS = 0.16, 4


@dataclass(frozen=True)
class Propensity:
    """A score for each of the exposure's models: log odds, or an expected dose. `knots` are their quantiles."""

    score: Additive
    knots: Array  # (Q, L)
    degree: int  # Of the polynomials in each score's rank; 0 where they are no control.

    @property
    def terms(self) -> list[Term]:
        basis = poly(np.linspace(0, 1, 50), self.degree) if self.degree else None
        return [derived_term(name, basis) for name in self._names] if basis else []

    @property
    def _names(self) -> list[str]:
        n_scores = self.knots.shape[1]
        return ["(propensity)"] if n_scores == 1 else [f"(propensity {k + 1})" for k in range(n_scores)]

    def ranks(self, scores: Array) -> dict[str, Column]:
        """The values that `terms` read."""
        found: dict[str, Column] = {}
        for name, score, knots in zip(self._names, scores.T, self.knots.T):
            # Tied quantiles are told from distinct ones in spite of rounding.
            run = np.cumsum(np.diff(knots, prepend=-np.inf) > 1e-9 * max(np.ptp(knots), 1e-9)) - 1
            at, middles = (np.bincount(run, own) / np.bincount(run) for own in (knots, np.linspace(0, 1, len(run))))
            found[name] = np.interp(score, at, middles)
        return found


def fit_propensity(
    rows: AnalysedRows, chosen: list[Term], others: list[Term], seeks_pairs: bool
) -> tuple[Propensity, list[Term]]:
    """Refit the exposure on the terms that its model chose, with the other controls shrunk. Return any pairs too."""
    models = [_Model(rows, y, chosen, others) for y in rows.observed.modelled.T]
    pairs: dict[str, Term] = {}
    for model in models if seeks_pairs else ():
        room = rows.n_people / 10 - sum(len(rows.block(term)) for term in chosen)
        pairs |= {pair.label: pair for pair in find_pairs(rows, [*chosen, *others], model.fit, room)}
    terms = [*chosen, *others, *pairs.values()]
    params = np.column_stack([model.fit(list(pairs.values())).params for model in models])
    blocks = [rows.block(term) for term in terms]
    fitted = np.split(params[1:], np.cumsum([len(block) for block in blocks], dtype=int))
    weights = [block.transform @ own for block, own in zip(blocks, fitted)]
    score = Additive(terms, weights, params[0] - sum(block.centre @ own for block, own in zip(blocks, weights)))
    scores = score(rows.values, rows.design.names, len(rows.shares))
    knots = np.column_stack([quantiles(own, np.linspace(0, 1, _RANK_KNOTS), rows.sampling.count) for own in scores.T])
    is_informative = len(chosen) > 0 and np.ptp(scores, axis=0).max() > 1e-6 and not rows.is_aggregated
    degree = int(min(_MOST_DEGREE, rows.max_columns(25, 8) / len(models))) if is_informative else 0
    return Propensity(score, knots, degree), list(pairs.values())


class _Model:
    """One model of the exposure. The ridge on the other controls is the one that the data make likeliest."""

    def __init__(self, rows: AnalysedRows, y: Array, chosen: list[Term], others: list[Term]) -> None:
        self._rows, self._family = rows, rows.exposure.model_family
        self._outcome = Outcome(y, rows.outcome.weight, 0 * y)
        self._x = np.hstack([np.ones((len(y), 1)), *(rows.block(term).columns for term in [*chosen, *others])])
        self._ridge = np.full(self._x.shape[1], max(_WEAK_RIDGE, rows.no_ridge))
        self._ridge[0] = 0.0
        self._start = np.append(self._family.null_intercept(self._outcome), 0 * self._ridge[1:])
        shrunk = slice(1 + sum(len(rows.block(term)) for term in chosen), None)
        self._ridge[shrunk] = rows.n_people / 4
        for _ in range(_SHRINKING_ROUNDS if len(self._ridge[shrunk]) else 0):  # MacKay's (1992) updates.
            fit = self.fit([])
            used = (1 - self._ridge[shrunk] * np.diag(fit.bread)[shrunk]).sum()
            ridge = fit.scale * used / max(fit.params[shrunk] @ fit.params[shrunk], 1e-300)
            self._ridge[shrunk] = np.clip(ridge, 1.0, 100 * rows.n_people)

    def fit(self, pairs: list[Term]) -> Refit:
        x = np.hstack([self._x, *(self._rows.block(pair).columns for pair in pairs)])
        added = np.zeros(x.shape[1] - len(self._ridge))
        ridge, start = np.append(self._ridge, added + _WEAK_RIDGE), np.append(self._start, added)
        fit = maximise(x, self._family, self._outcome, self._rows.sampling, ridge, start)
        self._start = fit.params[: len(self._start)]
        return fit
