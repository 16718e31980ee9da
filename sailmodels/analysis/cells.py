"""Mean predictions with the exposure, and perhaps a modifier, set to chosen values; and their covariance."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.data.matrices import stored_values
from sailmodels.data.table import Values
from sailmodels.fitted.estimand import Estimand
from sailmodels.inference.contrasts import Transform
from sailmodels.inference.pooling import Estimates, pooled

from .regression import Regression, Solution
from .study import Study
from .workbench import Copy, Part

_NEGLIGIBLE_VARIANCE = 1e-9


@dataclass(frozen=True)
class Cells:
    """Means, (exposure values, points), on the scale where they are subtracted: the log, for a ratio.

    The covariances of the flat means are held as rows whose outer products add up to them. A cell that the rows
    cannot estimate is NaN.
    """

    points: list[Any]
    means: Array
    within: Array
    between: Array  # A row for each imputed copy.
    df: float

    def mixed(self, values: list[int], points: list[Any], mixing: Array) -> "Cells":
        """Some of the exposure's values, at other points that are combinations of these, (old, new)."""

        def apply(rows: Array) -> Array:
            return np.asarray(rows.reshape(-1, *self.means.shape)[:, values] @ mixing).reshape(len(rows), -1)

        is_unknown = np.isnan(self.means[values]) @ (mixing != 0)
        means = np.where(is_unknown, np.nan, np.nan_to_num(self.means[values]) @ mixing)
        return Cells(points, means, apply(self.within), apply(self.between), self.df)

    def estimates(self, transform: Transform) -> tuple[Estimates, Array]:
        """Functions of the means, by the delta method; and rows whose outer products add up to their covariance."""
        values, jacobian = transform(np.nan_to_num(self.means))
        values = np.where((jacobian != 0) @ np.isnan(self.means).ravel(), np.nan, values)
        within, between, m = self.within @ jacobian.T, self.between @ jacobian.T, len(self.between)
        estimates = pooled(values, (within**2).sum(axis=0), (between**2).sum(axis=0), m, self.df)
        return estimates, np.vstack([within, between * np.sqrt(1 + 1 / m)])


def average_cells(
    study: Study, regression: Regression, solutions: list[Solution], estimand: Estimand, scales: Sequence[str]
) -> dict[str, Cells]:
    """Averages over the target, on each scale. Their variance includes that of sampling the target's rows."""
    bench, modifier = study.bench, estimand.modifier
    exposures = np.column_stack([np.ones(len(estimand.exposure_values)), bench.exposure_columns(estimand)])
    averages = [_Averages(study, regression, *pair) for pair in zip(bench.copies, solutions)]
    set_to = study.with_variable_set(modifier) if modifier else None
    stored = stored_values(bench.values)
    for point in estimand.at:
        checkpoint()
        values = bench.values if set_to is None else set_to(point)
        changed = {name for name, column in stored_values(values).items() if column is not stored.get(name)}
        moved = {
            number: _columns_at(part, values, is_constant=modifier is not None and part.variables == (modifier.name,))
            for number, part in enumerate(regression.parts)
            if changed.intersection(part.variables)
        }
        for own in averages:
            own.add_point(moved, exposures, scales)
    return {
        scale: _pooled_cells(estimand, [own.on_scale(scale) for own in averages], solutions[0].df) for scale in scales
    }


def _columns_at(part: Part, values: Values, is_constant: bool) -> Array:
    if not is_constant:
        return part.at(values)
    return np.broadcast_to(part.at({name: values[name][:1] for name in part.variables}), part.columns.shape)


class _Averages:
    """One copy's means, point by point. With B the parts' columns, η = B·C·(1, exposure) for a matrix C."""

    def __init__(self, study: Study, regression: Regression, copy: Copy, solution: Solution) -> None:
        bench, self._copy, self._cov = study.bench, copy, solution.cov
        self._family, self._is_sample = bench.family, not bench.is_table
        self._base = np.asfortranarray(
            np.hstack([np.ones((len(copy.outcome), 1)), *(part.columns[copy.rows] for part in regression.parts)])
        )
        ends = np.cumsum([1, *map(len, regression.parts)])
        self._spans = [slice(first, last) for first, last in itertools.pairwise(ends)]
        n_levels = 1 + len(bench.exposure)
        entries = [(0, level) for level in range(n_levels)]
        for part, span in zip(regression.parts, self._spans):
            levels = range(1, n_levels) if part.interacts else [0]
            entries += [(column, level) for level in levels for column in range(span.start, span.stop)]
        self._column, self._level = np.array(entries).T
        self._coefficients = np.zeros((ends[-1], n_levels))
        self._coefficients[self._column, self._level] = solution.params
        shares, self._offset = copy.outcome.weight * study.membership[copy.rows], copy.outcome.offset
        self._shares = self._mean_shares = shares / shares.sum()
        if self._family.has_rates:  # A rate is a mean over person-time.
            shares, self._offset = shares * np.exp(self._offset - self._offset.max()), 0 * self._offset
            self._mean_shares = shares / shares.sum()
        self._found: dict[bool, list[tuple[Array, Array, Array]]] = {False: [], True: []}

    def add_point(self, moved: dict[int, Array], exposures: Array, scales: Sequence[str]) -> None:
        for number, columns in moved.items():
            self._base[:, self._spans[number]] = columns[self._copy.rows]
        eta = self._base @ (self._coefficients @ exposures.T) + self._offset[:, None]
        for is_link in {scale == "link" or self._family.is_linear for scale in scales}:
            predicted, shares = (eta, self._shares) if is_link else (self._family.mean(eta), self._mean_shares)
            slopes = shares[:, None] * (np.ones_like(eta) if is_link else self._family.mean_slope(predicted))
            means = shares @ predicted
            gradients = (self._base.T @ slopes)[self._column] * exposures.T[self._level]
            self._found[is_link].append((means, gradients, shares[:, None] * (predicted - means) * self._is_sample))

    def on_scale(self, scale: str) -> tuple[Array, Array]:
        """The flat means, and their covariance."""
        found = zip(*self._found[scale == "link" or self._family.is_linear])
        means, gradients, shares = (np.stack(own, axis=-1).reshape(*own[0].shape[:-1], -1) for own in found)
        cov = gradients.T @ self._cov @ gradients + self._copy.sampling.covariance(shares)
        if scale != "ratio":
            return means, cov
        positive = np.where(means > 0, means, np.nan)
        return np.log(positive), np.nan_to_num(cov / np.outer(positive, positive))


def _pooled_cells(estimand: Estimand, copies: list[tuple[Array, Array]], df: float) -> Cells:
    means, covariances = map(np.array, zip(*copies))
    variances, directions = np.linalg.eigh(covariances.mean(axis=0))
    kept = variances >= _NEGLIGIBLE_VARIANCE * variances.max()
    within = (directions[:, kept] * np.sqrt(np.abs(variances[kept]))).T
    between = np.nan_to_num(means - means.mean(axis=0)) / np.sqrt(max(len(means) - 1, 1))
    return Cells(estimand.at, means.mean(axis=0).reshape(-1, len(estimand.at)), within, between, df)
