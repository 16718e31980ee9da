"""How the rows came to be in the study. Folds, resamples and covariances all ask this."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sailmodels._types import Array


@dataclass(frozen=True)
class Sampling:
    """The weights themselves are the outcome's, since a fold changes them."""

    unit: Array  # Rows of one unit, a cluster or a subject's imputed copies, are never parted.
    copy: Array  # Which imputed copy each row is from.
    is_weighted: bool = False
    is_clustered: bool = False
    count: Array | None = None  # How many people each row stands for; None for one each.

    @staticmethod
    def independent(n_rows: int) -> "Sampling":
        return Sampling(np.arange(n_rows), np.zeros(n_rows, int))

    @property
    def n_units(self) -> int:
        return int(np.count_nonzero(np.bincount(self.unit)))

    @property
    def counts(self) -> Array:
        return np.ones(len(self.unit)) if self.count is None else self.count

    @property
    def n_people(self) -> float:
        return float(self.counts.sum()) / self.n_copies

    @property
    def n_independent(self) -> float:
        """The clusters, or without them the people."""
        return self.n_units if self.is_clustered else self.n_people

    @property
    def is_simple(self) -> bool:
        """Whether a model's own variance can hold."""
        return not (self.is_weighted or self.is_clustered)

    def degrees_of_freedom(self, n_columns: float) -> float:
        is_grouped = self.n_units * self.n_copies < len(self.unit)
        return max(self.n_units - 1 if is_grouped else self.n_people - n_columns, 1)

    @property
    def n_copies(self) -> int:
        return int(self.copy.max()) + 1

    @property
    def by_copy(self) -> list[Array]:
        """The positions of each imputed copy's rows."""
        return [np.flatnonzero(self.copy == copy) for copy in range(self.n_copies)]

    def take(self, rows: Array) -> "Sampling":
        copy, count = self.copy[rows] - self.copy[rows].min(), None if self.count is None else self.count[rows]
        return replace(self, unit=self.unit[rows], copy=copy, count=count)

    @cached_property
    def owner(self) -> Array:
        """Each row's unit, numbered from 0 without gaps."""
        return np.unique(self.unit, return_inverse=True)[1]

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.unit)), (self.owner, np.arange(len(self.unit)))))

    def totals(self, values: Array) -> Array:
        """The sums of (n, k) values within each unit, in the order of the units' numbers."""
        return np.asarray(self._summing @ values)

    def deviations(self, totals: Array) -> Array:
        """From the units' totals of some scores, rows whose outer products add up to the variance of their sum."""
        if self.count is None or self.is_clustered:
            return totals
        return np.asarray(totals / np.sqrt(self.totals(self.count[:, None]) / self.n_copies))

    def covariance(self, scores: Array) -> Array:
        """Of the sum of the rows' scores, (n, k)."""
        deviations = self.deviations(self.totals(scores))
        return np.asarray(deviations.T @ deviations)

    def deal(self, n_parts: int, keys: list[Array], random: np.random.Generator) -> Array:
        """A part for each row. Units are shuffled, sorted by their keys, and dealt out in turn like cards."""
        n_units = self.n_units
        part = np.empty(n_units, int)
        part[np.lexsort([random.permutation(n_units), *keys])] = np.arange(n_units) % n_parts
        return part[self.owner]

    def bootstrap(self, random: np.random.Generator) -> Array:
        """How many times each row is drawn."""
        n_units = self.unit.max() + 1
        return np.bincount(random.integers(n_units, size=n_units), minlength=n_units)[self.unit]
