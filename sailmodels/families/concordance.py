"""Harrell's concordance, in n·log n."""

import numpy as np

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, kernel

from .outcome import Outcome


@kernel
def _weight_below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@entry_point
def concordance(rank: Array, time: Array, event: Array, weight: Array, tree: Array) -> tuple[float, float]:
    """Return the weight of the concordant pairs, with ties in risk as half, and of all comparable pairs.

    Rows are sorted by time, with events first. `rank` numbers the risks from 1. `tree` is a zeroed Fenwick
    tree of n + 1 cells, which comes to hold the rows that outlast the current one.
    """
    agreeing = comparable = outlasting = 0.0
    end = len(rank)
    while end > 0:
        first = end - 1
        while first > 0 and time[first - 1] == time[end - 1] and event[first - 1] == event[end - 1]:
            first -= 1
        for i in range(first, end):
            lower = (_weight_below(tree, rank[i] - 1) + _weight_below(tree, rank[i])) / 2
            agreeing += event[i] * weight[i] * lower
            comparable += event[i] * weight[i] * outlasting
        for i in range(first, end):
            outlasting += weight[i]
            cell = rank[i]
            while cell < len(tree):
                tree[cell] += weight[i]
                cell += cell & -cell
        end = first
    return agreeing, comparable


def discrimination(outcome: Outcome, etas: Array) -> Array:
    """The concordance of each row of `etas`, which without times is the AUC; NaN if no pair can be compared."""
    time = np.zeros(len(outcome)) if outcome.time is None else outcome.time
    order = np.lexsort((-outcome.y, time))
    time, event, weight = time[order], outcome.y[order], outcome.weight[order]
    values = np.full(len(etas), np.nan)
    for index, eta in enumerate(etas):
        rank = np.unique((eta + outcome.offset)[order], return_inverse=True)[1] + 1
        agreeing, comparable = concordance(rank, time, event, weight, np.zeros(len(rank) + 1))
        if comparable > 0:
            values[index] = agreeing / comparable
    return values
