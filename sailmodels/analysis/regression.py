"""A refit of the outcome on the exposure and some parts, in each imputed copy."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.fitted.estimand import Estimand
from sailmodels.inference.bias import without_bias
from sailmodels.inference.likelihood import Maximum, maximise
from sailmodels.inference.pooling import Estimates, rubin
from sailmodels.inference.sandwich import model_covariance, overdispersion, robust_covariance

from .workbench import Copy, Part, Workbench

# The bias is corrected in full below the first. Above the second it is slight, and the plain maximum stands.
_EVENTS_PER_COLUMN = (12, 20)


class Solution(NamedTuple):
    params: Array
    cov: Array
    df: float


class Regression:
    """The columns are the intercept, the exposure, and each part in turn. `factor` multiplies the rows' weights."""

    def __init__(self, bench: Workbench, parts: list[Part], factor: Array | None = None) -> None:
        self.bench, self.parts, self._factor = bench, parts, factor
        n_levels = len(bench.exposure)
        ridges = [np.zeros(1 + n_levels), *(np.tile(part.ridge, n_levels if part.interacts else 1) for part in parts)]
        self.x, self.ridge = self.columns_at(bench.exposure.columns), np.concatenate(ridges)
        self.ridge[0] = not bench.family.has_intercept  # That holds it at 0.
        ends = np.cumsum([len(ridge) for ridge in ridges])
        self.exposure_span = slice(1, ends[0])
        self.spans = [slice(first, last) for first, last in itertools.pairwise(ends)]

    def columns_at(self, exposure: Array) -> Array:
        """With the exposure's columns as given, for each row or for all alike."""
        exposure = np.broadcast_to(exposure, self.bench.exposure.columns.shape)
        blocks = [np.ones((len(exposure), 1)), exposure]
        for part in self.parts:
            blocks += [part.columns * e[:, None] for e in exposure.T] if part.interacts else [part.columns]
        return np.hstack(blocks)

    @property
    def prior_ridge(self) -> Array:
        """That of the shrunk parts alone."""
        ridge = np.zeros(len(self.ridge))
        for part, span in zip(self.parts, self.spans):
            ridge[span] = self.ridge[span] * part.is_shrunk
        return ridge

    def _fit(self, copy: Copy, start: Array | None = None) -> Maximum:
        family = self.bench.family
        outcome = copy.outcome if self._factor is None else copy.outcome.weighted(self._factor[copy.rows])
        start = np.array([family.null_intercept(outcome)]) if start is None else start
        start = np.append(start, np.zeros(len(self.ridge) - len(start)))
        return maximise(self.x[copy.rows], family, outcome, copy.sampling, self.ridge, start)

    def fits(self, start: Array | None = None) -> Iterator[Maximum]:
        """One for each copy. `start` has values for the leading columns."""
        for copy in self.bench.copies:
            fit = self._fit(copy, start)
            start = fit.params
            yield fit

    def stacked(self, start: Array | None = None) -> Maximum:
        """One fit to all copies, for choices that they must share."""
        return self._fit(Copy(slice(None), self.bench.outcome, self.bench.sampling), start)

    @property
    def bias_share(self) -> float:
        """How much of a partial likelihood's bias is taken off."""
        if not self.bench.family.is_multinomial(self.bench.copies[0].outcome):
            return 0.0
        return float(np.interp(self.bench.events.sum() / (len(self.ridge) - 1), _EVENTS_PER_COLUMN, (1.0, 0.0)))

    def solution(self, fit: Maximum) -> Solution:
        if not self.bench.is_table:
            return Solution(*without_bias(fit, robust_covariance(fit, is_unbiased=True), self.bias_share), fit.df)
        dispersion = overdispersion(fit)  # A table has too few cells for a sandwich, and each sums many people.
        return Solution(fit.params, model_covariance(fit) * (dispersion or 1.0), fit.df if dispersion else np.inf)

    def with_prior(self, fit: Maximum) -> Solution:
        """The covariance includes the priors of the shrunk parts, which stand for the bias of shrinking."""
        solution = self.solution(fit)
        return solution._replace(cov=solution.cov + fit.scale * (fit.bread * self.prior_ridge) @ fit.bread)

    def solutions(self, start: Array | None = None) -> list[Solution]:
        return [self.with_prior(fit) for fit in self.fits(start)]

    def exposure_contrasts(self, estimand: Estimand) -> Array:
        """The combination of the columns for each pair, where no part interacts."""
        contrasts = np.zeros((len(estimand.pairs), len(self.ridge)))
        contrasts[:, self.exposure_span] = estimand.signs @ self.bench.exposure_columns(estimand)
        return contrasts


def combinations(solutions: list[Solution], contrasts: Array) -> Estimates:
    """Linear combinations of the coefficients, pooled over the copies."""
    values = np.array([contrasts @ solution.params for solution in solutions])
    variances = np.array([np.einsum("ij,ij->i", contrasts @ solution.cov, contrasts) for solution in solutions])
    return rubin(values, np.abs(variances), solutions[0].df)
