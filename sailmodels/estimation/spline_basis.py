"""The columns in which an effect may bend along a number."""

from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from sailmodels._types import Array
from sailmodels.data.order import quantiles, ranks
from sailmodels.data.table import Values, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.formula.splines import Spline, bs

from .rows import ColumnBlock, RefitRows

_QUANTILES = 21  # A saved curve has points at every 5% of the data, beside its even grid.
# Knots are spaced by a mean of the unskewed value and its rank. By value alone they would crowd the empty tails; by
# rank alone the tails would have none.
_SHARE_OF_RANK, _MOST_SKEW = 0.3, 8


def spline_basis(
    rows: RefitRows, variable: Variable, df: int, spanned: Array | slice
) -> tuple[ColumnBlock, Array, Array]:
    """A straight line and ever rougher bends (Demmler and Reinsch 1975); each one's roughness; and some quantiles.

    The `spanned` rows place the knots.
    """
    x, (low, high) = as_numbers(rows.values[variable.name], variable.name)[spanned], variable.grid[[0, -1]]
    counts = None if rows.sampling.count is None else rows.sampling.count[spanned]
    spread = np.unique(quantiles(x, np.linspace(0, 1, _QUANTILES), counts))
    knots = np.unique([low, *spread[2:-2:2], high])
    knots = knots[(low <= knots) & (knots <= high)]
    distinct, first = np.unique(x, return_index=True)
    rank = np.interp(knots, distinct, ranks(x, rows.sampling.counts[spanned])[first])
    unskewed = _unskewed(knots, *quantiles(x, [0.02, 0.5, 0.98], counts))
    by_rank, by_value = ((scale - scale[0]) / np.ptp(scale) for scale in (rank, unskewed))
    warp = PchipInterpolator(knots, _SHARE_OF_RANK * by_rank + (1 - _SHARE_OF_RANK) * by_value)
    spline = bs(np.linspace(0, 1, 100), df=df)
    # A bend's roughness includes a little of its slope, since a line in the warped scale is a bend in the value.
    bends = np.vstack([spline.bends(), spline(np.linspace(0, 1, 25), 1)])
    raw = partial(_line_and_bends, variable.name, low, high, warp, spline)
    mixing = np.linalg.inv(np.linalg.qr(bends, mode="r"))
    columns = raw(rows.values)
    centres = rows.shares @ columns
    centred = columns - centres
    columns = centred * np.sqrt(rows.shares)[:, None]
    line = columns[:, 0] / np.linalg.norm(columns[:, 0])
    slopes = line @ columns[:, 1:] @ mixing
    _, sizes, turns = np.linalg.svd(columns[:, 1:] @ mixing - np.outer(line, slopes), full_matrices=False)
    n_bends = min(int((sizes > 1e-6 * sizes[0]).sum()), len(distinct) - 2)
    rotation = turns[:n_bends].T / sizes[:n_bends]
    transform = np.zeros((1 + df, 1 + n_bends))
    transform[0] = np.append(1.0, -slopes @ rotation) / np.linalg.norm(columns[:, 0])
    transform[1:, 1:] = mixing @ rotation
    block = ColumnBlock((variable.name,), raw, centres, transform, centred @ transform, np.zeros(1 + n_bends))
    return block, np.append(0.0, (sizes[0] / sizes[:n_bends]) ** 2), spread


def _unskewed(x: Array, low: float, middle: float, high: float) -> Array:
    """A shifted logarithm that puts `low` and `high` equally far from `middle`. It is straight past the nearer one."""
    short, long = sorted((middle - low, high - middle))
    if long <= 1.001 * short:
        return x
    skew, side = long / max(short, long / _MOST_SKEW), np.sign(high + low - 2 * middle)
    shifted = 1 + side * (x - middle) / long * (skew - 1)
    return np.asarray(side * (np.log(np.maximum(shifted, 1 / skew)) + np.minimum(shifted * skew - 1, 0)))


def number_as_column(name: str, values: Values) -> Array:
    return as_numbers(values[name], name)[:, None]


def _line_and_bends(name: str, low: float, high: float, warp: Any, spline: Spline, values: Values) -> Array:
    x = as_numbers(values[name], name)
    return np.column_stack([x, spline(np.clip(warp(np.clip(x, low, high)), 0, 1))])
