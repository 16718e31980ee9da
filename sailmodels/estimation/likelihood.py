"""The unpenalised fit behind every interval: Newton's method on some columns, with at most a weak ridge."""

from dataclasses import dataclass, field, fields, replace
from typing import ClassVar

import numpy as np
from scipy.linalg import lapack

from sailmodels._interrupts import checkpoint
from sailmodels._lazy import lazy
from sailmodels._types import Array
from sailmodels.families.correlated import working_derivatives
from sailmodels.families.family import Derivatives, Family
from sailmodels.families.outcome import Outcome
from sailmodels.sampling.sampling import Sampling

_MOST_NEWTON_STEPS = 40
_SETTLED = 1e-8  # A fall in the deviance.
_UNMOVED = 1e-5  # A change in η, which changes no curvature by a larger share.


@dataclass(frozen=True)
class Refit:
    """`ridge` has a value for each column, and `bread` is the inverse of the information plus that."""

    x: Array
    family: Family
    outcome: Outcome
    sampling: Sampling
    ridge: Array
    params: Array
    eta: Array  # x times those.
    derivatives: Derivatives
    information: Array
    bread: Array
    is_converged: bool = True
    is_maximum: bool = True
    rows: Array | slice = field(default_factory=lambda: slice(None))  # Its positions among those that are analysed.
    is_borrowed: ClassVar[bool] = False  # Its Hessian is another fit's.

    def moved(self, step: Array, longest: float = np.inf) -> "Refit":
        """The same model at other coefficients. The step is shortened until it moves no η by more than `longest`."""
        change = self.x @ step
        shortening = max(np.abs(change).max() / longest, 1.0)
        return self._at(self.params + step / shortening, self.eta + change / shortening)

    def afresh(self) -> "Refit":
        """With a Hessian of its own, by the outcome's working correlation."""
        plain = Refit(**{own.name: getattr(self, own.name) for own in fields(Refit)})
        return replace(plain._at(self.params, self.eta), is_maximum=self.is_maximum)

    def _at(self, params: Array, eta: Array) -> "Refit":
        here = working_derivatives(self.family, self.outcome, eta)
        information = here.information(self.x)
        bread = inverse(information + np.diag(self.ridge))
        return replace(
            self, params=params, eta=eta, derivatives=here, information=information, bread=bread, is_maximum=False
        )

    def settled(self) -> "Refit":
        """Ready to give variances."""
        return self

    @property
    def n_columns(self) -> float:
        """Aliased columns do not count."""
        return float(np.round(np.sum(self.bread * self.information), 3))

    @lazy
    def roots(self) -> Array:
        return self.derivatives.information_roots(self.x)

    @lazy
    def leverage(self) -> Array:
        """Of one person in each row."""
        roots = self.derivatives.information_roots(self.x)
        return np.asarray(np.einsum("ij,ij->i", (self.bread @ roots.T).T, roots) / self.sampling.counts)

    @lazy
    def own_pull(self) -> Array:
        """How far each row's score moves its own standardised prediction."""
        here = self.derivatives
        if self.family.has_independent_rows and self.outcome.loadings is None:
            return self.leverage * self.sampling.counts * here.residual / np.sqrt(np.maximum(here.curvature, 1e-300))
        return np.asarray(np.einsum("ij,ij->i", self.roots @ self.bread, here.scores(self.x)))

    @lazy
    def is_separated(self) -> bool:
        """Under separation the score vanishes, yet Newton's step still moves η by about 1."""
        step = self.bread @ (self.derivatives.residual @ self.x - self.ridge * self.params)
        return bool(self.is_maximum and not self.family.is_least_squares and np.abs(self.x @ step).max() > 0.1)

    @lazy
    def pearson(self) -> tuple[float, float]:
        """Pearson's statistic for independent rows, and its degrees of freedom."""
        return self.derivatives.pearson, self.sampling.n_people - self.n_columns

    @property
    def scale(self) -> float:
        """What the inverse information is multiplied by in the model's own variance."""
        statistic, df = self.pearson
        return statistic / max(df, 1) if self.family.has_free_dispersion else 1.0


def maximise(
    x: Array,
    family: Family,
    outcome: Outcome,
    sampling: Sampling,
    ridge: Array,
    start: Array,
    guess: Array | None = None,
) -> Refit:
    """Minimise the deviance plus Σ ridge·β², with the weights scaled to add up to the number of people.

    `guess` is the bread of a fit that is much like this one.
    """
    outcome = outcome.weighted(sampling.n_people / outcome.weight.sum())
    for _ in range(_MOST_NEWTON_STEPS):
        if guess is not None and not family.is_least_squares:
            start = _nearer(x, family, outcome, ridge, start, guess)
        fit = _newton(x, family, outcome, sampling, ridge, start)
        family, start = family.estimated(outcome, fit.eta), fit.params
        if family.is_near(fit.family):
            break
    return fit if outcome.loadings is None or family.is_least_squares else _fisher_scoring(fit)


def _nearer(x: Array, family: Family, outcome: Outcome, ridge: Array, params: Array, bread: Array) -> Array:
    """Newton's steps with another fit's Hessian cost little. They go on for as long as they shrink fast."""
    before, gain = params, np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        score, last = family.derivatives(outcome, x @ params).residual @ x - ridge * params, gain
        step = bread @ score
        if not (gain := step @ score) < last / 4:
            return before
        if gain < _SETTLED / 100:
            break
        before, params = params, params + step
    return params


def _fisher_scoring(fit: Refit) -> Refit:
    """Solve the estimating equations of a working correlation, which have no loss, from the fit without one."""
    fit = fit.afresh()
    for _ in range(_MOST_NEWTON_STEPS):
        pulled = fit.derivatives.residual @ fit.x - fit.ridge * fit.params
        step = fit.bread @ pulled
        if step @ pulled < 1e-12:
            return replace(fit, is_maximum=True)
        fit = fit.moved(step, 1.0)
    return replace(fit, is_converged=False)


def _newton(x: Array, family: Family, outcome: Outcome, sampling: Sampling, ridge: Array, start: Array) -> Refit:
    def objective(derivatives: Derivatives, params: Array) -> float:
        return float(derivatives.deviance + ridge @ params**2)

    params, eta, is_converged = start, x @ start, True
    here = family.derivatives(outcome, eta)
    information = here.information(x)
    bread = inverse(information + np.diag(ridge))
    for _ in range(2 if family.is_least_squares else _MOST_NEWTON_STEPS):
        checkpoint()
        step, before = bread @ (here.residual @ x - ridge * params), objective(here, params)
        change = x @ step
        while (
            objective(trial := family.derivatives(outcome, eta + change), params + step) > before * (1 + 1e-12) + 1e-9
        ):
            step, change = step / 2, change / 2
        params, eta, here = params + step, eta + change, trial
        if not family.is_least_squares:
            if np.abs(change).max() > _UNMOVED:
                information = here.information(x)
                bread = inverse(information + np.diag(ridge))
            if before - objective(here, params) < _SETTLED + 1e-12 * before:  # The second is a large sum's rounding.
                break
    else:
        is_converged = family.is_least_squares
    return Refit(x, family, outcome, sampling, ridge, params, eta, here, information, bread, is_converged)


def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix. Directions that it lacks are left out."""
    factor, failed = lapack.dpotrf(matrix)
    if failed or not len(matrix) or np.diag(factor).min() < 1e-7 * np.diag(factor).max():
        return np.linalg.pinv(matrix, rcond=1e-15, hermitian=True)
    root = lapack.dtrtri(factor)[0]
    return np.asarray(root @ root.T)
