"""Standardised means: a refit's predictions with the exposure, and perhaps a modifier, set to chosen values.

A mean μ = Σᵢ sᵢ·g⁻¹(xᵢ′β) has the influence (∂μ/∂β)′·φᵢ(β) + sᵢ·(g⁻¹(xᵢ′β) − μ). The first part is that of the
coefficients, and the second that of sampling the target's rows (Ye et al. 2023). With inverse propensity weights in the
refit and a canonical link, μ is right if either model is (Robins et al. 2007).
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.families.links import Link
from sailmodels.fitted.standardization import link_for, standardize
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates

from .regression import Regression


class Averages:
    """One fit's means, point by point. With B its blocks side by side, η = B·C·(1, exposure) + offset.

    `entries` are the row and the column of C that each coefficient has. A mean of rates is over person-time, which
    then takes the offset's place.
    """

    def __init__(
        self, link: Link, blocks: list[Array], entries: Array, coefficients: Estimate, offset: Array, is_rate: bool
    ) -> None:
        self._link, self._coefficients, (self._column, self._level) = link, coefficients, entries
        self._base = np.asfortranarray(np.hstack(blocks))
        ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
        self._spans = [slice(first, last) for first, last in itertools.pairwise(ends)]
        self._offset = 0 * offset if is_rate else offset
        self._time = np.exp(offset - offset.max()) if is_rate else 1.0
        self._alike: dict[int, Array] = {}
        self._points: dict[str, list[tuple[Array, Array, Array]]] = {}  # By the name of the link.

    def set_block(self, number: int, columns: Array) -> None:
        self._base[:, self._spans[number]] = columns

    def set_following(self, number: int, columns: Array) -> None:
        """A block that is a function of the exposure, with a row for each of its values."""
        self._base[:, self._spans[number]], self._alike[number] = 0.0, columns

    def add_point(self, exposures: Array, weights: Array, scales: Sequence[str]) -> None:
        """The means at each row of the exposure's columns, over a population with some weights."""
        checkpoint()
        exposures = np.column_stack([np.ones(len(exposures)), exposures])
        matrix = np.zeros((self._base.shape[1], exposures.shape[1]))
        matrix[self._column, self._level] = self._coefficients.values
        alike = np.zeros((len(matrix), len(exposures)))
        for number, columns in self._alike.items():
            alike[self._spans[number]] = columns.T
        eta = self._base @ (matrix @ exposures.T) + self._offset[:, None] + matrix[:, 0] @ alike
        for name, link in {(link := link_for(scale, self._link)).name: link for scale in scales}.items():
            shares = weights * self._time if link is self._link else weights
            means, slopes, influence = standardize(link, eta, shares / max(shares.sum(), 1e-300))
            gradients = (self._base.T @ slopes + alike * slopes.sum(axis=0))[self._column] * exposures.T[self._level]
            self._points.setdefault(name, []).append((means, gradients, influence))

    def on_scale(self, scale: str, sampled_share: float = 1.0) -> Estimate:
        """At each value of the exposure, and within that at each point."""
        by_point = zip(*self._points[link_for(scale, self._link).name])
        means, gradients, influence = (np.stack(parts, axis=-1).reshape(*parts[0].shape[:-1], -1) for parts in by_point)
        estimate = self._coefficients.transformed(means, gradients).with_influence(sampled_share * influence)
        return estimate.logarithm() if scale == "ratio" else estimate


class Standardization:
    """The `Averages` of a regression's fits. Blocks go by their positions in it."""

    def __init__(self, regression: Regression, coefficients: Estimates, scales: Sequence[str]) -> None:
        self._rows = rows = regression.rows
        self._scales = scales
        n_levels, first = 1 + len(rows.exposure_block), 1
        entries = [(0, level) for level in range(n_levels)]
        for block in regression.blocks:
            levels = range(1, n_levels) if block.interacts else [0]
            entries += [(first + column, level) for level in levels for column in range(len(block))]
            first += len(block)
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
        """`moved` blocks have new columns for every row, and `following` ones for each value of the exposure."""
        for copy, averages in zip(self._rows.copies, self._each):
            for number, columns in (moved or {}).items():
                averages.set_block(1 + number, columns[copy.positions])
            for number, columns in (following or {}).items():
                averages.set_following(1 + number, columns)
            averages.add_point(exposures, copy.outcome.weight * membership[copy.positions], self._scales)
        return self

    def means(self, scale: str) -> Estimates:
        rows = self._rows
        return Estimates(rows.sampling, [averages.on_scale(scale, rows.units.sampled_share) for averages in self._each])
