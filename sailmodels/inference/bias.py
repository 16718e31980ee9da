"""The bias of a partial likelihood's maximum, which exaggerates every effect where columns are many beside events."""

import numpy as np

from sailmodels._types import Array
from sailmodels.sampling.estimate import Estimate

from .likelihood import Refit

_MOST_SHRINKING = 0.2


def without_bias(fit: Refit, estimate: Estimate, share: float) -> Estimate:
    """The coefficients less a share of their bias. That shrinks them, and so their errors."""
    if not share or fit.is_separated:
        return estimate
    bias, pulled = share * partial_likelihood_bias(fit), fit.information @ fit.params
    shrinking = np.clip(bias @ pulled / max(fit.params @ pulled, fit.n_columns, 1.0), 0, _MOST_SHRINKING)
    if not fit.sampling.is_grouped:  # The sandwich of single rows is already a little small.
        shrinking = 0.0
    return estimate.transformed(fit.params - bias, np.eye(len(bias)) * (1 - shrinking))


def partial_likelihood_bias(fit: Refit) -> Array:
    """Half the sum of the coefficients' second derivatives in the units' weights: the infinitesimal jackknife.

    Only the terms that grow with the number of columns are kept. Both act as a shift in each row's η: its own unit's
    pull on it, and half its variance.
    """
    here, sampling = fit.derivatives, fit.sampling
    pulled = here.hessian_times(fit.x)
    from_risk_set = pulled / np.maximum(here.curvature, 1e-300)[:, None] @ fit.bread
    totals = sampling.totals(here.scores(fit.x))
    deviations = sampling.deviations(totals)
    own = totals[sampling.owner] / (1 if sampling.is_grouped else sampling.counts[:, None])
    shift = np.einsum("ij,ij->i", from_risk_set, own + from_risk_set @ (deviations.T @ deviations) / 2)
    return np.asarray(-fit.bread @ (shift @ pulled))
