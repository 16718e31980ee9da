"""A robust covariance that holds at the sizes that half a study has, where the plain sandwich is too small."""

import numpy as np

from sailmodels._types import Array

_LARGEST_LEVERAGE = 0.9
# Between these leverages, that is in cells of five rows down to two, a floor under the variance comes into force.
_FLOOR_FROM, _FLOOR_FULL = 0.2, 0.5


def robust_covariance(scores: Array, roots: Array, bread: Array, unit: Array) -> Array:
    """HC3 for single rows, and for clusters the correction of Mancl and DeRouen.

    `scores` and `roots` are (n, k); the roots' outer products add up to the inverse of `bread`. A unit that nearly
    fixes a coefficient by itself has nearly no residual, whatever its variance, so the pooled variance is its floor.
    """
    totals = np.zeros((unit.max() + 1, len(bread)))
    np.add.at(totals, unit, scores)
    directions, owner = _directions(roots, bread, unit)
    leverage, fitted = (np.einsum("ij,ij->i", directions @ bread, other) for other in (directions, totals[owner]))
    room = 1 - np.minimum(leverage, _LARGEST_LEVERAGE)
    if len(totals) == len(unit):
        totals /= room[np.argsort(owner), None]
    else:
        np.add.at(totals, owner, directions * (fitted / room)[:, None])
    cov = bread @ totals.T @ totals @ bread

    residual = fitted / np.maximum(leverage, 1e-12)
    pooled = leverage @ residual**2 / max(leverage @ (1 - leverage), 1e-12)
    floor = pooled * np.clip((leverage - _FLOOR_FROM) / (_FLOOR_FULL - _FLOOR_FROM), 0, 1)
    lacking = (directions * np.sqrt(np.maximum(floor - (residual / room) ** 2, 0))[:, None]) @ bread
    return np.asarray(cov + lacking.T @ lacking)


def _directions(roots: Array, bread: Array, unit: Array) -> tuple[Array, Array]:
    """Each unit's roots, turned so that its block of the hat matrix is diagonal; and the unit of each."""
    if unit.max() + 1 == len(unit):
        return roots, unit
    order, turned = np.argsort(unit, kind="stable"), []
    for rows in np.split(order, np.flatnonzero(np.diff(unit[order])) + 1):
        own = np.asarray(np.linalg.qr(roots[rows], mode="r")) if len(rows) > len(bread) else roots[rows]
        turned.append(np.linalg.eigh(own @ bread @ own.T)[1].T @ own)
    return np.vstack(turned), np.repeat(np.arange(len(turned)), [len(own) for own in turned])
