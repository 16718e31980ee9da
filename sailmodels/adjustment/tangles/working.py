"""A fit's loss as a least squares problem in further columns, with the fit's own columns profiled out."""

import copy

import numpy as np

from sailmodels._types import Array
from sailmodels.estimation.likelihood import Refit, inverse
from sailmodels.families.family import weighted_squares
from sailmodels.sampling.estimate import covariance_roots

_SPARSE_STEPS = 8


class Working:
    """With the curvatures W, the columns X and their ridge R, a further column f leaves the loss (z − f)′·M·(z − f).

    z is the working response, and M = W − W·X·(X′WX + R)⁻¹·X′W.
    """

    def __init__(self, fit: Refit, columns: Array, group: Array | None = None) -> None:
        """`columns` marks those of the fit that stay. The rows of a `group` may be alike for reasons of their own."""
        self._group = group
        here, x, ridge = fit.derivatives, fit.x if columns.all() else fit.x[:, columns], fit.ridge[columns]
        ridge[0] = 0.0
        self.weights, self.people, self._sampling = here.curvature, fit.sampling.people, fit.sampling
        self.n_people = fit.sampling.n_people
        bread = inverse(weighted_squares(x, self.weights) + np.diag(ridge))
        self._known = covariance_roots(bread) @ x.T
        self._known *= self.weights
        self.response = fit.eta + here.residual / np.maximum(self.weights, 1e-300)
        self._pulled = self.pull(self.response)
        self._total, self._is_known = float(self.response @ self._pulled), not fit.family.has_free_dispersion

    def beside(self, columns: list[Array]) -> "Working":
        """With some more columns profiled out."""
        other = copy.copy(self)
        for column in columns:
            pulled = other.pull(column)
            if (size := column @ pulled) > 1e-9 * (self.weights @ column**2):
                other._known = np.vstack([other._known, pulled / np.sqrt(size)])
        other._pulled = other.pull(self.response)
        other._total = float(self.response @ other._pulled)
        return other

    def pull(self, column: Array) -> Array:
        """M·column."""
        return np.asarray(self.weights * column - (self._known @ column) @ self._known)

    def residual(self, fitted: Array | None = None) -> Array:
        """With the weights."""
        return self._pulled if fitted is None else self._pulled - self.pull(fitted)

    def gain(self, fitted: Array) -> float:
        """The fall in the loss."""
        return float(2 * self._pulled @ fitted - self.weights @ fitted**2 + np.sum((self._known @ fitted) ** 2))

    def scale(self, gain: float = 0.0) -> float:
        """The dispersion that is left after some gain."""
        return 1.0 if self._is_known else max(self._total - gain, 1e-12 * self._total, 1e-300) / self.n_people

    def normal_equations(self, columns: Array) -> tuple[Array, Array]:
        known = self._known @ columns
        return weighted_squares(columns, self.weights) - known.T @ known, self._pulled @ columns

    def chi_squared(self, fitted: Array) -> float:
        """The score test of one column, with the larger of its sandwich and the model's own variance."""
        pulled = self.pull(fitted)
        scores = pulled / np.maximum(self.weights, 1e-300) * self._pulled
        variance = max(self._sampling.covariance(scores[:, None]).item(), self.scale() * (fitted @ pulled))
        if self._group is not None:
            variance = max(variance, np.sum(np.bincount(self._group, scores) ** 2))
        return float(
            (self._pulled @ fitted) ** 2 / max(variance, 1e-9 * self.scale() * (self.weights @ fitted**2), 1e-300)
        )


def sparse_solution(information: Array, score: Array, least_gain: float, is_free: Array) -> Array:
    """Least squares, where each coefficient that is not free has a prior variance of its own (Tipping 2001).

    One that would cut the loss by less than `least_gain` becomes 0.
    """
    size = max(np.diag(information).max(), 1e-300)
    ridge = np.where(is_free, 1e-9, 1e-3) * size
    for _ in range(_SPARSE_STEPS):
        bread = np.linalg.inv(information + np.diag(ridge))
        # That is 1 − ridge·diag(bread), of which a large ridge would leave only rounding.
        solution, determined = bread @ score, np.abs(np.sum(bread * information, axis=1))
        wanted = least_gain * determined / np.maximum(solution**2, 1e-100)
        ridge = np.where(is_free, ridge, np.clip(wanted, 1e-9 * size, 1e6 * size))
    return np.where(is_free | (determined > 0.05), solution, 0.0)
