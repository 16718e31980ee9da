"""What tables and plots need to know of a variable's distribution, without its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import check_grid
from sailmodels._types import Array
from sailmodels.errors import SailError, listing

from .levels import level_numbers
from .order import quantiles
from .table import Column, as_numbers, observed_levels, read_column

_GRID_POINTS = 50
_BINS = 30


@dataclass(frozen=True)
class Variable:
    """A factor or two-valued variable has `levels`, with `counts` of each. Any other has a histogram over `grid`."""

    name: str
    levels: list[Any] | None
    counts: Array
    quartiles: Array  # The minimum, the three quartiles and the maximum; empty for levels.
    grid: Array  # Where curves are drawn; empty for levels.
    # Where one value fills both quartiles, as 0 may for a dose: the median of the values on its fuller side.
    beyond_mode: float | None = None

    @staticmethod
    def describe(name: str, column: Column, is_factor: bool, people: Array | None = None) -> "Variable":
        if is_factor or len(pd.unique(column)) <= 2:
            levels = observed_levels(column)
            return Variable(name, levels, np.bincount(level_numbers(column, levels), people), np.empty(0), np.empty(0))
        values = as_numbers(column, name)
        distinct = np.unique(values)
        # A few rows far out in a tail would squeeze all the rest, and a curve says nothing there.
        low, high = quantiles(values, [0.01, 0.99], people)
        reach = (high - low) / 4 or np.inf
        ends = max(distinct[0], low - reach), min(distinct[-1], high + reach)
        grid = distinct if len(distinct) <= 12 else np.linspace(*ends, _GRID_POINTS)
        counts = np.histogram(values, _BINS, (grid[0], grid[-1]), weights=people)[0]
        quartiles, beyond_mode = quantiles(values, np.linspace(0, 1, 5), people), None
        if quartiles[1] == quartiles[3]:
            side = max(values > quartiles[2], values < quartiles[2], key=np.count_nonzero)
            beyond_mode = float(quantiles(values[side], [0.5], None if people is None else people[side])[0])
        return Variable(name, None, counts, quartiles, grid, beyond_mode)

    @staticmethod
    def withheld(name: str) -> "Variable":
        """An identifier, in a saved fit."""
        return Variable(name, [], np.empty(0), np.empty(0), np.empty(0))

    @property
    def is_withheld(self) -> bool:
        return self.levels == []

    @property
    def typical(self) -> Any:
        """The commonest level, or the median."""
        return self.quartiles[2] if self.levels is None else self.levels[int(self.counts.argmax())]

    @property
    def low_and_high(self) -> tuple[float, float]:
        """The outer quartiles, or where they are equal, that value and a typical other one."""
        least, low, _, high, most = self.quartiles.tolist()
        if high > low or self.beyond_mode is None:
            return (low, high) if high > low else (least, most)
        return min(low, self.beyond_mode), max(low, self.beyond_mode)

    @property
    def likely_values(self) -> list[Any]:
        """The levels; or round numbers, in order, that are spread about as the data are."""
        if len(self.grid) < _GRID_POINTS:
            return self.points()
        values = np.interp(np.linspace(0, 4, 1001), np.arange(5), self.quartiles)
        decimals = 2 - int(np.floor(np.log10(np.diff(self.low_and_high)[0])))
        return np.clip(np.round(values, decimals), self.quartiles[0], self.quartiles[-1]).tolist()

    def points(self, at: Any = None) -> list[Any]:
        """The values to show the variable at: those asked for, or else its levels or grid."""
        if at is None and self.is_withheld:
            raise SailError(f"The values of {self.name!r} were not saved. Open the file with load(path, data=...).")
        if at is None:
            return self.grid.tolist() if self.levels is None else self.levels
        at = [at] if np.ndim(at) == 0 else list(at)
        check_grid("at", at)
        if not at or pd.isna(at).any():
            raise SailError(
                f"Give one or more values of {self.name!r}, none of them missing, not {listing(at) or '[]'}."
            )
        return at

    def column(self, points: list[Any]) -> Column:
        are_numbers = all(type(point) in (float, int, np.float64) for point in points)
        return read_column(np.array(points, float) if are_numbers else pd.Series(points, dtype=object), self.name)
