"""Some values as every imputed copy estimates them. Only here do they become intervals and tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sailmodels._lazy import lazy
from sailmodels._types import Array

from .estimate import Deferred, Estimate, Residuals, covariance_roots
from .joint_tests import rao_scott_pvalues
from .pooling import Intervals, rubin
from .sampling import Sampling

_NEGLIGIBLE_VARIANCE = 1e-9


@dataclass(frozen=True)
class Estimates:
    sampling: Sampling
    each: Sequence[Estimate]

    @staticmethod
    def of_means(sampling: Sampling, values: Array, weights: Array) -> "Estimates":
        """Of columns, each with its weights. A row's influence is its share of the weight times its deviation."""
        each = []
        for rows in sampling.by_copy:
            shares = weights[rows] / np.maximum(weights[rows].sum(axis=0), 1e-300)
            means = np.sum(shares * values[rows], axis=0)
            influence = shares * (values[rows] - means)
            each.append(Estimate(means, influence, influence[:0], Residuals(values.shape[1])))
        return Estimates(sampling, each)

    def mapped(self, function: Callable[[Estimate], Estimate]) -> "Estimates":
        return Estimates(self.sampling, list(map(function, self.each)))

    def combined(self, contrasts: Array) -> "Estimates":
        """A linear combination for each row of `contrasts`."""
        return self.mapped(lambda estimate: estimate.combined(contrasts))

    def condensed(self) -> "Estimates":
        """With the same covariance, in far fewer rows. No influence can be added to them any more."""
        return Estimates(self.sampling, [copy.condensed(own) for copy, own in zip(self.sampling.copies, self.each)])

    @property
    def variance(self) -> str:
        """The kind that their refits were given."""
        return self.each[0].variance

    @property
    def _by_copy(self) -> Array:
        return np.array([estimate.values for estimate in self.each])

    @property
    def values(self) -> Array:
        return np.asarray(self._by_copy.mean(axis=0))

    @lazy
    def df(self) -> Array:
        """The mean over the copies, before Rubin's rules."""
        return self.df_of(None)

    def df_of(self, contrasts: Array | None) -> Array:
        """Of some combinations, or of the values themselves."""
        found = []
        for copy, own in zip(self.sampling.copies, self.each):
            residuals = own.residuals if contrasts is None else own.residuals and own.residuals.through(contrasts.T)
            found.append(copy.degrees_of_freedom(residuals, len(own.values if contrasts is None else contrasts)))
        return np.mean(found, axis=0)

    def intervals(self, df: Array | float | None = None) -> Intervals:
        """`df` stands in for their own."""
        variances = [(copy.error_roots(own) ** 2).sum(axis=0) for copy, own in zip(self.sampling.copies, self.each)]
        return rubin(self._by_copy, np.array(variances), self.df if df is None else df)

    def covariances(self) -> tuple[Array, Array]:
        """Within the copies and between them, each as rows whose outer products add up to it."""
        within = np.mean([copy.covariance_of(own) for copy, own in zip(self.sampling.copies, self.each)], axis=0)
        between = np.nan_to_num(self._by_copy - self.values) / np.sqrt(max(len(self.each) - 1, 1))
        return covariance_roots(within, _NEGLIGIBLE_VARIANCE), between

    def test(self, information: Array, selections: Sequence[Array]) -> Array:
        """P-values, (selections, T), that these scores of a null model have mean 0.

        They are of T separate tests with k scores each, and a selection, (T, k, j), has the combinations to test.
        Single rows get Wald's test with χ², since a variance from the null model's residuals grows with the score
        itself. Units get Rao and Scott's test, with the model's `information`, (T, k, k), as its working covariance.
        """
        shape = information.shape[:2]
        values = self._by_copy.reshape(-1, *shape)
        within = np.zeros(information.shape)
        for copy, score in zip(self.sampling.copies, self.each):
            roots = copy.error_roots(score).reshape(-1, *shape).swapaxes(0, 1)
            within += roots.swapaxes(1, 2) @ roots / len(values)
        working, df = within, np.full(shape[0], np.inf)
        if self.each[0].residuals is not None and self.sampling.has_units:
            working, df = information, np.nan_to_num(self.df, nan=1.0).reshape(shape).mean(axis=1)
            within = self.sampling.about_the_mean(within, np.einsum("ctj,ctk->tjk", values, values) / len(values))
        pvalues = []
        for chosen in selections:
            actual, assumed = (chosen.swapaxes(1, 2) @ covariance @ chosen for covariance in (within, working))
            pvalues.append(rao_scott_pvalues(np.einsum("ctk,tkj->ctj", values, chosen), actual, assumed, df))
        return np.array(pvalues)


@dataclass(frozen=True)
class DeferredEstimates:
    """They become `Estimates` once it is known which functions of them are wanted."""

    sampling: Sampling
    each: Sequence[Estimate | Deferred]

    def combined(self, contrasts: Array) -> Estimates:
        return Estimates(self.sampling, [own.combined(contrasts) for own in self.each])
