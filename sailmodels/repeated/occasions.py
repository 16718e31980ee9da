"""Whose each outcome is, and when it was measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.rows import Rows
from sailmodels.data.table import as_numbers
from sailmodels.design.design import Design


@dataclass(frozen=True)
class Occasions:
    """Of one imputed copy. A person's trajectory is `basis` times some coefficients of their own.

    Those are their means at the visits; or their level and slope; or without a schedule, their level alone.
    """

    person: Array  # Numbered from 0, in order of appearance. Without ids, a cluster counts as one person.
    basis: Array
    visit: Array | None = None
    visit_times: Array | None = None
    time_scale: tuple[float, float] = (0.0, 1.0)  # The centre and SD that measured times are standardised by.

    @staticmethod
    def of(design: Design, rows: Rows) -> "Occasions":
        person = pd.factorize(rows.sampling.nestings[-1])[0]
        if design.schedule is None:
            return Occasions(person, np.ones((len(rows), 1)))
        if not design.visits:
            time = as_numbers(rows.values[design.schedule], design.schedule)
            scale = float(time.mean()), float(time.std())
            return Occasions(
                person, np.column_stack([np.ones(len(time)), (time - scale[0]) / scale[1]]), time_scale=scale
            )
        visit, n_visits = level_numbers(rows.values[design.schedule], design.visits), len(design.visits)
        is_text = any(isinstance(level, str) for level in design.visits)
        times = np.arange(n_visits) if is_text else np.array(design.visits, float)
        return Occasions(person, np.eye(n_visits)[visit], visit, (times - times.mean()) / times.std())

    @property
    def n_people(self) -> int:
        return int(self.person.max()) + 1

    @cached_property
    def first_rows(self) -> Array:
        """Each person's earliest."""
        order = np.argsort(self.basis[:, -1] if self.visit is None else self.visit, kind="stable")
        return np.asarray(order[np.unique(self.person[order], return_index=True)[1]])

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.person)), (self.person, np.arange(len(self.person)))))

    def totals(self, values: Array) -> Array:
        return np.asarray(self._summing @ values)

    def crossed(self, left: Array, right: Array) -> Array:
        """Each person's cross-products, (people, j, k)."""
        return np.stack([self.totals(column[:, None] * right) for column in left.T], axis=1)

    def by_visit(self, values: Array) -> Array:
        """(people, visits, ...), with 0 where a visit was missed."""
        padded = np.zeros((self.n_people, self.basis.shape[1], *values.shape[1:]), values.dtype)
        padded[self.person, self.visit] = values
        return padded

    @cached_property
    def is_seen(self) -> Array:
        return self.by_visit(np.ones(len(self.person), bool))

    @cached_property
    def is_still_in(self) -> Array:
        """(people, visits): whether they have an outcome then or later."""
        return np.asarray(np.logical_or.accumulate(self.is_seen[:, ::-1], axis=1)[:, ::-1])

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct rows of `is_seen`, and each person's."""
        keys = self.is_seen @ 2 ** np.arange(self.is_seen.shape[1])
        _, first, member = np.unique(keys, return_index=True, return_inverse=True)
        return self.is_seen[first], member

    @cached_property
    def people_by_pattern(self) -> list[Array]:
        member = self.patterns[1]
        return np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1])
