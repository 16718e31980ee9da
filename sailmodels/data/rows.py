"""The rows that a model is fitted on, as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.families.outcome import Outcome

from .sampling import Sampling
from .table import Column


@dataclass(frozen=True)
class Rows:
    """Imputed copies are stacked, each with weight 1/m."""

    values: dict[str, Column]
    outcome: Outcome
    sampling: Sampling
    source: Array  # Each row's position in the user's table.
    index: pd.Index  # Of the user's whole table.

    def __len__(self) -> int:
        return len(self.source)

    @property
    def n_copies(self) -> int:
        return self.outcome.n_copies

    @property
    def n_records(self) -> int:
        return len(self) // self.n_copies

    @property
    def subjects(self) -> pd.Index:
        """The user's labels of the rows that are used."""
        return self.index[self.source[: self.n_records]]

    @property
    def fingerprint(self) -> float:
        """A number that changes with the order of the rows and with their units, and reveals none of them."""
        time = np.zeros(len(self)) if self.outcome.time is None else self.outcome.time
        parts = np.array([self.outcome.y, time, self.sampling.unit], float)
        spread = np.ptp(parts, axis=1, keepdims=True)
        scaled = (parts - parts.min(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
        return float(np.sum(scaled * np.cos(np.arange(parts.size).reshape(parts.shape))))

    def take(self, rows: Array) -> "Rows":
        values = {name: column[rows] for name, column in self.values.items()}
        sampling = self.sampling.take(rows)
        outcome = replace(self.outcome.take(rows), n_copies=sampling.n_copies)
        return Rows(values, outcome, sampling, self.source[rows], self.index)

    def copies(self) -> list["Rows"]:
        """Each imputed copy by itself."""
        return [self] if self.n_copies == 1 else [self.take(rows) for rows in self.sampling.by_copy]
