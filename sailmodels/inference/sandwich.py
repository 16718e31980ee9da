"""The covariances of a refit: the model's own, the usual sandwich, and one that holds with many columns."""

import numpy as np
from scipy import sparse, special

from sailmodels._types import Array

from .likelihood import Maximum

_LARGEST_LEVERAGE = 0.9
# Between these leverages, that is in cells of five rows down to two, a floor under the variance comes into force.
_FLOOR_FROM, _FLOOR_FULL = 0.2, 0.5
# Counts are overdispersed at this p-value, where there are enough degrees of freedom to estimate by how much.
_OVERDISPERSED, _FEWEST_DF = 0.01, 10


def model_covariance(fit: Maximum) -> Array:
    return fit.bread * fit.scale


def overdispersion(fit: Maximum) -> float | None:
    """The ratio of the counts' variance to the model's, where it is clearly above 1."""
    if not fit.family.can_be_overdispersed:
        return None
    statistic, df = fit.pearson
    return statistic / df if df >= _FEWEST_DF and special.chdtrc(df, statistic) < _OVERDISPERSED else None


def usual_sandwich(fit: Maximum) -> Array:
    """With the small-sample factors of R's `vcovCL`, or for weights of `svyglm`; with none in `coxph`'s risk sets."""
    sampling, factor = fit.sampling, 1.0
    if fit.family.has_independent_rows and not sampling.is_simple and not sampling.survey:
        factor = sampling.n_independent / max(sampling.n_independent - 1, 1)
        if fit.family.is_linear and not sampling.is_weighted:
            factor *= (sampling.n_people - 1) / max(sampling.n_people - fit.n_columns, 1)
    return np.asarray(factor * sampling.covariance(fit.derivatives.scores(fit.x) @ fit.bread))


def robust_covariance(fit: Maximum, is_unbiased: bool = False) -> Array:
    """HC3 for single rows, and for clusters the correction of Mancl and DeRouen.

    A unit that nearly fixes a coefficient by itself has nearly no residual, whatever its variance, so the pooled
    variance is its floor. `is_unbiased` asks for HC2 for single rows and for matched sets: no wider than is needed.
    """
    sampling, bread = fit.sampling, fit.bread
    if sampling.survey:  # Its design gives the variance.
        return np.asarray(usual_sandwich(fit) + bread * fit.is_separated)
    totals, is_grouped = sampling.totals(fit.derivatives.scores(fit.x)), sampling.n_units < len(fit.x)
    directions, owner = _directions(fit.roots, bread, sampling.owner) if is_grouped else (fit.roots, sampling.owner)
    people = np.ones(len(owner)) if is_grouped or sampling.is_grouped else sampling.counts
    pulled = directions @ bread
    leverage = np.einsum("ij,ij->i", pulled, directions) / people
    fitted = np.einsum("ij,ij->i", pulled, totals[owner]) / people**1.5
    room = 1 - np.minimum(leverage, _LARGEST_LEVERAGE)
    if is_grouped:
        # These are (room^-½ − 1) / leverage, and (1 / room − 1) / leverage.
        fitted_share = 1 / (room + np.sqrt(room)) if is_unbiased and sampling.has_sets else 1 / room
        totals += sparse.csr_array((fitted * fitted_share, (owner, np.arange(len(owner))))) @ directions
    else:
        room = np.sqrt(room) if is_unbiased else room
        totals /= room[np.argsort(owner), None]
    deviations = sampling.deviations(totals) @ bread

    residual = fitted / np.maximum(leverage, 1e-12)
    pooled = (people * leverage) @ residual**2 / max((people * leverage) @ (1 - leverage), 1e-12)
    floor = pooled * np.clip((leverage - _FLOOR_FROM) / (_FLOOR_FULL - _FLOOR_FROM), 0, 1)
    lacking = floor - (residual / room) ** 2
    raised = pulled[lacking > 0] * np.sqrt(lacking[lacking > 0])[:, None]
    # Under separation the sandwich shrinks with the vanishing residuals, where the truth is that nothing is known.
    return np.asarray(deviations.T @ deviations + raised.T @ raised + bread * fit.is_separated)


def _directions(roots: Array, bread: Array, owner: Array) -> tuple[Array, Array]:
    """Each unit's roots, turned so that its block of the hat matrix is diagonal; and the unit of each."""
    sizes, order = np.bincount(owner), np.argsort(owner, kind="stable")
    starts, turned, owners = np.cumsum(sizes) - sizes, [], []
    for size in np.unique(sizes):
        units = np.flatnonzero(sizes == size)
        own = roots[order[starts[units, None] + np.arange(size)]]
        own = np.asarray(np.linalg.qr(own, mode="r")) if size > len(bread) else own
        pulled = (own.reshape(-1, len(bread)) @ bread).reshape(own.shape)
        turns = np.linalg.eigh(pulled @ own.swapaxes(1, 2))[1]
        turned.append((turns.swapaxes(1, 2) @ own).reshape(-1, len(bread)))
        owners.append(np.repeat(units, own.shape[1]))
    return np.vstack(turned), np.concatenate(owners)
