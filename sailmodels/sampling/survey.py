"""A complex survey's design: its strata, and how many sampling units each has."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sailmodels._types import Array


class Survey(NamedTuple):
    stratum: Array  # Of each row.
    sizes: Array  # The units in each stratum of the whole design, with those that have no row here.

    def deviations(self, totals: Array, stratum: Array) -> Array:
        """Taylor linearisation, for units drawn with replacement. `stratum` is that of each unit's totals."""
        sums = sparse.csr_array((np.ones(len(stratum)), (stratum, np.arange(len(stratum))))) @ totals
        sizes = self.sizes[: len(sums), None]
        means, factors = sums / np.maximum(sizes, 1), np.sqrt(sizes / np.maximum(sizes - 1, 1))
        absent = sizes - np.bincount(stratum)[:, None]
        return np.vstack([(totals - means[stratum]) * factors[stratum], means * factors * np.sqrt(absent)])
