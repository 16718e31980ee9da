"""Cox's partial likelihood, with Efron's rule for ties.

Of d tied events with mean weight w̄ and risk T, in a risk set of total risk S, the l-th has the set
Sₗ = S − fₗ·T, where fₗ = l/d. Their loss is w̄·Σₗ log(Sₗ / (w̄·(d − l))) − Σ wη, which is 0 for a perfect fit.
"""

import math

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point

from .response import LARGEST_EXPONENT, Response

# The rows of `Response.room`, which has a column for each slot and one more.
AT_RISK, DEATHS, DEATH_WEIGHT, DEATH_RISK, LOG_RISK, CUMULATIVE = range(6)
HAZARD, SPARED = 6, 7  # Σ w̄/Sₗ and Σ w̄·fₗ/Sₗ
SQUARES = 8  # Three rows: Σ w̄/Sₗ², Σ w̄·fₗ/Sₗ² and Σ w̄·fₗ²/Sₗ²
ROOM_ROWS = 11


@entry_point
def efron_loss(response: Response, eta: Array, losses: Array, residual: Array, expected: Array) -> float:
    """The curvature is each row's expected events, which bounds the Hessian. Return what was taken off every η."""
    event, weight, offset, room = response.y, response.weight, response.offset, response.room
    first, last, restarts = response.first, response.last, response.restarts
    largest, n_slots = -math.inf, len(restarts) - 1
    for i in range(len(event)):
        if weight[i] > 0:
            largest = max(largest, offset[i] + eta[i])
    for i in range(len(event)):
        losses[i] = min(offset[i] + eta[i] - largest, 0.0)
        expected[i] = weight[i] * math.exp(max(losses[i], -LARGEST_EXPONENT))
    for s in range(n_slots + 1):
        room[AT_RISK, s] = room[DEATHS, s] = room[DEATH_WEIGHT, s] = room[DEATH_RISK, s] = 0.0
    for i in range(len(event)):
        if last[i] > 0:
            s, dies = last[i] - 1, 1.0 if event[i] * weight[i] > 0 else 0.0
            room[AT_RISK, s] += expected[i]
            room[DEATHS, s] += dies * (response.people[i] if len(response.people) else 1.0)
            room[DEATH_WEIGHT, s] += dies * weight[i]
            room[DEATH_RISK, s] += dies * expected[i]
            if not restarts[first[i]]:
                room[AT_RISK, first[i] - 1] -= expected[i]

    at_risk = 0.0
    for s in range(n_slots - 1, -1, -1):
        deaths, death_weight, death_risk = room[DEATHS, s], room[DEATH_WEIGHT, s], room[DEATH_RISK, s]
        at_risk = max(room[AT_RISK, s] + (0.0 if restarts[s + 1] else at_risk), death_risk)
        log_risk = hazard = spared = square = square_once = square_twice = 0.0
        for gone in range(0, int(deaths), response.n_copies):  # A subject's copies leave together; they are no tie.
            share, fraction = min(response.n_copies, deaths - gone) / deaths, gone / deaths
            remaining = at_risk - fraction * death_risk
            step = share * death_weight / remaining
            log_risk += share * math.log(remaining / (death_weight * (1 - fraction)))
            hazard, spared = hazard + step, spared + fraction * step
            step /= remaining
            square, square_once = square + step, square_once + fraction * step
            square_twice += fraction * fraction * step
        room[LOG_RISK, s], room[HAZARD, s], room[SPARED, s] = log_risk, hazard, spared
        room[SQUARES, s], room[SQUARES + 1, s], room[SQUARES + 2, s] = square, square_once, square_twice
    for s in range(n_slots):
        room[CUMULATIVE, s] = room[HAZARD, s] + (0.0 if restarts[s] else room[CUMULATIVE, s - 1])

    for i in range(len(event)):
        hazard = log_risk = 0.0
        if last[i] > 0:
            s = last[i] - 1
            hazard, log_risk = room[CUMULATIVE, s] - event[i] * room[SPARED, s], room[LOG_RISK, s]
            if not restarts[first[i]]:
                hazard -= room[CUMULATIVE, first[i] - 1]
        losses[i] = weight[i] * event[i] * (log_risk - losses[i])
        expected[i] *= max(hazard, 0.0)
        residual[i] = weight[i] * event[i] - expected[i]
    return largest


@entry_point
def efron_hessian_times(
    x: Array, risk: Array, curvature: Array, first: Array, last: Array, events: Array, squares: Array, room: Array
) -> None:
    """Replace each row of x by its product with ∂²L/∂η². `squares` are the three sums, and `room` is (3, slots + 1)."""
    changing, dying, cumulative = room[0], room[1], room[2]
    for k in range(len(x)):
        own = x[k]
        for s in range(len(changing)):
            changing[s] = dying[s] = 0.0
        for i in range(len(own)):
            changing[last[i]] += risk[i] * own[i]
            if first[i]:
                changing[first[i]] -= risk[i] * own[i]
        for i in events:
            dying[last[i]] += risk[i] * own[i]
        at_risk = 0.0
        for s in range(len(changing) - 1, 0, -1):  # Slot s − 1. Its events are spared a part of its step.
            at_risk += changing[s]
            changing[s] = squares[0, s - 1] * at_risk - squares[1, s - 1] * dying[s]
            dying[s] = squares[1, s - 1] * at_risk - squares[2, s - 1] * dying[s]
        cumulative[0] = 0.0
        for s in range(1, len(changing)):
            cumulative[s] = cumulative[s - 1] + changing[s]
        for i in range(len(own)):
            own[i] = curvature[i] * own[i] - risk[i] * (cumulative[last[i]] - cumulative[first[i]])
        for i in events:
            own[i] += risk[i] * dying[last[i]]
