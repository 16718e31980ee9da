"""The rows that a model is fitted on, as plain arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.families.outcome import Outcome
from sailmodels.sampling.sampling import Resample, Sampling

from .gaps import Gaps
from .matrices import values_of_rows
from .table import Column, Values


class Given(NamedTuple):
    """The user's own rows, where those that are fitted were split or joined."""

    fitted_as: Array  # For each, a fitted row with its covariates.
    outcome: Outcome
    source: Array


@dataclass(frozen=True)
class Rows:
    """Imputed copies are stacked, each with weight 1/m."""

    values: Values
    outcome: Outcome
    sampling: Sampling
    source: Array  # Each row's position in the user's table.
    index: pd.Index  # Of the user's whole table.
    given: Given | None = None
    strata: list[str] = field(default_factory=list)  # The labels of a survival model's.
    dropped: dict[str, int] = field(default_factory=dict)  # How many of the user's rows, for each reason.
    n_missing: dict[str, int] = field(default_factory=dict)  # People, in each column, before those rows were dropped.
    dropped_exposures: dict[str, dict[str, Column]] = field(default_factory=dict)  # In a trial, for each reason.
    is_filled: dict[str, Array] = field(default_factory=dict)  # In a trial, the rows whose baseline value was missing.
    gaps: Gaps | None = None  # Under missing="impute".
    ids: pd.Categorical | None = None  # Of the user's whole table, to find its people in a genotype file.
    n_supplied: int | None = None  # The people in the subset, before any were dropped.
    dropped_rows: dict[str, Array] = field(default_factory=dict)  # Their positions in the user's table, by reason.

    def __len__(self) -> int:
        return len(self.source)

    @property
    def n_copies(self) -> int:
        return self.outcome.n_copies

    @property
    def n_records(self) -> int:
        return len(self) // self.n_copies

    @cached_property
    def as_given(self) -> "Rows":
        if self.given is None:
            return self
        return replace(self.take(self.given.fitted_as), outcome=self.given.outcome, source=self.given.source)

    @property
    def nobs(self) -> int:
        """The user's rows that are used."""
        return self.n_records if self.given is None else len(self.given.source) // self.n_copies

    @property
    def subjects(self) -> pd.Index:
        """Their labels."""
        return self.index[(self.given or self).source[: self.nobs]]

    def by_subject(self, values: Array, name: str | None = None) -> pd.Series:
        """A value of each fitted row, for the user's rows. Imputed copies are averaged."""
        values = values if self.given is None else values[self.given.fitted_as]
        return pd.Series(self.sampling.mean_of_copies(values), self.subjects, name=name)

    @property
    def fingerprint(self) -> float:
        """A number that changes with the order of the rows and with their units, and reveals none of them."""
        time = np.zeros(len(self)) if self.outcome.time is None else self.outcome.time
        parts = np.array([self.outcome.y, time, self.sampling.unit], float)
        spread = np.ptp(parts, axis=1, keepdims=True)
        scaled = (parts - parts.min(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
        return float(np.sum(scaled * np.cos(np.arange(parts.size).reshape(parts.shape))))

    def is_completed(self, name: str) -> Array:
        """The rows whose value was imputed or filled. In a user's own copies, those are the values that differ."""
        if self.gaps is not None:
            return self.gaps.is_absent.get(name, np.zeros(len(self.index), bool))[self.source]
        if self.n_copies > 1 and name not in self.is_filled:
            copies = pd.factorize(self.values[name])[0].reshape(self.n_copies, -1)
            return np.tile((copies != copies[0]).any(axis=0), self.n_copies)
        return self.is_filled.get(name, np.zeros(len(self), bool))

    def take(self, rows: Array) -> "Rows":
        values = values_of_rows(self.values, rows)
        sampling = self.sampling.take(rows)
        outcome = replace(self.outcome.take(rows), n_copies=sampling.n_copies)
        is_filled = {name: flags[rows] for name, flags in self.is_filled.items()}
        taken = replace(self, values=values, outcome=outcome, sampling=sampling, is_filled=is_filled)
        return replace(taken, source=self.source[rows], given=None)

    def by_cause(self) -> list["Rows"]:
        """These; and with any competing events, the same rows with all of those as the event."""
        return [self, *(replace(self, outcome=other, given=None) for other in self.outcome.by_cause(True)[1:])]

    def resampled(self, resample: Resample) -> "Rows":
        taken = self.take(resample.rows)
        outcome = taken.outcome.thinned(resample.shares).weighted(resample.times)
        return replace(taken, outcome=outcome, sampling=replace(taken.sampling, count=outcome.count))

    def parted(self, rows: Array, shares: Array) -> "Rows":
        """Shares of the people of some rows, which may come several times. Each part is a row of its own."""
        parts = self.resampled(Resample(rows, shares, np.ones(len(rows))))
        if self.sampling.has_units:
            return parts
        unit = np.tile(np.arange(len(rows) // self.n_copies), self.n_copies)
        return replace(parts, sampling=replace(parts.sampling, unit=unit))

    def copies(self) -> list["Rows"]:
        """Each imputed copy by itself, with its whole weight."""
        if self.n_copies == 1:
            return [self]
        copies = []
        for number, rows in enumerate(self.sampling.by_copy):
            own, given = self.take(rows), self.given
            if given is not None:
                part = np.arange(self.nobs) + number * self.nobs
                outcome = given.outcome.take(part).unstacked().weighted(self.n_copies)
                given = Given(given.fitted_as[part] - rows[0], outcome, given.source[part])
            copies.append(replace(own, outcome=own.outcome.weighted(self.n_copies), given=given))
        return copies
