"""The rows that refits are made on, and the standardised blocks of columns that they are made of."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from sailmodels._types import Array
from sailmodels.data.matrices import joined_values, once_if_alike
from sailmodels.data.table import Values
from sailmodels.design.labels import named
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.design.sample import Sample
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.estimand import Estimand
from sailmodels.formula.functions import Names
from sailmodels.formula.terms import Term
from sailmodels.sampling.sampling import Sampling
from sailmodels.solver.columns import as_run

from .units import units_of

# A normal prior with an SD of 2.5 on each standardised coefficient (after Gelman et al. 2008). It keeps sparse cells
# finite, and does little else.
_WEAK_RIDGE = 0.16
_NEGLIGIBLE_RIDGE = 1e-10  # For each person. It only resolves aliased columns.


@dataclass(frozen=True)
class ColumnBlock:
    """Orthonormal columns: (raw(values) − centre) · transform. With `interacts`, the exposure multiplies them."""

    variables: tuple[str, ...]
    raw: Callable[[Values], Array]
    centre: Array
    transform: Array
    columns: Array  # On the analysed rows.
    ridge: Array  # The precision of a normal prior on each coefficient, in units of the likelihood's dispersion.
    interacts: bool = False
    is_shrunk: bool = False  # The ridge is a prior that matters, and not just a safeguard.
    unlearned: float = 0.0  # Of a shape that was itself fitted: the variance that it misses, over that which it has.

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    def at(self, values: Values) -> Array:
        return once_if_alike(lambda own: (self.raw(own) - self.centre) @ self.transform, self.variables, values)

    def part(self, columns: slice) -> "ColumnBlock":
        transform, ridge = self.transform[:, columns], self.ridge[columns]
        return replace(self, transform=transform, columns=self.columns[:, columns], ridge=ridge)

    def with_ridge(self, ridge: Array | float) -> "ColumnBlock":
        return replace(self, ridge=np.broadcast_to(ridge, len(self)))

    def shrunk(self, ridge: float) -> "ColumnBlock":
        """With a prior beside the safeguard. A ridge of 0 is none."""
        return replace(self, ridge=self.ridge + ridge, is_shrunk=True) if ridge else self

    def times_exposure(self) -> "ColumnBlock":
        return replace(self, interacts=True)


def side_by_side(blocks: Sequence[Array]) -> Array:
    """As `hstack`, but stored by column, which makes narrow blocks far quicker to copy."""
    joined = np.empty((sum(block.shape[1] for block in blocks), len(blocks[0])))
    return np.concatenate([block.T for block in blocks], out=joined).T


def products(columns: Array, exposure: Array) -> Array:
    """Of some columns with each of the exposure's in turn."""
    each = [columns * own[:, None] for own in exposure.T]
    return each[0] if len(each) == 1 else side_by_side([columns[:, :0], *each])


class ImputedCopy(NamedTuple):
    positions: Array | slice
    outcome: Outcome
    sampling: Sampling


class RefitRows:
    """Imputed copies are stacked. Nothing changes them once made; they only keep the blocks that they build."""

    def __init__(self, sample: Sample) -> None:
        design, sampling = sample.design, sample.rows.sampling
        self.sample, self.design, self.sampling = sample, design, sampling
        self.outcome, self.values = sample.rows.outcome, sample.rows.values
        self.shares, self.n_people = self.outcome.shares, sampling.n_people
        self.family = self.averaged_family = design.family  # The second is for refits whose predictions are averaged.
        self.units = units_of(design)
        self.variance = self.units.variance_rule(
            sampling, named(design, design.cluster.label) if design.cluster else None
        )
        self.no_ridge = _NEGLIGIBLE_RIDGE * self.n_people
        self.weak_ridge = max(self.no_ridge, 0.0 if self.family.is_least_squares else _WEAK_RIDGE)
        self.slight_ridge = max(self.no_ridge, self.weak_ridge / 100)  # It only keeps a cell without events finite.
        self._blocks: dict[tuple[str, int], ColumnBlock] = {}
        self.exposure_block = self.block(design.exposure.joint).with_ridge(0.0)

    def __len__(self) -> int:
        return len(self.shares)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_blocks": {}}

    def with_values(self, derived: Values) -> Self:
        """The same rows with further columns, such as the propensity."""
        rows = copy.copy(self)
        rows.values = joined_values(self.values, derived)
        rows._blocks = {key: block for key, block in self._blocks.items() if derived.keys().isdisjoint(block.variables)}
        return rows

    def with_exposure_block(self, block: ColumnBlock) -> Self:
        """For refits in which the exposure has other columns, or none."""
        rows = copy.copy(self)
        rows.exposure_block = block
        return rows

    def with_outcome(self, outcome: Outcome) -> Self:
        """Another, with the same weights."""
        rows = copy.copy(self)
        rows.outcome, rows.sample = outcome, Sample(self.design, replace(self.sample.rows, outcome=outcome, given=None))
        rows._blocks = self._blocks
        for name in ("copies", "events"):
            vars(rows).pop(name, None)
        return rows

    def in_episodes(self, positions: Array, outcome: Outcome, exposure: ColumnBlock) -> Self:
        """For refits alone. Each of some rows, which may repeat, has a part of the follow-up of its original."""
        rows, sampling = copy.copy(self), self.sampling.take(positions)
        if not sampling.has_units:  # A person's episodes have uncorrelated scores, as increments of a martingale do.
            sampling = replace(sampling, unit=np.arange(len(positions)))
        rows.outcome, rows.sampling, rows.exposure_block = outcome, sampling, exposure
        rows.variance = replace(self.variance, sampling=sampling)
        outcomes = (outcome.take(own).unstacked() for own in sampling.by_copy)
        vars(rows).update(
            copies=list(map(ImputedCopy, sampling.by_copy, outcomes, sampling.copies)), events=self.events
        )
        return rows

    @cached_property
    def copies(self) -> list[ImputedCopy]:
        if len(self.sampling.copies) == 1:
            return [ImputedCopy(slice(None), self.outcome, self.sampling)]
        outcomes = (rows.outcome for rows in self.sample.rows.copies())
        return list(map(ImputedCopy, map(as_run, self.sampling.by_copy), outcomes, self.sampling.copies))

    @cached_property
    def events(self) -> Array:
        """In each row, without weights."""
        return np.asarray(self.outcome.y * self.sampling.people)

    @property
    def effective_size(self) -> float:
        """The events, or the rarer of events and non-events, that a fit learns from. Infinite for a number."""
        return self.family.effective_size(self.n_people, self.events.sum())

    @property
    def information(self) -> float:
        """About the Fisher information of one standardised coefficient: the rows, or for events their number."""
        return self.effective_size if self.family.counts_events else self.n_people

    def max_columns(self, rows_per_column: float, events_per_column: float) -> float:
        return min(self.units.max_columns(self.n_people, rows_per_column), self.effective_size / events_per_column)

    def block(self, term: Term) -> ColumnBlock:
        key = (term.label, term.width)
        if key not in self._blocks:
            self._blocks[key] = self.joint_block([term])
        return self._blocks[key]

    def joint_block(self, terms: list[Term]) -> ColumnBlock:
        variables = dict.fromkeys(name for term in terms for name in term.variables)
        return self.block_from(tuple(variables), partial(_columns_of, terms, self.design.names))

    def block_from(self, variables: tuple[str, ...], raw: Callable[[Values], Array]) -> ColumnBlock:
        columns, centres, transform = orthonormal_columns(raw(self.values), self.shares)
        return ColumnBlock(variables, raw, centres, transform, columns, np.full(columns.shape[1], self.weak_ridge))

    @property
    def exposure_ridge(self) -> float:
        return 0.0

    @property
    def crude_blocks(self) -> list[ColumnBlock]:
        return [self.block(term).with_ridge(self.no_ridge) for term in self.design.exposure.profile]

    @property
    def adjuster_blocks(self) -> list[ColumnBlock]:
        """Of the prespecified model."""
        terms = self.design.always_in
        return [self.joint_block(terms).with_ridge(self.no_ridge)] if terms else []

    def exposure_columns(self, estimand: Estimand) -> Array:
        """A row for each of the values that an estimand compares."""
        return np.vstack([self.exposure_block.at(estimand.exposure_at(value)) for value in estimand.exposure_values])


def _columns_of(terms: list[Term], names: Names, values: Values) -> Array:
    parts = [term.evaluate(values, names) for term in terms]
    return parts[0] if len(parts) == 1 else np.hstack(parts)
