"""Finds the tangles that a fit lacks, one at a time, as MARS does (Friedman 1991). Nothing in it is random.

Score tests of coarse products say where to look. The likeliest are fitted, and one is listed if its χ² beats what the
search would find by chance.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.adjustment import settings
from sailmodels.solver.columns import row_chunks

from .curves import Axis, Curve
from .forms import Index, Product, Tangle
from .sums import Bins, main_effects
from .surface import Surface
from .working import Working


class Lead(NamedTuple):
    excess: float  # Its χ², less twice the log of the number that it is the best of.
    starts: list[Tangle]
    replaces: int | None = None  # The position of the tangle that it extends.


class Found(NamedTuple):
    tangle: Tangle | Surface
    cost: float  # The χ² that is put down to the search.
    unlearned: float  # The variance that its fit is expected to miss, over that which it has: its df over its χ².


class Search:
    def __init__(self, axes: list[Axis], working: Working) -> None:
        self._working, effects = working, main_effects(axes, working)
        self._shapes = [effect.shape for effect in effects]
        clear = [effect for effect in effects[: settings.MOST_SUMMED] if effect.z > settings.LEAST_SUMMED_Z]
        self._clear_shapes, self._clear_lines = [effect.shape for effect in clear], [effect.line for effect in clear]
        pieces = [piece for shape in self._shapes for piece in shape.axis.pieces]
        self._pieces = pieces[: settings.MOST_TANGLE_PIECES]
        self._columns = _side_by_side([piece.column for piece in self._pieces])
        used = list(dict.fromkeys(piece.axis for piece in self._pieces))
        self._axis = np.array([used.index(piece.axis) for piece in self._pieces])
        self._used = used
        self._least = settings.LEAST_TANGLE_LEAD * np.sqrt(working.n_people)
        self._chance = 2 * np.log(max(len(used), 2) ** 2 / 2)

    def run(self) -> list[Found]:
        tangles: list[Tangle] = []
        for _ in range(settings.MOST_TANGLE_ROUNDS):
            checkpoint()
            leads = [lead for lead in self._leads(tangles) if lead.excess > self._least]
            if not leads:
                break
            merit, changed = max((self._followed(lead, tangles) for lead in leads), key=lambda pair: pair[0])
            if merit < settings.LEAST_TANGLE_MERIT:
                break
            tangles = changed
        return [*(self._finished(tangles, number) for number in range(len(tangles))), *self._surface(tangles)]

    def _surface(self, tangles: list[Tangle]) -> list[Found]:
        """In the covariates of the first tangles, which are known to act together."""
        axes = [axis for tangle in tangles if len(tangle.axes) > 1 for axis in self._used_in(tangle)]
        if not axes:
            return []
        working = self._without(tangles, None)
        surface = Surface.fitted(list(dict.fromkeys(axes)), working)
        gain = working.chi_squared(surface.column)
        evidence = min(surface.evidence, gain - surface.df)  # The second allows for clusters and unequal variances.
        if evidence < settings.LEAST_TANGLE_MERIT:
            return []
        return [Found(surface, gain - evidence - settings.LEAST_TANGLE_MERIT, surface.df / gain)]

    def _used_in(self, tangle: Tangle) -> list[Axis]:
        """With the strongest main effect first."""
        return [shape.axis for shape in self._shapes if shape.axis in tangle.axes]

    def _finished(self, tangles: list[Tangle], number: int) -> Found:
        """Smoothing that suits prediction leaves confounding, so it is fitted again with less. That is no evidence."""
        working, rough = self._without(tangles, number), tangles[number]
        tangles[number] = fine = rough.fitted(working, sparsity=settings.FINAL_SPARSITY)
        gain = working.chi_squared(fine.column)
        return Found(
            fine, rough.cost + self._chance + gain - working.chi_squared(rough.column), rough.df / max(gain, rough.df)
        )

    def _without(self, tangles: list[Tangle], number: int | None) -> Working:
        return self._working.beside([tangle.column for place, tangle in enumerate(tangles) if place != number])

    def _followed(self, lead: Lead, tangles: list[Tangle]) -> tuple[float, list[Tangle]]:
        working = self._without(tangles, lead.replaces)

        def merit(tangle: Tangle) -> float:
            return working.chi_squared(tangle.column) - tangle.cost

        starts = [start.fitted(working, 2) for start in lead.starts]
        best = max(starts, key=lambda start: working.gain(start.column) / working.scale() - start.cost).fitted(working)
        if lead.replaces is None:
            return merit(best) - self._chance, [*tangles, best]
        changed = [best if place == lead.replaces else tangle for place, tangle in enumerate(tangles)]
        return merit(best) - merit(tangles[lead.replaces]) - 2 * np.log(len(self._used)), changed

    def _leads(self, tangles: list[Tangle]) -> list[Lead]:
        """The best for a new product, for a new sum, and for a further covariate in a tangle that is there."""
        working = self._without(tangles, None)
        residual = working.residual()
        # Each row's variance is the mean of the model's and of its own square, so that no outlier makes a lead.
        spread = (residual**2 / working.people + working.scale() * working.weights) / 2
        products = [*self._pairs(residual, spread), *self._triples(residual, spread), *self._steps(working)]
        sums = [*self._tukey(residual, spread), *self._binned(residual, spread)]
        extensions = [*self._extensions(tangles, residual, spread), *self._longer_sum(tangles, spread)]
        return [max(own, key=lambda lead: lead.excess) for own in (products, sums, extensions) if own]

    def _apart_from(self, axes: list[Axis]) -> Array:
        """For each piece."""
        return np.array([axis.is_apart_from(axes) for axis in self._used])[self._axis]

    @cached_property
    def _is_pair(self) -> Array:
        return np.triu(np.array([self._apart_from([axis]) for axis in self._used])[self._axis])

    def _pairs(self, residual: Array, spread: Array) -> list[Lead]:
        def starts(first: Curve, second: Curve) -> list[Tangle]:
            sums = [Index((first, second.times(sign))) for sign in (1, -1)]
            return [Product((first, second)), *(sums if first.axis.has_steps and second.axis.has_steps else ())]

        best = _best(_statistics(self._columns, self._columns, residual, spread), self._is_pair)
        return [Lead(excess, starts(self._pieces[j], self._pieces[k])) for excess, j, k in best]

    @cached_property
    def _lines(self) -> tuple[list[Curve], list[tuple[int, int]], Array, Array]:
        """The leading covariates' lines and their pairs; and the columns of both."""
        lines = [shape.axis.straight for shape in self._shapes[: settings.MOST_TANGLED_LINES]]
        pairs = [(j, k) for k in range(len(lines)) for j in range(k) if lines[j].axis.is_apart_from([lines[k].axis])]
        columns = _side_by_side([line.column for line in lines])
        first, second = np.array(pairs, int).reshape(-1, 2).T
        return lines, pairs, columns, columns[:, first] * columns[:, second]

    def _triples(self, residual: Array, spread: Array) -> list[Lead]:
        lines, pairs, columns, products = self._lines
        is_pair = np.zeros((len(lines),) * 2, bool)
        first, second = np.array(pairs, int).reshape(-1, 2).T
        is_pair[first, second] = True
        is_allowed = is_pair[first] & is_pair[second]
        best = _best(_statistics(products, columns, residual, spread), is_allowed)
        return [Lead(excess, [Product(tuple(lines[m] for m in (*pairs[j], k)))]) for excess, j, k in best]

    def _steps(self, working: Working) -> list[Lead]:
        """A sharp step in one covariate, which no spline follows."""
        steps = [Product((shape,)) for shape in self._shapes[: settings.MOST_TANGLED_LINES] if shape.jump]
        chance = 2 * np.log(max(len(steps), 1))
        return [Lead(working.chi_squared(step.column) - chance - step.cost, [step]) for step in steps]

    def _tukey(self, residual: Array, spread: Array) -> list[Lead]:
        """Tukey's (1949) test for non-additivity, of the square and the cube of each sum of the main shapes."""
        shapes = self._clear_shapes[: settings.MOST_TANGLED_LINES]
        if (k := len(shapes)) < 3:
            return []
        columns = _side_by_side([shape.column for shape in shapes])
        members = np.array([own for own in itertools.product((0, 1), repeat=k) if sum(own) > 2], np.float32)
        first, second = np.triu_indices(k, 1)
        has_pair = members[:, first] * members[:, second]
        is_triple = np.arange(k) > second[:, None]
        with_one = np.column_stack([np.ones(len(columns), np.float32), columns])
        scores, variances = _moments(columns[:, first] * columns[:, second], with_one, residual, spread)
        cubes = [np.sum(has_pair @ (own[:, 1:] * is_triple) * members, axis=1) for own in (scores, variances)]
        statistics = (has_pair @ scores[:, 0]) ** 2 / np.maximum(has_pair @ variances[:, 0], 1e-30)
        statistics += cubes[0] ** 2 / np.maximum(cubes[1], 1e-30)
        best = _best(statistics[:, None], np.ones((len(members), 1), bool))
        excess, number, _ = best[0]
        chosen = list(itertools.compress(shapes, members[number]))
        if excess > self._least:
            chosen = Bins(residual, spread, self._working.weights).grown(chosen, self._clear_shapes)[1]
        return [Lead(excess, [Index(tuple(chosen))])]

    def _binned(self, residual: Array, spread: Array) -> list[Lead]:
        """A sharp link has little of a square or a cube."""
        bins, leads = Bins(residual, spread, self._working.weights), []
        for curves in (self._clear_shapes, self._clear_lines):
            if pair := bins.best_pair(curves[: settings.MOST_TANGLED_LINES // 2]):
                statistic, chosen = bins.grown(pair, curves)
                leads.append(Lead(statistic - 2 * len(chosen) * np.log(len(curves)), [Index(tuple(chosen))]))
        return leads

    def _longer_sum(self, tangles: list[Tangle], spread: Array) -> list[Lead]:
        """The last tangle as a sum, with further covariates."""
        if not tangles:
            return []
        bins = Bins(self._without(tangles, len(tangles) - 1).residual(), spread, self._working.weights)
        start = [shape for shape in self._shapes if shape.axis in tangles[-1].axes]
        statistic, chosen = bins.grown(start, self._clear_shapes)
        return [Lead(statistic - bins.grown(start, [])[0], [Index(tuple(chosen))], len(tangles) - 1)]

    def _extensions(self, tangles: list[Tangle], residual: Array, spread: Array) -> list[Lead]:
        if not tangles:
            return []
        slopes = [tangle.slope() for tangle in tangles]
        slopes = [slope - np.average(slope, weights=self._working.weights) for slope in slopes]
        centred = _side_by_side([slope / max(slope.std(), 1e-300) for slope in slopes])
        is_allowed = np.array([self._apart_from(tangle.axes) for tangle in tangles])
        best = _best(_statistics(centred, self._columns, residual, spread), is_allowed)
        return [Lead(excess, [tangles[j].with_curve(self._pieces[k])], j) for excess, j, k in best]


def _best(statistics: Array, is_allowed: Array) -> list[tuple[float, int, int]]:
    """The largest one's excess over chance, and its place; or nothing."""
    if not is_allowed.any():
        return []
    first, second = np.unravel_index(np.where(is_allowed, statistics, -np.inf).argmax(), statistics.shape)
    return [(statistics[first, second] - 2 * np.log(is_allowed.sum()), int(first), int(second))]


def _side_by_side(columns: list[Array]) -> Array:
    """Single precision is enough to look with."""
    return np.array(columns, np.float32).T


def _moments(first: Array, second: Array, residual: Array, spread: Array) -> tuple[Array, Array]:
    """The score of each product of two columns, and its variance."""
    size = np.sqrt(spread.mean())
    residual, spread = (residual / size).astype(np.float32), (spread / size**2).astype(np.float32)
    scores, variances = np.zeros((2, first.shape[1], second.shape[1]))
    for chunk in row_chunks(len(first), first.shape[1] + second.shape[1]):
        scores += (first[chunk].T * residual[chunk]) @ second[chunk]
        variances += (first[chunk].T ** 2 * spread[chunk]) @ second[chunk] ** 2
    return scores, variances


def _statistics(first: Array, second: Array, residual: Array, spread: Array) -> Array:
    scores, variances = _moments(first, second, residual, spread)
    return np.asarray(scores**2 / np.maximum(variances, 1e-30))
