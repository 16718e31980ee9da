"""A refit's coefficients as an `Estimate`: with the model's own variance, R's sandwich, or a corrected sandwich.

The influence of a row is bread × its score, where the bread is the inverse of the information (Huber 1967). With
`of`, which has a column of weights for each, the estimate is of some combinations of the coefficients.
"""

import numpy as np
from scipy import sparse

from sailmodels._types import Array
from sailmodels.families.family import weighted_squares
from sailmodels.sampling.estimate import Estimate, Residuals, covariance_roots
from sailmodels.sampling.satterthwaite import LARGEST_LEVERAGE, HatMatrix

from .likelihood import Refit

# Between these leverages, that is in cells of five rows down to two, a floor under the variance comes into force.
_FLOOR_FROM, _FLOOR_FULL = 0.2, 0.5

MODEL, SCALED, ROBUST, CORRECTED, AVERAGED = "model-based", "scaled", "robust", "corrected", "averaged"
REML = "REML"


def model_estimate(fit: Refit, dispersion: float | None = None, of: Array | None = None) -> Estimate:
    """With the variance φ·bread. `dispersion` is an estimate of φ for counts, whose own is 1."""
    is_estimated = fit.family.has_free_dispersion or dispersion is not None
    errors = _model_errors(fit, of) * np.sqrt(dispersion or fit.scale)
    residuals, values = Residuals(fit.n_columns) if is_estimated else None, times(fit.params, of)
    return Estimate(values, np.zeros((len(fit.x), len(values))), errors, residuals, SCALED if dispersion else MODEL)


def times(matrix: Array, of: Array | None) -> Array:
    return matrix if of is None else matrix @ of


def _model_errors(fit: Refit, of: Array | None) -> Array:
    return covariance_roots(times(times(fit.bread, of).T, of))


def robust_estimate(fit: Refit, factor: float, has_t: bool) -> Estimate:
    """The plain sandwich, times a factor for small samples."""
    influence = fit.derivatives.scores(fit.x) @ fit.bread * np.sqrt(factor)
    return Estimate(fit.params, influence, influence[:0], Residuals(fit.n_columns) if has_t else None, ROBUST)


def corrected_estimate(fit: Refit, is_unbiased: bool, keeps_hc2: bool = False, of: Array | None = None) -> Estimate:
    """Each unit's residuals are multiplied by a power of I − H, for its block H of the hat matrix.

    With `is_unbiased` the power is −½. That is HC2 for single rows (MacKinnon and White 1985), and CR2 for clusters
    (Bell and McCaffrey 2002). Otherwise it is −1, which errs on the wide side: HC3, or Mancl and DeRouen's (2001).
    Single rows get HC3 outside least squares too, since there an outlying row also draws the fitted variance to itself.
    """
    if has_groups(fit):
        estimate = _by_units(fit, is_unbiased)
        return estimate if of is None else estimate.combined(of.T)
    sampling, here = fit.sampling, fit.derivatives
    people = np.ones(len(fit.x)) if sampling.is_grouped else sampling.counts
    columns, leverage = (times(fit.bread, of).T @ fit.x.T).T, fit.leverage * sampling.counts / people
    pulled, left = here.information_roots(columns), 1 - np.minimum(leverage, LARGEST_LEVERAGE)
    if is_unbiased:
        left = np.maximum(left - here.baseline_leverage / people, 1 - LARGEST_LEVERAGE)
        left = np.sqrt(left) if keeps_hc2 or fit.family.is_least_squares else left
    loadings = pulled * (_weight_roots(fit) / np.sqrt(people))[:, None]
    hat = HatMatrix(loadings, leverage, None, people, fit.family.excess_kurtosis(fit.outcome, here))
    errors = pulled[:0]
    if leverage.max() > _FLOOR_FROM:
        errors = _floor(pulled, leverage, fit.own_pull / people**1.5, people, left)
    residuals = Residuals(fit.n_columns, hat if is_unbiased else None)
    estimate = Estimate(times(fit.params, of), here.scores(columns) / left[:, None], errors, residuals, CORRECTED)
    return allowing_separation(fit, estimate, of)


def has_groups(fit: Refit) -> bool:
    return fit.sampling.n_units < len(fit.x)


def _by_units(fit: Refit, is_unbiased: bool) -> Estimate:
    sampling, bread, scores = fit.sampling, fit.bread, fit.derivatives.scores(fit.x)
    directions, owner = _directions(fit.roots, bread, sampling.owner)
    pulled = directions @ bread
    leverage = np.einsum("ij,ij->i", pulled, directions)
    fitted = np.einsum("ij,ij->i", pulled, sampling.totals(scores)[owner])
    left = 1 - np.minimum(leverage, LARGEST_LEVERAGE)
    # These are (left^-½ − 1) / leverage, and (1 / left − 1) / leverage. A unit's first row takes its correction.
    fitted_share = 1 / (left + np.sqrt(left)) if is_unbiased else 1 / left
    scores[sampling.first_rows] += (
        sparse.csr_array((fitted * fitted_share, (owner, np.arange(len(owner))))) @ directions
    )
    hat, errors = None, pulled[:0]
    if is_unbiased:  # Its degrees of freedom allow for units of high leverage.
        roots = directions @ covariance_roots(bread).T
        hat = HatMatrix(pulled * _weight_roots(fit, owner)[:, None], leverage, owner, roots=roots)
    else:
        errors = _floor(pulled, leverage, fitted, np.ones(len(owner)), left)
    return allowing_separation(
        fit, Estimate(fit.params, scores @ bread, errors, Residuals(fit.n_columns, hat), CORRECTED)
    )


def _floor(pulled: Array, leverage: Array, fitted: Array, people: Array, left: Array) -> Array:
    """A unit that nearly fixes a coefficient by itself has nearly no residual, so the pooled variance is its floor."""
    residual = fitted / np.maximum(leverage, 1e-12)
    pooled = (people * leverage) @ residual**2 / max((people * leverage) @ (1 - leverage), 1e-12)
    floor = pooled * np.clip((leverage - _FLOOR_FROM) / (_FLOOR_FULL - _FLOOR_FROM), 0, 1)
    lacking = floor - (residual / left) ** 2
    return np.asarray(pulled[lacking > 0] * np.sqrt(lacking[lacking > 0])[:, None])


def averaged_with_model_variance(fit: Refit, keeps_hc2: bool, of: Array | None = None) -> Estimate:
    """For independent rows whose variance follows from their mean: the mean of HC3 and the model's own variance.

    With few events a sandwich is noisy, and it is least where the estimate is most extreme (Kauermann and Carroll
    2001).
    """
    robust = corrected_estimate(fit, True, keeps_hc2, of)
    assert robust.residuals is not None and robust.residuals.hat is not None
    hat, half = robust.residuals.hat, np.sqrt(0.5)
    # Fitted risks are too extreme by about the leverage, which makes their variances too small.
    covariance = weighted_squares(hat.loadings, hat.people * (1 + hat.leverage))
    errors = np.vstack([robust.other_errors, covariance_roots(covariance)])
    influence = np.multiply(robust.influence, half, out=robust.influence)
    residuals = robust.residuals._replace(hat=hat._replace(kurtosis=0.0), share=0.5)
    return Estimate(robust.values, influence, half * errors, residuals, AVERAGED)


def _weight_roots(fit: Refit, units: Array | None = None) -> Array:
    """A weight multiplies a row's score, and so its SD, where the information has only its root."""
    weight, counts = fit.outcome.weight, fit.sampling.counts
    if units is None:
        return np.asarray(np.sqrt(weight / counts))
    return np.asarray(np.sqrt(fit.sampling.totals(weight) / fit.sampling.totals(counts))[units])


def allowing_separation(fit: Refit, estimate: Estimate, of: Array | None = None) -> Estimate:
    """Under separation the sandwich shrinks with the vanishing residuals, where the truth is that nothing is known."""
    return estimate.with_errors(_model_errors(fit, of)) if fit.is_separated else estimate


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
