"""Finds the products of two covariates that a fit lacks most."""

import numpy as np

from sailmodels.estimation.likelihood import Refit
from sailmodels.estimation.rows import RefitRows, side_by_side
from sailmodels.formula.terms import Term
from sailmodels.solver.columns import row_chunks

from . import settings
from .terms import centred_lines, product


class Products:
    """Of the lines of some terms, which come in order of importance."""

    def __init__(self, rows: RefitRows, terms: list[Term]) -> None:
        values, names, most = rows.values, rows.design.names, rows.units.most_paired_lines
        lines = [line for term in terms[:most] for line in centred_lines(term, values, names, rows.shares)][:most]
        is_apart = [[set(first.variables).isdisjoint(second.variables) for first in lines] for second in lines]
        self.lines, self._is_pair = lines, np.triu(np.reshape(is_apart, (len(lines), len(lines)))).astype(bool)
        self._columns = side_by_side([np.empty((len(rows), 0)), *(line.evaluate(values, names) for line in lines)])

    def __len__(self) -> int:
        return int(self._is_pair.sum())

    def likeliest(self, fit: Refit) -> list[Term]:
        """By the plain score statistic (Σ xⱼxₖr)² / Σ (xⱼxₖr)², which two products of matrices give for all pairs."""
        residual, (scores, variances) = fit.derivatives.residual[:, None], np.zeros((2, *self._is_pair.shape))
        sizes = np.abs(residual) / np.sqrt(fit.sampling.counts[:, None])
        for chunk in row_chunks(len(residual), 4 * len(scores)):
            columns = self._columns[chunk]
            squares = columns**2 * sizes[chunk]
            scores += columns.T @ (columns * residual[chunk])
            variances += squares.T @ squares
        statistics = np.where(self._is_pair, scores**2 / np.maximum(variances, 1e-300), -1)
        best = np.argsort(-statistics, axis=None, kind="stable")[: min(settings.PRODUCTS_PER_ROUND, len(self))]
        return [product(self.lines[j], self.lines[k]) for j, k in zip(*np.unravel_index(best, statistics.shape))]
