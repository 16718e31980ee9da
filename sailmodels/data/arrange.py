"""From complete rows to the outcome and the sampling of each study design."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome
from sailmodels.sampling.sampling import Sampling
from sailmodels.sampling.survey import Survey

from .complete import CompleteRows
from .follow_up import drop_empty_intervals, joined_intervals, read_follow_up
from .memory import check_memory
from .people import read_people
from .response import OutcomeCoding, read_outcome
from .rows import Given, Rows
from .table import Column, plain

# Survival strata of at most this mean size are kept whole, as matched sets are.
_SMALL_STRATUM = 10


def arrange(complete: CompleteRows, family: Family, coding: OutcomeCoding) -> Rows:
    roles = complete.roles
    if "freq_weights" in roles or "non_events" in roles:
        complete.drop(_people(complete) == 0, "a count of 0")
    if "entry" in roles:
        drop_empty_intervals(complete)
    if family.has_matched_sets:
        _drop_idle_sets(complete, _outcome(complete, family, coding))
    outcome = _outcome(complete, family, coding)
    values = {name: complete.values[name] for name in complete.variables}
    strata = label_texts(complete.column("strata")) if "strata" in roles and family.has_time else []
    sampling = _sampling(complete, family, outcome)
    rows = Rows(
        values,
        outcome,
        sampling,
        complete.source,
        complete.index,
        None,
        strata,
        complete.dropped,
        complete.n_missing,
        complete.dropped_exposures,
        complete.is_filled,
        complete.gaps,
        complete.whole_ids,
        complete.n_people,
        complete.dropped_rows,
    )
    if "non_events" in roles or (family.has_matched_sets and outcome.count is not None):
        return _one_outcome_in_a_row(rows, family.has_matched_sets)
    if "entry" in roles and sampling.person is not None:
        return joined_intervals(rows)
    return rows


def label_texts(column: Column) -> list[str]:
    """Of the groups, in order of appearance."""
    return [str(plain(label)) for label in pd.factorize(column)[1]]


def _counts(complete: CompleteRows, role: str) -> Array:
    counts = complete.numbers(role)
    is_bad = (counts < 0) | (np.abs(counts - np.round(counts)) > 1e-8 * (1 + np.abs(counts)))
    if is_bad.any():
        remedy = "For weights that are no counts of people, use weights=." if role == "freq_weights" else "Mend them."
        raise SailError(
            f"{complete.roles[role].label!r} must hold whole counts of 0 or more, but it is negative or fractional in "
            f"{complete.name_rows(is_bad)}, such as {counts[is_bad][0]:g}. {remedy}"
        )
    if counts.max() > 1e15:
        raise SailError(f"{complete.roles[role].label!r} has a count of {counts.max():g}. Mend it.")
    return np.round(counts)


def _people(complete: CompleteRows) -> Array:
    people = _counts(complete, "freq_weights") if "freq_weights" in complete.roles else np.ones(len(complete))
    if "non_events" in complete.roles:
        people = people * (_counts(complete, "outcome") + _counts(complete, "non_events"))
    if np.ptp(people.reshape(complete.n_copies, -1), axis=0).any():
        raise SailError("The counts of people differ between the imputed copies. Impute only the covariates.")
    return people


def _outcome(complete: CompleteRows, family: Family, coding: OutcomeCoding) -> Outcome:
    roles, n = complete.roles, len(complete)
    count = _people(complete) if "freq_weights" in roles or "non_events" in roles else None
    if "non_events" in roles:
        y = _counts(complete, "outcome") / (_counts(complete, "outcome") + _counts(complete, "non_events"))
    else:
        y = read_outcome(family, complete.column("outcome"), roles["outcome"].label, coding, complete.name_rows)
    weight = (complete.numbers("weights") if "weights" in roles else np.ones(n)) / complete.n_copies
    stratum = pd.factorize(complete.column("strata"))[0] if "strata" in roles else None
    if stratum is not None and family.has_matched_sets:  # Each imputed copy has sets of its own.
        stratum = stratum + np.repeat(np.arange(complete.n_copies), n // complete.n_copies) * (stratum.max() + 1)
    time, entry = read_follow_up(complete) if "time" in roles else (None, None)
    offset = complete.numbers("offset") if "offset" in roles else np.zeros(n)
    cause = y.astype(int) if family.has_competing_events else None
    y, weight = y if cause is None else (cause == 1) * 1.0, weight if count is None else weight * count
    return Outcome(y, weight, offset, time, entry, stratum, complete.n_copies, count, cause)


def _drop_idle_sets(complete: CompleteRows, outcome: Outcome) -> None:
    """A set without both a case and a control adds nothing to the likelihood."""
    sets, label = outcome.stratum, complete.roles["strata"].label
    assert sets is not None
    each = outcome.weight / (1 if outcome.count is None else outcome.count)
    _, first, member = np.unique(sets, return_index=True, return_inverse=True)
    is_unequal = ~np.isclose(each, each[first[member]], rtol=1e-9, atol=0)
    if is_unequal.any():
        raise SailError(
            f"The weight {complete.roles['weights'].label!r} varies within the sets of {label!r}, as in "
            f"{complete.name_rows(is_unequal)}. A matched set is one observation, so give all its rows one weight."
        )
    is_idle = ((np.bincount(sets, outcome.y) == 0) | (np.bincount(sets, 1 - outcome.y) == 0))[sets]
    named = complete.name_rows(is_idle), listing(label_texts(complete.column("strata")[is_idle]))
    complete.drop(is_idle, "a set with no case or no control")
    if is_idle.any() and complete.missing != "quietly":
        warn(
            f"The set {named[1]} of {label!r} has no case, or no control, and so says nothing of the odds ratios. "
            f"That leaves out {named[0]}.",
            DataWarning,
        )


def _sampling(complete: CompleteRows, family: Family, outcome: Outcome) -> Sampling:
    roles, m = complete.roles, complete.n_copies
    n_records, survey = len(complete) // m, None
    person, unit = read_people(complete, outcome), np.arange(n_records)
    is_clustered = "cluster" in roles or (person is not None and not _serve_in_several_sets(family, outcome, person))
    if is_clustered:
        unit = pd.factorize(complete.column("cluster" if "cluster" in roles else "id")[:n_records])[0]
    is_counted = outcome.count is not None and not is_clustered
    if "survey_strata" in roles:
        if is_counted or family.has_matched_sets:
            raise SailError(
                "With counts of people or matched sets, a survey's units are not known. Drop survey_strata=."
            )
        unit, survey = _survey(complete)
    has_sets = False
    if outcome.stratum is not None and survey is None:
        sets = pd.factorize(outcome.stratum[:n_records])[0]
        is_small = family.has_matched_sets or outcome.n_people / m <= _SMALL_STRATUM * (sets.max() + 1)
        has_sets = is_small and not is_clustered and sets.max() > 0
        if family.has_matched_sets and "cluster" in roles and len(set(zip(sets, unit))) > sets.max() + 1:
            raise SailError(
                f"Some sets of {roles['strata'].label!r} span several clusters of {roles['cluster'].label!r}. A set is "
                "never parted, so each must lie within one cluster."
            )
        unit = sets if has_sets else unit
    copy = np.repeat(np.arange(m), n_records)
    return Sampling(
        np.tile(unit, m), copy, "weights" in roles, is_clustered, outcome.count, has_sets, survey, person=person
    )


def _serve_in_several_sets(family: Family, outcome: Outcome, person: Array) -> bool:
    """Controls who are drawn more than once, as in a nested case-control study, leave the sets independent."""
    if not family.has_matched_sets or outcome.stratum is None:
        return False
    return len(set(zip(outcome.stratum, person))) > len(set(outcome.stratum))


def _survey(complete: CompleteRows) -> tuple[Array, Survey]:
    """Each record's unit, and the design. Units are counted in the whole table, and nest within strata."""
    n = len(complete.index)
    stratum = complete.whole_design.get("survey_strata", np.zeros(n, int))
    cluster = complete.whole_design.get("cluster", complete.whole_design.get("id", np.arange(n)))
    unit = stratum * (cluster.max() + 1) + cluster
    sizes = np.bincount(np.unique(unit[(stratum >= 0) & (cluster >= 0)]) // (cluster.max() + 1))
    is_alone = sizes[stratum[complete.source]] == 1
    if is_alone.any():
        role = next(role for role in ("survey_strata", "cluster", "id") if role in complete.roles)
        raise SailError(
            f"The stratum {listing(label_texts(complete.column(role)[is_alone]))} of {complete.roles[role].label!r} "
            f"has only one sampling unit, in {complete.name_rows(is_alone)}, so its variance is not known. Merge it "
            f"with a like stratum. To analyse part of a survey, pass the whole table, with subset=."
        )
    first_copy = complete.source[: len(complete) // complete.n_copies]
    return pd.factorize(unit[first_copy])[0], Survey(stratum[complete.source], sizes)


def _one_outcome_in_a_row(rows: Rows, has_sets: bool) -> Rows:
    """Part each row into its events and its non-events. An exact likelihood of sets needs a row for each person."""
    given, sampling = rows.outcome, rows.sampling
    assert given.count is not None
    people = np.round(np.column_stack([given.y, 1 - given.y]) * given.count[:, None]).ravel()
    if np.ptp(people.reshape(rows.n_copies, -1), axis=0).any():
        raise SailError("The counts of events differ between the imputed copies. Impute only the covariates.")
    if has_sets:
        check_memory(people.sum() * (len(rows.values) + 20), f"Matching {people.sum():,.0f} people", "Use adjust=.")
    parts = np.repeat(np.arange(len(people)), people.astype(np.int64)) if has_sets else np.flatnonzero(people)
    origin, count = parts // 2, None if has_sets else people[parts]
    taken = rows.take(origin)
    weight = (given.weight / given.count)[origin] * (1 if count is None else count)
    outcome = replace(taken.outcome, y=1.0 - parts % 2, weight=weight, count=count)
    own_units = np.tile(np.arange(len(parts) // rows.n_copies), rows.n_copies)
    sampling = replace(taken.sampling, unit=taken.sampling.unit if sampling.is_grouped else own_units, count=count)
    user_rows = Given(np.unique(origin, return_index=True)[1], given, rows.source)
    return replace(taken, outcome=outcome, sampling=sampling, given=user_rows)
