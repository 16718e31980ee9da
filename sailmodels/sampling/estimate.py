"""Estimates that carry each row's influence on them, so that no estimator works out a variance of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array

from .satterthwaite import HatMatrix

_FEW_FUNCTIONS, _NEGLIGIBLE_DIRECTION = 30, 1e-13


class Residuals(NamedTuple):
    """The residuals that a variance is estimated from. `Sampling` counts their degrees of freedom."""

    n_columns: float  # Of the regression that left them.
    hat: HatMatrix | None = None  # None where they are pooled, or taken to be many.
    gradient: Array | None = None  # Of the values in that regression's coefficients; None for those themselves.
    share: float = 1.0  # Of the variance that rests on them. The rest is the model's own.
    df_of: Callable[[Array | None], Array] | None = None  # A likelihood's own rule, from the gradient.

    def through(self, gradient: Array) -> "Residuals":
        """For functions of the values."""
        return self._replace(gradient=gradient if self.gradient is None else self.gradient @ gradient)


@dataclass(frozen=True)
class Estimate:
    """k values from one imputed copy, whose error is about the sum of the rows' influences: θ̂ − θ ≈ Σᵢ φᵢ.

    A function of the values has the influences ∇f·φᵢ, which is the delta method, and a sum of estimates has the sum of
    their influences (Tsiatis 2006, chapter 3).
    """

    values: Array  # (k,)
    influence: Array  # (rows, k)
    # (r, k): errors that no row carries, such as a model's own variance, or a prior that stands for the bias of
    # shrinking. Their outer products add to the covariance.
    other_errors: Array
    residuals: Residuals | None  # None where the variance is taken as known.
    variance: str = ""  # The kind that its refit was given.

    @staticmethod
    def side_by_side(estimates: "Sequence[Estimate]") -> "Estimate":
        """Functions of one fit's coefficients, as one estimate."""
        first, residuals = estimates[0], estimates[0].residuals
        if residuals is not None:
            gradients = [own.residuals.gradient for own in estimates if own.residuals is not None]
            residuals = residuals._replace(gradient=np.hstack([own for own in gradients if own is not None]))
        parts = (np.hstack(own) for own in zip(*((own.values, own.influence, own.other_errors) for own in estimates)))
        return Estimate(next(parts), next(parts), next(parts), residuals, first.variance)

    def transformed(self, values: Array, gradient: Array) -> "Estimate":
        """Functions of the values, from their own values, (j,), and their gradient, (k, j)."""
        influence, residuals = (gradient.T @ self.influence.T).T, self.residuals and self.residuals.through(gradient)
        return Estimate(values, influence, self.other_errors @ gradient, residuals, self.variance)

    def combined(self, contrasts: Array) -> "Estimate":
        """A linear combination for each row of `contrasts`."""
        is_unknown = np.isnan(self.values)
        values = np.where((contrasts != 0) @ is_unknown, np.nan, contrasts @ np.where(is_unknown, 0.0, self.values))
        return self.transformed(values, contrasts.T)

    def through(self, values: Array, slopes: Array) -> "Estimate":
        """A function of each value by itself, from its values and its derivatives."""
        residuals = self.residuals and self.residuals.through(np.diag(slopes))
        return Estimate(values, self.influence * slopes, self.other_errors * slopes, residuals, self.variance)

    def logarithm(self) -> "Estimate":
        """NaN where a value is not positive."""
        positive = np.where(self.values > 0, self.values, np.nan)
        return self.through(np.log(positive), np.nan_to_num(1 / positive))

    def with_influence(self, influence: Array) -> "Estimate":
        """With a further way in which each row bears on the values."""
        return replace(self, influence=self.influence + influence)

    def with_errors(self, errors: Array) -> "Estimate":
        return replace(self, other_errors=np.vstack([self.other_errors, errors]))


@dataclass(frozen=True)
class Deferred:
    """Many values, of which few functions are wanted. Only those get influences, from `of_combinations`."""

    values: Array
    of_combinations: Callable[[Array], Estimate]  # From a column of weights for each.

    def transformed(self, values: Array, gradient: Array) -> Estimate:
        """As that of an `Estimate`. The points of a curve have gradients that span few directions."""
        if gradient.shape[1] <= _FEW_FUNCTIONS:
            return replace(self.of_combinations(gradient), values=values)
        sizes = np.maximum(np.linalg.norm(gradient, axis=0), 1e-300)
        spanning = covariance_roots((gradient / sizes).T @ (gradient / sizes), _NEGLIGIBLE_DIRECTION)
        lengths = np.maximum(np.sum(spanning**2, axis=1), 1e-300)
        return self.of_combinations(gradient / sizes @ spanning.T / lengths).transformed(values, spanning * sizes)

    def combined(self, contrasts: Array) -> Estimate:
        return self.transformed(contrasts @ self.values, contrasts.T)


def covariance_roots(covariance: Array, negligible: float = 0.0) -> Array:
    """Rows whose outer products add up to a covariance, less the directions with a negligible share of it."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances >= negligible * variances.max(initial=0.0)
    return np.asarray((directions[:, kept] * np.sqrt(variances[kept])).T)
