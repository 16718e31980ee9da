"""Standardised means: a refit's predictions with the exposure, and perhaps a modifier, set to chosen values.

A mean μ = Σᵢ sᵢ·g⁻¹(xᵢ′β) has the influence (∂μ/∂β)′·φᵢ(β) + sᵢ·(g⁻¹(xᵢ′β) − μ). The first part is that of the
coefficients, and the second that of sampling the target's rows (Ye et al. 2023). With inverse propensity weights in the
refit and a canonical link, μ is right if either model is (Robins et al. 2007).
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.families.links import Link
from sailmodels.fitted.standardization import link_for, standardize
from sailmodels.sampling.estimate import Deferred, Estimate
from sailmodels.sampling.estimates import DeferredEstimates, Estimates

from .regression import Regression
from .rows import side_by_side

_MEANS_AT_ONCE = 16  # Whose gradients share a pass over the columns.


class _Point(NamedTuple):
    """Each has a row for each value of the exposure."""

    means: Array
    gradients: Array  # In the blocks' columns.
    exposures: Array
    influence: Array


class _Points:
    """Those of one link. The gradients in the columns that stay still are filled in for several points at once."""

    def __init__(self, base: Array) -> None:
        self._base = base
        self._points: list[_Point] = []
        self._waiting: list[tuple[Array, Array, Array]] = []
        self._known: tuple[Array, Array] | None = (
            None  # The last slopes that were passed over the columns, and the sums.
        )
        self.estimate: Estimate | None = None

    def add(self, point: _Point, slopes: Array, is_still: Array) -> None:
        self._points.append(point)
        self.estimate = None
        if self._known is not None and np.array_equal(slopes, self._known[0]):  # So it is, where η is averaged.
            point.gradients[:] += self._known[1] * is_still
            return
        self._waiting.append((point.gradients, slopes, is_still))
        if self._known is None or len(self._waiting) * len(slopes) >= _MEANS_AT_ONCE:
            self.finished()

    def finished(self) -> list[_Point]:
        if self._waiting:
            found = np.vstack([slopes for _, slopes, _ in self._waiting]) @ self._base
            for (gradients, _, is_still), own in zip(self._waiting, np.split(found, len(self._waiting))):
                gradients += own * is_still
            self._known = self._waiting[-1][1], own
        self._waiting = []
        return self._points


class Averages:
    """One fit's means, point by point. With B its blocks side by side, η = B·C·(1, exposure) + offset.

    `entries` are the row and the column of C that each coefficient has. A mean of rates is over person-time, which
    then takes the offset's place.
    """

    def __init__(
        self,
        link: Link,
        blocks: list[Array],
        entries: Array,
        coefficients: Estimate | Deferred,
        offset: Array,
        is_rate: bool,
    ) -> None:
        self._link, self._coefficients, (self._column, self._level) = link, coefficients, entries
        self._base, self._ends = side_by_side(blocks), np.cumsum([0, *(block.shape[1] for block in blocks)])
        self._offset = 0 * offset if is_rate else offset
        self._time = np.exp(offset - offset.max()) if is_rate else 1.0
        self._moved: dict[int, Array] = {}
        self._alike: dict[int, Array] = {}
        self._still: dict[tuple[bytes, tuple[int, ...]], Array] = {}  # The part of η that the last point had.
        self._points: dict[str, _Points] = {}  # By the name of the link.

    def set_block(self, number: int, columns: Array) -> None:
        self._moved[number] = columns

    def set_following(self, number: int, columns: Array) -> None:
        """A block that is a function of the exposure, with a row for each of its values."""
        self._alike[number] = columns

    def add_point(self, exposures: Array, weights: Array, scales: Sequence[str]) -> None:
        """The means at each row of the exposure's columns, over a population with some weights."""
        checkpoint()
        exposures = np.column_stack([np.ones(len(exposures)), exposures])
        matrix = np.zeros((self._base.shape[1], exposures.shape[1]))
        matrix[self._column, self._level] = self._coefficients.values
        matrix, alike = exposures @ matrix.T, np.zeros((len(exposures), len(matrix)))
        is_still, moved = np.ones(matrix.shape[1], bool), []
        for number, columns in (self._moved | self._alike).items():
            is_still[span := slice(*self._ends[number : number + 2])] = False
            if number in self._alike or len(columns) == 1:
                alike[:, span] = columns
            else:
                moved.append((span, columns))
        if (key := (exposures.tobytes(), tuple(self._moved | self._alike))) not in self._still:
            self._still = {key: (matrix * is_still) @ self._base.T + self._offset}
        eta = self._still[key] + np.sum(matrix * alike, axis=1, keepdims=True)
        for span, columns in moved:
            eta += matrix[:, span] * columns.T if columns.shape[1] == 1 else matrix[:, span] @ columns.T
        for name, link in {(link := link_for(scale, self._link)).name: link for scale in scales}.items():
            shares = weights * self._time if link is self._link else weights
            means, slopes, influence = standardize(link, eta.T, shares / max(shares.sum(), 1e-300))
            gradients = alike * slopes.sum(axis=0)[:, None]
            for span, columns in moved:
                gradients[:, span] = slopes.T @ columns
            points = self._points.setdefault(name, _Points(self._base))
            points.add(_Point(means, gradients, exposures, influence.T), slopes.T, is_still)

    def on_scale(self, scale: str, sampled_share: float = 1.0) -> Estimate:
        """At each value of the exposure, and within that at each point."""
        points = self._points[link_for(scale, self._link).name]
        if points.estimate is None:
            means, gradients, exposures, influences = zip(*points.finished())
            gradient = np.stack(gradients, 1)[..., self._column] * np.stack(exposures, 1)[..., self._level]
            values = np.stack(means, 1).ravel()
            points.estimate = self._coefficients.transformed(values, gradient.reshape(len(values), -1).T)
            for number, influence in enumerate(influences):
                points.estimate.influence.T[number :: len(means)] += (
                    influence if sampled_share == 1 else sampled_share * influence
                )
        return points.estimate.logarithm() if scale == "ratio" else points.estimate


class Standardization:
    """The `Averages` of a regression's fits. Blocks go by their positions in it."""

    def __init__(
        self, regression: Regression, coefficients: Estimates | DeferredEstimates, scales: Sequence[str]
    ) -> None:
        self._rows = rows = regression.rows
        self._scales = scales
        n_levels, widths = 1 + len(rows.exposure_block), [len(block) for block in regression.blocks]
        entries, starts = [(0, level) for level in range(n_levels)], itertools.accumulate(widths, initial=1)
        for block, (first, last) in zip(regression.blocks, itertools.pairwise(starts)):
            for level in range(1, n_levels) if block.interacts else (0,):
                entries += zip(range(first, last), itertools.repeat(level))
        self._each = []
        for copy, estimate in zip(rows.copies, coefficients.each):
            blocks = [np.ones((len(copy.outcome), 1)), *(block.columns[copy.positions] for block in regression.blocks)]
            offset, family = copy.outcome.offset, rows.family
            self._each.append(Averages(family.link, blocks, np.array(entries).T, estimate, offset, family.has_rates))

    def add_point(
        self,
        exposures: Array,
        membership: Array,
        moved: Mapping[int, Array] | None = None,
        following: Mapping[int, Array] | None = None,
    ) -> "Standardization":
        """`moved` blocks have new columns for every row, or one row for all. `following` ones have a row for each
        value of the exposure."""
        for copy, averages in zip(self._rows.copies, self._each):
            for number, columns in (moved or {}).items():
                averages.set_block(1 + number, columns if len(columns) == 1 else columns[copy.positions])
            for number, columns in (following or {}).items():
                averages.set_following(1 + number, columns)
            averages.add_point(exposures, copy.outcome.weight * membership[copy.positions], self._scales)
        return self

    def means(self, scale: str) -> Estimates:
        rows = self._rows
        return Estimates(rows.sampling, [averages.on_scale(scale, rows.units.sampled_share) for averages in self._each])
