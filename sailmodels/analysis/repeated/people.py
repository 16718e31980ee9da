"""A study of visits as one row for each person, which every step of an analysis can take.

A numeric outcome, and any slope, becomes the value from `trajectories`. Any other outcome is that of the people who
were seen at the visit, weighted to stand for everyone.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.exposure.kinds import exposure_of
from sailmodels.data.gaps import Gaps
from sailmodels.data.response import OutcomeCoding
from sailmodels.data.rows import Rows
from sailmodels.data.table import Table
from sailmodels.data.visits import MISSED, is_constant_within
from sailmodels.design.design import Design, RoleSpec
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.estimation.rows import ColumnBlock, RefitRows, products
from sailmodels.families import exposure_family
from sailmodels.repeated.columns import prespecified, strongest_lines

from .moments import Moment, moment_of
from .study import RepeatedStudy
from .trajectories import Covariates, Trajectories, trajectories

NEVER_SEEN, NOT_SEEN = "no outcome at any visit", "no outcome at that visit"
_LINE_RIDGE = 4.0  # A standardised coefficient is about half of the outcome's SD.


def has_trajectories(design: Design) -> bool:
    return design.family.is_least_squares or not design.visits


class People:
    """Of a study with a schedule. It keeps what it has worked out."""

    def __init__(self, sample: Sample) -> None:
        self.study, self._design = sample.derived(RepeatedStudy), sample.design
        _check_is_baseline(self.study)
        self._kept: tuple[Any, Trajectories] | None = None
        self.everyone = self._sample(self._people_design(), *_people_rows(sample, self.study.occasions.first_rows))
        self.observed = exposure_of(self.everyone).observe(self.everyone)

    def _sample(self, design: Design, rows: Rows, tables: list[Table]) -> Sample:
        origin = self.study.sample
        return Sample(design, rows, None, tables, origin.complete_cases, origin)

    def _people_design(self) -> Design:
        design, name = self._design, self._design.schedule
        declared = {key: own for key, own in design.declared.items() if key not in ("visit", "time", "covariance")}
        return replace(
            design,
            roles={role: own for role, own in design.roles.items() if role != "id"},
            adjusters=[term for term in design.adjusters if name not in term.variables],
            terms=design.terms[1:],
            adjusted=[index - 1 for index in design.adjusted if index],
            factor_columns=[own for own in design.factor_columns if own != name],
            declared=declared,
            visits=[],
            of_visits=design,
        )

    def trajectories(self, key: Any = None, blocks: list[ColumnBlock] | None = None) -> Trajectories:
        """Around the strongest lines, and any further blocks. Those that were last asked for are kept by their
        `key`."""
        if self._kept is None or self._kept[0] is not key:
            rows, first = RefitRows(self.everyone), self.study.copies[0]
            terms = [term for term in prespecified(self._design) if self._design.schedule not in term.variables]
            terms += strongest_lines(self._design, first.values, first.outcome.y, self.study.occasions.n_people)
            exposure, blocks = (
                rows.exposure_block.columns,
                [*(rows.block(term).with_ridge(0) for term in terms), *(blocks or ())],
            )
            columns = [products(own.columns, exposure) if own.interacts else own.columns for own in blocks]
            ridges = [np.resize(own.ridge + _LINE_RIDGE, part.shape[1]) for own, part in zip(blocks, columns)]
            x = np.hstack([np.ones((len(rows), 1)), exposure, *columns])
            ridge = np.concatenate([np.zeros(1 + exposure.shape[1]), *ridges])
            self._kept = key, trajectories(self.study, Covariates(x, ridge, self.observed.group))
        return self._kept[1]

    @property
    def structures(self) -> set[str]:
        """Those of the working covariances that were last used."""
        return self._kept[1].structures if self._kept else set()

    def moment(self, at_visit: Any) -> Moment:
        return moment_of(self._design, self.study.occasions, at_visit)

    def at(self, moment: Moment, found: Trajectories | None = None, at_visit: Any = None) -> Sample:
        """`at_visit` is kept in the design, so that a loaded one can be given its rows again."""
        design, label = self.everyone.design, self._design.roles["outcome"].label
        said = {} if at_visit is None else {"at_visit": at_visit}
        design = replace(design, labels=design.labels | {label: moment.outcome}, declared=design.declared | said)
        if not has_trajectories(self._design):
            return self._weighted(design, moment)
        roles = {role: own for role, own in design.roles.items() if role != "offset"}
        if not self._design.visits:
            roles["outcome"] = RoleSpec(label, None, {})
        design = replace(design, family=exposure_family(has_levels=False), roles=roles, outcome_coding=OutcomeCoding())
        rows = self.everyone.rows
        outcome = rows.outcome.with_y((found or self.trajectories()).at(self.study, moment))
        return self._sample(design, replace(rows, outcome=outcome), list(self.everyone.tables))

    def _weighted(self, design: Design, moment: Moment) -> Sample:
        origin, occasions = self.study.sample, self.study.occasions
        outcome = origin.rows.outcome.weighted(np.concatenate(self.study.dropout_weights))
        rows = replace(origin.rows, outcome=outcome, sampling=replace(origin.rows.sampling, is_weighted=True))
        if len(moment.at) > 1:
            return self._sample(replace(design, roles=self._design.roles), rows, list(origin.tables))
        then = np.flatnonzero(occasions.visit == self._design.visits.index(moment.at[0]))
        then = then[np.argsort(occasions.person[then])]
        return self._sample(design, *_people_rows(Sample(self._design, rows, None, origin.tables), then))


def _check_is_baseline(study: RepeatedStudy) -> None:
    design, name = study.design, study.design.schedule
    for term in (term for term in design.terms[1:] if name in term.variables):
        raise SailError(
            f"The term {term.label} uses {name!r}, and analyze() tests baseline covariates as modifiers. Move it to "
            "adjust=."
        )
    for column in (column for column in design.variables if column != name):
        if not is_constant_within(study.occasions.person, study.copies[0].values[column]):
            is_exposure = column in design.exposure.variables
            raise SailError(
                f"The {'exposure' if is_exposure else 'covariate'} {column!r} changes within a person, and this "
                "analysis compares people by what they were at baseline. Use its value then. Or to compare rows, give "
                f"covariance='exchangeable' in place of {'visit' if design.visits else 'time'}=."
            )


def _people_rows(sample: Sample, chosen: Array) -> tuple[Rows, list[Table]]:
    """One row of each of some people, as if the user had given a table of people."""
    rows, design = sample.rows, sample.design
    assert rows.ids is not None
    ids, n = np.asarray(rows.ids.codes), rows.n_records
    present, shown = (own[np.flatnonzero(np.unique(ids) >= 0)] for own in np.unique(ids, return_index=True))
    person = np.where(ids >= 0, np.searchsorted(present, ids), -1)
    taken = rows.take((chosen + n * np.arange(len(rows) // n)[:, None]).ravel())
    shown[person[taken.source]] = taken.source
    is_told, dropped, exposures = np.isin(np.arange(len(present)), person[taken.source]), {}, {}
    whereabouts = [*rows.dropped_rows.items(), (NOT_SEEN, rows.source[:n])]
    for reason, positions in reversed(whereabouts):  # A person is counted where the last of their rows left.
        people, first = np.unique(person[positions], return_index=True)
        is_new = (people >= 0) & ~is_told[people]
        is_told[people[is_new]] = True
        if is_new.any():
            at_visit = {name: rows.values[name] for name in design.exposure.variables}
            known = at_visit if reason == NOT_SEEN else rows.dropped_exposures.get(reason, {})
            reason = NEVER_SEEN if reason == MISSED else reason
            dropped[reason], exposures[reason] = (
                int(is_new.sum()),
                {name: own[first[is_new]] for name, own in known.items()},
            )
    gaps = rows.gaps and Gaps({name: flags[shown] for name, flags in rows.gaps.is_absent.items()})
    people_rows = replace(
        taken,
        values={name: own for name, own in taken.values.items() if name != design.schedule},
        sampling=replace(taken.sampling, person=None, is_clustered="cluster" in design.roles),
        source=person[taken.source],
        index=pd.Index(rows.ids.categories[present], name=design.roles["id"].label),
        dropped=dict(reversed(dropped.items())),
        dropped_exposures=exposures,
        dropped_rows={},
        gaps=gaps,
        ids=None,
    )
    firsts = {id(table): table.frame[person >= 0].groupby(person[person >= 0]).first() for table in set(sample.tables)}
    return people_rows, [Table(firsts[id(table)], table.role) for table in sample.tables]
