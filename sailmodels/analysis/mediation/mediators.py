"""Reads the mediators from the user's table, and refuses what cannot be one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import number
from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.weighting.calibration import first_rows
from sailmodels.data.levels import find_level, level_numbers
from sailmodels.data.table import Column, as_numbers, is_missing, observed_levels, stack
from sailmodels.errors import DataWarning, SailError, counted, listing, suggestion, warn
from sailmodels.formula.expression import Expression
from sailmodels.formula.terms import Factor, Term
from sailmodels.sampling.sampling import Resample

_MOST_BINARY = 6  # Each doubles the work.
_COPY = 0.999  # A correlation of ranks.


@dataclass(frozen=True)
class Mediator:
    name: str
    values: Array  # For two levels, 0 and 1.
    levels: list[Any] | None

    @property
    def term(self) -> Term:
        return Term(self.name, [Factor(Expression.of_column(self.name), {}, None, [self.name])])

    def fixed_at(self, given: Any, shares: Array) -> tuple[float, Any]:
        """Where it is held for the controlled effect, as a number and as it is shown. By default that is its mean, or
        its first level."""
        if self.levels is None:
            low, high = self.values.min(), self.values.max()
            rule = f"among the values of {self.name!r}, {low:g} to {high:g}"
            value = (
                float(shares @ self.values) if given is None else number("at", given, lambda m: low <= m <= high, rule)
            )
            return value, value
        if (level := self.levels[0] if given is None else find_level(given, self.levels)) is None:
            raise SailError(f"at={given!r} is no level of {self.name!r}. {suggestion(given, self.levels)}")
        return float(self.levels.index(level)), level


def read_mediators(adjustment: Adjustment, names: list[str]) -> tuple[Adjustment, list[Mediator]]:
    """With the adjustment on the rows that have them all. Those of two levels come first."""
    rows = adjustment.rows
    if (first_rows(rows.copies[0]) != np.arange(len(rows.copies[0].outcome))).any():
        raise SailError("Mediation needs one row for each person, and these have intervals of follow-up. Join them.")
    columns = {name: _column(rows, name) for name in names}
    lacks = np.any([is_missing(column) for column in columns.values()], axis=0)
    is_kept = rows.sampling.in_each_copy(rows.sampling.mean_of_copies(lacks) == 0)
    if not is_kept.all():
        adjustment = _on_some_rows(adjustment, is_kept, [name for name in names if is_missing(columns[name]).any()])
    mediators = [_checked(adjustment.rows, name, column[is_kept]) for name, column in columns.items()]
    if sum(mediator.levels is not None for mediator in mediators) > _MOST_BINARY:
        raise SailError(f"At most {_MOST_BINARY} mediators may have two levels. Sum them up in a score.")
    return adjustment, sorted(mediators, key=lambda mediator: mediator.levels is None)


def _column(rows: AnalysedRows, name: str) -> Column:
    design, tables, given = rows.design, rows.sample.tables, rows.sample.rows
    if name in design.exposure.variables:
        raise SailError(f"The mediator {name!r} is the exposure. Name a column that came after it.")
    if name in design.blocks_of_variable:
        raise SailError(
            f"The mediator {name!r} is also a term or an adjuster, so the analysis took it to come before the "
            f"exposure. Remove it from the model, and analyse again. After '.', write '- {name}'."
        )
    for role, spec in design.roles.items():
        if spec.expression and name in spec.expression.columns:
            part = "the outcome" if spec.label in design.response_labels else f"given as {role}="
            raise SailError(f"The mediator {name!r} is {part}. Name a column between the exposure and the outcome.")
    if not tables:
        raise SailError("A mediator is a column of the data, so make the model with sail(formula, data).")
    if name not in tables[0].names:
        raise SailError(f"The mediator {name!r} is no column of the data. {suggestion(name, tables[0].names)}")
    return stack([table[name][given.source[: given.n_records]] for table in tables], name)


def _on_some_rows(adjustment: Adjustment, is_kept: Array, names: list[str]) -> Adjustment:
    rows = adjustment.rows
    n_lacking, n_kept = (rows.observed.people[own].sum() for own in (~is_kept, is_kept))
    if n_kept < 20 or len(np.unique(rows.observed.group[is_kept])) <= rows.observed.group.max():
        raise SailError(
            f"The mediator {listing(names)} is known in {counted(n_kept, 'row')}, too few for each exposure."
        )
    warn(
        f"The mediator {listing(names)} is missing in {counted(n_lacking, 'row')}, which are left out. So the total is "
        "not the analysis's own, and is biased if those who lack it differ in outcome. To keep them, give the model "
        "imputed copies of the data.",
        DataWarning,
    )
    sample = rows.sample.resampled(Resample.of_shares(is_kept))
    sample.keep_variables_of(rows.sample)
    return Adjustment(AnalysedRows(sample, adjustment.options), adjustment.fit, adjustment.set, adjustment.runner)


def _checked(rows: AnalysedRows, name: str, column: Column) -> Mediator:
    levels = observed_levels(column)
    if len(levels) == 1:
        raise SailError(f"The mediator {name!r} is constant, always {levels[0]!r}, so nothing can go through it.")
    if len(levels) == 2:
        mediator = Mediator(name, level_numbers(column, levels).astype(float), levels)
    elif isinstance(column, pd.Categorical):
        raise SailError(
            f"The mediator {name!r} has the levels {listing(levels)}, and must be a number or have two levels. Give it "
            "scores, or merge levels."
        )
    elif not np.isfinite(values := as_numbers(column, name)).all():
        raise SailError(f"The mediator {name!r} has infinite values. Mend them, or set them to NaN.")
    else:
        mediator = Mediator(name, values, None)
    for arm, value in enumerate(rows.exposure.value_names if rows.exposure.arm_values else ()):
        if not np.ptp(mediator.values[rows.observed.arm == arm]):
            raise SailError(
                f"The mediator {name!r} has one value wherever {rows.exposure.label!r} is {value}, so nothing shows "
                "what it does there. It must vary at every level of the exposure, which adherence does not."
            )
    outcomes = [own for own in (rows.outcome.y, rows.outcome.time) if own is not None and np.ptp(own)]
    if any(abs(pd.Series(own).rank().corr(pd.Series(mediator.values).rank())) > _COPY for own in outcomes):
        raise SailError(f"The mediator {name!r} is a copy of the outcome. Name a column that came before it.")
    return mediator
