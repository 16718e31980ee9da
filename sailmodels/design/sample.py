"""A design with its rows: what a fit starts from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.data.screening import is_identifier_name, looks_like_identifier
from sailmodels.data.table import Table
from sailmodels.data.variables import Variable
from sailmodels.errors import DataWarning, listing, warn
from sailmodels.families.family import Family
from sailmodels.formula.factors import Coding
from sailmodels.sampling.sampling import Resample
from sailmodels.solver.blocks import ADJUSTERS, FIRST_TERM

from .coordinates import Coordinates, build_coordinates
from .design import Design

Derived = TypeVar("Derived")


class Sample:
    """Keeps the columns that it has built, so that later fits reuse them."""

    def __init__(
        self,
        design: Design,
        rows: Rows,
        variables: Mapping[str, Variable] | None = None,
        tables: Sequence[Table] = (),
        complete_cases: "Sample | str | None" = None,
        origin: "Sample | None" = None,
    ) -> None:
        """`tables` are the user's own, for subgroups by any column. They are never sent to a worker, or pickled.

        Imputed rows have the `complete_cases` beside them, or the reason that those cannot be fitted. Rows
        that were made to allow for repeated outcomes have the sample as it was read for their `origin`.
        """
        self.design, self.rows, self.tables, self.complete_cases = design, rows, tables, complete_cases
        self.origin = origin
        self._derived: dict[Any, Any] = {}
        self._coordinates: dict[tuple[bool, bool], Coordinates] = {}
        self._variables: dict[str, Variable] = dict(variables or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Sample, (self.design, self.rows, self._variables, (), self.complete_cases, self.origin)

    def derived(self, make: Callable[["Sample"], Derived]) -> Derived:
        """It is made once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return cast(Derived, self._derived[make])

    def coordinates(self, standardize: bool, center: bool) -> Coordinates:
        key = (standardize, center)
        if key not in self._coordinates:
            self._coordinates[key] = build_coordinates(self.design, self.rows, standardize, center)
        return self._coordinates[key]

    def variable(self, name: str) -> Variable:
        if name not in self._variables:
            column, gaps = self.rows.values[name], self.rows.gaps
            if gaps and name in gaps.is_absent and isinstance(column, np.ndarray):  # Curves end where the data do.
                known = column[~gaps.is_absent[name][self.rows.source]]
                column = np.clip(column, known.min(), known.max()) if len(known) else column
            self._variables[name] = Variable.describe(
                name, column, name in self.design.factor_columns, self.rows.outcome.count
            )
        return self._variables[name]

    @cached_property
    def identifiers(self) -> list[str]:
        """The columns that name people or their clusters, and that the model does not take as plain numbers."""
        design, n = self.design, self.rows.n_records
        factors = [factor for block in design.blocks for term in block for factor in term.factors]
        looked_up = [f.expression for f in factors if isinstance(f.basis, Coding) or f.expression.looks_up]
        looked_up += [role.expression for role in design.roles.values() if role.expression and role.expression.looks_up]
        cluster, values, found = design.roles.get("id", design.cluster), self.rows.values, []
        for name in dict.fromkeys(name for expression in looked_up for name in expression.columns):
            is_cluster = cluster is not None and cluster.label == name and self.rows.sampling.n_units >= max(n / 20, 5)
            if is_cluster or (
                looks_like_identifier(name, values[name][:n]) if name in values else is_identifier_name(name)
            ):
                found.append(name)
        strata = design.roles.get("strata")
        if (
            strata
            and self.rows.strata
            and looks_like_identifier(strata.label, pd.Categorical(self.rows.outcome.stratum))
        ):
            found.append(strata.label)
        return found

    @cached_property
    def _shares(self) -> Array:
        return self.rows.outcome.shares

    def centred_block(self, block: int) -> Array:
        """A block of the user's own columns, (n, m), less their weighted means."""
        columns = self.design.evaluate(block, self.rows.values, len(self.rows))
        centred = columns - self._shares @ columns
        centred[:, (columns == columns[0]).all(axis=0)] = 0.0
        if block == ADJUSTERS:
            centred[:, 0] = 1.0
        return centred

    def resampled(self, resample: Resample) -> "Sample":
        """Knots and levels stay those of all rows."""
        return Sample(self.design, self.rows.resampled(resample))

    def keep_variables_of(self, other: "Sample") -> None:
        """So that some of its rows are compared at the same values of the exposure."""
        self._variables |= {name: other.variable(name) for name in self.design.exposure.variables}

    def with_family(self, family: Family) -> "Sample":
        design = replace(self.design, family=family)
        other = Sample(design, self.rows, None, self.tables, self.complete_cases, self.origin)
        other._coordinates, other._variables = self._coordinates, self._variables
        return other

    def warn_of_idle_columns(self, coordinates: Coordinates) -> None:
        design = self.design
        is_idle = coordinates.matrix.width == 0
        is_idle[design.index.block_of_column[coordinates.is_aliased]] = False
        constant = [design.terms[index].label for index in np.flatnonzero(is_idle[FIRST_TERM:])]
        if constant:
            warn(
                f"The term {listing(constant)} is constant in the rows used, so it stays zero. Remove it.", DataWarning
            )
        aliased = [design.column_names[column] for column in np.flatnonzero(coordinates.is_aliased)]
        strata = " or the strata" if "strata" in design.roles else ""
        if aliased:
            warn(
                f"The adjuster {listing(aliased)} is aliased: it is constant, or collinear with other "
                f"adjusters{strata}. Its coefficient is held at zero. Remove it.",
                DataWarning,
            )
