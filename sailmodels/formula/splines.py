"""Splines and polynomials in one variable. All are held as combinations of B-splines."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from sailmodels._types import Array
from sailmodels.data.memory import check_memory
from sailmodels.errors import SailError

from .pieces import MOST_DEGREE, by_pieces

_FIRST_ROWS = 40


@dataclass(frozen=True)
class Spline:
    """The columns B(x)·mixing, for the B-splines B on `knots`. Without `mixing`, all B-splines but the first.

    Beyond the boundary knots a polynomial carries on as itself, and a spline as a straight line.
    """

    knots: Array
    degree: int
    mixing: Array | None = None
    is_polynomial: bool = False

    @property
    def coefficients(self) -> Array:
        return _all_but_first(len(self.knots) - self.degree - 1) if self.mixing is None else self.mixing

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        if self.degree <= MOST_DEGREE and not derivative:
            columns, is_within = self._by_pieces(x)
            if is_within or self.is_polynomial:
                return columns
        curve = BSpline.construct_fast(self.knots, self.coefficients, self.degree)
        if self.is_polynomial or derivative:
            return _derivative(curve, x, derivative)
        inside = np.clip(x, self.knots[0], self.knots[-1])
        columns = self._by_pieces(inside)[0] if self.degree <= MOST_DEGREE else curve(inside)
        beyond = np.flatnonzero(x != inside)
        columns[beyond] += (x - inside)[beyond, None] * curve(inside[beyond], 1)
        return np.asarray(columns)

    def _by_pieces(self, x: Array) -> tuple[Array, bool]:
        coefficients, n_pieces = np.array(self.coefficients, float, order="C"), len(self.knots) - 2 * self.degree - 1
        columns = np.empty((coefficients.shape[1], len(x)))
        room = np.empty((n_pieces + 2, len(columns), 1 + (3 if self.degree <= 3 else MOST_DEGREE)))
        x, knots = np.array(x, float), np.array(self.knots, float)  # Copies are all of one type, to the compiler.
        return columns.T, by_pieces(x, knots, self.degree, coefficients, room, columns)

    def line(self) -> Array:
        """The combination of the columns that is x plus a constant."""
        middles = _knot_averages(self.knots, self.degree)
        if self.mixing is None:
            return middles[1:] - middles[0]
        return np.linalg.lstsq(self.mixing - self.mixing.mean(axis=0), middles - middles.mean(), rcond=1e-12)[0]

    def bends(self) -> Array:
        """A matrix R such that ‖Rθ‖² is ∫h^1.5·f''², for f = columns·θ and h the spacing of the knots.

        Without h, the cheapest bends of a skewed covariate would all lie in its long tail, where there are no rows.
        A linear spline has its jumps in slope.
        """
        breaks = self.knots[self.degree : len(self.knots) - self.degree]
        half = (breaks[1:] - breaks[:-1])[:, None] / 2
        if self.degree == 1:
            return np.diff(self(breaks[:-1] + half[:, 0], 1), axis=0)
        nodes, weights = _quadrature(self.degree - 1)
        points = breaks[:-1, None] + half * (1 + nodes)
        return self(points.ravel(), 2) * np.sqrt((half / half.mean()) ** 1.5 * half * weights).reshape(-1, 1)


def bs(
    x: Array,
    df: int | None = None,
    knots: Any = None,
    degree: int | None = None,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Spline:
    """R's B-spline basis, with 5 df if nothing else is asked."""
    if df is None and knots is None and degree is None:
        df = 5 + include_intercept
    degree = _count("degree", 3 if degree is None else degree, len(x), most=20)
    n_inner = 0 if df is None else _count("df", df, len(x)) - degree - include_intercept
    if n_inner < 0:
        raise SailError(f"df={df} is too small for degree {degree}. Raise df, lower the degree, or use ns().")
    low, inner, high, degree = _place_knots(x, n_inner, knots, degree, lower_bound, upper_bound)
    mixing = np.eye(len(inner) + degree + 1) if include_intercept else None
    return Spline(_clamped(low, inner, high, degree), degree, mixing)


def ns(
    x: Array,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Spline:
    """R's natural cubic spline basis."""
    n_inner = 0 if df is None else _count("df", df, len(x)) - 1
    low, inner, high, _ = _place_knots(x, n_inner, knots, 1, lower_bound, upper_bound)
    free = Spline(_clamped(low, inner, high, 3), 3)
    natural = np.linalg.qr(free(np.array([low, high]), 2).T, mode="complete")[0][:, 2:]
    return Spline(free.knots, 3, free.coefficients @ natural)


def poly(x: Array, degree: int = 1, raw: bool = False) -> Spline:
    """R's orthogonal polynomials, or with `raw` the powers of x."""
    low, _, high, degree = _place_knots(x, 0, None, _count("degree", degree, len(x), most=20), None, None)
    bernstein = Spline(_clamped(low, np.empty(0), high, degree), degree, np.eye(degree + 1), True)
    nodes = np.linspace(low, high, degree + 1)
    if raw:
        values = np.vander(nodes, degree + 1, increasing=True)[:, 1:]
    else:
        at_x, at_nodes = (
            np.polynomial.legendre.legvander(2 * (v - low) / (high - low) - 1, degree) for v in (x, nodes)
        )
        triangle = np.linalg.qr(at_x, mode="r")
        values = (at_nodes @ np.linalg.pinv(triangle) * np.sign(np.diag(triangle)))[:, 1:]
    return Spline(bernstein.knots, degree, np.linalg.solve(bernstein(nodes), values), True)


def cr(x: Array, df: int | None = None, **options: Any) -> Spline:
    """formulaic's natural cubic regression spline."""
    from formulaic.transforms import natural_cubic_spline

    distinct = np.unique(x)
    if len(distinct) < 3:
        return bs(x, degree=1)
    if df is not None:
        df = min(_count("df", df, len(x)), len(distinct) - ("constraints" in options))
    state: dict[str, Any] = {}

    def evaluate(points: Array) -> Array:
        return np.column_stack(list(natural_cubic_spline(points, df=df, _state=state, **options).values()))

    evaluate(x)
    breaks = np.array(state["knots"])
    free = Spline(_clamped(breaks[0], breaks[1:-1], breaks[-1], 3), 3, np.eye(len(breaks) + 2))
    nodes = np.clip(_knot_averages(free.knots, 3), breaks[0], breaks[-1])
    return Spline(free.knots, 3, np.linalg.solve(free(nodes), evaluate(nodes)))


def s(x: Array, *others: Any, k: int = 10, df: int | None = None, **options: Any) -> Spline:
    """mgcv's spelling of a smooth term. Its k counts the intercept."""
    if others or options:
        raise SailError(
            "s() takes one variable, and k= or df=. The fit chooses the smoothing. For a curve that differs by the "
            "exposure, write s(x) | E; for a surface in two covariates, bs(x) * bs(z)."
        )
    df = _count("k", k, len(x)) - 1 if df is None else _count("df", df, len(x))
    return bs(x, max(df, 1), degree=int(np.clip(df, 1, 3)))


def rcs(x: Array, parms: Any = 5) -> Spline:
    """Harrell's restricted cubic spline, with a number of knots or their places (Harrell 2015, section 2.4)."""
    if np.size(parms) == 1:
        n_knots = _count("the number of knots", np.ravel(parms)[0].item(), len(x), most=50)
        if n_knots < 3:
            raise SailError(f"a restricted cubic spline needs at least 3 knots, not {n_knots}.")
        outer = 0.1 if n_knots == 3 else 0.05 if n_knots < 7 else 0.025
        parms = np.quantile(x, np.linspace(outer, 1 - outer, n_knots))
    knots = np.unique(np.asarray(parms, float))
    if len(knots) < 3 or len(np.unique(x)) < len(knots):
        return ns(x, df=max(len(knots) - 1, 2))
    low, high = min(x.min(), knots[0]), max(x.max(), knots[-1])
    inner = knots[(low < knots) & (knots < high)]
    free = Spline(_clamped(low, inner, high, 3), 3, np.eye(len(inner) + 4))
    nodes = np.clip(_knot_averages(free.knots, 3), low, high)
    cubes, (before, last) = np.maximum(nodes[:, None] - knots, 0) ** 3, knots[-2:]
    tails = (cubes[:, [-2]] * (last - knots[:-2]) - cubes[:, [-1]] * (before - knots[:-2])) / (last - before)
    values = np.column_stack([nodes, (cubes[:, :-2] - tails) / (last - knots[0]) ** 2])
    return Spline(free.knots, 3, np.linalg.solve(free(nodes), values))


SPLINES: dict[str, Callable[..., Spline]] = {"bs": bs, "ns": ns, "poly": poly, "cr": cr, "s": s, "rcs": rcs}


def _place_knots(
    x: Array, n_inner: int, given: Any, degree: int, low: float | None, high: float | None
) -> tuple[float, Array, float, int]:
    """Boundary and inner knots, at R's quantiles. Ties and few distinct values cost knots, and then degree."""
    is_plain = given is None and low is None and high is None and len(x) > _FIRST_ROWS**2
    if is_plain and len(set(x[:_FIRST_ROWS].tolist())) > degree + n_inner:  # Values enough, so no need to sort them.
        low, high = x.min(), x.max()
        return low, _inner_knots(x.copy(), n_inner, low, high), high, degree
    ordered = np.sort(x)
    most_columns = max(int(np.count_nonzero(ordered[1:] != ordered[:-1])), 1)
    if low is not None or high is not None:
        low, high = ordered[0] if low is None else low, ordered[-1] if high is None else high
        ordered = ordered[(low <= ordered) & (ordered <= high)]
        if not len(ordered) or not low < high:
            raise SailError(f"no value lies between the bounds {low:g} and {high:g}. Widen them.")
    else:
        low, high = ordered[0], ordered[-1] if ordered[-1] > ordered[0] else ordered[0] + max(abs(ordered[0]), 1)
    if given is not None:
        inner = np.unique(np.asarray(given, float))
        if len(inner) and not low < inner[0] <= inner[-1] < high:
            raise SailError(f"the knots must lie inside the range of the data, {low:g} to {high:g}.")
        return low, inner, high, degree
    degree = min(degree, most_columns)
    return low, _inner_knots(ordered, min(n_inner, most_columns - degree), low, high), high, degree


def _inner_knots(x: Array, count: int, low: float, high: float) -> Array:
    """Even quantiles, without ties. x is reordered."""
    knots, below = set(), 0
    for rank in (number * (len(x) - 1) / (count + 1) for number in range(1, count + 1)):
        x[below:].partition(int(rank) - below)
        below = int(rank)
        knots.add(x[below] + (rank - below) * (x[min(below + 1, len(x) - 1) :].min() - x[below]))
    return np.array(sorted(knot for knot in knots if low < knot < high))


def _count(option: str, value: Any, n_rows: int, most: float = np.inf) -> int:
    if not isinstance(value, numbers.Real) or not float(value).is_integer() or value < 1:
        raise SailError(f"{option} must be a whole number of at least 1, not {value!r}.")
    count = int(float(value))
    check_memory(n_rows * count, f"{option}={count} on {n_rows:,} rows", f"Lower {option}.")
    if count > most:
        raise SailError(f"{option}={count} is more than the {most} that can be computed reliably. Lower it.")
    return count


def _clamped(low: float, inner: Array, high: float, degree: int) -> Array:
    return np.array([low] * (degree + 1) + inner.tolist() + [high] * (degree + 1), float)


def _knot_averages(knots: Array, degree: int) -> Array:
    """Greville's abscissae: as B-spline coefficients, they give x."""
    return knots[0] + np.convolve(knots[1:-1] - knots[0], np.ones(degree), "valid") / degree


@cache
def _all_but_first(count: int) -> Array:
    return np.ascontiguousarray(np.eye(count)[:, 1:])


@cache
def _quadrature(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


def _derivative(curve: BSpline, x: Array, order: int) -> Array:
    """Asked for an order above the degree, SciPy 1.12 corrupts its memory."""
    return np.asarray(curve(x, order)) if order <= curve.k else np.zeros((len(x), *curve.c.shape[1:]))
