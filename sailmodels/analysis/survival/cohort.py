"""The people of a survival study, as their curves need them: covariates at entry, and follow-up to a first event."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.data.follow_up import in_sequence
from sailmodels.data.rows import Rows
from sailmodels.design.design import Design
from sailmodels.errors import SailError


class Cohort(NamedTuple):
    """A value for each row of one copy."""

    at_entry: Array  # The position of its person's first row.
    is_followed: Array  # It comes before any event of its person.
    is_target: Array  # It is a first row, in a stratum that has every level of the exposure.


def cohort_of(design: Design, rows: Rows, arm: Array, exposure: Array) -> Cohort:
    at_entry, is_followed = np.arange(len(rows)), np.ones(len(rows), bool)
    outcome, label = rows.outcome, design.exposure.label
    if outcome.entry is not None:
        if rows.sampling.person is not None:
            order, continues = in_sequence(rows)
            heads = np.flatnonzero(~continues)[np.cumsum(~continues) - 1]
            earlier = np.cumsum(outcome.has_any_event[order]) - outcome.has_any_event[order]
            at_entry[order], is_followed[order] = order[heads], earlier == earlier[heads]
        elif "id" not in design.roles and are_chained(outcome.entry, np.asarray(outcome.time)):
            raise SailError(
                "The rows look like people's consecutive intervals. A survival curve needs to know whose they are, and "
                f"an exposure {label!r} that does not change over time. Give the person as id=, or as cluster=."
            )
        if (np.abs(exposure - exposure[at_entry]) > 1e-9).any():
            assert design.cluster is not None
            raise SailError(
                f"The exposure {label!r} changes over time within {design.roles.get('id', design.cluster).label!r}, "
                f"so no one curve belongs to each level. Report the hazard ratio, or analyse the exposure at entry."
            )
    is_target = at_entry == np.arange(len(rows))
    if outcome.stratum is not None:
        stratum = outcome.stratum
        has_all = sparse.coo_array((np.ones(len(arm)), (stratum, arm))).toarray().all(axis=1)
        comparable = np.average(has_all[stratum], weights=outcome.weight)
        if rows.sampling.has_sets or comparable < settings.LEAST_COMPARABLE_SHARE:
            raise SailError(
                f"The strata {design.roles['strata'].label!r} are too small for a baseline hazard at each level "
                f"of {label!r}, so they give no survival curves. Merge strata, or give them as cluster=."
            )
        is_target &= has_all[stratum]
    return Cohort(at_entry, is_followed, is_target)


def are_chained(entry: Array, exit: Array) -> bool:
    """Whether each entry after the first takes over from an exit at that very time, and not just by chance."""
    is_late, distinct = entry > entry.min(), np.unique(exit)
    late = pd.Series(entry[is_late]).value_counts()
    if not len(late) or (late > pd.Series(exit).value_counts().reindex(late.index, fill_value=0)).any():
        return False
    # Where times are coarse, most of those that can occur are someone's exit.
    occupied = len(distinct) / (1 + np.ptp(distinct) / np.diff(distinct).min(initial=np.inf))
    follows_row = np.mean((entry == np.roll(exit, 1))[is_late])
    is_no_accident = occupied ** len(late) < settings.CHAINED_BY_CHANCE
    return bool(is_no_accident or follows_row > 0.5 or is_late.mean() > settings.MOST_LATE)
