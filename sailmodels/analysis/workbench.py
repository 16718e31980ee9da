"""The rows of an analysis, and the standardised blocks of columns that its refits are made of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.data.matrices import joined_values
from sailmodels.data.sampling import Sampling
from sailmodels.data.table import Values
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.design.sample import Sample
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.estimand import Estimand, ask
from sailmodels.formula.functions import Names
from sailmodels.formula.terms import Term

# A normal prior with an SD of 2.5 on each standardised control. It keeps sparse cells finite, and does little else.
_WEAK_RIDGE = 0.16
_NEGLIGIBLE_RIDGE = 1e-10
_MOST_TABLE_LEVELS, _MOST_EMPTY_CELLS = 30, 50


@dataclass(frozen=True)
class Part:
    """Orthonormal columns: (raw(values) − centre) · transform. With `interacts`, the exposure multiplies them."""

    variables: tuple[str, ...]
    raw: Callable[[Values], Array]
    centre: Array
    transform: Array
    columns: Array  # On the workbench's rows.
    ridge: Array
    interacts: bool = False
    is_shrunk: bool = False  # The ridge is a prior that matters, and not just a safeguard.

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    def at(self, values: Values) -> Array:
        return np.asarray((self.raw(values) - self.centre) @ self.transform)

    def with_ridge(self, ridge: Array | float) -> "Part":
        return replace(self, ridge=np.broadcast_to(ridge, len(self)))

    def times_exposure(self, ridge: Array | float) -> "Part":
        return replace(self.with_ridge(ridge), interacts=True)


class Copy(NamedTuple):
    rows: Array | slice
    outcome: Outcome
    sampling: Sampling


class Workbench:
    """Imputed copies are stacked. `values` also takes the scores that the analysis derives."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.design, self.family = sample, sample.design, sample.design.family
        self.outcome, self.sampling = sample.rows.outcome, sample.rows.sampling
        self.values = joined_values(sample.rows.values)
        self.shares, self.n_people = self.outcome.shares, self.sampling.n_people
        self.no_ridge = _NEGLIGIBLE_RIDGE * self.n_people
        self.weak_ridge = max(self.no_ridge, 0.0 if self.family.is_linear else _WEAK_RIDGE)
        self._parts: dict[tuple[str, int], Part] = {}
        self.exposure = self.part(self.design.exposure).with_ridge(0.0)
        self.usual = ask(self.design, sample.variable, None, None, None, "link")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_parts": {}}

    @cached_property
    def copies(self) -> list[Copy]:
        if self.outcome.n_copies == 1:
            return [Copy(slice(None), self.outcome, self.sampling)]
        apart = zip(self.sampling.by_copy, self.sample.rows.copies())
        return [Copy(rows, own.outcome, own.sampling) for rows, own in apart]

    @cached_property
    def events(self) -> Array:
        """In each row, without weights. Imputed copies share them."""
        return np.asarray(self.outcome.y * self.sampling.counts / self.outcome.n_copies)

    def room(self, people_per_column: float, events_per_column: float) -> float:
        """How many columns a refit can afford."""
        events = self.family.effective_size(self.n_people, self.events.sum())
        by_rows = self.n_people - 2 if self.is_table else self.n_people / people_per_column
        return float(min(by_rows, events / events_per_column))

    def part(self, term: Term) -> Part:
        key = (term.label, len(term.column_names))
        if key not in self._parts:
            self._parts[key] = self.joint_part([term])
        return self._parts[key]

    def joint_part(self, terms: list[Term]) -> Part:
        variables = dict.fromkeys(name for term in terms for name in term.variables)
        return self.part_from(tuple(variables), partial(_side_by_side, terms, self.design.names))

    def part_from(self, variables: tuple[str, ...], raw: Callable[[Values], Array]) -> Part:
        columns, centres, transform = orthonormal_columns(raw(self.values), self.shares)
        return Part(variables, raw, centres, transform, columns, np.full(columns.shape[1], self.weak_ridge))

    @cached_property
    def adjusters(self) -> list[Term]:
        return [*self.design.adjusters, *(self.design.terms[index] for index in self.design.adjusted)]

    def exposure_columns(self, estimand: Estimand) -> Array:
        """A row for each of the values that an estimand compares."""
        return np.vstack([self.exposure.at(estimand.exposure_at(value)) for value in estimand.exposure_values])

    @cached_property
    def arm(self) -> Array | None:
        """Each row's level of the exposure, with the reference as 0. None for a dose."""
        patterns = self.exposure_columns(self.usual)
        distances = np.column_stack([np.abs(self.exposure.columns - row).max(axis=1) for row in patterns])
        return distances.argmin(axis=1) if distances.min(axis=1).max() < 1e-8 else None

    def by_arm(self, level: Array, amounts: Array) -> Array:
        """Totals, (arms, levels). A dose has one arm."""
        return np.asarray(sparse.coo_array((amounts, (0 * level if self.arm is None else self.arm, level))).toarray())

    @cached_property
    def is_table(self) -> bool:
        """Whether the rows are the cells of a table of counts and person-time, and so not a sample of people."""
        if not (self.family.has_rates and "offset" in self.design.roles and self.sampling.is_simple):
            return False
        n_rows = self.sample.rows.n_records
        if self.n_people != n_rows or self.events.sum() < n_rows:
            return False
        codes = np.array([pd.factorize(column[:n_rows])[0] for column in self.sample.rows.values.values()])
        sizes = codes.max(axis=1) + 1.0
        is_crossed = sizes.max() <= _MOST_TABLE_LEVELS and np.log(sizes).sum() <= np.log(_MOST_EMPTY_CELLS * n_rows)
        return bool(is_crossed and np.unique(codes, axis=1).shape[1] == n_rows)


def _side_by_side(terms: list[Term], names: Names, values: Values) -> Array:
    return np.hstack([term.evaluate(values, names) for term in terms])
