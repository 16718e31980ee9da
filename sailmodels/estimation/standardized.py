"""Standardised means: a refit's predictions with the exposure, and perhaps a modifier, set to chosen values.

A mean μ = Σᵢ sᵢ·g⁻¹(xᵢ′β) has the influence (∂μ/∂β)′·φᵢ(β) + sᵢ·(g⁻¹(xᵢ′β) − μ). The first part is that of the
coefficients, and the second that of sampling the target's rows (Ye et al. 2023). With inverse propensity weights in the
refit and a canonical link, μ is right if either model is (Robins et al. 2007).
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.families.links import Identity, Link
from sailmodels.fitted.standardization import link_for
from sailmodels.sampling.estimate import Deferred, Estimate
from sailmodels.sampling.estimates import DeferredEstimates, Estimates

from .regression import Regression
from .rows import ImputedCopy

_VALUES_AT_ONCE = 60_000  # Points times rows. So many stay in the cache.

Moved = Mapping[int, Array]  # Columns in the place of some blocks' own, by their numbers. One row stands for all.


class Predictor(NamedTuple):
    """With B its blocks side by side, η = B·C·(1, exposure) + offset.

    `entries` are the row and the column of C that each coefficient has. A mean of rates is over person-time, which
    then takes the offset's place.
    """

    link: Link
    columns: list[Array]  # B, in pieces of any widths.
    widths: Array  # Of its blocks.
    entries: Array
    coefficients: Estimate | Deferred
    offset: Array
    is_rate: bool = False


class _Means:
    """Those of one link. Each array is (values of the exposure, points, ...)."""

    def __init__(self, link: Link, weights: Array, shape: tuple[int, int], n_columns: int) -> None:
        self._link, self._is_linear = link, isinstance(link, Identity)
        self._shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        self.values, self.gradients = np.empty(shape), np.zeros((*shape, n_columns))
        self.influence = np.empty((*shape, weights.shape[1]))
        self.slopes = self._shares[None] if self._is_linear else np.empty(self.influence.shape)  # ∂μ/∂ηᵢ

    def add(self, at: slice, eta: Array) -> Array:
        """Return the slopes at those points."""
        shares, predicted = self._shares[at if len(self._shares) > 1 else slice(None)], self._link.inverse(eta)
        self.values[:, at] = (predicted[:, :, None] @ shares[:, :, None])[:, :, 0, 0]
        influence = np.subtract(predicted, self.values[:, at, None], out=self.influence[:, at])
        influence *= shares
        if self._is_linear:
            return shares[None]
        return np.asarray(np.multiply(self._link.mean_slope(predicted), shares, out=self.slopes[:, at]))


class Averages:
    """One fit's means, at each row of the exposure's columns, and at some points.

    `weights` are the population's, with a row for each point or one for all. `following` blocks are functions of the
    exposure, with a row for each of its values.
    """

    def __init__(
        self,
        predictor: Predictor,
        exposures: Array,
        weights: Array,
        n_points: int,
        scales: Sequence[str],
        following: Moved | None = None,
    ) -> None:
        self._predictor, self._following, self._n_added = predictor, following or {}, 0
        self._ends = np.cumsum(np.append(0, predictor.widths))
        self._exposures = np.column_stack([np.ones(len(exposures)), exposures])
        matrix = np.zeros((self._ends[-1], self._exposures.shape[1]))
        matrix[*predictor.entries] = predictor.coefficients.values
        self._matrix, self._is_still = self._exposures @ matrix.T, np.ones(len(matrix), bool)
        time = np.exp(predictor.offset - predictor.offset.max()) if predictor.is_rate else 1.0
        links = {(link := link_for(scale, predictor.link)).name: link for scale in scales}
        self._means = {
            name: _Means(
                link, weights * time if link is predictor.link else weights, (len(exposures), n_points), len(matrix)
            )
            for name, link in links.items()
        }
        self._estimates: dict[str, Estimate] = {}

    def _span(self, number: int) -> slice:
        return slice(*self._ends[number : number + 2])

    def add(self, points: Sequence[Moved]) -> None:
        """The next ones. All points move the same blocks."""
        checkpoint()
        if not self._n_added:
            for number in (*points[0], *self._following):
                self._is_still[self._span(number)] = False
            offset = 0.0 if self._predictor.is_rate else self._predictor.offset
            pieces = self._predictor.columns
            parts = np.hsplit(self._matrix * self._is_still, np.cumsum([piece.shape[1] for piece in pieces]))
            self._still = np.asarray(sum(part @ piece.T for part, piece in zip(parts, pieces)) + offset)
        at, self._n_added = slice(self._n_added, self._n_added + len(points)), self._n_added + len(points)
        alike, varying = np.zeros((len(self._matrix), len(points), len(self._is_still))), []
        for number, columns in self._following.items():
            alike[:, :, self._span(number)] = columns[:, None]
        for number, columns in points[0].items():
            if len(columns) == 1:
                alike[:, :, self._span(number)] = [point[number][0] for point in points]
            else:
                varying.append(number)
        eta = self._still[:, None] + alike @ self._matrix[:, :, None]
        if varying:
            places = np.r_[*map(self._span, varying)]
            moved = np.concatenate([point[number].T for point in points for number in varying])
            moved = moved.reshape(len(points), len(places), -1)
            eta += (self._matrix[:, places] @ moved).swapaxes(0, 1)
        for means in self._means.values():
            slopes = means.add(at, eta)
            means.gradients[:, at] = alike * slopes.sum(axis=2, keepdims=True)
            if varying:
                means.gradients[:, at, places] = (moved @ slopes.transpose(1, 2, 0)).transpose(2, 0, 1)

    def on_scale(self, scale: str, sampled_share: float = 1.0) -> Estimate:
        """At each value of the exposure, and within that at each point."""
        name = link_for(scale, self._predictor.link).name
        if name not in self._estimates:
            means, (column, level) = self._means.pop(name), self._predictor.entries
            slopes = means.slopes.reshape(-1, means.slopes.shape[2])
            in_still = np.hstack([slopes @ piece for piece in self._predictor.columns]) * self._is_still
            gradients = means.gradients + in_still.reshape(*means.slopes.shape[:2], -1)
            gradient = (gradients[..., column] * self._exposures[:, None, level]).reshape(means.values.size, -1)
            self._estimates[name] = self._predictor.coefficients.transformed(means.values.ravel(), gradient.T)
            as_members = means.influence.reshape(len(gradient), -1)
            self._estimates[name].influence.T[:] += as_members if sampled_share == 1 else sampled_share * as_members
        return self._estimates[name].logarithm() if scale == "ratio" else self._estimates[name]


class Standardization:
    """The `Averages` of a regression's fits. Blocks go by their positions in it.

    There is a point for each row of `memberships`, or else for each of the `n_moved` that `moved` gives.
    """

    def __init__(
        self,
        regression: Regression,
        coefficients: Estimates | DeferredEstimates,
        scales: Sequence[str],
        exposures: Array,
        memberships: Array,
        following: Moved | None = None,
        moved: Iterable[Moved] = (),
        n_moved: int = 0,
    ) -> None:
        self._rows = rows = regression.rows
        memberships, entries, self._each = np.atleast_2d(memberships), _entries(regression), []
        following = {1 + number: columns for number, columns in (following or {}).items()}
        n_points = n_moved or len(memberships)
        for copy, estimate in zip(rows.copies, coefficients.each):
            columns, family = [piece[copy.positions] for piece in regression.plain_columns], rows.family
            predictor = Predictor(
                family.link, columns, regression.plain_widths, entries, estimate, copy.outcome.offset, family.has_rates
            )
            weights = copy.outcome.weight * memberships[:, copy.positions]
            self._each.append(Averages(predictor, exposures, weights, n_points, scales, following))
        points = iter(moved) if n_moved else itertools.repeat({}, n_points)
        while batch := list(itertools.islice(points, 1 + _VALUES_AT_ONCE // len(rows.copies[0].outcome))):
            for copy, averages in zip(rows.copies, self._each):
                averages.add([_in_copy(point, copy) for point in batch])
        self._condensed: Estimates | None = None

    def means(self, scale: str) -> Estimates:
        rows = self._rows
        return Estimates(rows.sampling, [averages.on_scale(scale, rows.units.sampled_share) for averages in self._each])

    def condensed(self, scale: str) -> Estimates:
        """For their covariance alone, which ratios share with differences."""
        if scale == "link":
            return self.means(scale)
        self._condensed = self._condensed or self.means("difference").condensed()
        return self._condensed.mapped(Estimate.logarithm) if scale == "ratio" else self._condensed


def _entries(regression: Regression) -> Array:
    """Each column of B has a coefficient at level 0 of the exposure, or one at each other level."""
    n_levels, widths = 1 + len(regression.rows.exposure_block), regression.plain_widths
    block = np.repeat(np.arange(len(widths)), widths)
    interacts = np.array([True, *(own.interacts for own in regression.blocks)])[block]
    is_there = interacts[:, None] == (np.arange(n_levels) > 0)
    is_there[0] = True
    column, level = np.nonzero(is_there)
    return np.array([column, level])[:, np.lexsort([column, level, block[column]])]


def _in_copy(point: Moved, copy: ImputedCopy) -> Moved:
    return {1 + number: own if len(own) == 1 else own[copy.positions] for number, own in point.items()}
