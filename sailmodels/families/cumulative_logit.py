"""The likelihood of proportional odds, with its thresholds profiled out as Cox's baseline hazard is.

With P(Y ≤ k) = F(αₖ − η) for the logistic F, a row of level k has the chance (McCullagh 1980)

    F(αₖ − η) − F(αₖ₋₁ − η) = F(αₖ − η)·(1 − F(αₖ₋₁ − η))·(1 − exp(αₖ₋₁ − αₖ)).

The last factor holds no η, so the Hessian in the thresholds is tridiagonal.
"""

import math

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, kernel

from .response import SMALLEST_CURVATURE, Response

# The rows of `Response.room`, which has a column for each level. Column k has the threshold above level k.
THRESHOLD, ODDS, TOTAL, GRADIENT, DIAGONAL, COUPLING, STEP, PIVOT = range(8)
ROOM_ROWS = 8
_LARGEST_ETA = 150.0
_MOST_STEPS, _LONGEST_STEP = 200, 2.0
_LAST_STEP = 1e-6  # Newton's method squares the error, so what is left is of the size of rounding.


@kernel
def _newton_step(response: Response, risk: Array) -> float:
    """Move the thresholds, for each row's exp η. Return the longest part of Newton's whole step."""
    y, weight, room = response.y, response.weight, response.room
    top = room.shape[1] - 1
    for k in range(top + 1):
        room[ODDS, k] = math.exp(max(min(-room[THRESHOLD, k], _LARGEST_ETA), -_LARGEST_ETA))
        room[GRADIENT, k] = room[DIAGONAL, k] = room[COUPLING, k] = room[STEP, k] = 0.0
    for i in range(len(y)):
        k = int(y[i])
        if k < top:
            below = 1.0 / (1.0 + risk[i] * room[ODDS, k])
            room[GRADIENT, k] += weight[i] * (1.0 - below)
            room[DIAGONAL, k] += weight[i] * max(below * (1.0 - below), SMALLEST_CURVATURE)
        if k > 0:
            below = 1.0 / (1.0 + risk[i] * room[ODDS, k - 1])
            room[GRADIENT, k - 1] -= weight[i] * below
            room[DIAGONAL, k - 1] += weight[i] * max(below * (1.0 - below), SMALLEST_CURVATURE)
    for k in range(1, top):
        pull = 1.0 / math.expm1(min(room[THRESHOLD, k] - room[THRESHOLD, k - 1], _LARGEST_ETA))
        room[GRADIENT, k] += room[TOTAL, k] * pull
        room[GRADIENT, k - 1] -= room[TOTAL, k] * pull
        room[COUPLING, k] = room[TOTAL, k] * pull * (1.0 + pull)
        room[DIAGONAL, k] += room[COUPLING, k]
        room[DIAGONAL, k - 1] += room[COUPLING, k]

    for k in range(top):  # Thomas's algorithm.
        share = room[COUPLING, k] / room[PIVOT, k - 1] if k else 0.0
        room[PIVOT, k] = max(room[DIAGONAL, k] - share * room[COUPLING, k], 1e-300)
        room[STEP, k] = room[GRADIENT, k] + share * room[STEP, k - 1]
    longest = 0.0
    for k in range(top - 1, -1, -1):
        room[STEP, k] = (room[STEP, k] + room[COUPLING, k + 1] * room[STEP, k + 1]) / room[PIVOT, k]
        longest = max(longest, abs(room[STEP, k]))
    length = _LONGEST_STEP / max(longest, _LONGEST_STEP)
    for k in range(1, top):  # No gap may lose more than half.
        closing = room[STEP, k - 1] - room[STEP, k]
        if closing > 0:
            length = min(length, 0.5 * (room[THRESHOLD, k] - room[THRESHOLD, k - 1]) / closing)
    for k in range(top):
        room[THRESHOLD, k] += length * room[STEP, k]
    return longest


@entry_point
def ordinal_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    """The thresholds start from those of the last call. Every level must have some weight."""
    y, weight, offset, room = response.y, response.weight, response.offset, response.room
    top, risk, centre, total = room.shape[1] - 1, curvature, 0.0, 0.0
    for k in range(top + 1):
        room[TOTAL, k] = 0.0
    for i in range(len(y)):
        room[TOTAL, int(y[i])] += weight[i]
        centre, total = centre + weight[i] * (offset[i] + eta[i]), total + weight[i]
    centre /= total
    for i in range(len(y)):
        risk[i] = math.exp(max(min(offset[i] + eta[i] - centre, _LARGEST_ETA), -_LARGEST_ETA))
    for _ in range(_MOST_STEPS):
        if not _newton_step(response, risk) > _LAST_STEP:
            break

    for k in range(top):
        room[ODDS, k] = math.exp(max(min(-room[THRESHOLD, k], _LARGEST_ETA), -_LARGEST_ETA))
    for k in range(top + 1):
        room[STEP, k] = -math.expm1(room[THRESHOLD, k - 1] - room[THRESHOLD, k]) if 0 < k < top else 1.0
    for i in range(len(y)):
        k = int(y[i])
        at_most = 1.0 / (1.0 + risk[i] * room[ODDS, k]) if k < top else 1.0
        at_least = 1.0 / (1.0 + 1.0 / (risk[i] * room[ODDS, k - 1])) if k > 0 else 1.0
        losses[i] = -weight[i] * math.log(max(at_most * at_least * room[STEP, k], 1e-300))
        residual[i] = weight[i] * (at_most - at_least)
        spread = at_most * (1.0 - at_most) + at_least * (1.0 - at_least)
        curvature[i] = weight[i] * max(spread, SMALLEST_CURVATURE)
