"""Values a little beyond those that were seen. Where extreme outcomes go with missing values, the extremes of a
covariate are never seen, and seen values alone would make its curve too steep."""

import numpy as np
from scipy import special

from sailmodels._types import Array

_STEPS = np.arange(1, 11) * 0.2  # On the normal scale.
_FEWEST_VALUES, _TAIL = 20, 0.1
_CEILINGS = (1, 100)  # Of shares and percentages.


def tails_of(known: Array) -> tuple[Array, Array]:
    """The values, and the share of the distribution that each has before any is imputed.

    Each tail of the normal quantile plot is carried on as a straight line; towards 0, on the log scale. A tail that
    ends in a tie has met a bound, and so has one that ends at 0.
    """
    ordered, n = np.sort(known), len(known)
    if len(np.unique(ordered)) < _FEWEST_VALUES:
        return np.empty(0), np.empty(0)
    inner = max(int(_TAIL * n), 1)
    end, start = special.ndtri(n / (n + 1)), special.ndtri((n - inner) / (n + 1))
    reach, shares = _STEPS / (end - start), -np.diff(special.ndtr(-end - np.append(0, _STEPS)))
    high = ordered[-1] + reach * (ordered[-1] - ordered[-1 - inner])
    low = ordered[0] - reach * (ordered[inner] - ordered[0])
    if ordered[0] > 0:
        low = ordered[0] * (ordered[0] / ordered[inner]) ** reach
    values = np.concatenate([low, high]) if (ordered % 1).any() else np.round(np.concatenate([low, high]))
    ceiling = next((bound for bound in _CEILINGS if ordered[-1] <= bound), np.inf)
    is_low = (values < ordered[0]) & (ordered[0] < ordered[2]) & ((values > 0) | (ordered[0] < 0))
    is_high = (values > ordered[-1]) & (ordered[-1] > ordered[-3]) & (values < ceiling)
    distinct, member = np.unique(values[is_low | is_high], return_inverse=True)
    return distinct, np.bincount(member, np.tile(shares, 2)[is_low | is_high])
