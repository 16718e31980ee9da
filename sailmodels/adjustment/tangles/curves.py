"""A curve in one covariate, of which tangles are made: a line, a few smooth bends, and one sharp step."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sailmodels._lazy import lazy
from sailmodels._types import Array
from sailmodels.estimation.rows import RefitRows
from sailmodels.formula.factors import Coding
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Factor, Term

_KNOTS = 33
_LEAST_SIDE = 0.01  # The share of the rows on each side of a step.
_NEARLY_NORMAL = 0.98  # A covariate that correlates so with its normal score has no need of both.


def polyline(knots: Array, heights: Array) -> Spline:
    """Through some points, and flat beyond them."""
    low, high = knots[0] - np.ptp(knots), knots[-1] + np.ptp(knots)
    columns = heights.reshape(len(knots), -1)
    return Spline(np.r_[low, low, knots, high, high], 1, np.vstack([columns[:1], columns, columns[-1:]]))


class Axis:
    """A number, or the indicator of one level. `place` is each row's position among its distinct `values`."""

    def __init__(self, rows: RefitRows, line: Term) -> None:
        self.line, self._factor, names = line, line.factors[0], rows.design.names
        x = (line.evaluate if isinstance(line.basis, Coding) else self._factor.argument)(rows.values, names)
        self.values, self.place = np.unique(x.ravel(), return_inverse=True)
        shares = np.bincount(self.place, rows.shares)
        self._reached = np.cumsum(shares)
        at = np.unique([0, *self.cuts_at(np.linspace(0, 1, _KNOTS)[1:-1]), len(shares) - 1])
        self._knots, score = self.values[at], np.clip(special.ndtri((self._reached - shares / 2)[at]), -3, 3)
        self._position = (score - score[0]) / max(np.ptp(score), 1e-300)
        heights = np.column_stack([self._knots, score**2, score**3 - 3 * score, score])[:, : len(at) - 1]
        shapes = np.array([np.interp(self.values, self._knots, own) for own in heights.T]).T
        centres = shares @ shapes
        spreads = np.maximum(np.sqrt(shares @ (shapes - centres) ** 2), 1e-300)
        shapes, heights = (shapes - centres) / spreads, (heights - centres) / spreads
        width = 3 if shares @ (shapes[:, 0] * shapes[:, -1]) > _NEARLY_NORMAL else 4
        self._shapes, self._heights = shapes[:, :width], heights[:, :width]

    @property
    def has_steps(self) -> bool:
        return len(self.values) > 2

    @property
    def width(self) -> int:
        """Of its curves: a constant, the smooth shapes and a step."""
        return int(self._shapes.shape[1]) + 2

    def is_apart_from(self, others: "list[Axis]") -> bool:
        return all(set(self.line.variables).isdisjoint(other.line.variables) for other in others)

    def cuts_at(self, shares: Array) -> Array:
        """The places after which a step has about those shares of the rows below it."""
        return np.asarray(np.minimum(np.searchsorted(self._reached, shares - 1e-9), len(self.values) - 2))

    def below(self, amounts: Array) -> Array:
        """For each cut, their total over the rows below it."""
        return np.cumsum(np.bincount(self.place, amounts, len(self.values)))[:-1]

    def best_cut(self, merits: Array) -> int:
        is_inner = np.abs(self._reached[:-1] - 0.5) <= 0.5 - _LEAST_SIDE
        return int(np.argmax(np.where(is_inner, merits, -np.inf)))

    def likeliest_cut(self, scores: Array, weights: Array) -> int:
        """Where the weighted means below and above differ most surely."""
        share = self.below(weights) / max(weights.sum(), 1e-300)
        return self.best_cut((self.below(scores) - share * scores.sum()) ** 2 / np.maximum(share * (1 - share), 1e-9))

    def step_size(self, cut: int) -> float:
        """That which gives a step the variance 1."""
        return float(max(self._reached[cut] * (1 - self._reached[cut]), 1e-12) ** -0.5 * self.has_steps)

    def _step(self, cut: int, x: Array) -> Array:
        return np.asarray(((x > self.values[cut]) - (1 - self._reached[cut])) * self.step_size(cut))

    def basis(self, cut: int) -> Array:
        """At each distinct value."""
        return np.vstack([np.ones(len(self.values)), self._shapes.T, self._step(cut, self.values)]).T

    def heights(self, coefficients: Array, cut: int) -> Array:
        """The basis times some coefficients."""
        found = self._shapes @ coefficients[1:-1] + coefficients[0]
        return np.asarray(found + coefficients[-1] * self._step(cut, self.values) if coefficients[-1] else found)

    def piece(self, column: int, cut: int | None = None) -> "Curve":
        """One column of the basis by itself."""
        return Curve(self, np.eye(self.width)[column], int(self.cuts_at(np.array(0.5))) if cut is None else cut)

    @lazy
    def straight(self) -> "Curve":
        """A skewed number is taken by its normal score, so that no few rows rule its products."""
        return self.piece(4 if self.width == 6 else 1)

    @lazy
    def pieces(self) -> "list[Curve]":
        """A coarse set to look with."""
        if not self.has_steps:
            return [self.straight]
        cuts = np.unique(self.cuts_at(np.array([0.25, 0.5, 0.75])))
        return [self.straight, self.piece(2), *(self.piece(-1, int(cut)) for cut in cuts)]

    def factor(self, coefficients: Array, cut: int) -> Factor:
        knots = np.union1d(self._knots, self.values[cut : cut + 2])
        heights = np.interp(knots, self._knots, self._heights @ coefficients[1:-1])
        heights += coefficients[0] + coefficients[-1] * self._step(cut, knots)
        return self._through(knots, heights[:, None])

    def waves(self, most: int) -> tuple[Array, Factor]:
        """Cosines of its normal score, from a constant to ever shorter ones: in each row, and as a factor."""
        heights = np.cos(np.pi * np.outer(self._position, np.arange(min(most, len(self._knots)))))
        heights[:, 1:] *= np.sqrt(2)
        at_values = np.column_stack([np.interp(self.values, self._knots, own) for own in heights.T])
        return at_values[self.place], self._through(self._knots, heights)

    def _through(self, knots: Array, heights: Array) -> Factor:
        basis, names = polyline(knots, heights), self._factor.names * heights.shape[1]
        if isinstance(coding := self._factor.basis, Coding):
            return replace(self._factor, basis=replace(coding, matrix=basis(coding.matrix[:, 0])), names=names)
        return replace(self._factor, basis=basis, names=names)


@dataclass(frozen=True, eq=False)
class Curve:
    axis: Axis
    coefficients: Array  # Of the axis's basis.
    cut: int

    @lazy
    def column(self) -> Array:
        return np.asarray(self.axis.heights(self.coefficients, self.cut)[self.axis.place])

    @property
    def basis(self) -> Array:
        return np.asarray(self.axis.basis(self.cut)[self.axis.place])

    @property
    def jump(self) -> float:
        return float(self.coefficients[-1] * self.axis.step_size(self.cut))

    def times(self, factor: float, plus: float = 0.0) -> "Curve":
        return replace(self, coefficients=self.coefficients * factor + np.eye(self.axis.width)[0] * plus)

    def with_cut(self, cut: int) -> "Curve":
        """The same heights on both sides of the step."""
        coefficients = self.coefficients.copy()
        coefficients[-1] = self.jump / max(self.axis.step_size(cut), 1e-300)
        coefficients[0] += self.axis.basis(self.cut)[0, -1] * self.coefficients[-1]
        coefficients[0] -= self.axis.basis(cut)[0, -1] * coefficients[-1]
        return Curve(self.axis, coefficients, cut)

    def factor(self) -> Factor:
        return self.axis.factor(self.coefficients, self.cut)
