"""Reads the used columns and roles, and keeps the rows that are complete."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, counted, listing, warn

from .calls import with_calls_filled
from .filling import filled
from .gaps import LOST, Gaps, Lost, owner_of, with_stand_ins
from .matching import aligned
from .roles import RESPONSE, ROLES, SAMPLING, Source
from .table import (
    Column,
    Table,
    as_numbers,
    as_pandas,
    is_missing,
    nearly_whole,
    read_column,
    read_labels,
    stack,
    with_true_zeros,
)
from .visits import MISSED, carried_within

OUTSIDE = "outside the subset"


def as_tables(data: Any, role: str = "data", is_literal: bool = False) -> list[Table]:
    """One table, or several imputed copies of one."""
    if not isinstance(data, list | tuple):
        return [Table(data, role, is_literal)]
    if not data:
        raise SailError(f"{role} is an empty list. Give a table, or a list of imputed copies of one.")
    if all(isinstance(row, Mapping) and not any(map(np.ndim, row.values())) for row in data):
        return [Table(pd.DataFrame(data), role, is_literal)]
    tables = [Table(copy, role, is_literal) for copy in data]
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


class Trial(NamedTuple):
    """The columns of a randomised study. It keeps everyone who has an outcome, and accounts for the rest by arm."""

    exposure: list[str]
    baseline: list[str]


class Imputing(NamedTuple):
    """Covariates get stand-ins for their missing values, and so does an exposure that was not randomised."""

    keeps_lost: bool  # Whether the rows that have an outcome can be weighted to stand for those that lack one.


class CompleteRows:
    """The used columns under one row mask: in the subset, with no missing value in any copy, and a positive weight."""

    def __init__(
        self,
        tables: list[Table],
        variables: Iterable[str],
        roles: Mapping[str, Source],
        missing: str,
        mean_calls: Mapping[str, float],
        trial: Trial | None = None,
        imputing: Imputing | None = None,
        schedule: str | None = None,
    ) -> None:
        """`schedule` is the column of visits or times, if there is one."""
        self.index, self.n_copies, self._role = tables[0].frame.index, len(tables), tables[0].role
        self.roles, self.variables, self.missing = roles, list(variables), missing
        self.is_literal = tables[0].is_literal
        self.dropped: dict[str, int] = {}
        self.dropped_rows: dict[str, Array] = {}
        self.dropped_exposures: dict[str, dict[str, Column]] = {}
        self.is_filled: dict[str, Array] = {}
        self._trial = trial or Trial([], [])
        person = roles.get("id")
        ids = read_labels(tables[0].series(person.label)) if person and person.is_column else None
        self._arrays = {
            role: self._read_array(role, tables[0].series(source.label) if source.evaluate else source.array, ids)
            for role, source in roles.items()
            if source.evaluate is None or (ROLES[role].holds_labels and source.is_column)
        }
        named = [name for role, source in roles.items() if role not in self._arrays for name in source.columns]
        for table in tables:
            table.read_ahead(self.variables)
        self.values = {
            name: stack([table[name] for table in tables], name) for name in dict.fromkeys([*self.variables, *named])
        }
        if not self.is_literal:
            self.values = {name: with_calls_filled(name, column, mean_calls) for name, column in self.values.items()}
            self.values |= {name: nearly_whole(self.values[name]) for name in named}
        self.source = np.tile(np.arange(len(self.index)), len(tables))
        if not len(self.index):
            raise SailError("The data has no rows.")
        self.whole_design = {role: self._codes(role) for role in ("survey_strata", "cluster", "id") if role in roles}
        self.whole_ids = self._labels("id") if person else None
        if "subset" in roles:
            self._take_subset()
        self.gaps: Gaps | None = None
        self._people = self._people_in_rows()
        self.n_people = self._count(np.ones(len(self), bool))
        if schedule:
            self._set_missed_visits_apart(schedule)
        self.considered = self.source[: len(self) // self.n_copies]  # Before any are dropped for what they lack.
        self.n_missing: dict[str, int] = {}
        if imputing:
            self._prepare_to_impute(imputing, set(named))
        elif missing != "raise":
            self._fill([name for name in self._trial.baseline if name not in named])
        self.drop(self._incomplete(), "missing values")
        for name, column in self.values.items():
            if isinstance(column, np.ndarray) and np.isinf(column).any():
                raise SailError(
                    f"Column {name!r} is infinite in {counted(np.isinf(column).sum(), 'row')}. Mend those values, or "
                    "set them to NaN to drop their rows."
                )
        if "weights" in roles:
            self._arrays["weights"] = weights = self.numbers("weights")
            if (weights < 0).any() or not weights.any():
                cause = f"has negative values, such as {weights.min():g}" if weights.any() else "is zero in every row"
                raise SailError(f"The weight {roles['weights'].label!r} {cause}. Weights must be positive, or 0.")
            self.drop(weights == 0 if self.is_literal else ~self.in_any_copy(weights > 0), "a weight of 0")
        if len(tables) > 1:
            self._check_copies_agree()

    def __len__(self) -> int:
        return len(self.source)

    def _read_array(self, role: str, values: Any, ids: pd.Categorical | None) -> Column:
        values = as_pandas(values)
        if np.ndim(values) != 1 or len(values) != len(self.index):
            raise SailError(f"{role} must be a column's name, or have a value for each of the {len(self.index)} rows.")
        values = aligned(values, self.index, role, ids)
        if ROLES[role].holds_labels:
            return read_labels(values)[np.tile(np.arange(len(values)), self.n_copies)]
        column = read_column(values, role)
        return stack([column if self.is_literal else with_true_zeros(column)] * self.n_copies, role)

    def _where_known(self, role: str) -> tuple[Array, Column]:
        """The rows that have all of a role's columns, and its values there."""
        if role in self._arrays:
            known = np.flatnonzero(~is_missing(self._arrays[role]))
            return known, self._arrays[role][known]
        source = self.roles[role]
        assert source.evaluate is not None
        if not source.columns:
            raise SailError(f"{role}={source.label!r} uses no column of the data. Name one.")
        known = np.flatnonzero(~np.any([is_missing(self.values[name]) for name in source.columns], axis=0))
        return known, source.evaluate({name: self.values[name][known] for name in source.columns})

    def _codes(self, role: str) -> Array:
        """For each of the user's rows, with −1 where it is missing."""
        known, column = self._where_known(role)
        codes, is_first_copy = np.full(len(self.index), -1), known < len(self) // self.n_copies
        codes[self.source[known[is_first_copy]]] = pd.factorize(column)[0][is_first_copy]
        return codes

    def _labels(self, role: str) -> pd.Categorical:
        """For each of the user's rows."""
        return pd.Categorical.from_codes(self._codes(role), read_labels(self._where_known(role)[1]).categories)

    def _people_in_rows(self) -> Array:
        """For each of the user's rows. A count that cannot be one is refused later."""
        people = np.ones(len(self.index))
        for roles in (("freq_weights",), ("outcome", "non_events")):
            if roles[-1] in self.roles:
                total = np.zeros(len(self.index))
                for known, column in map(self._where_known, roles):
                    if isinstance(column, np.ndarray):
                        total += np.bincount(self.source[known], column, len(total)) / self.n_copies
                people *= np.clip(np.nan_to_num(total), 0, 1e15)
        return people

    def _count(self, flags: Array) -> int:
        """The people of some rows. Someone with several rows counts once."""
        rows = np.flatnonzero(np.bincount(self.source[flags]))
        if (person := self.whole_design.get("id")) is not None:
            rows = rows[(person[rows] < 0) | ~pd.Index(person[rows]).duplicated()]
        return round(self._people[rows].sum())

    def _take_subset(self) -> None:
        (known, column), label = self._where_known("subset"), self.roles["subset"].label
        is_inside = np.zeros(len(self), bool)
        if isinstance(column, pd.Categorical) or not np.isin(column, (0, 1)).all():
            raise SailError(f"subset must be true or false in each row, and {label!r} is not. Write a comparison.")
        is_inside[known] = column
        if self.in_any_copy(~is_inside).all():
            raise SailError(f"No row is in the subset {label!r}. Check its condition.")
        self.drop(~is_inside, OUTSIDE)

    def _set_missed_visits_apart(self, schedule: str) -> None:
        if self.n_copies == 1 and "id" in self.roles:
            person = self.whole_design["id"][self.source]
            self.values |= {n: carried_within(person, self.values[n]) for n in self.variables if n != schedule}
        self.drop(self._lacks(RESPONSE), MISSED)
        self.drop(is_missing(self.values[schedule]), f"no value of {schedule}")

    def _fill(self, names: list[str]) -> None:
        for name in names:
            absent = is_missing(self.values[name])
            if absent.any() and not absent.all():
                self.values[name], self.is_filled[name] = filled(self.values[name]), absent

    def _lacks(self, roles: Iterable[str]) -> Array:
        lacking = np.zeros(len(self), bool)
        for role in set(roles) & self.roles.keys():
            own = [self._arrays[role]] if role in self._arrays else [self.values[n] for n in self.roles[role].columns]
            lacking |= np.any([np.zeros(len(self), bool), *map(is_missing, own)], axis=0)
        return lacking

    def _prepare_to_impute(self, imputing: Imputing, in_roles: set[str]) -> None:
        """Set the rows without an outcome apart, and give the missing values stand-ins."""
        if self.n_copies > 1:
            raise SailError(
                "missing='impute' takes one table, and these copies are imputed already. Drop that argument."
            )
        self.n_missing = {name: n for name, column in self.values.items() if (n := self._count(is_missing(column)))}
        if "weights" in self.roles:  # As a survey gives to those who were never examined.
            known, weights = self._where_known("weights")
            self.drop(
                np.isin(np.arange(len(self)), known[as_numbers(weights, self.roles["weights"].label) == 0]),
                "a weight of 0",
            )
        lacks_arm = np.any(
            [np.zeros(len(self), bool), *(is_missing(self.values[n]) for n in self._trial.exposure)], axis=0
        )
        is_fitted = ~self._lacks(self.roles) & ~lacks_arm
        is_lost = self._lacks(RESPONSE) & ~self._lacks(SAMPLING) & ~lacks_arm & imputing.keeps_lost
        nestings = [self._codes(role) for role in ("strata", "cluster", "id") if role in self.roles]
        gaps, filled_in = Gaps(group=nestings[-1] if nestings else None), dict(self.values)
        for name in self.variables if is_fitted.any() else ():
            column, absent = self.values[name], is_missing(self.values[name])
            if absent[is_fitted].all():
                raise SailError(
                    f"Column {name!r} is missing in every row{' that has an outcome' * (not absent.all())}, so there "
                    "is nothing to impute it from. Leave it out."
                )
            owner = owner_of(column, [groups[self.source] for groups in nestings])
            if absent.any():
                filled_in[name] = with_stand_ins(column, owner, is_fitted)
                gaps.is_absent[name] = np.isin(np.arange(len(self.index)), self.source[absent])
            if owner is not None:
                gaps.owner[name] = np.full(len(self.index), -1)
                gaps.owner[name][self.source] = owner
        self.gaps = replace(gaps, lost=self._lost(is_lost, filled_in)) if is_lost.any() else gaps
        kept_as_is = in_roles | set(self._trial.exposure)
        self.values = {name: own if name in kept_as_is else filled_in[name] for name, own in self.values.items()}
        self.drop(is_lost, LOST)

    def _lost(self, is_lost: Array, values: Mapping[str, Column]) -> Lost:
        amounts = []
        for role in ("weights", "freq_weights"):
            amount = np.ones(len(self))
            if role in self.roles:
                known, column = self._where_known(role)
                amount[known] = as_numbers(column, self.roles[role].label)
            if not (np.isfinite(amount) & (amount >= 0))[is_lost].all():
                raise SailError(
                    f"{self.roles[role].label!r} is negative or infinite in a row without an outcome. Mend it."
                )
            amounts.append(amount[is_lost])
        return Lost(self.source[is_lost], {name: values[name][is_lost] for name in self.variables}, *amounts)

    def in_any_copy(self, flags: Array) -> Array:
        return np.tile(flags.reshape(self.n_copies, -1).any(axis=0), self.n_copies)

    def _incomplete(self) -> Array:
        incomplete, counts, people = np.zeros(len(self), bool), {}, {}
        arrays = {self.roles[role].label: column for role, column in self._arrays.items()}
        for name, column in [*self.values.items(), *arrays.items()]:
            absent = is_missing(column)
            if absent.any():
                absent = self.in_any_copy(absent)
                counts[name] = int(absent.sum()) // self.n_copies
                people[name] = self._count(absent)
                incomplete |= absent
        self.n_missing = people | self.n_missing
        if self.missing == "drop":
            self._warn_of_unimputed_copy()
        worst = ", ".join(f"{name!r} ({counts[name]})" for name in sorted(counts, key=lambda name: -counts[name])[:5])
        remedy = "Leave out those columns, or pass missing='impute'."
        if self.gaps is not None or self._role != "data" or self.n_copies > 1:
            remedy = "Leave out or mend those columns."
        if incomplete.all():
            raise SailError(f"No row is complete. Values are missing in {worst}. {remedy}")
        if counts and self.missing == "raise":
            raise SailError(f"Values are missing in {worst}. Pass missing='impute' or 'drop'.")
        if counts and self.missing == "drop" and incomplete.mean() > 0.1:
            warn(
                f"{(count := incomplete.sum() // self.n_copies)} of {len(self) // self.n_copies} rows "
                f"{'was' if count == 1 else 'were'} dropped from "
                f"{self._role} for missing values, most of them in {worst}. {remedy}",
                DataWarning,
            )
        return incomplete

    def _warn_of_unimputed_copy(self) -> None:
        for name in (name for name in self.n_missing if name in self.values and self.n_copies > 1):
            lacking = is_missing(self.values[name]).reshape(self.n_copies, -1).sum(axis=1)
            if lacking.min() < lacking.max():
                warn(
                    f"Copy {lacking.argmax() + 1} lacks {counted(lacking.max() - lacking.min(), 'value')} of {name!r} "
                    f"that another copy has, so those rows are dropped from all copies, and their imputations are not "
                    f"used. If that copy is the original table, leave it out of the list.",
                    DataWarning,
                )
                return

    def drop(self, flags: Array, reason: str) -> None:
        """Leave out the rows that are flagged in any copy."""
        kept = ~self.in_any_copy(flags)
        if not kept.any():
            raise SailError(f"Every row of {self._role} is left out, for {reason}. Check how its columns are coded.")
        if not kept.all():
            self.dropped[reason] = int((~kept).sum()) // self.n_copies
            first_copy = np.flatnonzero(~kept[: len(self) // self.n_copies])
            self.dropped_rows[reason] = self.source[first_copy]
            self.dropped_exposures[reason] = {name: self.values[name][first_copy] for name in self._trial.exposure}
            self.is_filled = {name: absent[kept] for name, absent in self.is_filled.items()}
            self.source = self.source[kept]
            self.values = {name: column[kept] for name, column in self.values.items()}
            self._arrays = {role: column[kept] for role, column in self._arrays.items()}

    def name_rows(self, flags: Array) -> str:
        """For a message: how many rows are flagged, and their labels in the user's table."""
        labels = self.index[np.unique(self.source[flags])]
        return f"{counted(len(labels), 'row')} (index {listing(labels)})"

    def _check_copies_agree(self) -> None:
        """Imputation leaves observed values alone, so a subject who differs in every column is another subject."""
        agrees = np.zeros(len(self) // self.n_copies, bool)
        for column in self.values.values():
            copies = (column.codes if isinstance(column, pd.Categorical) else column).reshape(self.n_copies, -1)
            if len(pd.unique(copies[0])) > 20:
                agrees |= (copies == copies[0]).all(axis=0)
        n_rich = sum(len(pd.unique(column)) > 20 * self.n_copies for column in self.values.values())
        if n_rich >= 3 and agrees.mean() < 0.5:
            raise SailError(
                "The imputed copies do not match: most rows differ between them in every measured column. "
                "Put the same subjects in the same order in each copy."
            )

    @property
    def measured(self) -> dict[str, Column]:
        """Every column whose values count, and do not only tell groups apart, by the name that the user knows."""
        roles = {role: source for role, source in self.roles.items() if not ROLES[role].holds_labels}
        named = dict.fromkeys([*self.variables, *(name for source in roles.values() for name in source.columns)])
        arrays = {source.label: self._arrays[role] for role, source in roles.items() if source.evaluate is None}
        columns = {name: self.values[name] for name in named}
        for name, is_absent in self.gaps.is_absent.items() if self.gaps else ():
            if isinstance(columns[name], np.ndarray):  # A stand-in may repeat an odd value.
                columns[name] = np.where(is_absent[self.source], np.median(columns[name]), columns[name])
        return columns | arrays

    def column(self, role: str) -> Column:
        if role in self._arrays:
            return self._arrays[role]
        evaluate = self.roles[role].evaluate
        assert evaluate is not None
        return evaluate(self.values)

    def numbers(self, role: str) -> Array:
        values = as_numbers(self.column(role), self.roles[role].label)
        if np.isinf(values).any():
            raise SailError(f"{role} is infinite in {counted(np.isinf(values).sum(), 'row')}. Mend or drop them.")
        return values
