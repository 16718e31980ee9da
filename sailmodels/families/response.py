"""The outcome as kernels see it."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array

from .outcome import Outcome

LARGEST_EXPONENT = 300.0
SMALLEST_CURVATURE = 1e-12


class Response(NamedTuple):
    """A family's kernel takes this and η. It writes each row's share of the loss L, which is half the weighted
    deviance; the residual −∂L/∂η; and the curvature, a diagonal stand-in for ∂²L/∂η².

    Its arrays are writable and contiguous, so that one compiled version serves all. `room` is written to, so a
    response serves one thread.
    """

    family: int
    y: Array
    weight: Array
    offset: Array
    n_copies: int
    people: Array  # In each row. Empty for one.
    first: Array  # These three say which rows are compared, as a `RiskIndex` does. Empty where rows are independent.
    last: Array
    restarts: Array
    room: Array

    @staticmethod
    def of(code: int, outcome: Outcome) -> "Response":
        y, weight, offset = (np.require(a, float, ["C", "W"]) for a in (outcome.y, outcome.weight, outcome.offset))
        none = np.empty(0, np.int64)
        count = np.empty(0) if outcome.count is None else np.require(outcome.count, float, ["C", "W"])
        return Response(
            code, y, weight, offset, int(outcome.n_copies), count, none, none, np.empty(0, bool), np.empty((0, 0))
        )
