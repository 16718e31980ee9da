"""The record of standardised means at some values of the exposure and of a modifier, with their covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.inference.contrasts import Transform
from sailmodels.sampling.pooling import Intervals, pooled


@dataclass(frozen=True)
class Cells:
    """Means, (exposure values, points), on the scale where they are subtracted: the log, for a ratio.

    `within` and `between` are those of a `Distribution` of the flat means. A cell that the rows cannot estimate is NaN.
    """

    points: list[Any]
    means: Array
    within: Array
    between: Array
    df: Array  # Of the exposure's effect at each point.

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
