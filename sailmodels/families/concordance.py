"""Harrell's concordance, in n·log n."""

import numpy as np

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, kernel

from .outcome import Outcome
from .risk_index import index_risk_sets


@kernel
def _weight_below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@entry_point
def concordance(rank: Array, weight: Array, is_event: Array, tree: Array) -> tuple[float, float]:
    """Return the weight of the concordant pairs, with ties in risk as half, and of all comparable pairs.

    Each step compares an event with the rows in `tree`, a zeroed Fenwick tree, or adds a weight to it. `rank`
    numbers the risks from 1.
    """
    agreeing = comparable = present = 0.0
    for i in range(len(rank)):
        if is_event[i]:
            agreeing += weight[i] * (_weight_below(tree, rank[i] - 1) + _weight_below(tree, rank[i])) / 2
            comparable += weight[i] * present
        else:
            present += weight[i]
            cell = rank[i]
            while cell < len(tree):
                tree[cell] += weight[i]
                cell += cell & -cell
    return agreeing, comparable


def discrimination(outcome: Outcome, etas: Array) -> Array:
    """The concordance of each row of `etas`, which without times is the AUC; NaN if no pair can be compared."""
    time = np.zeros(len(outcome)) if outcome.time is None else outcome.time
    first, last = index_risk_sets(outcome.y, time, outcome.entry, outcome.stratum)[:2]
    # Going back in time, a slot takes in its censored rows, compares its events, takes those in, and lets rows go.
    at_risk, events = np.flatnonzero(first < last), np.flatnonzero(outcome.y)
    leaving = at_risk[first[at_risk] > 0]
    rows = np.concatenate([at_risk, events, leaving])
    kinds = np.concatenate([2 * outcome.y[at_risk], np.ones(len(events)), np.full(len(leaving), 3)])
    order = np.lexsort((kinds, -np.concatenate([last[at_risk] - 1, last[events] - 1, first[leaving]])))
    rows, kinds = rows[order], kinds[order]
    weight, values = outcome.weight[rows] * np.where(kinds == 3, -1, 1), np.full(len(etas), np.nan)
    for index, eta in enumerate(etas):
        rank = np.unique(eta + outcome.offset, return_inverse=True)[1] + 1
        agreeing, comparable = concordance(rank[rows], weight, kinds == 1, np.zeros(len(rank) + 1))
        if comparable > 1e-9 * outcome.weight.max(initial=0) ** 2:
            values[index] = agreeing / comparable
    return values
