"""Which rows are at risk at which event times. It does not depend on weights, so folds share it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array


class RiskIndex(NamedTuple):
    """Each distinct event time of each stratum is a *slot*. Row i is at risk in slots first[i] ≤ s < last[i]."""

    first: Array
    last: Array  # An event falls in slot last − 1.
    restarts: Array  # (S + 1,) whether no row is at risk in both slot s − 1 and slot s
    times: Array  # (S,)
    strata: Array  # (S,)

    def cumulated(self, steps: Array) -> Array:
        """The running sums of a value for each slot, from the start of its stratum."""
        return np.asarray(pd.DataFrame(steps).groupby(self.strata).cumsum()).reshape(steps.shape)


def index_risk_sets(event: Array, time: Array, entry: Array | None, stratum: Array | None) -> RiskIndex:
    times = np.unique(time[event > 0])
    stride = len(times) + 1
    base = np.zeros(len(time), np.int64) if stratum is None else stratum.astype(np.int64) * stride
    ends = base + np.searchsorted(times, time, side="right")
    starts = base if entry is None else base + np.searchsorted(times, entry, side="right")
    slots = np.unique(ends[event > 0])
    first, last = (np.searchsorted(slots, keys, side="right").astype(np.int64) for keys in (starts, ends))
    is_ever = first < last
    size = len(slots) + 1
    spanning = np.cumsum(np.bincount(first[is_ever] + 1, minlength=size) - np.bincount(last[is_ever], minlength=size))
    return RiskIndex(first * is_ever, last * is_ever, spanning == 0, times[slots % stride - 1], slots // stride)
