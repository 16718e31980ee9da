"""Score tests of columns that a fit lacks, with further columns allowed for by projection (Neyman's C(α))."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sailmodels._types import Array

from .likelihood import Maximum, inverse
from .pooling import joint_test

# A direction is left untested where the null model's columns leave less than this share of its information.
_LEAST_NEW = 1e-5
# Below about this many events behind a direction, a normal tail from the model's variance is too thin.
_FEWEST_EVENTS = 10


class Score(NamedTuple):
    value: Array
    variance: Array
    novelty: Array  # The information of the tested columns, as shares of what they had before the projection.
    robust: Array  # The sandwich, where `variance` is the model's.
    needs_both: Array  # The columns whose test must pass under both variances.


def score_of(fit: Maximum, tested: Array, nuisance: Array, trusts_model: bool) -> Score:
    """The efficient score of `tested`, in the model of the fit's own columns and `nuisance`."""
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
    leverage = fit.leverage + np.einsum("ij,ij->i", other_roots @ bread, other_roots) / fit.sampling.counts
    inflation = 1 / np.sqrt(1 - np.minimum(leverage, 0.9))[:, None]
    robust = fit.sampling.covariance(scores * inflation)
    information, roots = columns.T @ here.hessian_times(columns), here.information_roots(columns)
    variance = robust
    if trusts_model:  # Fitted risks are too extreme by about the leverage, which makes the information too small.
        extra = roots * np.sqrt(inflation**2 - 1)
        variance = information + extra.T @ extra
    sizes = np.sqrt(np.maximum(before[n_nuisance:], 1e-300))
    fourth = (roots**4 / np.maximum(here.curvature, 1e-300)[:, None]).sum(axis=0)
    events = np.diag(information) ** 2 / np.maximum(fourth, 1e-300)  # The inverse of the score's excess kurtosis.
    # A partial likelihood with many controls rejects a little too often under either variance alone.
    needs_both = (events < _FEWEST_EVENTS) | (not fit.family.has_independent_rows)
    return Score(here.residual @ columns, variance, information / np.outer(sizes, sizes), robust, needs_both)


def score_pvalue(copies: list[Score], columns: Array, df: float = np.inf) -> float:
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
    values = np.array([score.value[kept] for score in copies])
    pvalue, first = joint_test(values, np.mean([score.variance[block] for score in copies], axis=0), df), copies[0]
    if first.robust is not first.variance and first.needs_both[kept].any():
        return max(pvalue, joint_test(values, np.mean([score.robust[block] for score in copies], axis=0), df))
    return pvalue
