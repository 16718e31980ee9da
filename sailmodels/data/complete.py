"""Reads the used columns and roles, and keeps the rows that are complete."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome

from .response import read_outcome, read_time
from .roles import ROLES, Source
from .rows import Rows
from .sampling import Sampling
from .table import Column, Table, aligned, as_numbers, is_missing, read_column, stack


def as_tables(data: Any, role: str = "data") -> list[Table]:
    """One table, or several imputed copies of one."""
    if not isinstance(data, list | tuple):
        return [Table(data, role)]
    if not data:
        raise SailError(f"{role} is an empty list. Give a table, or a list of imputed copies of one.")
    if all(isinstance(row, Mapping) and not any(map(np.ndim, row.values())) for row in data):
        return [Table(pd.DataFrame(data), role)]
    tables = [Table(copy, role) for copy in data]
    for number, table in enumerate(tables[1:], start=2):
        odd = sorted(table.names.keys() ^ tables[0].names.keys())
        if odd:
            cause = f"only one of them has the column {listing(odd)}"
        elif len(table.frame) != len(tables[0].frame):
            cause = f"they have {len(tables[0].frame)} and {len(table.frame)} rows"
        elif not table.frame.index.equals(tables[0].frame.index):
            cause = "their indexes differ"
        else:
            continue
        raise SailError(f"Imputed copies 1 and {number} do not match: {cause}. Give each the same rows and columns.")
    return tables


class CompleteRows:
    """The used columns under one row mask: no missing value in any copy, and a positive weight."""

    def __init__(
        self, tables: list[Table], variables: Iterable[str], roles: Mapping[str, Source], missing: str
    ) -> None:
        self._index, self._n_copies, self._role = tables[0].frame.index, len(tables), tables[0].role
        self._roles, self._variables = roles, list(variables)
        self._arrays = {
            role: self._read_array(role, tables[0].series(source.label) if source.evaluate else source.array)
            for role, source in roles.items()
            if source.evaluate is None or (ROLES[role].holds_labels and source.is_column)
        }
        named = [name for role, source in roles.items() if role not in self._arrays for name in source.columns]
        for table in tables:
            table.read_ahead(self._variables)
        self.values = {
            name: stack([table[name] for table in tables], name) for name in dict.fromkeys([*self._variables, *named])
        }
        self._source = np.tile(np.arange(len(self._index)), len(tables))
        self._keep(~self._incomplete(missing))
        for name, column in self.values.items():
            if isinstance(column, np.ndarray) and np.isinf(column).any():
                raise SailError(
                    f"Column {name!r} is infinite in {np.isinf(column).sum()} rows. Mend those values, or set them "
                    "to NaN to drop their rows."
                )
        if "weights" in roles:
            self._arrays["weights"] = weights = self._numbers("weights")
            if (weights < 0).any() or not weights.any():
                cause = f"has negative values, such as {weights.min():g}" if weights.any() else "is zero in every row"
                raise SailError(f"The weight {roles['weights'].label!r} {cause}. Weights must be positive, or 0.")
            self._keep(~self._in_any_copy(weights == 0))
        if len(tables) > 1:
            self._check_copies_agree()

    def _read_array(self, role: str, values: Any) -> Column:
        if np.ndim(values) != 1 or len(values) != len(self._index):
            raise SailError(f"{role} must be a column's name, or have a value for each of the {len(self._index)} rows.")
        values = aligned(values, self._index, role)
        if ROLES[role].holds_labels:  # Labels of any type, also whole numbers too long for a float.
            codes, labels = pd.factorize(pd.Series(values), sort=False)
            is_blank = np.array([*(isinstance(label, str) and not label.strip() for label in labels), True])
            values = np.where(is_blank[codes], np.nan, codes)
        return stack([read_column(values, role)] * self._n_copies, role)

    def _in_any_copy(self, flags: Array) -> Array:
        return np.tile(flags.reshape(self._n_copies, -1).any(axis=0), self._n_copies)

    def _incomplete(self, missing: str) -> Array:
        incomplete, counts = np.zeros(len(self._source), bool), {}
        arrays = {self._roles[role].label: column for role, column in self._arrays.items()}
        for name, column in [*self.values.items(), *arrays.items()]:
            absent = is_missing(column)
            if absent.any():
                absent = self._in_any_copy(absent)
                counts[name] = int(absent.sum()) // self._n_copies
                incomplete |= absent
        worst = ", ".join(f"{name!r} ({counts[name]})" for name in sorted(counts, key=lambda name: -counts[name])[:5])
        if not len(incomplete):
            raise SailError("The data has no rows.")
        if incomplete.all():
            raise SailError(f"No row is complete. Values are missing in {worst}. Leave out or impute those columns.")
        if counts and missing == "raise":
            raise SailError(f"Values are missing in {worst}. Impute them, or pass missing='drop'.")
        if counts and missing == "drop" and incomplete.mean() > 0.1:
            warn(
                f"{incomplete.sum() // self._n_copies} of {len(self._index)} rows were dropped from {self._role} for "
                f"missing values, most of them in {worst}. Consider leaving out or imputing those columns.",
                DataWarning,
            )
        return incomplete

    def _keep(self, mask: Array) -> None:
        if not mask.all():
            self._source = self._source[mask]
            self.values = {name: column[mask] for name, column in self.values.items()}
            self._arrays = {role: column[mask] for role, column in self._arrays.items()}

    def _check_copies_agree(self) -> None:
        """Imputation leaves observed values alone, so a subject who differs in every column is another subject."""
        agrees = np.zeros(len(self._source) // self._n_copies, bool)
        for column in self.values.values():
            copies = (column.codes if isinstance(column, pd.Categorical) else column).reshape(self._n_copies, -1)
            if len(pd.unique(copies[0])) > 20:
                agrees |= (copies == copies[0]).all(axis=0)
        n_rich = sum(len(pd.unique(column)) > 20 * self._n_copies for column in self.values.values())
        if n_rich >= 3 and agrees.mean() < 0.5:
            raise SailError(
                "The imputed copies do not match: most rows differ between them in every measured column. "
                "Put the same subjects in the same order in each copy."
            )

    def column(self, role: str) -> Column:
        if role in self._arrays:
            return self._arrays[role]
        evaluate = self._roles[role].evaluate
        assert evaluate is not None
        return evaluate(self.values)

    def _numbers(self, role: str) -> Array:
        values = as_numbers(self.column(role), self._roles[role].label)
        if np.isinf(values).any():
            raise SailError(f"{role} is infinite in {np.isinf(values).sum()} rows. Mend or drop them.")
        return values

    def rows(self, family: Family, event_levels: list[Any] | None) -> Rows:
        roles, n = self._roles, len(self._source)
        outcome = Outcome(
            y=read_outcome(family, self.column("outcome"), roles["outcome"].label, event_levels),
            weight=(self._numbers("weights") if "weights" in roles else np.ones(n)) / self._n_copies,
            offset=self._numbers("offset") if "offset" in roles else np.zeros(n),
            time=read_time(self.column("time"), roles["time"].label) if "time" in roles else None,
            n_copies=self._n_copies,
        )
        n_records = n // self._n_copies
        unit = pd.factorize(self.column("cluster")[:n_records])[0] if "cluster" in roles else np.arange(n_records)
        copy = np.repeat(np.arange(self._n_copies), n_records)
        values = {name: self.values[name] for name in self._variables}
        sampling = Sampling(np.tile(unit, self._n_copies), copy, "weights" in roles, "cluster" in roles)
        return Rows(values, outcome, sampling, self._source, self._index)
