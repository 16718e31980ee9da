"""`mixture(a, b, c, q=4)`: each part's quantile, from 0 to q − 1 (Keil et al. 2020)."""

import numbers
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.errors import SailError

MIXTURE = "mixture"
# Under this name, values may hold one quantile that every part is set to.
JOINT = "(quantile)"
MOST_QUANTILES = 100


def learn_mixture(parts: dict[str, Array], q: Any = 4) -> dict[str, Any]:
    """The cuts of each part; and the values that fill a whole quantile, with their scores.

    Such a value, as a limit of detection may be, gets the mean of the quantiles that it spans. Every other value keeps
    its own, so that a step of one means the same in each part.
    """
    if isinstance(q, bool) or not isinstance(q, numbers.Real) or q not in range(2, MOST_QUANTILES + 1):
        raise SailError(f"q must be a whole number of quantiles from 2 to {MOST_QUANTILES}, not {q!r}.")
    if len(parts) < 2:
        raise SailError("a mixture needs two or more different parts, as in mixture(lead, cadmium).")
    n_quantiles, learned = int(float(q)), []
    for label, x in parts.items():
        if (n_values := len(np.unique(x))) < n_quantiles:
            remedy = "Leave it out" if n_values == 1 else f"Use q={n_values}, or make it a covariate"
            raise SailError(
                f"the part {label!r} has only {n_values} value(s), too few for {n_quantiles} quantiles. {remedy}."
            )
        breaks = np.quantile(x, np.linspace(0, 1, n_quantiles + 1))
        tied = np.unique(breaks[1:][np.diff(breaks) == 0])
        spans = n_quantiles * np.array([[np.mean(x < value), np.mean(x <= value)] for value in tied]).reshape(-1, 2)
        areas = np.floor(spans) * (spans - (np.floor(spans) + 1) / 2)  # The integral of ⌊u⌋ up to each end.
        learned.append([breaks, tied, np.diff(areas).ravel() / np.diff(spans).ravel()])
    return {"q": n_quantiles, "parts": list(parts), "scores": learned}


def quantile_scores(parts: list[Array], learned: dict[str, Any]) -> Array:
    columns = []
    for x, (breaks, tied, scores) in zip(parts, learned["scores"], strict=True):
        within = np.clip(x, breaks[0], breaks[-1])  # A new row below a limit of detection is like those at it.
        column = np.searchsorted(breaks[1:-1], within).astype(float)
        for value, score in zip(tied, scores):
            column[within == value] = score
        columns.append(column)
    return np.column_stack(columns)
