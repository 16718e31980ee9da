"""A regression of correlated outcomes: by REML for a number, and otherwise by generalised estimating equations.

A weight multiplies what is new in an outcome beyond the person's earlier ones. So the weights of dropout give unbiased
equations under any working covariance (Robins, Rotnitzky and Zhao 1995).
"""

from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.families.correlated import expected_derivatives
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome

from .covariance import Covariance, by_reml, of_residuals
from .occasions import Occasions

_MOST_STEPS, _MOST_ROUNDS, _SETTLED = 50, 15, 1e-6
_SLIGHT_RIDGE = 1e-3  # It keeps a visit without events finite.


class MarginalFit(NamedTuple):
    params: Array
    covariance: Covariance
    x: Array  # Whitened and weighted, so that least squares of `y` on it gives the parameters.
    y: Array


def linearised(family: Family, outcome: Outcome, eta: Array) -> tuple[Array, Array]:
    """What each row's η is multiplied by for a variance of 1, and its Pearson residual. Neither has the weights."""
    _, residual, curvature = expected_derivatives(family, outcome.weighted(1 / outcome.weight), eta)
    sds = np.sqrt(np.maximum(curvature, 1e-100))
    return sds, residual / sds


def fit_marginal(occasions: Occasions, name: str, family: Family, outcome: Outcome, x: Array) -> MarginalFit:
    """For columns of about variance 1, with the intercept first."""
    roots = np.sqrt(outcome.weight / outcome.weight.mean())[:, None]
    if family.is_least_squares:
        covariance = by_reml(occasions, name, x, outcome.y - outcome.offset)
        both = covariance.whitened(np.column_stack([x, outcome.y - outcome.offset])) * roots
        params = np.linalg.solve(both[:, :-1].T @ both[:, :-1], both[:, -1] @ both[:, :-1])
        return MarginalFit(params, covariance, both[:, :-1], both[:, -1])
    ridge = np.full(x.shape[1], _SLIGHT_RIDGE)
    params, last = fit_independent(family, outcome, x, ridge), None
    for number in range(_MOST_STEPS):
        checkpoint()
        if number < _MOST_ROUNDS:
            family = family.estimated(outcome, x @ params)
        sds, errors = linearised(family, outcome, x @ params)
        if last is None or number < _MOST_ROUNDS:
            last = of_residuals(occasions, last.name if last else name, errors, last)
        both = last.whitened(np.column_stack([x * sds[:, None], errors])) * roots
        step = _step(x, both, ridge, params)
        params = params + step
        if np.abs(step).max() < _SETTLED:
            break
    assert last is not None
    return MarginalFit(params, last, both[:, :-1], both[:, :-1] @ (params - step) + both[:, -1])


def fit_independent(family: Family, outcome: Outcome, x: Array, ridge: Array) -> Array:
    """By Fisher scoring."""
    params = np.append(family.null_intercept(outcome), np.zeros(x.shape[1] - 1))
    roots = np.sqrt(outcome.weight / outcome.weight.mean())[:, None]
    for _ in range(_MOST_STEPS):
        sds, errors = linearised(family, outcome, x @ params)
        params = params + (step := _step(x, np.column_stack([x * sds[:, None], errors]) * roots, ridge, params))
        if np.abs(step).max() < _SETTLED:
            break
    return params


def _step(x: Array, both: Array, ridge: Array, params: Array) -> Array:
    """No η moves by more than 2. The intercept has no ridge."""
    crossed, ridge = both.T @ both, np.append(0.0, ridge[1:])
    step = np.linalg.solve(crossed[:-1, :-1] + np.diag(ridge), crossed[:-1, -1] - ridge * params)
    return np.asarray(step / max(np.abs(x @ step).max() / 2, 1.0))
