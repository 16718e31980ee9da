"""Whose each row is, where a person may have several."""

import re

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.outcome import Outcome

from .complete import CompleteRows

_PERSON = re.compile(r"(?i)p?id|seqn|usubjid|(subj(ect)?|pat(ient)?|person|participant)[_. ]?(id|no|number)?")
_LARGEST_PERSON = 10  # Rows. Larger clusters whose intervals nearly all overlap are sites.
_MOST_SLIPS = 0.25  # The share of one person's intervals that may overlap by mistake.


def read_people(complete: CompleteRows, outcome: Outcome) -> Array | None:
    """A number for each row's person; None where each row is another's. Without `id`, the clusters may be people."""
    roles, n = complete.roles, len(complete) // complete.n_copies
    role = "id" if "id" in roles else "cluster"
    if role not in roles or (role == "cluster" and "survey_strata" in roles):
        return None
    person = pd.factorize(complete.column(role))[0]
    if person.max() + 1 == n:
        return None
    if role == "id" and "cluster" in roles:
        _check_nested(complete, person)
    if outcome.entry is None or outcome.time is None:
        return person if role == "id" or _PERSON.fullmatch(roles[role].label) else None
    return person if _are_intervals_of_people(complete, role, person[:n], outcome.entry[:n], outcome.time[:n]) else None


def _check_nested(complete: CompleteRows, person: Array) -> None:
    cluster = pd.factorize(complete.column("cluster"))[0]
    is_moved = cluster != cluster[np.unique(person, return_index=True)[1]][person]
    if is_moved.any():
        raise SailError(
            f"The person {listing(pd.unique(np.asarray(complete.column('id'))[is_moved]), 3)} of "
            f"{complete.roles['id'].label!r} is in several clusters of {complete.roles['cluster'].label!r}, as in "
            f"{complete.name_rows(is_moved)}. If people are numbered afresh in each cluster, join the two columns "
            f"into one id. Otherwise give each person one cluster."
        )


def _are_intervals_of_people(complete: CompleteRows, role: str, person: Array, entry: Array, exit: Array) -> bool:
    """One person's intervals follow each other, and mostly take over at the very time of an exit."""
    order, label = np.lexsort((entry, person)), complete.roles[role].label
    later, earlier = (rows[np.diff(person[order]) == 0] for rows in (order[1:], order[:-1]))
    overlaps, is_chained = entry[later] < exit[earlier], np.mean(entry[later] == exit[earlier]) > 0.5
    is_said = role == "id" or bool(_PERSON.fullmatch(label))
    are_people = role == "id" or not overlaps.any() or (overlaps.mean() <= _MOST_SLIPS and (is_said or is_chained))
    are_sites = not are_people and len(person) > _LARGEST_PERSON * (person.max() + 1)
    if complete.missing == "quietly" or are_sites:
        return bool(are_people)
    if overlaps.any():
        where = complete.name_rows(np.isin(np.arange(len(complete)), later[overlaps]))
        remedy = "A person cannot be at risk twice at once, so mend those times."
        if not are_people:
            remedy = (
                "So each row is taken to be another person. If a cluster is one person, give it as id=, and mend "
                "those times."
            )
        warn(f"Intervals overlap within {label!r}, at {where}. {remedy}", DataWarning)
    elif not (is_said or is_chained):
        warn(
            f"No intervals overlap within {label!r}, so each cluster is taken to be one person, for counts and "
            f"survival curves. Say who a person is with id=: that column, or one that has a value for each member of "
            f"a cluster.",
            DataWarning,
        )
    return bool(are_people)
