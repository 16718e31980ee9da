"""A refit's coefficients as an `Estimate`: with the model's own variance, R's sandwich, or a corrected sandwich.

The influence of a row is bread × its score, where the bread is the inverse of the information (Huber 1967).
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


def model_estimate(fit: Refit, dispersion: float | None = None) -> Estimate:
    """With the variance φ·bread. `dispersion` is an estimate of φ for counts, whose own is 1."""
    is_estimated = fit.family.has_free_dispersion or dispersion is not None
    errors = covariance_roots(fit.bread * (dispersion or fit.scale))
    residuals = Residuals(fit.n_columns) if is_estimated else None
    return Estimate(fit.params, np.zeros(fit.x.shape), errors, residuals, SCALED if dispersion else MODEL)


def robust_estimate(fit: Refit, factor: float, has_t: bool) -> Estimate:
    """The plain sandwich, times a factor for small samples."""
    influence = fit.derivatives.scores(fit.x) @ fit.bread * np.sqrt(factor)
    return Estimate(fit.params, influence, influence[:0], Residuals(fit.n_columns) if has_t else None, ROBUST)


def corrected_estimate(fit: Refit, is_unbiased: bool, keeps_hc2: bool = False) -> Estimate:
    """Each unit's residuals are multiplied by a power of I − H, for its block H of the hat matrix.

    With `is_unbiased` the power is −½. That is HC2 for single rows (MacKinnon and White 1985), and CR2 for clusters
    (Bell and McCaffrey 2002). Otherwise it is −1, which errs on the wide side: HC3, or Mancl and DeRouen's (2001).
    Single rows get HC3 outside least squares too, since there an outlying row also draws the fitted variance to itself.
    """
    sampling, bread = fit.sampling, fit.bread
    scores, is_grouped = fit.derivatives.scores(fit.x), sampling.n_units < len(fit.x)
    directions, owner = _directions(fit.roots, bread, sampling.owner) if is_grouped else (fit.roots, sampling.owner)
    people = np.ones(len(owner)) if is_grouped or sampling.is_grouped else sampling.counts
    pulled = directions @ bread
    leverage = np.einsum("ij,ij->i", pulled, directions) / people
    fitted = np.einsum("ij,ij->i", pulled, sampling.totals(scores)[owner] if is_grouped else scores) / people**1.5
    left = 1 - np.minimum(leverage, LARGEST_LEVERAGE)
    if is_grouped:
        # These are (left^-½ − 1) / leverage, and (1 / left − 1) / leverage. A unit's first row takes its correction.
        fitted_share = 1 / (left + np.sqrt(left)) if is_unbiased else 1 / left
        by_unit = sparse.csr_array((fitted * fitted_share, (owner, np.arange(len(owner)))))
        scores[sampling.first_rows] += by_unit @ directions
        roots = directions @ covariance_roots(bread).T
        hat = HatMatrix(pulled * _weight_roots(fit, owner)[:, None], leverage, owner, roots=roots)
    else:
        if is_unbiased:
            left = np.maximum(left - fit.derivatives.baseline_leverage / people, 1 - LARGEST_LEVERAGE)
            left = np.sqrt(left) if keeps_hc2 or fit.family.is_least_squares else left
        scores /= left[:, None]
        loadings = pulled * (_weight_roots(fit) / np.sqrt(people))[:, None]
        hat = HatMatrix(loadings, leverage, None, people, fit.family.excess_kurtosis(fit.outcome, fit.derivatives))
    residuals = Residuals(fit.n_columns, hat if is_unbiased else None)
    estimate = Estimate(fit.params, scores @ bread, scores[:0], residuals, CORRECTED)
    if is_unbiased and is_grouped:  # Its degrees of freedom allow for units of high leverage.
        return allowing_separation(fit, estimate)

    # A unit that nearly fixes a coefficient by itself has nearly no residual, so the pooled variance is its floor.
    residual = fitted / np.maximum(leverage, 1e-12)
    pooled = (people * leverage) @ residual**2 / max((people * leverage) @ (1 - leverage), 1e-12)
    floor = pooled * np.clip((leverage - _FLOOR_FROM) / (_FLOOR_FULL - _FLOOR_FROM), 0, 1)
    lacking = floor - (residual / left) ** 2
    return allowing_separation(fit, estimate.with_errors(pulled[lacking > 0] * np.sqrt(lacking[lacking > 0])[:, None]))


def averaged_with_model_variance(fit: Refit, keeps_hc2: bool) -> Estimate:
    """For independent rows whose variance follows from their mean: the mean of HC3 and the model's own variance.

    With few events a sandwich is noisy, and it is least where the estimate is most extreme (Kauermann and Carroll
    2001).
    """
    robust = corrected_estimate(fit, True, keeps_hc2)
    assert robust.residuals is not None and robust.residuals.hat is not None
    hat, half = robust.residuals.hat, np.sqrt(0.5)
    # Fitted risks are too extreme by about the leverage, which makes their variances too small.
    covariance = weighted_squares(hat.loadings, hat.people * (1 + hat.leverage))
    errors = np.vstack([robust.other_errors, covariance_roots(covariance)])
    influence = np.multiply(robust.influence, half, out=robust.influence)
    residuals = robust.residuals._replace(hat=hat._replace(kurtosis=0.0), share=0.5)
    return Estimate(fit.params, influence, half * errors, residuals, AVERAGED)


def _weight_roots(fit: Refit, units: Array | None = None) -> Array:
    """A weight multiplies a row's score, and so its SD, where the information has only its root."""
    weight, counts = fit.outcome.weight, fit.sampling.counts
    if units is None:
        return np.asarray(np.sqrt(weight / counts))
    return np.asarray(np.sqrt(fit.sampling.totals(weight) / fit.sampling.totals(counts))[units])


def allowing_separation(fit: Refit, estimate: Estimate) -> Estimate:
    """Under separation the sandwich shrinks with the vanishing residuals, where the truth is that nothing is known."""
    return estimate.with_errors(covariance_roots(fit.bread)) if fit.is_separated else estimate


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
