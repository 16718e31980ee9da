"""Each row's chance of its exposure, or its expected dose, and the control that is made from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sailmodels._types import Array
from sailmodels.data.order import quantiles
from sailmodels.data.table import Column
from sailmodels.families import exposure_family
from sailmodels.families.outcome import Outcome
from sailmodels.formula.splines import poly
from sailmodels.formula.terms import Term
from sailmodels.inference.likelihood import Maximum, maximise

from .additive import Additive
from .lines import derived_term
from .pairs import find_pairs
from .selection import exposure_outcomes
from .workbench import Workbench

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


def chances(scores: Array) -> Array:
    """Of each level, (n, levels), from the scores of an exposure that has levels."""
    each = expit(np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores)
    return np.asarray(np.clip(each / each.sum(axis=1, keepdims=True), 1e-12, 1.0))


def fit_propensity(
    bench: Workbench, chosen: list[Term], others: list[Term], seeks_pairs: bool
) -> tuple[Propensity, list[Term]]:
    """Refit the exposure on the terms that its model chose, with the other controls shrunk. Return any pairs too."""
    models = [_Model(bench, y, chosen, others) for y in exposure_outcomes(bench)]
    pairs: dict[str, Term] = {}
    for model in models if seeks_pairs else ():
        room = bench.n_people / 10 - sum(len(bench.part(term)) for term in chosen)
        pairs |= {pair.label: pair for pair in find_pairs(bench, [*chosen, *others], model.fit, room)}
    terms = [*chosen, *others, *pairs.values()]
    params = np.column_stack([model.fit(list(pairs.values())).params for model in models])
    parts = [bench.part(term) for term in terms]
    blocks = np.split(params[1:], np.cumsum([len(part) for part in parts], dtype=int))
    weights = [part.transform @ block for part, block in zip(parts, blocks)]
    score = Additive(terms, weights, params[0] - sum(part.centre @ own for part, own in zip(parts, weights)))
    scores = score(bench.values, bench.design.names, len(bench.shares))
    knots = np.column_stack([quantiles(own, np.linspace(0, 1, _RANK_KNOTS), bench.sampling.count) for own in scores.T])
    is_informative = len(chosen) > 0 and np.ptp(scores, axis=0).max() > 1e-6 and not bench.is_table
    degree = int(min(_MOST_DEGREE, bench.room(25, 8) / len(models))) if is_informative else 0
    return Propensity(score, knots, degree), list(pairs.values())


class _Model:
    """One model of the exposure. The ridge on the other controls is the one that the data make likeliest."""

    def __init__(self, bench: Workbench, y: Array, chosen: list[Term], others: list[Term]) -> None:
        self._bench, self._family = bench, exposure_family(bench.arm is not None)
        self._outcome = Outcome(y, bench.outcome.weight, 0 * y)
        self._x = np.hstack([np.ones((len(y), 1)), *(bench.part(term).columns for term in [*chosen, *others])])
        self._ridge = np.full(self._x.shape[1], max(_WEAK_RIDGE, bench.no_ridge))
        self._ridge[0] = 0.0
        self._start = np.append(self._family.null_intercept(self._outcome), 0 * self._ridge[1:])
        shrunk = slice(1 + sum(len(bench.part(term)) for term in chosen), None)
        self._ridge[shrunk] = bench.n_people / 4
        for _ in range(_SHRINKING_ROUNDS if len(self._ridge[shrunk]) else 0):  # MacKay's (1992) updates.
            fit = self.fit([])
            used = (1 - self._ridge[shrunk] * np.diag(fit.bread)[shrunk]).sum()
            ridge = fit.scale * used / max(fit.params[shrunk] @ fit.params[shrunk], 1e-300)
            self._ridge[shrunk] = np.clip(ridge, 1.0, 100 * bench.n_people)

    def fit(self, pairs: list[Term]) -> Maximum:
        x = np.hstack([self._x, *(self._bench.part(pair).columns for pair in pairs)])
        added = np.zeros(x.shape[1] - len(self._ridge))
        ridge, start = np.append(self._ridge, added + _WEAK_RIDGE), np.append(self._start, added)
        fit = maximise(x, self._family, self._outcome, self._bench.sampling, ridge, start)
        self._start = fit.params[: len(self._start)]
        return fit
