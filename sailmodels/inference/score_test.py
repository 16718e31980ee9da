"""Score tests of columns that a fit lacks, with further columns allowed for by projection (Neyman's C(α))."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sailmodels._types import Array
from sailmodels.sampling.estimate import Estimate, Residuals, covariance_roots
from sailmodels.sampling.sampling import Sampling
from sailmodels.sampling.satterthwaite import LARGEST_LEVERAGE, HatMatrix

from .likelihood import Refit, inverse

# A direction is left untested where the null model's columns leave less than this share of its information.
_LEAST_NEW = 1e-5
# Below about this many events behind a direction, a normal tail from the model's variance is too thin.
_FEWEST_EVENTS = 10


class Score(NamedTuple):
    robust: Estimate
    model: Estimate | None  # With the model's own variance, where that is trusted.
    information: Array
    novelty: Array  # The information of the tested columns, as shares of what they had before the projection.
    needs_both: Array  # The columns whose test must pass under both variances.


def score_of(fit: Refit, tested: Array, nuisance: Array, dispersion: float | None) -> Score:
    """The efficient score U = Σ z̃ᵢ·residualᵢ, where z̃ is `tested` less its regression on the fit's columns and
    `nuisance`.

    `dispersion` multiplies the model's own variance. None says that this variance is not to be trusted.
    """
    here, n_nuisance = fit.derivatives, nuisance.shape[1]
    columns = np.hstack([nuisance, tested])
    pulled = here.hessian_times(columns)
    before = np.einsum("ij,ij->j", columns, pulled)
    columns = columns - fit.x @ (fit.bread @ (fit.x.T @ pulled))
    information = columns.T @ here.hessian_times(columns)
    bread = inverse(information[:n_nuisance, :n_nuisance] + _LEAST_NEW * max(before.max(), 1e-300) * np.eye(n_nuisance))
    others = columns[:, :n_nuisance]
    columns = columns[:, n_nuisance:] - others @ (bread @ information[:n_nuisance, n_nuisance:])

    scores, other_roots = here.scores(columns), here.information_roots(others)
    if fit.family.has_independent_rows:  # The residuals that are left after one step in the nuisance columns.
        scores -= columns * (here.curvature * (others @ (bread @ (here.residual @ others))))[:, None]
    information, roots = columns.T @ here.hessian_times(columns), here.information_roots(columns)
    if fit.sampling.n_units < len(roots):
        inflation, hat = _by_unit(fit, roots, other_roots, bread)
    else:
        others_leverage = np.einsum("ij,ij->i", other_roots @ bread, other_roots) + here.baseline_leverage
        leverage = fit.leverage + others_leverage / fit.sampling.counts
        inflation, hat = 1 / np.sqrt(1 - np.minimum(leverage, LARGEST_LEVERAGE))[:, None], None
    value = here.residual @ columns
    robust = Estimate(value, scores * inflation, scores[:0], Residuals(fit.n_columns, hat))
    model = None
    if dispersion:  # Fitted risks are too extreme by about the leverage, which makes the information too small.
        extra = roots * np.sqrt(inflation**2 - 1)
        model = Estimate(value, 0 * scores, covariance_roots(dispersion * (information + extra.T @ extra)), None)
    sizes = np.sqrt(np.maximum(before[n_nuisance:], 1e-300))
    fourth = (roots**4 / np.maximum(here.curvature, 1e-300)[:, None]).sum(axis=0)
    events = np.diag(information) ** 2 / np.maximum(fourth, 1e-300)  # The inverse of the score's excess kurtosis.
    # A partial likelihood with many controls rejects a little too often under either variance alone.
    needs_both = (events < _FEWEST_EVENTS) | (not fit.family.has_independent_rows)
    return Score(robust, model, information, information / np.outer(sizes, sizes), needs_both)


def _by_unit(fit: Refit, roots: Array, other_roots: Array, other_bread: Array) -> tuple[Array, HatMatrix]:
    """(1 − h)^-½ for each row and tested column, where h is its unit's leverage in the direction of that column."""
    totals, owner = fit.sampling.totals, fit.sampling.owner
    variances, explained = totals(roots**2), np.zeros((fit.sampling.n_units, roots.shape[1]))
    for number, column in enumerate(roots.T):
        for fitted, bread in ((fit.roots, fit.bread), (other_roots, other_bread)):
            crossed = totals(fitted * column[:, None])
            explained[:, number] += np.einsum("ij,ij->i", crossed @ bread, crossed)
    leverage = np.minimum(explained / np.maximum(variances, 1e-300), LARGEST_LEVERAGE)
    weights = totals(fit.outcome.weight) / totals(fit.sampling.counts)
    hat = HatMatrix(np.sqrt(variances * weights[:, None]), leverage.mean(axis=1), None)
    return 1 / np.sqrt(1 - leverage)[owner], hat


def score_pvalue(sampling: Sampling, copies: list[Score], columns: Array) -> float:
    """The test of some of the tested columns, pooled over imputed copies. NaN if none of them is new."""
    block = np.ix_(columns, columns)
    shares, directions = np.linalg.eigh(np.mean([score.novelty[block] for score in copies], axis=0))
    kept = columns
    if not (shares > _LEAST_NEW).all():
        n_new = int((shares > _LEAST_NEW).sum())
        if not n_new:
            return np.nan
        kept = columns[np.sort(linalg.qr(directions[:, -n_new:].T, mode="r", pivoting=True)[1][:n_new])]
        block = np.ix_(kept, kept)
    information, chosen = (
        np.mean([score.information[block] for score in copies], axis=0),
        np.eye(len(copies[0].novelty))[kept],
    )
    variants = [[score.model for score in copies if score.model]] if copies[0].model else []
    if not variants or copies[0].needs_both[kept].any():
        variants.append([score.robust for score in copies])
    return max(sampling.joint_test([score.combined(chosen) for score in scores], information) for scores in variants)
