"""Q of every solution of a path, at every lambda of it."""

import math

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point

from .penalties import penalty_value


@entry_point
def add_penalties(
    groups: Array,
    values: Array,
    ends: Array,
    kinds: Array,
    weights: Array,
    concavity: float,
    lambdas: Array,
    out: Array,
) -> None:
    """out[k, i] += the penalty of solution k at lambdas[i].

    Solution k is values[ends[k]:ends[k + 1]], with the coefficients of each group together. `kinds` and `weights` are
    the groups'.
    """
    for k in range(len(out)):
        squares = 0.0
        for a in range(ends[k], ends[k + 1]):
            group = groups[a]
            squares += values[a] ** 2
            if a + 1 == ends[k + 1] or groups[a + 1] != group:
                h, squares = math.sqrt(squares), 0.0
                for i in range(len(lambdas) if weights[group] else 0):
                    out[k, i] += penalty_value(kinds[group], concavity, lambdas[i] * weights[group], h)
