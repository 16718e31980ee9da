"""Standardised means: a refit's predictions with the exposure, and perhaps a modifier, set to chosen values.

A mean μ = Σᵢ sᵢ·g⁻¹(xᵢ′β) has the influence (∂μ/∂β)′·φᵢ(β) + sᵢ·(g⁻¹(xᵢ′β) − μ). The first part is that of the
coefficients, and the second that of sampling the target's rows (Ye et al. 2023). With inverse propensity weights in the
refit and a canonical link, μ is right if either model is (Robins et al. 2007).
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import ColumnBlock, ImputedCopy
from sailmodels.data.matrices import stored_values
from sailmodels.data.table import Values
from sailmodels.fitted.estimand import Estimand
from sailmodels.fitted.standardization import link_for, standardize
from sailmodels.inference.contrasts import differences
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.sampling import Sampling

from .cells import Cells


def standardized_cells(
    adjustment: Adjustment,
    regression: Regression,
    coefficients: list[Estimate],
    estimand: Estimand,
    scales: Sequence[str],
) -> dict[str, Cells]:
    """On each scale."""
    means = standardized_means(adjustment, regression, coefficients, estimand, scales)
    return {scale: cells_of(adjustment.rows.sampling, estimand, estimates) for scale, estimates in means}


def cells_of(sampling: Sampling, estimand: Estimand, means: list[Estimate]) -> Cells:
    values, within, between = sampling.distribution(means)
    contrasts = differences(estimand)(np.zeros(len(values)))[1]
    df = sampling.pooled_df([estimate.combined(contrasts) for estimate in means]).reshape(-1, len(estimand.at))
    return Cells(estimand.at, values.reshape(-1, len(estimand.at)), within, between, df.min(axis=0))


def standardized_means(
    adjustment: Adjustment,
    regression: Regression,
    coefficients: list[Estimate],
    estimand: Estimand,
    scales: Sequence[str],
) -> Iterator[tuple[str, list[Estimate]]]:
    """For each scale and imputed copy, the means at each value of the exposure, and within that at each point."""
    rows, modifier = adjustment.rows, estimand.modifier
    exposures = _exposures(adjustment, estimand)
    averages = [_Averages(adjustment, regression, *pair) for pair in zip(rows.copies, coefficients)]
    set_to = adjustment.with_variable_set(modifier) if modifier else None
    stored = stored_values(rows.values)
    for point in estimand.at:
        checkpoint()
        values = rows.values if set_to is None else set_to(point)
        changed = {name for name, column in stored_values(values).items() if column is not stored.get(name)}
        moved = {
            number: _columns_at(block, values, modifier is not None and block.variables == (modifier.name,))
            for number, block in enumerate(regression.blocks)
            if changed.intersection(block.variables)
        }
        for average in averages:
            average.add_point(moved, exposures, scales)
    return ((scale, [average.on_scale(scale) for average in averages]) for scale in scales)


def means_within(
    adjustment: Adjustment, regression: Regression, coefficients: list[Estimate], level: Array, scale: str
) -> list[Estimate]:
    """As `standardized_means`, with the target's rows in each class for the points."""
    rows = adjustment.rows
    exposures = _exposures(adjustment, rows.exposure.usual)
    averages = [_Averages(adjustment, regression, *pair) for pair in zip(rows.copies, coefficients)]
    for average, number in itertools.product(averages, range(level.max() + 1)):
        average.set_population(adjustment.membership * (level == number))
        average.add_point({}, exposures, [scale])
    return [average.on_scale(scale) for average in averages]


def means_along(
    adjustment: Adjustment,
    regression: Regression,
    coefficients: list[Estimate],
    exposures: Array,
    following: dict[int, Array],
    is_member: Array,
    scales: Sequence[str],
) -> dict[str, list[Estimate]]:
    """The means of some of the target's rows, at each row of the exposure's columns.

    `following` has the columns there of the blocks that are functions of the exposure, by their positions.
    """
    averages = [_Averages(adjustment, regression, *pair) for pair in zip(adjustment.rows.copies, coefficients)]
    for average in averages:
        average.set_population(adjustment.membership * is_member)
        average.add_point({}, np.column_stack([np.ones(len(exposures)), exposures]), scales, following)
    return {scale: [average.on_scale(scale) for average in averages] for scale in scales}


def _exposures(adjustment: Adjustment, estimand: Estimand) -> Array:
    return np.column_stack([np.ones(len(estimand.exposure_values)), adjustment.rows.exposure_columns(estimand)])


def _columns_at(block: ColumnBlock, values: Values, is_constant: bool) -> Array:
    if not is_constant:
        return block.at(values)
    return np.broadcast_to(block.at({name: values[name][:1] for name in block.variables}), block.columns.shape)


class _Averages:
    """One copy's means, point by point. With B the blocks' columns, η = B·C·(1, exposure) for a matrix C."""

    def __init__(self, adjustment: Adjustment, regression: Regression, copy: ImputedCopy, estimate: Estimate) -> None:
        rows, self._copy, self._estimate = adjustment.rows, copy, estimate
        self._link, self._is_sample = rows.family.link, not rows.is_aggregated
        columns = (block.columns[copy.positions] for block in regression.blocks)
        self._base = np.asfortranarray(np.hstack([np.ones((len(copy.outcome), 1)), *columns]))
        ends = np.cumsum([1, *map(len, regression.blocks)])
        self._spans = [slice(first, last) for first, last in itertools.pairwise(ends)]
        n_levels = 1 + len(rows.exposure_block)
        entries = [(0, level) for level in range(n_levels)]
        for block, span in zip(regression.blocks, self._spans):
            levels = range(1, n_levels) if block.interacts else [0]
            entries += [(column, level) for level in levels for column in range(span.start, span.stop)]
        self._column, self._level = np.array(entries).T
        self._coefficients = np.zeros((ends[-1], n_levels))
        self._coefficients[self._column, self._level] = estimate.values
        # A rate is a mean over person-time.
        offset, is_rate = copy.outcome.offset, rows.family.has_rates
        self._offset: Array = 0 * offset if is_rate else offset
        self._time: Array = np.exp(offset - offset.max()) if is_rate else np.ones(len(offset))
        self._points: dict[str, list[tuple[Array, Array, Array]]] = {}  # By the name of the link.
        self.set_population(adjustment.membership)

    def set_population(self, membership: Array) -> None:
        shares = self._copy.outcome.weight * membership[self._copy.positions]
        self._shares, self._mean_shares = (part / max(part.sum(), 1e-300) for part in (shares, shares * self._time))

    def add_point(
        self,
        moved: dict[int, Array],
        exposures: Array,
        scales: Sequence[str],
        following: dict[int, Array] | None = None,
    ) -> None:
        for number, columns in moved.items():
            self._base[:, self._spans[number]] = columns[self._copy.positions]
        alike = np.zeros((len(self._coefficients), len(exposures)))  # The columns that are the same in every row.
        for number, columns in (following or {}).items():
            self._base[:, self._spans[number]], alike[self._spans[number]] = 0.0, columns.T
        eta = self._base @ (self._coefficients @ exposures.T) + self._offset[:, None] + self._coefficients[:, 0] @ alike
        for name, link in {(link := link_for(scale, self._link)).name: link for scale in scales}.items():
            means, slopes, influence = standardize(link, eta, self._mean_shares if link is self._link else self._shares)
            gradients = (self._base.T @ slopes + alike * slopes.sum(axis=0))[self._column] * exposures.T[self._level]
            self._points.setdefault(name, []).append((means, gradients, influence * self._is_sample))

    def on_scale(self, scale: str) -> Estimate:
        by_point = zip(*self._points[link_for(scale, self._link).name])
        means, gradients, influence = (np.stack(parts, axis=-1).reshape(*parts[0].shape[:-1], -1) for parts in by_point)
        estimate = self._estimate.transformed(means, gradients).with_influence(influence)
        return logarithm(estimate) if scale == "ratio" else estimate


def logarithm(means: Estimate) -> Estimate:
    """NaN where a mean is not positive."""
    positive = np.where(means.values > 0, means.values, np.nan)
    return means.transformed(np.log(positive), np.diag(np.nan_to_num(1 / positive)))
