"""How the rows came to be in the study. Folds, resamples and covariances all ask this."""

from dataclasses import dataclass, replace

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

    @staticmethod
    def independent(n_rows: int) -> "Sampling":
        return Sampling(np.arange(n_rows), np.zeros(n_rows, int))

    @property
    def n_units(self) -> int:
        return int(np.count_nonzero(np.bincount(self.unit)))

    @property
    def n_copies(self) -> int:
        return int(self.copy.max()) + 1

    @property
    def by_copy(self) -> list[Array]:
        """The positions of each imputed copy's rows."""
        return [np.flatnonzero(self.copy == copy) for copy in range(self.n_copies)]

    def take(self, rows: Array) -> "Sampling":
        return replace(self, unit=self.unit[rows], copy=self.copy[rows] - self.copy[rows].min())

    def totals(self, values: Array) -> Array:
        """The sums of (n, k) values within each unit, in the order of the units' numbers."""
        owner = np.unique(self.unit, return_inverse=True)[1]
        return np.asarray(sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner))))) @ values)

    def deal(self, n_parts: int, keys: list[Array], random: np.random.Generator) -> Array:
        """A part for each row. Units are shuffled, sorted by their keys, and dealt out in turn like cards."""
        owner = np.unique(self.unit, return_inverse=True)[1]
        n_units = owner.max() + 1
        part = np.empty(n_units, int)
        part[np.lexsort([random.permutation(n_units), *keys])] = np.arange(n_units) % n_parts
        return part[owner]

    def bootstrap(self, random: np.random.Generator) -> Array:
        """How many times each row is drawn."""
        n_units = self.unit.max() + 1
        return np.bincount(random.integers(n_units, size=n_units), minlength=n_units)[self.unit]
