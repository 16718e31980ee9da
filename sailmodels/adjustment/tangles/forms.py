"""The two forms of a tangle, and how each is fitted: a product of curves, and a curve in a sum of curves.

The second is an additive model with an unknown link (Horowitz and Mammen 2007). A count of criteria, a largest value,
a ratio and a distance all have that form.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sailmodels._types import Array
from sailmodels.adjustment import settings
from sailmodels.data.order import weighted_quantiles
from sailmodels.formula.terms import IndexTerm, Term

from .curves import Axis, Curve, polyline
from .working import Working, sparse_solution

_MOST_SWEEPS, _SETTLED = 10, 1.0  # The second is a gain in χ².
_LINK_KNOTS, _LINK_GRID = 12, 200
_ROUNDING = 1e-9  # Sums of steps tie, and rounding must not part them, or the order of the rows would matter.
_LINK_RIDGE = 2.0  # On each rise of the link, in people. It keeps the ends, which few rows reach, in bounds.
_DF_OF_A_CUT = 3  # The best of all cuts gains about as much by chance as three coefficients do (Owen 1991).
_GRID = 1024


def _on_grid(values: Array, largest: float) -> Array:
    """Each sweep may magnify rounding errors, until units or the order of the rows would choose the tangles. So all
    that it hands on to the next lies on a grid, which forgets them."""
    return np.asarray(np.round(values / largest * _GRID) * (largest / _GRID)) if largest else values


@dataclass(frozen=True, eq=False)
class Tangle(ABC):
    curves: tuple[Curve, ...]

    @property
    def axes(self) -> list[Axis]:
        return [curve.axis for curve in self.curves]

    @cached_property
    def column(self) -> Array:
        return self.combined([curve.column for curve in self.curves])

    @abstractmethod
    def combined(self, columns: list[Array]) -> Array: ...

    @abstractmethod
    def slope(self, number: int | None = None) -> Array:
        """How each row's value moves with one of the curves, or with one that is added."""

    @abstractmethod
    def with_curve(self, curve: Curve) -> Self:
        """With a further covariate, which does nothing until it is fitted."""

    @abstractmethod
    def _improved(self, working: Working, sparsity: float) -> Self: ...

    @abstractmethod
    def term(self, number: int) -> Term: ...

    @property
    def df(self) -> float:
        coefficients = sum(np.count_nonzero(curve.coefficients) for curve in self.curves)
        return float(coefficients + _DF_OF_A_CUT * sum(curve.jump != 0 for curve in self.curves))

    @property
    def cost(self) -> float:
        """In χ², by Akaike's rule."""
        return 2 * self.df

    def fitted(
        self, working: Working, most_sweeps: int = _MOST_SWEEPS, sparsity: float = settings.SEARCH_SPARSITY
    ) -> Self:
        """A coefficient whose χ² is below `sparsity` is dropped."""
        best, gain = self, -np.inf
        for _ in range(most_sweeps):
            trial, before = best._improved(working, sparsity)._with_steps_placed(working), gain
            if (reached := working.gain(trial.column)) > gain:
                best, gain = trial, reached
            if not gain > before + _SETTLED * working.scale(gain):
                break
        return replace(best, curves=tuple(curve for curve in best.curves if curve.coefficients.any()) or best.curves)

    def _with_steps_placed(self, working: Working) -> Self:
        """Each step goes to the cut of least loss. One that is absent goes to where it would be likeliest."""
        tangle, weights = self, working.weights
        residual = working.residual(self.column)
        for number, curve in enumerate(self.curves):
            if not (axis := curve.axis).has_steps:
                continue
            if curve.jump:
                columns, low = (
                    [own.column for own in tangle.curves],
                    curve.column - curve.jump * (axis.place > curve.cut),
                )
                down, up = (
                    tangle.combined([*columns[:number], own, *columns[number + 1 :]]) - tangle.column
                    for own in (low, low + curve.jump)
                )
                cut = axis.best_cut(axis.below((down - up) * (2 * residual - weights * (down + up))))
                residual = residual - weights * np.where(axis.place > cut, up, down)
            else:
                slope = tangle.slope(number)
                cut = axis.likeliest_cut(slope * residual, slope**2 * weights)
            tangle = tangle._with(number, curve.with_cut(cut))
        return tangle

    def _with(self, number: int, curve: Curve) -> Self:
        return replace(self, curves=(*self.curves[:number], curve, *self.curves[number + 1 :]))

    @property
    def _names(self) -> str:
        return ", ".join(axis.line.label for axis in self.axes)


class Product(Tangle):
    def combined(self, columns: list[Array]) -> Array:
        return np.asarray(np.prod(columns, axis=0))

    def slope(self, number: int | None = None) -> Array:
        others = [curve.column for place, curve in enumerate(self.curves) if place != number]
        return self.combined(others) if others else np.ones(len(self.column))

    def with_curve(self, curve: Curve) -> Self:
        return replace(self, curves=(curve.times(0.0, 1.0), *self.curves))

    def _improved(self, working: Working, sparsity: float) -> Self:
        """Each curve in turn, by least squares."""
        tangle, scale = self, working.scale(max(working.gain(self.column), 0.0))
        for number, curve in enumerate(self.curves):
            information, score = working.normal_equations(curve.basis * tangle.slope(number)[:, None])
            found = sparse_solution(information, score, sparsity * scale, np.zeros(len(score), bool))
            if largest := np.abs(found).max():
                tangle = tangle._with(number, replace(curve, coefficients=_on_grid(found, largest)))
        return tangle

    def term(self, number: int) -> Term:
        return Term(f"(tangle {number}: {self._names})", [curve.factor() for curve in self.curves])


@dataclass(frozen=True, eq=False)
class Index(Tangle):
    """The link is the polyline through `knots` and `heights`. It has none until it is fitted."""

    knots: Array | None = None
    heights: Array | None = None

    @cached_property
    def _sum(self) -> Array:
        return np.asarray(np.sum([curve.column for curve in self.curves], axis=0))

    def combined(self, columns: list[Array]) -> Array:
        if self.knots is None or self.heights is None:
            return np.zeros(len(columns[0]))
        return np.asarray(np.interp(np.sum(columns, axis=0), self.knots, self.heights))

    def slope(self, number: int | None = None) -> Array:
        assert self.knots is not None and self.heights is not None
        slopes = np.diff(self.heights) / np.diff(self.knots)
        return np.asarray(slopes[np.searchsorted(self.knots[1:-1], self._sum - _ROUNDING * np.ptp(self.knots))])

    def with_curve(self, curve: Curve) -> Self:
        return replace(self, curves=(*self.curves, curve.times(0.0)))

    @property
    def df(self) -> float:
        return super().df + _LINK_KNOTS

    def _improved(self, working: Working, sparsity: float) -> Self:
        """A step of Gauss and Newton in all the curves at once, and then the link."""
        start = self._with_link(working) if self.knots is None else self
        gain = working.gain(start.column)
        bases = [curve.basis[:, number > 0 :] for number, curve in enumerate(start.curves)]
        now = np.concatenate([curve.coefficients[number > 0 :] for number, curve in enumerate(start.curves)])
        information, score = working.normal_equations(
            np.column_stack([start.column, np.hstack(bases) * start.slope()[:, None]])
        )
        score = (score - information[:, 0])[1:] + information[1:, 1:] @ now
        step = (
            sparse_solution(information[1:, 1:], score, sparsity * working.scale(gain), np.arange(len(now)) == 0) - now
        )
        for length in (1.0, 0.4):
            moved = now + length * step  # The first is a constant, which only shifts the sum.
            parts = np.split(
                _on_grid(moved, np.abs(moved[1:]).max()), np.cumsum([basis.shape[1] for basis in bases])[:-1]
            )
            curves = tuple(
                replace(curve, coefficients=np.append(curve.coefficients[: number > 0], part))
                for number, (curve, part) in enumerate(zip(start.curves, parts))
            )
            if working.gain((trial := replace(start, curves=curves)._with_link(working)).column) > gain:
                return trial
        return start._with_link(working)

    def _with_link(self, working: Working) -> Self:
        """Half the knots follow the rows, and half the rise of the last link, so that a sharp one grows sharper."""
        grid = weighted_quantiles(self._sum, np.linspace(0, 1, _LINK_GRID), working.weights)
        grid = grid[np.append(True, np.diff(grid) > _ROUNDING * np.ptp(grid))]
        grid = np.linspace(grid[0], grid[-1] + (np.ptp(grid) < 1e-9), _LINK_GRID) if len(grid) < 3 else grid
        along = np.linspace(0, 1, len(grid))
        rise = np.cumsum(np.abs(np.diff(own := self.combined([grid]), prepend=own[0])))
        along = along + _on_grid(rise / max(rise[-1], 1e-300), 1.0)
        knots = np.interp(np.linspace(0, along[-1], min(_LINK_KNOTS + 1, len(grid))), along, grid)
        knots = knots[np.append(True, np.diff(knots) > _ROUNDING * np.ptp(knots))]
        ramps = np.clip((self._sum[:, None] - knots[:-1]) / np.diff(knots), 0, 1)
        information, score = working.normal_equations(ramps)
        rises = np.linalg.solve(
            information + _LINK_RIDGE * working.weights.sum() / working.n_people * np.eye(len(score)), score
        )
        return replace(self, knots=knots, heights=np.append(0.0, np.cumsum(rises)))

    def term(self, number: int) -> Term:
        assert self.knots is not None and self.heights is not None
        factors = [curve.factor() for curve in self.curves]
        return IndexTerm(f"(tangle {number}: {self._names})", factors, polyline(self.knots, self.heights))
