"""The response as arrays."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sailmodels._types import Array

from .risk_index import RiskIndex, index_risk_sets


@dataclass(frozen=True)
class Outcome:
    """For survival, y is the event flag, and a row is at risk on (entry, time] within its stratum."""

    y: Array
    weight: Array  # 0 in the rows that a fold holds out.
    offset: Array
    time: Array | None = None
    entry: Array | None = None
    stratum: Array | None = None
    n_copies: int = 1  # Of each subject, where imputed tables are stacked.

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Outcome":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {name: own[rows] for name, own in arrays.items() if isinstance(own, np.ndarray)}
        return replace(self, **taken)

    def weighted(self, factor: Array | float) -> "Outcome":
        """The same rows with their weights multiplied, by a mask for a fold. They share one index of risk sets."""
        outcome = replace(self, weight=self.weight * factor)
        if self.time is not None:
            vars(outcome)["risk_index"] = self.risk_index
        return outcome

    @property
    def shares(self) -> Array:
        """The weights, adding up to 1."""
        return np.asarray(self.weight / self.weight.sum())

    @cached_property
    def risk_index(self) -> RiskIndex:
        assert self.time is not None
        return index_risk_sets(self.y, self.time, self.entry, self.stratum)
