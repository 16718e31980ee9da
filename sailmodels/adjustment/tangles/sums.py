"""Finds a sum of covariates' main effects along which the residuals are not flat.

Under an unknown link, the additive fit is about proportional to the true sum (Li and Duan 1989). So only the covariates
that belong to it need to be found.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array

from .curves import Axis, Curve
from .working import Working

_BINS, _REACH = 16, 2.0  # Of equal width, within so many SDs of the mean.


class MainEffect(NamedTuple):
    shape: Curve  # The best single piece.
    line: Curve
    z: float  # Roughly.


def main_effects(axes: list[Axis], working: Working) -> list[MainEffect]:
    """With the strongest first."""
    weights = working.weights / working.weights.sum()
    lines = np.array([axis.straight.column for axis in axes]).T
    lines -= weights @ lines
    response = working.response - weights @ working.response
    response = response / max(np.sqrt(weights @ response**2), 1e-300)
    weighted = lines.T * weights
    slopes = np.linalg.solve(weighted @ lines + 0.01 * np.eye(len(axes)), weighted @ response)
    residual, found = response - lines @ slopes, []
    for axis, line, slope in zip(axes, lines.T, slopes):
        scores, pieces = weights * (residual + slope * line), axis.pieces[:2]
        if axis.has_steps:
            pieces.append(axis.piece(-1, axis.likeliest_cut(scores, weights)))
        sizes = np.array([scores @ piece.column for piece in pieces])
        best = np.abs(sizes).argmax()
        z = abs(sizes[best]) * np.sqrt(working.n_people / max(weights @ residual**2, 1e-12))
        found.append(MainEffect(pieces[best].times(sizes[best]), axis.straight.times(sizes[0]), z))
    return sorted(found, key=lambda effect: -effect.z)


class Bins:
    """The χ² of the residuals' totals in bins of a sum, as −2·log p."""

    def __init__(self, residual: Array, spread: Array, weights: Array) -> None:
        self._residual, self._spread, self._shares = residual, spread, weights / weights.sum()

    def _chi_squared(self, total: Array) -> float:
        total = total - self._shares @ total
        scaled = total * (_BINS / 2 / _REACH / max(np.sqrt(self._shares @ total**2), 1e-300)) + _BINS / 2
        member = np.clip(scaled, 0, _BINS - 1).astype(np.intp)
        spreads = np.maximum(np.bincount(member, self._spread), 1e-300)
        return float(np.sum(np.bincount(member, self._residual) ** 2 / spreads))

    def best_pair(self, curves: list[Curve]) -> list[Curve]:
        pairs = [list(pair) for pair in itertools.combinations(curves, 2) if pair[0].axis.is_apart_from([pair[1].axis])]
        return max(pairs, key=lambda pair: self._chi_squared(pair[0].column + pair[1].column), default=[])

    def grown(self, start: list[Curve], others: list[Curve]) -> tuple[float, list[Curve]]:
        """With each further curve that raises the statistic by more than chance would."""
        chosen, total = list(start), np.sum([curve.column for curve in start], axis=0)
        reached = self._chi_squared(total)
        while left := [curve for curve in others if all(curve.axis is not own.axis for own in chosen)]:
            statistics = [self._chi_squared(total + curve.column) for curve in left]
            if max(statistics) < reached + 2 * np.log(len(others)):
                break
            chosen.append(left[int(np.argmax(statistics))])
            reached, total = max(statistics), total + chosen[-1].column
        return -2 * np.log(special.chdtrc(_BINS - 1, min(reached, 1000))), chosen
