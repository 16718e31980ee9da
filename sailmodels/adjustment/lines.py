"""Which terms are adjusted for as straight lines: all of them, unless they are too many for the study.

Then the selected ones stay, and the others fade out together: they keep a share w of their coefficients. w falls as
they crowd the study, and rises again if they share signal between the exposure and the outcome.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator, cg

from sailmodels._types import Array
from sailmodels.estimation.likelihood import inverse
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import RefitRows
from sailmodels.estimation.score_test import pvalues_of_scores, scores_of
from sailmodels.formula.terms import Term

from . import settings
from .selection import Selected


class Lines(NamedTuple):
    ridges: dict[int, float]  # By the position of each term that is adjusted for, with the strongest first.
    kept: float  # w
    shared_signal: float  # The z of the unselected terms; 0 where it was not needed.
    n_left_out: int  # Selected terms that there were too few rows for.


def crowding(rows: RefitRows) -> float:
    """The columns of plain regression on every line, as a share of what they are estimated from.

    That is the rows or the events. For an exposure that varies between clusters, it is also the clusters, of which a
    column spends the share of its variance that lies between them.
    """
    terms = [
        rows.design.exposure,
        *rows.design.prespecified,
        *(rows.design.terms[index].line for index in _candidates(rows)),
    ]
    share = sum(term.width for term in terms) / _capacity(rows)
    if not rows.sampling.is_clustered or share > 1:
        return share
    totals, shares = rows.sampling.totals, rows.shares
    between = [
        np.sum(totals(rows.block(term).columns * shares[:, None]) ** 2 / totals(shares)[:, None]) for term in terms
    ]
    return max(share, between[0] / len(rows.exposure_block) * sum(between) / rows.sampling.residual_df(0))


def is_crowded(rows: RefitRows) -> bool:
    return bool(_candidates(rows)) and crowding(rows) > settings.CROWDED[0]


def _capacity(rows: RefitRows) -> float:
    share = settings.CROWDED[0]
    return min(rows.units.max_columns(rows.n_people, 1 / share) / share, rows.effective_size)


def _candidates(rows: RefitRows) -> list[int]:
    adjusted = set(rows.design.adjusted)
    return [index for index in range(len(rows.design.terms)) if index not in adjusted]


def strongest_lines(rows: RefitRows, selected: Selected) -> Lines:
    """Where nothing confounds."""
    candidates = _candidates(rows)
    if len(candidates) > settings.MOST_CURVED_TERMS:
        strength = selected().sizes
        candidates = sorted(candidates, key=lambda index: -strength[index])[: settings.MOST_CURVED_TERMS]
    return Lines(dict.fromkeys(candidates, 0.0), 1.0, 0.0, 0)


def confounding_lines(rows: RefitRows, exposure: Array, selected: Selected) -> Lines:
    terms, candidates = rows.design.terms, _candidates(rows)
    if not is_crowded(rows):
        return Lines(dict.fromkeys(candidates, 0.0), 1.0, 0.0, 0)
    strength = selected().sizes
    candidates.sort(key=lambda index: -strength[index])
    n_fixed = sum(term.width for term in [rows.design.exposure, *rows.design.prespecified])
    n_selected = np.count_nonzero(strength[candidates])
    widths = n_fixed + np.cumsum([terms[index].line.width for index in candidates[:n_selected]])
    n_whole = int(np.searchsorted(widths, settings.CROWDED[0] * _capacity(rows), side="right"))
    # A term this strong is no accident among so many (Donoho and Johnstone 1994).
    n_clear = min(int(np.sum(strength[candidates] > np.sqrt(2 * np.log(len(terms))))), n_whole)
    clear = [terms[index] for index in candidates[:n_clear]]
    z = shared_signal(rows, exposure, clear, [terms[index].line for index in candidates[n_clear:]])
    share = crowding(rows)
    called_for = np.interp(z, settings.SHARED_SIGNAL, (0, 1)) * np.interp(share, settings.OVERCROWDED, (1, 0))
    kept = float(1 - np.interp(share, settings.CROWDED, (0, 1)) * (1 - called_for))
    ridges = dict.fromkeys(candidates[:n_whole], 0.0)
    if kept:  # The other columns leave each about 1 − share of its information.
        ridges |= dict.fromkeys(candidates[n_whole:], rows.information * (1 - share) * (1 - kept) / kept)
    return Lines(ridges, kept, z, 0 if kept else int(n_selected) - n_whole)


def shared_signal(rows: RefitRows, exposure: Array, adjusted: list[Term], others: list[Term]) -> float:
    """The size of the z statistic of a test that some other terms, all together, confound the effect.

    It is the score test, in the outcome's model, of their ridge prediction of the exposure. Without the ridge that is
    Hausman's (1978) test of the estimates with and without them. With it, the terms may outnumber the rows.
    """
    if not others:
        return 0.0
    blocks = [rows.block(term) for term in [*rows.design.always_in, *adjusted]]
    fit, roots = Regression(rows, blocks).stacked(), np.sqrt(rows.shares)[:, None]
    known = np.hstack([roots, *(block.columns * roots for block in blocks)])
    bread = inverse(known.T @ known + 1e-10 * np.eye(known.shape[1]))

    def residual(columns: Array) -> Array:
        return np.asarray(columns - known @ (bread @ (known.T @ columns)))

    x = np.empty((sum(term.width for term in others), len(rows)), np.float32)
    for term, end in zip(others, np.cumsum([term.width for term in others])):
        columns = term.evaluate(rows.values, rows.design.names)
        columns = (columns - rows.shares @ columns) * roots
        x[end - term.width : end] = (columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-100)).T

    def kernel(vector: Array) -> Array:
        return residual((x @ residual(vector).astype(np.float32)) @ x)

    ridge = max(len(x) / rows.n_people, settings.LEAST_SHARED_RIDGE)
    system = LinearOperator((len(rows),) * 2, lambda vector: kernel(vector) + ridge * vector, dtype=float)
    exposures = residual(exposure * roots).T
    predicted = np.column_stack([kernel(cg(system, column, rtol=1e-4, maxiter=50)[0]) for column in exposures])
    scores = scores_of(fit, (predicted / roots)[:, :, None], predicted[:, :, None][..., :0], None)
    pvalue = np.nan_to_num(pvalues_of_scores(fit.sampling, [scores], [1]), nan=1.0).min()
    return float(-special.ndtri(max(pvalue / 2, 1e-300)))
