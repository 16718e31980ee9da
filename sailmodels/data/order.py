"""Quantiles and ranks of rows that may each stand for several people."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from sailmodels._types import Array

from .table import Column, Values

_MOST_REPEATED = 1_000_000


def quantiles(values: Array, shares: ArrayLike, counts: Array | None = None) -> Array:
    """As `np.quantile` gives them for the repeated rows."""
    if counts is None:  # SIMD sorts many times as fast as `np.quantile` selects.
        ordered, places = np.sort(values), np.asarray(shares, float) * (len(values) - 1)
        below = places.astype(np.intp)
        low, high, beyond = ordered[below], ordered[np.minimum(below + 1, len(values) - 1)], places - below
        return np.where(beyond < 0.5, low + beyond * (high - low), high - (1 - beyond) * (high - low))
    order = np.argsort(values, kind="stable")
    ordered, ends = values[order], np.cumsum(counts[order])
    places = np.asarray(shares, float) * (ends[-1] - 1)
    below = np.floor(places)
    low, high = (
        ordered[np.minimum(np.searchsorted(ends, at, side="right"), len(ends) - 1)] for at in (below, below + 1)
    )
    return np.asarray(low + (places - below) * (high - low))


def weighted_quantiles(values: Array, shares: ArrayLike, weights: Array) -> Array:
    """The least values with at least those shares of the weight at or below them."""
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order]) / weights.sum()
    return np.asarray(values[order][np.minimum(np.searchsorted(reached, np.asarray(shares) - 1e-12), len(order) - 1)])


def ranks(values: Array, counts: Array) -> Array:
    """Between 0 and 1. Ties share the middle of their run."""
    member = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(member, counts)
    return np.asarray(((np.cumsum(sizes) - sizes / 2) / sizes.sum())[member])


def thirds(values: Array, counts: Array | None = None) -> tuple[Array, Array]:
    """Each value's class, and the upper ends of all classes but the last. Ties may leave only two."""
    distinct = np.unique(values)
    cuts = distinct[np.searchsorted(distinct, quantiles(values, [1 / 3, 2 / 3], counts), side="right") - 1]
    cuts = np.unique(np.minimum(cuts, distinct[max(len(distinct) - 2, 0)]))
    return np.searchsorted(cuts, values), cuts


class Repeated(Mapping[str, Column]):
    """Columns with a value for each person, to learn knots from. Past a million people, all counts are scaled down."""

    def __init__(self, values: Values, counts: Array) -> None:
        times = np.ceil(counts * min(_MOST_REPEATED / counts.sum(), 1.0)).astype(np.int64)
        self._values, self._rows = values, np.repeat(np.arange(len(counts)), times)

    def __getitem__(self, name: str) -> Column:
        return self._values[name][self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
