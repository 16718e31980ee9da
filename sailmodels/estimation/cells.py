"""The record of standardised means at some values of the exposure and of a modifier, with their covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals, pooled

# From cell means, (exposure values, modifier values), to some quantities and their Jacobian in the flat cells.
Transform = Callable[[Array], tuple[Array, Array]]


def linear(jacobian: Array) -> Transform:
    return lambda means: (jacobian @ means.ravel(), jacobian)


def differences(estimand: Estimand) -> Array:
    """The Jacobian of each pair's first cell less its second, at each value of the modifier."""
    return np.kron(estimand.signs, np.eye(len(estimand.at)))


@dataclass(frozen=True)
class Cells:
    """Means, (exposure values, points), on the scale where they are subtracted: the log, for a ratio.

    `within` and `between` are the flat means' `Estimates.covariances`. A cell that the rows cannot estimate is NaN.
    """

    points: list[Any]
    means: Array
    within: Array
    between: Array
    df: Array  # Of the exposure's effect at each point.

    @staticmethod
    def of(means: Estimates, points: list[Any], df: Array) -> "Cells":
        return Cells(points, means.values.reshape(-1, len(points)), *means.covariances(), df)

    @staticmethod
    def compared(means: Estimates, estimand: Estimand) -> "Cells":
        """At an estimand's points. Each has the least degrees of freedom of its contrasts."""
        df = means.df_of(differences(estimand)).reshape(-1, len(estimand.at))
        return Cells.of(means, estimand.at, df.min(axis=0))

    def known_where(self, is_known: Array) -> "Cells":
        return replace(self, means=np.where(is_known, self.means, np.nan))

    def effects(self, estimand: Estimand) -> Intervals:
        return self.intervals(linear(differences(estimand)))[0]

    def mixed(self, values: list[int], points: list[Any], mixing: Array) -> "Cells":
        """Some of the exposure's values, at other points that are combinations of these, (old, new)."""

        def apply(roots: Array) -> Array:
            return np.asarray(roots.reshape(-1, *self.means.shape)[:, values] @ mixing).reshape(len(roots), -1)

        is_unknown = np.isnan(self.means[values]) @ (mixing != 0)
        means = np.where(is_unknown, np.nan, np.nan_to_num(self.means[values]) @ mixing)
        return Cells(points, means, apply(self.within), apply(self.between), _least(self.df, mixing.T))

    def intervals(self, transform: Transform) -> tuple[Intervals, Array]:
        """Functions of the means, by the delta method; and rows whose outer products add up to their covariance."""
        values, jacobian = transform(np.nan_to_num(self.means))
        values = np.where((jacobian != 0) @ np.isnan(self.means).ravel(), np.nan, values)
        within, between, m = self.within @ jacobian.T, self.between @ jacobian.T, len(self.between)
        df = _least(np.tile(self.df, len(self.means)), jacobian)
        intervals = pooled(values, (within**2).sum(axis=0), (between**2).sum(axis=0), m, df)
        return intervals, np.vstack([within, between * np.sqrt(1 + 1 / m)])


def _least(df: Array, combinations: Array) -> Array:
    """A combination has the least degrees of freedom of those that it uses."""
    return np.asarray(np.where(combinations != 0, df, np.inf).min(axis=1))
