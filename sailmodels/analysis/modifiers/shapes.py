"""How each term enters its test of modification, and which other terms it could be mistaken for."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.data.order import ranks
from sailmodels.design.orthonormal import centre, orthonormal_columns, orthonormalise
from sailmodels.formula.factors import Coding
from sailmodels.formula.terms import Term

_DEGREE = max(settings.TEST_DEGREES)


class Shape(NamedTuple):
    """Orthonormal columns. Where `is_nested`, the leading ones of `tested` are tested by themselves too."""

    tested: Array
    main_effect: Array
    is_nested: bool


def shapes_of(rows: AnalysedRows, terms: list[Term]) -> list[Shape]:
    """A number is tested by Legendre polynomials of its ranks, as in Neyman's smooth test, which no outlier sways."""
    columns = [term.line.evaluate(rows.values, rows.design.names) for term in terms]
    numbers = [place for place, x in enumerate(columns) if _is_number(x)]
    shapes = dict(zip(numbers, shapes_of_numbers(rows, [columns[place][:, 0] for place in numbers])))
    return [shapes.get(place) or _of_levels(rows, terms[place], x) for place, x in enumerate(columns)]


def shapes_of_numbers(rows: AnalysedRows, numbers: list[Array]) -> list[Shape]:
    if not numbers:
        return []
    x = np.array(numbers)
    scaled = np.array([2 * ranks(values, rows.sampling.counts) - 1 for values in x])
    curves = np.polynomial.legendre.legvander(scaled, _DEGREE).swapaxes(1, 2)
    curves = np.ascontiguousarray(np.concatenate([curves[:, 1:], x[:, None]], axis=1))
    centre(curves, rows.shares, has_intercept=False, center=True)
    widths = orthonormalise(curves, np.tile(np.eye(_DEGREE + 1), (len(x), 1, 1)), rows.shares)[1]
    return [Shape(main[: min(width, _DEGREE)].T, main[:width].T, True) for main, width in zip(curves, widths)]


def _is_number(columns: Array) -> bool:
    return columns.shape[1] == 1 and bool(((columns > columns.min()) & (columns < columns.max())).any())


def _of_levels(rows: AnalysedRows, term: Term, columns: Array) -> Shape:
    """Indicators of a factor's levels, with the rare ones pooled. Any other block of columns is tested whole."""
    main = orthonormal_columns(columns, rows.shares)[0]
    if not isinstance(term.basis, Coding) or columns.shape[1] == 1:
        return Shape(main, main, False)
    level = pd.factorize(columns @ np.sqrt(np.arange(2, columns.shape[1] + 2) + np.pi))[0]
    is_common = rows.by_arm(level, rows.observed.people).min(axis=0) >= rows.units.fewest_in_a_level
    if (~is_common).sum() > 1 and is_common.any():
        level = np.where(is_common[level], level, -1)
    indicators = np.asarray(level[:, None] == np.unique(level)[1:], float)
    return Shape(orthonormal_columns(indicators, rows.shares)[0], main, False)


def leading_columns(rows: AnalysedRows, term: Term) -> Array:
    """(columns, rows), standardised: a number's rank, or a factor's contrasts."""
    columns = term.line.evaluate(rows.values, rows.design.names)
    if not _is_number(columns):
        return _of_levels(rows, term, columns).tested.T
    rank = ranks(columns[:, 0], rows.sampling.counts)
    rank -= rows.shares @ rank
    return np.asarray(rank[None] / np.sqrt(rows.shares @ rank**2))


class Twins:
    """Finds the terms that are most correlated with one, beyond what chance gives among so many."""

    def __init__(self, rows: AnalysedRows) -> None:
        terms = rows.design.terms
        leading = [leading_columns(rows, term).astype(np.float32) for term in terms]
        self._term = np.repeat(np.arange(len(terms)), [len(columns) for columns in leading])
        self._roots = np.sqrt(rows.shares)
        self._columns = np.vstack(leading) * self._roots.astype(np.float32)
        self._least = max(settings.LEAST_TWIN_CORRELATION, 2 * np.sqrt(np.log(len(terms)) / rows.n_people))
        affordable = rows.max_columns(*settings.PER_TWIN_COLUMN) / (_DEGREE * (1 + len(rows.exposure_block)))
        self._most = int(np.clip(affordable, 1, settings.MOST_TWINS))

    def of(self, indices: Array) -> dict[int, list[int]]:
        parts = np.array_split(indices, 1 + (len(indices) - 1) // settings.FEWEST_RETESTED)  # That bounds the memory.
        return {index: twins for part in parts for index, twins in self._of(part).items()}

    def _of(self, indices: Array) -> dict[int, list[int]]:
        found: dict[int, dict[int, None]] = {index: {} for index in indices.tolist()}
        own = np.flatnonzero(np.isin(self._term, indices))
        correlations = self._columns[own] @ self._columns.T
        first, second = np.nonzero(np.abs(correlations, out=correlations) > self._least)
        order = np.argsort(-correlations[first, second], kind="stable")
        for index, twin in zip(self._term[own[first[order]]].tolist(), self._term[second[order]].tolist()):
            if twin != index and len(found[index]) < self._most:
                found[index][twin] = None
        return {index: list(twins) for index, twins in found.items()}

    def crowds(self, twins: dict[int, list[int]]) -> list[Array | None]:
        """For each term, the sum of all its further twins, each times its correlation; None where it has no more.

        Where many terms share a factor, a few of them measure it poorly, and this sum measures it well.
        """
        crowds: list[Array | None] = []
        for index, named in twins.items():
            correlations = self._columns[self._term == index][:1] @ self._columns.T
            correlations *= (np.abs(correlations) > self._least) & ~np.isin(self._term, [index, *named])
            crowds.append((correlations @ self._columns)[0] / self._roots if correlations.any() else None)
        return crowds
