"""Which markers are worth a test, by their frequency and their calls."""

from dataclasses import dataclass

import numpy as np

from sailmodels._checks import number
from sailmodels._types import Array

from .passes import N_CALLED
from .table import frequencies


@dataclass(frozen=True)
class Filters:
    least_frequency: float  # Of the rarer allele.
    least_calls: float  # A share of the people, or above 1 their number.

    @staticmethod
    def of(min_frequency: float, min_calls: float) -> "Filters":
        share = "from 0 to 1 for a share of the people, or above 1 and whole for their number"
        return Filters(
            number("min_frequency", min_frequency, lambda value: 0 <= value <= 0.5, "from 0 to 0.5"),
            number("min_calls", min_calls, lambda value: 0 <= value <= 1 or (value > 1 and value % 1 == 0), share),
        )

    def lack_calls(self, summary: Array, n_rows: int, n_people: int) -> Array:
        share = self.least_calls / n_people if self.least_calls > 1 else self.least_calls
        return np.asarray(summary[:, N_CALLED] < share * n_rows - 1e-6)

    def are_rare(self, summary: Array) -> Array:
        frequency = np.nan_to_num(frequencies(summary))
        return np.asarray(np.abs(np.minimum(frequency, 1 - frequency)) < self.least_frequency - 1e-12)

    def are_kept(self, summary: Array, n_rows: int, n_people: int) -> Array:
        return ~(self.lack_calls(summary, n_rows, n_people) | self.are_rare(summary))
