"""A linear predictor that can be worked out quickly at many candidate values of one column."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.data.table import Values

from .study import Codes, Study


class Piece:
    """Some columns of a regression. Those of one variable are worked out once for each of its values."""

    def __init__(self, study: Study, variables: tuple[str, ...], evaluate: Callable[[Values], Array]) -> None:
        self.variables, self._evaluate = variables, evaluate
        self._supports = {name: study.columns[name].support for name in variables}
        self.table = evaluate(self._supports) if len(variables) == 1 else None

    def at(self, codes: Codes, rows: Array | slice) -> Array:
        if self.table is not None:
            return self.table.take(codes[self.variables[0]][rows], axis=0)
        return self._evaluate({name: support[codes[name][rows]] for name, support in self._supports.items()})

    def at_candidates(self, codes: Codes, name: str, rows: Array, candidates: Array) -> Array:
        """(rows, C, columns)."""
        own = {other: np.repeat(codes[other][rows], candidates.shape[1]) for other in self.variables}
        return self.at(own | {name: candidates.ravel()}, slice(None)).reshape(*candidates.shape, -1)


class Effect(NamedTuple):
    """One piece, or the products of two that share no variable."""

    pieces: tuple[Piece, ...]
    ridge: float


class Curves:
    """The columns are the intercept, some that are `fixed`, and those of the effects."""

    def __init__(self, effects: list[Effect], fixed: Array, codes: Codes) -> None:
        self._effects, self._fixed = effects, np.column_stack([np.ones(len(fixed)), fixed])
        self._shapes = [[piece.at(codes, slice(2)).shape[1] for piece in effect.pieces] for effect in effects]
        widths = [self._fixed.shape[1], *(int(np.prod(shape)) for shape in self._shapes)]
        self.ridge, self._ends = np.repeat([1.0, *(effect.ridge for effect in effects)], widths), np.cumsum(widths)
        self.places: dict[str, list[tuple[int, int]]] = {}  # Of each variable: the effect, and the piece in it.
        for number, effect in enumerate(effects):
            for place, piece in enumerate(effect.pieces):
                for name in piece.variables:
                    self.places.setdefault(name, []).append((number, place))

    def columns(self, codes: Codes, n_rows: int) -> Array:
        """Of the leading rows."""
        x, pieces = np.empty((self._ends[-1], n_rows)), {piece for effect in self._effects for piece in effect.pieces}
        x[: self._ends[0]], values = (
            self._fixed[:n_rows].T,
            {piece: piece.at(codes, slice(n_rows)).T for piece in pieces},
        )
        for effect, first, last in zip(self._effects, self._ends, self._ends[1:]):
            own, *other = (values[piece] for piece in effect.pieces)
            x[first:last] = (own[:, None] * other[0]).reshape(-1, n_rows) if other else own
        return x.T

    def shifts(self, params: Array, codes: Codes, rows: Array, candidates: Codes) -> Array:
        """How far each row's η moves if some variables take each of their candidates, (rows, C)."""
        (name, first), *others = candidates.items()
        if not others:
            return self._shifts_of_one(params, codes, name, rows, first)
        used = {*self.places, *candidates}
        every = {own: np.repeat(codes[own][rows, None], first.shape[1] + 1, axis=1) for own in used}
        for own, values in candidates.items():
            every[own][:, 1:] = values
        every, eta = {own: code.ravel() for own, code in every.items()}, np.zeros(len(rows) * (first.shape[1] + 1))
        for number in sorted({number for own in candidates for number, _ in self.places.get(own, ())}):
            piece, *other = (piece.at(every, slice(None)) for piece in self._effects[number].pieces)
            part = piece @ params[self._ends[number] : self._ends[number + 1]].reshape(piece.shape[1], -1)
            eta += np.sum(part * other[0], axis=1) if other else part[:, 0]
        eta = eta.reshape(len(rows), -1)
        return np.asarray(eta[:, 1:] - eta[:, :1])

    def _shifts_of_one(self, params: Array, codes: Codes, name: str, rows: Array, candidates: Array) -> Array:
        """Sooner, from tables of the variable's values."""
        candidates = np.column_stack([codes[name][rows], candidates])
        tables: dict[Piece | None, Array] = {}  # By the piece that they are multiplied by.
        parts = []
        for number, place in self.places[name]:
            pieces, weights = self._effects[number].pieces, params[self._ends[number] : self._ends[number + 1]]
            weights = weights.reshape(self._shapes[number][0], -1)
            own, other, weights = (
                pieces[place],
                pieces[1 - place] if len(pieces) > 1 else None,
                weights.T if place else weights,
            )
            if own.table is None:
                parts.append((other, own.at_candidates(codes, name, rows, candidates) @ weights))
            else:
                tables[other] = tables.get(other, 0.0) + own.table @ weights
        eta = np.zeros(candidates.shape)
        for other, part in (*parts, *((other, table.take(candidates, axis=0)) for other, table in tables.items())):
            eta += part[..., 0] if other is None else np.einsum("rck,rk->rc", part, other.at(codes, rows))
        return np.asarray(eta[:, 1:] - eta[:, :1])
