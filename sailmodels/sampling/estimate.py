"""Estimates that carry each row's influence on them, so that no estimator works out a variance of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array

from .satterthwaite import HatMatrix


class Residuals(NamedTuple):
    """The residuals that a variance is estimated from. `Sampling` counts their degrees of freedom."""

    n_columns: float  # Of the regression that left them.
    hat: HatMatrix | None = None  # None where they are pooled, or taken to be many.
    gradient: Array | None = None  # Of the values in that regression's coefficients; None for those themselves.
    share: float = 1.0  # Of the variance that rests on them. The rest is the model's own.
    df_of: Callable[[Array | None], Array] | None = None  # A likelihood's own rule, from the gradient.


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
        residuals = self.residuals
        if residuals is not None:
            residuals = residuals._replace(
                gradient=gradient if residuals.gradient is None else residuals.gradient @ gradient
            )
        return Estimate(values, self.influence @ gradient, self.other_errors @ gradient, residuals, self.variance)

    def combined(self, contrasts: Array) -> "Estimate":
        """A linear combination for each row of `contrasts`."""
        is_unknown = np.isnan(self.values)
        values = np.where((contrasts != 0) @ is_unknown, np.nan, contrasts @ np.where(is_unknown, 0.0, self.values))
        return self.transformed(values, contrasts.T)

    def through(self, values: Array, slopes: Array) -> "Estimate":
        """A function of each value by itself, from its values and its derivatives."""
        return self.transformed(values, np.diag(slopes))

    def logarithm(self) -> "Estimate":
        """NaN where a value is not positive."""
        positive = np.where(self.values > 0, self.values, np.nan)
        return self.through(np.log(positive), np.nan_to_num(1 / positive))

    def with_influence(self, influence: Array) -> "Estimate":
        """With a further way in which each row bears on the values."""
        return replace(self, influence=self.influence + influence)

    def with_errors(self, errors: Array) -> "Estimate":
        return replace(self, other_errors=np.vstack([self.other_errors, errors]))


def covariance_roots(covariance: Array, negligible: float = 0.0) -> Array:
    """Rows whose outer products add up to a covariance, less the directions with a negligible share of it."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances >= negligible * variances.max(initial=0.0)
    return np.asarray((directions[:, kept] * np.sqrt(variances[kept])).T)
