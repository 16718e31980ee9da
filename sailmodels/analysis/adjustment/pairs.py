"""Products of two controls that a fit clearly lacks."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.terms import centred_lines, product
from sailmodels.formula.terms import Term
from sailmodels.inference.likelihood import Refit
from sailmodels.inference.score_test import score_of

_LEVEL = 0.05
_MOST_PAIRS, _MOST_LINES, _SHORTLIST = 10, 150, 12


def find_pairs(rows: AnalysedRows, terms: list[Term], refit: Callable[[list[Term]], Refit], room: float) -> list[Term]:
    """Add the best product while it passes a Bonferroni score test. `refit` gives the fit with some pairs added.

    `terms` come in order of importance. One product of matrices ranks all pairs roughly, and the best are tested.
    """
    values, names = rows.values, rows.design.names
    lines = [line for term in terms for line in centred_lines(term, values, names, rows.shares)][:_MOST_LINES]
    is_open = (
        np.triu([[set(a.variables).isdisjoint(b.variables) for a in lines] for b in lines]) if lines else np.zeros(0)
    )
    n_tests = int(is_open.sum())
    found: list[Term] = []
    if not n_tests:
        return found
    columns = np.hstack([line.evaluate(values, names) for line in lines])
    while len(found) < min(_MOST_PAIRS, room - 1, n_tests):
        fit = refit(found)
        residual = fit.derivatives.residual[:, None]
        spread = (columns**2).T @ (columns**2 * residual**2 / rows.sampling.counts[:, None])
        rough = np.where(is_open, (columns.T @ (columns * residual)) ** 2 / np.maximum(spread, 1e-300), -1)
        best = np.argsort(-rough, axis=None, kind="stable")[: min(_SHORTLIST, n_tests - len(found))]
        first, second = np.unravel_index(best, rough.shape)
        score = score_of(fit, columns[:, first] * columns[:, second], columns[:, :0], None)
        statistics = (
            (np.diag(score.novelty) > 1e-3)
            * score.robust.values**2
            / np.maximum(np.diag(fit.sampling.covariance_of(score.robust)), 1e-300)
        )
        winner = int(statistics.argmax())
        if not special.chdtrc(1, statistics[winner]) * n_tests < _LEVEL:
            break
        found.append(product(lines[first[winner]], lines[second[winner]]))
        is_open[first[winner], second[winner]] = False
    return found
