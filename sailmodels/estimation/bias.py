"""The bias of a likelihood's maximum, which exaggerates every effect where columns are many beside events."""

import numpy as np

from sailmodels._types import Array
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome

from .likelihood import Refit

_MOST_FIRTH_STEPS = 40


def without_bias(fit: Refit, share: float) -> Refit:
    """The refit with a share of its bias taken off, where its family has a rule for that."""
    if not share:
        return fit.settled()
    if not fit.family.is_multinomial(fit.outcome):
        settled = _firth(fit, share).settled()
        return settled if settled.is_borrowed == fit.is_borrowed else _firth(settled, share)
    fit = fit.settled()
    return fit if fit.is_separated else fit.moved(-share * partial_likelihood_bias(fit)).settled()


def has_bias_rule(family: Family, outcome: Outcome) -> bool:
    return family.is_multinomial(outcome) or family.firth_residual(np.zeros(1)) is not None


def _firth(fit: Refit, share: float) -> Refit:
    """Solves Σ xᵢ·(residualᵢ + hᵢ·(½ − μᵢ)) = 0, for the leverages h (Firth 1993). It is finite under separation."""
    for _ in range(_MOST_FIRTH_STEPS):
        per_leverage = fit.family.firth_residual(fit.eta + fit.outcome.offset)
        assert per_leverage is not None
        added = share * fit.leverage * fit.sampling.counts * per_leverage
        score = (fit.derivatives.residual + added) @ fit.x - fit.ridge * fit.params
        # A row of leverage h weighs 1 + h in the equations, so a plain Newton step would overshoot.
        step = fit.bread @ score / (1 + share * fit.leverage.max() / 2)
        if step @ score < 1e-7:
            break
        fit = fit.moved(step, 2.0)
    return fit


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
