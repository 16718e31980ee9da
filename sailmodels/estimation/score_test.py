"""Score tests of columns that a fit lacks, with further columns allowed for by projection (Neyman's C(α)).

T tests are made at once. Columns are (n, T, k), and their cross-products (T, k, k). Each column is stored in one
piece, since NumPy is slow along a short last axis.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.sampling.estimate import Estimate, Residuals, covariance_roots
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.sampling import Sampling
from sailmodels.sampling.satterthwaite import LARGEST_LEVERAGE, HatMatrix

from .likelihood import Refit, inverse
from .variance import VarianceRule

# A direction is left untested where the null model's columns leave less than this share of its information.
_LEAST_NEW = 1e-5
# Below about this many events behind a direction, a normal tail from the model's variance is too thin.
_FEWEST_EVENTS = 10


class Scores(NamedTuple):
    robust: Estimate
    model: Estimate | None  # With the model's own variance, where that is trusted.
    information: Array
    sizes: Array  # (T, k): the root of each column's information before the projection.
    needs_both: Array  # (T, k): the columns whose test must pass under both variances.


def _each(function: Callable[[Array], Array], columns: Array) -> Array:
    found = function(columns.reshape(len(columns), -1))
    return found.reshape(len(found), *columns.shape[1:])


def _crossed(left: Array, right: Array) -> Array:
    return np.asarray(left.transpose(1, 2, 0) @ right.swapaxes(0, 1))


def _times(columns: Array, matrices: Array) -> Array:
    return np.asarray(matrices.swapaxes(1, 2) @ columns.transpose(1, 2, 0)).transpose(2, 0, 1)


def _joined(*parts: Array) -> Array:
    joined = np.empty((parts[0].shape[1], sum(part.shape[2] for part in parts), len(parts[0])))
    return np.concatenate([part.transpose(1, 2, 0) for part in parts], axis=1, out=joined).transpose(2, 0, 1)


def scores_of(fit: Refit, tested: Array, nuisance: Array, dispersion: float | None) -> Scores:
    """The efficient score U = Σ z̃ᵢ·residualᵢ, where z̃ is `tested` less its regression on the fit's columns and
    `nuisance`. Its sandwich has each row's term over √(1 − leverage).

    `dispersion` multiplies the model's own variance. None says that this variance is not to be trusted.
    """
    here, (n, _, m) = fit.derivatives, nuisance.shape
    columns = _joined(nuisance, tested)
    pulled = _each(here.hessian_times, columns)
    before = np.einsum("ntk,ntk->tk", columns, pulled)
    columns -= _each(lambda flat: (flat.T @ fit.x @ fit.bread @ fit.x.T).T, pulled)
    others = _joined(columns[..., :m])
    crossed = _crossed(_each(here.hessian_times, others), columns)
    ridge = _LEAST_NEW * np.maximum(before.max(axis=1), 1e-300)
    bread = np.linalg.inv(crossed[..., :m] + ridge[:, None, None] * np.eye(m))
    columns = columns[..., m:] - _times(others, bread @ crossed[..., m:])

    scores = _each(here.scores, columns)
    roots, other_roots = _each(here.information_roots, columns), _each(here.information_roots, others)
    if fit.family.has_intercept:  # The residuals that are left after one step in the nuisance columns.
        step = bread @ np.tensordot(here.residual, others, 1)[..., None]
        scores -= roots * _times(other_roots, step)
    information = _crossed(columns, _each(here.hessian_times, columns))
    if fit.sampling.n_units < n:
        inflation, hat = _by_unit(fit, roots, other_roots, bread)
    else:
        added = np.einsum("ntm,ntm->nt", _times(other_roots, bread), other_roots)
        added += np.reshape(here.baseline_leverage, (-1, 1))
        leverage = fit.leverage[:, None] + added / fit.sampling.counts[:, None]
        inflation, hat = 1 / np.sqrt(1 - np.minimum(leverage, LARGEST_LEVERAGE))[..., None], None
    values, influence = here.residual @ columns.reshape(n, -1), (scores * inflation).reshape(n, -1)
    model = None
    if dispersion:  # Fitted risks are too extreme by about the leverage, which makes the information too small.
        extra = roots * np.sqrt(inflation**2 - 1)
        variances, directions = np.linalg.eigh(dispersion * (information + _crossed(extra, extra)))
        errors = (directions * np.sqrt(np.maximum(variances, 0))[:, None]).transpose(2, 0, 1).reshape(-1, len(values))
        model = Estimate(values, np.zeros(influence.shape), errors, None)
    squares = roots**2
    fourth = np.einsum("n,ntk,ntk->tk", 1 / np.maximum(here.curvature, 1e-300), squares, squares)
    events = np.einsum("tkk->tk", information) ** 2 / np.maximum(fourth, 1e-300)  # 1 / the score's excess kurtosis.
    # A partial likelihood with many columns rejects a little too often under either variance alone.
    needs_both = (events < _FEWEST_EVENTS) | (not fit.family.has_independent_rows)
    robust = Estimate(values, influence, influence[:0], Residuals(fit.n_columns, hat))
    return Scores(robust, model, information, np.sqrt(np.maximum(before[:, m:], 1e-300)), needs_both)


def _by_unit(fit: Refit, roots: Array, other_roots: Array, other_bread: Array) -> tuple[Array, HatMatrix]:
    """(1 − h)^-½ for each row and tested column, where h is its unit's leverage in the direction of that column."""
    totals, n_units = fit.sampling.totals, fit.sampling.n_units
    variances = _each(totals, roots**2)
    explained = np.empty_like(variances)
    for test, column in np.ndindex(roots.shape[1:]):
        of_fit, of_others = (totals(x * roots[:, test, column, None]) for x in (fit.roots, other_roots[:, test]))
        explained[:, test, column] = np.sum(of_fit @ fit.bread * of_fit, axis=1)
        explained[:, test, column] += np.sum(of_others @ other_bread[test] * of_others, axis=1)
    leverage = np.minimum(explained / np.maximum(variances, 1e-300), LARGEST_LEVERAGE)
    weights = totals(fit.outcome.weight) / totals(fit.sampling.counts)
    hat = HatMatrix(np.sqrt(variances.reshape(n_units, -1) * weights[:, None]), leverage.reshape(n_units, -1), None)
    return 1 / np.sqrt(1 - leverage)[fit.sampling.owner], hat


def score_pvalues(
    rule: VarianceRule, fits: list[Refit], tested: Array, widths: Sequence[int], nuisance: Array | None = None
) -> Array:
    """(widths, T): the tests of so many leading columns, beyond a null model's fits. NaN where none of them is new."""
    nuisance, dispersion = tested[..., :0] if nuisance is None else nuisance, rule.score_dispersion(fits[0])
    scores = [scores_of(fit, tested[fit.rows], nuisance[fit.rows], dispersion) for fit in fits]
    return pvalues_of_scores(rule.sampling, scores, widths)


def pvalues_of_scores(sampling: Sampling, each: list[Scores], widths: Sequence[int]) -> Array:
    information, first = np.mean([scores.information for scores in each], axis=0), each[0]
    novelty, selections = information / (first.sizes[:, :, None] * first.sizes[:, None]), []
    for width in widths:
        shares, directions = np.linalg.eigh(novelty[:, :width, :width])
        new = directions * (shares > _LEAST_NEW)[:, None] / first.sizes[:, :width, None]
        selections.append(np.pad(new, ((0, 0), (0, first.sizes.shape[1] - width), (0, 0))))
    pvalues, needs_sandwich = np.zeros((len(widths), len(information))), np.ones((len(widths), 1), bool)
    if first.model is not None:
        pvalues = Estimates(sampling, [scores.model for scores in each if scores.model]).test(information, selections)
        needs_sandwich = np.array([first.needs_both[:, :width].any(axis=1) for width in widths])
    if needs_sandwich.any():
        robust = Estimates(sampling, [scores.robust for scores in each]).test(information, selections)
        pvalues = np.maximum(pvalues, robust * needs_sandwich)
    return np.where([selection.any(axis=(1, 2)) for selection in selections], pvalues, np.nan)


def score_estimate(fit: Refit, score: Array, influence: Array, information: Array) -> Estimate:
    """The score of a check on the model, with the model's own variance where the sampling allows it."""
    if fit.sampling.is_simple:
        return Estimate(score, 0 * influence, covariance_roots(information), None)
    return Estimate(score, influence, influence[:0], Residuals(fit.n_columns))


def chi_squared_test(sampling: Sampling, each: Sequence[tuple[Estimate, Array]]) -> dict[str, float]:
    """From each fit's score and its information. The `statistic` is the χ² that has the same `pvalue`."""
    scores = Estimates(sampling, [score for score, _ in each])
    information = np.mean([information for _, information in each], axis=0)
    df = len(information)
    pvalue = scores.test(information[None], [np.eye(df)[None]]).item()
    statistic = special.chdtri(df, pvalue) if pvalue > 0 else scores.values @ inverse(information) @ scores.values
    return {"statistic": float(statistic), "df": df, "pvalue": pvalue}
