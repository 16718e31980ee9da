"""The response as arrays."""

from collections.abc import Iterator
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
    count: Array | None = None  # How many people each row stands for. The weight includes it.
    cause: Array | None = None  # With competing events: 0 for censoring, 1 for the event, and more for the others.
    person: Array | None = None  # These two give a working covariance. See `correlated`.
    loadings: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Outcome":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {name: own[rows] for name, own in arrays.items() if isinstance(own, np.ndarray)}
        return replace(self, **taken)

    def weighted(self, factor: Array | float) -> "Outcome":
        """The same rows with their weights multiplied. They share one index of risk sets."""
        outcome = replace(self, weight=self.weight * factor)
        if self.time is not None:
            vars(outcome)["risk_index"] = self.risk_index
        elif self.stratum is not None:
            vars(outcome)["strata_in_order"] = self.strata_in_order
        return outcome

    def per_person(self) -> "Outcome":
        """With each row's weight that of one of its people, and a mean of 1 over the people."""
        people = 1.0 if self.count is None else np.maximum(self.count, 1)
        return self.weighted(self.n_people / self.weight.sum() / people)

    def thinned(self, shares: Array) -> "Outcome":
        """A share of each row's people, as a fold keeps them."""
        outcome = self.weighted(shares)
        if self.count is not None:
            vars(outcome)["count"] = np.round(self.count * shares)
        return outcome

    def apart(self) -> Iterator[tuple[Array, "Outcome"]]:
        """Each imputed copy with its positions, and with weights that add up to its people."""
        for rows in np.arange(len(self)).reshape(self.n_copies, -1):
            copy = self if self.n_copies == 1 else self.take(rows).unstacked()
            yield rows, copy.weighted(copy.n_people / copy.weight.sum())

    def unstacked(self) -> "Outcome":
        """Where the rows are known to be of one imputed copy."""
        return replace(self, n_copies=1)

    @property
    def independent_people(self) -> Array | float:
        """Behind each row's score. Imputed copies add rows, but no information."""
        return (1.0 if self.count is None else np.maximum(self.count, 1)) / self.n_copies

    def with_y(self, y: Array) -> "Outcome":
        """Another outcome of the same people, with no follow-up or offset."""
        return Outcome(y, self.weight, 0 * y, n_copies=self.n_copies, count=self.count)

    def of_causes(self, causes: Array | list[int]) -> "Outcome":
        """With some competing causes as the event, and every other as censoring."""
        assert self.cause is not None
        return replace(self, y=np.isin(self.cause, causes).astype(float))

    def by_cause(self, are_merged: bool) -> list["Outcome"]:
        """This one; and then the competing events that occur, each by itself or all together."""
        others = [] if self.cause is None else np.unique(self.cause[(self.cause > 1) & (self.weight > 0)]).tolist()
        groups = [others] if are_merged and others else [[cause] for cause in others]
        return [self, *map(self.of_causes, groups)]

    @property
    def has_any_event(self) -> Array:
        return (self.y if self.cause is None else self.cause) > 0

    @property
    def n_people(self) -> float:
        """In all copies together."""
        return len(self) if self.count is None else float(self.count.sum())

    @property
    def size(self) -> float:
        """The people of one copy."""
        return self.n_people / self.n_copies

    @property
    def n_events(self) -> float:
        """In one copy, and without weights."""
        return float(self.y.sum() if self.count is None else self.y @ self.count) / self.n_copies

    @cached_property
    def strata_in_order(self) -> tuple[Array, Array]:
        """The rows sorted by stratum, and where each stratum begins among them, with the end."""
        assert self.stratum is not None
        sizes = np.bincount(self.stratum)
        return np.argsort(self.stratum, kind="stable"), np.append(0, np.cumsum(sizes[sizes > 0]))

    @property
    def shares(self) -> Array:
        """The weights, adding up to 1."""
        return np.asarray(self.weight / self.weight.sum())

    @cached_property
    def risk_index(self) -> RiskIndex:
        assert self.time is not None
        return index_risk_sets(self.y, self.time, self.entry, self.stratum)


def at_risk(outcome: Outcome, amounts: Array, times: Array) -> Array:
    """The total of some amounts over the rows that are at risk at each of some increasing times."""

    def reaching(ends: Array) -> Array:
        return np.cumsum(np.bincount(np.searchsorted(times, ends, side="right"), amounts, len(times) + 1)[:0:-1])[::-1]

    assert outcome.time is not None
    return reaching(outcome.time) - (0.0 if outcome.entry is None else reaching(outcome.entry))
