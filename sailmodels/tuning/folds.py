"""Splits rows into folds that keep units together and balance the strata."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.matching import aligned
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError

_SORTED_BLOCKS = 20


class Fold(NamedTuple):
    train: Array  # a mask, or each row's share of its people
    test: Array  # positions

    @property
    def tested(self) -> Array:
        """The share of its people that each test row has."""
        return np.asarray(1.0 - self.train[self.test])

    @property
    def tests_all_other_rows(self) -> bool:
        return bool(np.count_nonzero(self.train == 1) + len(self.test) == len(self.train))


def make_folds(sample: Sample, cv: Any, seed: int | None) -> list[Fold]:
    """`cv` is a count, a label for each row, a scikit-learn splitter, or a list of (train, test) positions."""
    rows = sample.rows
    if isinstance(cv, numbers.Integral):
        n_units, units = rows.sampling.n_independent, f"{rows.sampling.unit_name}s"
        if not 2 <= int(cv) <= n_units:
            raise SailError(
                f"cv={cv} must be at least 2 and at most the number of {units}, {n_units}. Or give "
                f"lam=.{rows.sampling.advice_on_few_units}"
            )
        parts = deal(sample, int(cv), np.random.default_rng(seed or 0), _contents(sample) if seed is None else ())
        folds = [Fold(~part if part.dtype == bool else 1 - part, np.flatnonzero(part)) for part in parts]
    elif hasattr(cv, "test_fold"):  # A predefined split counts the rows of the whole table.
        folds = _from_pairs(sample, list(cv.split()))
    elif hasattr(cv, "split") and not isinstance(cv, str | type):
        folds = _from_splitter(sample, cv)
    elif _is_pairs(cv):
        folds = _from_pairs(sample, cv)
    else:
        folds = _from_labels(_given_labels(sample, cv))
    if len(folds) < 2 or not all(fold.train.any() and len(fold.test) for fold in folds):
        raise SailError("cv must make at least two folds, each with rows to fit and rows to test.")
    if not isinstance(cv, numbers.Integral) and any(
        np.isin(rows.sampling.unit[f.test], rows.sampling.unit[f.train]).any() for f in folds
    ):
        unit = rows.sampling.unit_name
        raise SailError(f"cv puts rows of one {unit} on both sides of a fold. Give cv as a count, or split by {unit}.")
    return folds


def count_folds(cv: Any) -> int:
    if isinstance(cv, numbers.Integral):
        return int(cv)
    if hasattr(cv, "split"):
        return int(cv.get_n_splits() if hasattr(cv, "test_fold") else getattr(cv, "n_splits", 10))
    return len(cv) if _is_pairs(cv) else len(pd.unique(np.asarray(cv)))


def deal(sample: Sample, n_parts: int, random: np.random.Generator, order: Sequence[Array] = ()) -> Array:
    """Each part's share of each row, with a categorical exposure's levels and the events spread evenly.

    Within those, units are sorted by the keys of `order`, with the last one first, and then at random.
    """
    rows, keys = sample.rows, list(order)
    first, people = rows.sampling.first_rows, rows.sampling.counts
    for name in sample.design.exposure.variables[:1]:
        if sample.variable(name).levels is not None:
            keys.append(pd.factorize(rows.values[name][first], sort=bool(order))[0])
    if sample.design.family.has_event_flag or sample.design.family.has_ordered_levels:
        events, sizes = rows.sampling.totals(np.column_stack([rows.outcome.y * people, people])).T
        keys.append(events / sizes)
    return rows.sampling.deal(n_parts, keys, random)


def _contents(sample: Sample) -> list[Array]:
    """Keys that sort units by their values, so that neither a seed nor the order of the rows matters."""
    rows, design, outcome = sample.rows, sample.design, sample.rows.outcome
    columns = [design.evaluate(block, rows.values, len(rows)) for block in range(len(design.blocks))[:_SORTED_BLOCKS]]
    columns = [own @ np.sqrt(np.arange(own.shape[1]) + 2.0) for own in columns]
    totals = rows.sampling.totals(np.column_stack([*columns, outcome.y if outcome.time is None else outcome.time]))
    return list(totals.astype(np.float32).T)  # Rounding error must not break a tie.


def _given_labels(sample: Sample, cv: Any) -> Array:
    rows = sample.rows
    if np.ndim(cv) != 1 or len(cv) not in (len(rows.index), rows.nobs):
        raise SailError(
            "cv must be a number of folds, a scikit-learn splitter, or a fold label for each of the "
            f"{len(rows.index)} rows."
        )
    if isinstance(cv, pd.Series) and cv.index.is_unique and rows.index.isin(cv.index).all():
        cv = aligned(cv, rows.index, "cv")
    cv = np.asarray(cv)
    places = (
        rows.source if len(cv) == len(rows.index) else np.searchsorted(rows.as_given.source[: rows.nobs], rows.source)
    )
    labels = pd.factorize(cv[places], sort=True)[0]
    if (labels < 0).any():
        raise SailError("Some fold labels in cv are missing. Give every row one.")
    return labels


def _from_labels(labels: Array) -> list[Fold]:
    return [Fold(labels != fold, np.flatnonzero(labels == fold)) for fold in range(labels.max() + 1)]


def _from_splitter(sample: Sample, splitter: Any) -> list[Fold]:
    rows, n = sample.rows.as_given, sample.rows.nobs
    groups = rows.sampling.unit[:n] if rows.sampling.is_grouped else None
    try:
        splits = list(splitter.split(np.zeros((n, 1)), rows.outcome.y[:n], groups))
    except ValueError as error:
        raise SailError(f"The splitter in cv failed: {error} (Its groups are the model's cluster.)") from error
    return _from_pairs(sample, [(rows.source[train], rows.source[test]) for train, test in splits])


def _is_pairs(cv: Any) -> bool:
    return isinstance(cv, list | tuple) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in cv)


def _from_pairs(sample: Sample, pairs: Any) -> list[Fold]:
    """Each pair holds the positions in the user's table of a fold's training rows, and of its test rows."""
    source = sample.rows.source
    return [Fold(np.isin(source, train), np.flatnonzero(np.isin(source, test))) for train, test in pairs]
