"""Finds the products of two covariates that a fit lacks most."""

import numpy as np

from sailmodels.analysis import settings
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.terms import centred_lines, product
from sailmodels.formula.terms import Term
from sailmodels.inference.likelihood import Refit


class Products:
    """Of the lines of some terms, which come in order of importance."""

    def __init__(self, rows: AnalysedRows, terms: list[Term]) -> None:
        values, names, most = rows.values, rows.design.names, settings.MOST_PAIRED_LINES
        lines = [line for term in terms[:most] for line in centred_lines(term, values, names, rows.shares)][:most]
        is_apart = [[set(first.variables).isdisjoint(second.variables) for first in lines] for second in lines]
        self._lines, self._is_pair = lines, np.triu(np.reshape(is_apart, (len(lines), len(lines)))).astype(bool)
        self._columns = np.hstack([np.empty((len(rows), 0)), *(line.evaluate(values, names) for line in lines)])

    def __len__(self) -> int:
        return int(self._is_pair.sum())

    def likeliest(self, fit: Refit) -> list[Term]:
        """By the plain score statistic (Σ xⱼxₖr)² / Σ (xⱼxₖr)², which two products of matrices give for all pairs."""
        columns, residual = self._columns, fit.derivatives.residual[:, None]
        variances = (columns**2).T @ (columns**2 * residual**2 / fit.sampling.counts[:, None])
        statistics = np.where(
            self._is_pair, (columns.T @ (columns * residual)) ** 2 / np.maximum(variances, 1e-300), -1
        )
        best = np.argsort(-statistics, axis=None, kind="stable")[: min(settings.PRODUCTS_PER_ROUND, len(self))]
        return [product(self._lines[j], self._lines[k]) for j, k in zip(*np.unravel_index(best, statistics.shape))]
