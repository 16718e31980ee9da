"""How the rows came to be in the study. Folds and resamples ask this, and so does every variance and test."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from sailmodels._types import Array
from sailmodels.errors import SailError

from .estimate import Estimate, Residuals
from .satterthwaite import satterthwaite_df
from .survey import Survey

# Up to this many people are dealt out one by one, as their repeated rows would be.
_MOST_DEALT = 2_000_000
_MOST_DRAWS = 12


class Resample(NamedTuple):
    """Some rows, each with a share of its people, who are counted a number of times."""

    rows: Array
    shares: Array
    times: Array

    @staticmethod
    def of_shares(shares: Array) -> "Resample":
        rows = np.flatnonzero(shares)
        return Resample(rows, shares[rows].astype(float), np.ones(len(rows)))


@dataclass(frozen=True)
class Sampling:
    """The weights themselves are the outcome's, since a fold changes them."""

    unit: Array  # Rows of one unit, a cluster, a matched set or a subject's imputed copies, are never parted.
    copy: Array  # Which imputed copy each row is from.
    is_weighted: bool = False
    is_clustered: bool = False
    count: Array | None = None  # How many people each row stands for; None for one each.
    has_sets: bool = False  # The units are small strata.
    survey: Survey | None = None
    is_aggregated: bool = False  # The rows are the cells of a table of counts and person-time, and not people.
    person: Array | None = None  # Whose each row is, where some have several.

    @staticmethod
    def independent(n_rows: int) -> "Sampling":
        return Sampling(np.arange(n_rows), np.zeros(n_rows, int))

    @cached_property
    def n_units(self) -> int:
        return int(np.count_nonzero(np.bincount(self.unit)))

    @cached_property
    def n_copies(self) -> int:
        return int(self.copy.max()) + 1

    @cached_property
    def counts(self) -> Array:
        return np.ones(len(self.unit)) if self.count is None else self.count

    @cached_property
    def n_people(self) -> float:
        return float(self.counts.sum()) / self.n_copies

    @property
    def is_grouped(self) -> bool:
        """Otherwise the people of a row are independent, and may be parted."""
        return self.is_clustered or self.has_sets

    @property
    def has_units(self) -> bool:
        """Whether a variance comes from the totals of units, and not from single people."""
        return self.is_grouped or self.survey is not None

    @property
    def design_df(self) -> float | None:
        """Those of a survey."""
        return self.residual_df(0) if self.survey else None

    @property
    def nestings(self) -> list[Array]:
        """The ways in which rows belong together, from the coarsest."""
        return [self.unit] if self.person is None else [self.unit, self.person]

    def first_of_each_person(self, classes: Array | None = None, order: Array | None = None) -> Array:
        """A mask of one row for each person, in each class that they are in, and in each copy. The least `order` is
        first.
        """
        if self.person is None:
            return np.ones(len(self.unit), bool)
        key = self.person * self.n_copies + self.copy
        key = key if classes is None else key * (classes.max() + 1) + classes
        rows = np.arange(len(key)) if order is None else np.argsort(order, kind="stable")
        is_first = np.zeros(len(key), bool)
        is_first[rows[np.unique(key[rows], return_index=True)[1]]] = True
        return is_first

    @property
    def n_independent(self) -> int:
        return self.n_units if self.is_grouped else round(self.n_people)

    @property
    def unit_name(self) -> str:
        return "cluster" if self.is_clustered else "set" if self.has_sets else "row"

    @property
    def advice_on_few_units(self) -> str:
        if self.has_sets:
            return " Strata are for many small matched sets. For a few large ones, put their column in adjust= instead."
        return ""

    @property
    def is_simple(self) -> bool:
        """Whether a model's own variance can hold."""
        return not (self.is_weighted or self.is_clustered or self.survey)

    def residual_df(self, n_columns: float) -> float:
        """A survey has its units less its strata, clusters their number less one, and rows their number less the
        columns.
        """
        if self.survey:
            return max(self.n_units - len(np.unique(self.survey.stratum)), 1)
        return max(self.n_units - 1 if self.n_independent < self.n_people else self.n_people - n_columns, 1)

    @property
    def by_copy(self) -> list[Array]:
        """The positions of each imputed copy's rows."""
        return [np.flatnonzero(self.copy == copy) for copy in range(self.n_copies)]

    def check_is_one_copy(self, asker: str, remedy: str) -> None:
        if self.n_copies > 1:
            raise SailError(f"{asker} takes one data set, not imputed copies. {remedy}")

    def mean_of_copies(self, values: Array) -> Array:
        """A value for each row of one copy."""
        return np.asarray(values.reshape(self.n_copies, -1, *values.shape[1:]).mean(axis=0))

    def in_each_copy(self, values: Array) -> Array:
        """From a value for each row of one copy."""
        return np.tile(values, self.n_copies)

    @cached_property
    def people(self) -> Array:
        """How many each row adds to the study. Imputed copies share them."""
        return self.counts / self.n_copies

    @cached_property
    def copies(self) -> list["Sampling"]:
        return [self] if self.n_copies == 1 else [self.take(rows) for rows in self.by_copy]

    def take(self, rows: Array) -> "Sampling":
        """A survey that loses units, as a half of it does, is no more than its clusters."""
        copy, count = self.copy[rows] - self.copy[rows].min(), None if self.count is None else self.count[rows]
        taken = replace(
            self,
            unit=self.unit[rows],
            copy=copy,
            count=count,
            survey=None,
            person=None if self.person is None else self.person[rows],
        )
        if self.survey and taken.n_units == self.n_units:
            return replace(taken, survey=self.survey._replace(stratum=self.survey.stratum[rows]))
        return taken

    @cached_property
    def owner(self) -> Array:
        """Each row's unit, numbered from 0 without gaps."""
        return np.unique(self.unit, return_inverse=True)[1]

    @cached_property
    def first_rows(self) -> Array:
        return np.unique(self.unit, return_index=True)[1]

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.unit)), (self.owner, np.arange(len(self.unit)))))

    @cached_property
    def _rows_are_units(self) -> bool:
        return bool((np.diff(self.unit) > 0).all())

    def totals(self, values: Array) -> Array:
        """The sums of (n, k) values within each unit, in the order of the units' numbers. It may be `values` itself."""
        return np.asarray(values if self._rows_are_units else self._summing @ values, float)

    def deviations(self, totals: Array) -> Array:
        """From the units' totals of some scores, rows whose outer products add up to the variance of their sum."""
        if self.survey:
            return self.survey.deviations(totals, self.survey.stratum[self.first_rows])
        if self.count is None or self.is_grouped:
            return totals
        return np.asarray(totals / np.sqrt(self.count[self.first_rows, None]))

    def covariance(self, scores: Array) -> Array:
        """Of the sum of the rows' scores, (n, k)."""
        deviations = self.deviations(self.totals(scores))
        return np.asarray(deviations.T @ deviations)

    def about_the_mean(self, squares: Array, products: Array) -> Array:
        """The covariance of the units' totals of some scores, from their `squares` and the `products` of their sums."""
        if self.survey:  # Its deviations are from their strata's means already.
            return squares
        return (self.n_units * squares - products) / max(self.n_units - 1, 1)

    def error_roots(self, estimate: Estimate) -> Array:
        """Rows whose outer products add up to the covariance of one copy's estimate."""
        return np.vstack([self._of_rows(estimate), estimate.other_errors])

    def covariance_of(self, estimate: Estimate) -> Array:
        return np.asarray(sum(roots.T @ roots for roots in (self._of_rows(estimate), estimate.other_errors)))

    def _of_rows(self, estimate: Estimate) -> Array:
        return self.deviations(self.totals(estimate.influence)) if len(estimate.influence) else estimate.influence

    def condensed(self, estimate: Estimate) -> Estimate:
        """The same, with errors that no row carries. They are the factor of a pivoted Cholesky decomposition."""
        covariance = self.covariance_of(estimate)
        sizes = np.maximum(np.sqrt(np.diag(covariance)), 1e-150)
        factor, pivots, rank, _ = lapack.dpstrf(covariance / np.outer(sizes, sizes))
        errors = np.triu(factor[:rank])[:, np.argsort(pivots)] * sizes
        return replace(estimate, influence=errors[:0], other_errors=errors)

    def degrees_of_freedom(self, residuals: Residuals | None, n_values: int) -> Array:
        """Of each value's t distribution, in one copy. NaN where too few units inform a value to give its variance."""
        if residuals is not None and residuals.df_of is not None:
            return residuals.df_of(residuals.gradient)
        most = np.inf if residuals is None else self.residual_df(residuals.n_columns)
        if residuals is None or residuals.hat is None:
            return np.full(n_values, most)
        df = satterthwaite_df(residuals.hat, residuals.gradient) / residuals.share**2
        if self.survey:  # Each stratum spends one on its mean.
            df = np.maximum(df * most / max(self.n_units - 1, 1), 1.0)
        return np.asarray(np.minimum(df, most))

    def deal(self, n_parts: int, keys: list[Array], random: np.random.Generator) -> Array:
        """Each part's share of each row, (parts, n). Units are shuffled, sorted by their keys, and dealt like cards."""
        keys = [*keys, self.survey.stratum[self.first_rows]] if self.survey else keys
        if self.count is None or self.is_grouped:
            return _dealt(self.n_units, n_parts, keys, random)[self.owner] == np.arange(n_parts)[:, None]
        people = self.count[self.first_rows].astype(np.int64)
        if people.sum() > _MOST_DEALT:
            held = random.multinomial(people, np.full(n_parts, 1 / n_parts))
        else:
            unit = np.repeat(np.arange(len(people)), people)
            part = _dealt(len(unit), n_parts, [key[unit] for key in keys], random)
            held = np.bincount(unit * n_parts + part, minlength=len(people) * n_parts).reshape(-1, n_parts)
        return np.asarray((held.T / people)[:, self.owner])

    def bootstrap(self, random: np.random.Generator) -> Resample:
        """Those who are drawn twice count twice, so that they cannot fall in different folds."""
        if self.count is not None and not self.is_grouped:  # Each person is drawn a Poisson number of times.
            chances = np.exp(-1) / special.factorial(np.arange(_MOST_DRAWS))
            drawn = random.multinomial(self.count[self.first_rows].astype(np.int64), chances)[self.owner]
            rows, repeats = np.nonzero(drawn[:, 1:])
            return Resample(rows, drawn[rows, repeats + 1] / self.count[rows], repeats + 1.0)
        if self.survey:  # Rao and Wu's: all but one of the units in each stratum.
            stratum = self.survey.stratum[self.first_rows]
            times: Array = np.zeros(self.n_units)
            for own in np.unique(stratum):
                size, units = self.survey.sizes[own], np.flatnonzero(stratum == own)
                times[units] = random.multinomial(size - 1, np.full(size, 1 / size))[: len(units)] * size / (size - 1)
        else:
            times = np.bincount(random.integers(self.n_units, size=self.n_units), minlength=self.n_units)
        rows = np.flatnonzero(times[self.owner])
        return Resample(rows, np.ones(len(rows)), times[self.owner[rows]])


def _dealt(n_cards: int, n_parts: int, keys: list[Array], random: np.random.Generator) -> Array:
    part = np.empty(n_cards, int)
    part[np.lexsort([random.permutation(n_cards), *keys])] = np.arange(n_cards) % n_parts
    return part
