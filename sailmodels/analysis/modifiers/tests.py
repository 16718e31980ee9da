"""Score tests of whether each term modifies the effect, and one test of them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._interrupts import checkpoint
from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import ColumnBlock
from sailmodels.analysis.terms import as_line
from sailmodels.data.order import ranks
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.formula.factors import Coding
from sailmodels.inference.likelihood import Refit
from sailmodels.inference.multiplicity import cauchy_rule, false_discovery_rates, holm
from sailmodels.inference.sandwich import overdispersion
from sailmodels.inference.score_test import score_of, score_pvalue

_TERMS_PER_TASK = 100
_DEGREE_WEIGHTS = list(settings.TEST_DEGREES.values())


class Shape(NamedTuple):
    """How a term enters its test: orthonormal columns, of which the leading ones are tested if `is_nested`."""

    tested: Array
    main_effect: Array
    is_nested: bool

    @property
    def leading(self) -> Array:
        return self.tested[:, :1] if self.is_nested else self.tested


@dataclass(frozen=True)
class Heterogeneity:
    table: pd.DataFrame  # term, pvalue, holm, fdr, selected
    pvalue: float  # Of the global test.


def heterogeneity_tests(adjustment: Adjustment) -> Heterogeneity:
    terms, selected = adjustment.rows.design.terms, adjustment.record.fit.terms
    n_terms, pvalues = len(terms), np.empty((0, 1 + len(settings.TEST_DEGREES)))
    if n_terms:
        tasks = [range(first, min(first + _TERMS_PER_TASK, n_terms)) for first in range(0, n_terms, _TERMS_PER_TASK)]
        pvalues = np.vstack(Runner(adjustment.runner.n_jobs).map(_Tests.run, _Tests(adjustment), tasks, "Testing"))
    each = np.nan_to_num(pvalues[:, 0], nan=1.0)
    table = pd.DataFrame({"term": [term.label for term in terms], "pvalue": each})
    table = table.assign(holm=holm(each), fdr=false_discovery_rates(each), selected=selected["interaction"].to_numpy())
    # Modifiers tend to have main effects, so terms that predict the outcome get half of the weight. A main effect's
    # estimate is independent of its interaction's, which keeps the size (Kooperberg and LeBlanc 2008).
    is_prognostic = selected["main"].to_numpy()
    weights = 1 / max(n_terms, 1) + is_prognostic / max(is_prognostic.sum(), 1)
    return Heterogeneity(table, cauchy_rule(pvalues[:, 1:], np.outer(weights, _DEGREE_WEIGHTS)))


class _Tests:
    def __init__(self, adjustment: Adjustment) -> None:
        self._rows = rows = adjustment.rows
        self._blocks = adjustment.blocks(only_chosen=True)
        self._interactions: dict[str, list[ColumnBlock]] = {}
        for adjusted, block in zip(adjustment.set.interactions, adjustment.interactions):
            if adjusted.is_chosen:
                self._interactions.setdefault(adjusted.label, []).append(block)
        self._plain = list(Regression(rows, self._blocks).fits())
        self._full = self._with_interactions(but=None)
        # What the covariates predict of the exposure is taken off, so that a flaw in the adjustment cannot pass for
        # an interaction (Robinson 1988).
        exposure = rows.exposure_block.columns
        known = orthonormal_columns(rows.exposure.expected(adjustment.scores), rows.shares)[0]
        self._exposure_residual = exposure - known @ (known.T @ (exposure * rows.shares[:, None]))
        leading = [self._shape(index).leading for index in range(len(rows.design.terms))]
        self._owner = np.repeat(np.arange(len(leading)), [columns.shape[1] for columns in leading])
        self._leading = (np.hstack(leading) * np.sqrt(rows.shares)[:, None]).astype(np.float32)

    def _with_interactions(self, but: str | None) -> list[Refit]:
        interactions = [block for label, blocks in self._interactions.items() if label != but for block in blocks]
        blocks = [*self._blocks, *interactions]
        return list(Regression(self._rows, blocks).fits(self._plain[0].params)) if interactions else self._plain

    def run(self, indices: range) -> Array:
        """For each term, its own p-value, and then those of each degree that go into the global test."""
        pvalues = np.full((len(indices), 1 + len(_DEGREE_WEIGHTS)), np.nan)
        is_in_task = np.isin(self._owner, indices)
        correlations = np.abs(self._leading[:, is_in_task].T @ self._leading)
        for found, index in zip(pvalues, indices):
            checkpoint()
            shape, label = self._shape(index), self._rows.design.terms[index].label
            if not shape.tested.size:
                continue
            twins = [
                self._shape(twin).tested for twin in self._twins(index, correlations[self._owner[is_in_task] == index])
            ]
            null = self._with_interactions(but=label) if label in self._interactions else self._full
            found[1:] = by_degree = self._test(self._plain, shape, shape.main_effect)
            if twins or null is not self._plain:
                products = [_products(twin, self._rows.exposure_block.columns) for twin in twins]
                by_degree = self._test(null, shape, np.hstack([shape.main_effect, *twins, *products]))
            found[0] = cauchy_rule(by_degree, _DEGREE_WEIGHTS)
        return pvalues

    def _twins(self, index: int, correlations: Array) -> list[int]:
        """The terms that are most correlated with one, beyond what chance gives."""
        n_terms = len(self._rows.design.terms)
        largest = np.zeros(n_terms)
        np.maximum.at(largest, self._owner, correlations.max(axis=0))
        largest[index] = 0.0
        least = max(settings.LEAST_TWIN_CORRELATION, 2 * np.sqrt(np.log(n_terms) / self._rows.n_people))
        most = int(min(settings.MOST_TWINS, self._rows.max_columns(10, 4) / (4 + 4 * len(self._rows.exposure_block))))
        return [twin for twin in np.argsort(-largest, kind="stable")[: max(most, 1)].tolist() if largest[twin] > least]

    def _test(self, null: list[Refit], shape: Shape, nuisance: Array) -> list[float]:
        rows, tested = self._rows, _products(shape.tested, self._exposure_residual)
        dispersion = 1.0 if rows.family.has_known_variance and rows.sampling.is_simple else None
        if rows.is_aggregated:
            dispersion = overdispersion(null[0]) or 1.0
        scores = [
            score_of(fit, tested[copy.positions], nuisance[copy.positions], dispersion)
            for fit, copy in zip(null, rows.copies)
        ]
        width, n_levels = shape.tested.shape[1], len(rows.exposure_block)
        widths = [min(degree, width) if shape.is_nested else width for degree in settings.TEST_DEGREES]
        pvalues = {k: score_pvalue(rows.sampling, scores, np.arange(k * n_levels)) for k in set(widths)}
        return [pvalues[k] for k in widths]

    def _shape(self, index: int) -> Shape:
        rows, term = self._rows, self._rows.design.terms[index]
        columns = as_line(term).evaluate(rows.values, rows.design.names)
        is_number = columns.shape[1] == 1 and len(pd.unique(columns[:, 0])) > 2
        if is_number:
            curves = np.polynomial.legendre.legvander(2 * ranks(columns[:, 0], rows.sampling.counts) - 1, 4)[:, 1:]
            main = orthonormal_columns(np.hstack([curves, columns]), rows.shares)[0]
            return Shape(main[:, :4], main, True)
        main = orthonormal_columns(columns, rows.shares)[0]
        if isinstance(term.basis, Coding) or columns.shape[1] == 1:
            return Shape(orthonormal_columns(self._common_levels(columns), rows.shares)[0], main, False)
        return Shape(main, main, False)

    def _common_levels(self, columns: Array) -> Array:
        """Indicators of a factor's levels, with the rare ones pooled."""
        rows = self._rows
        level = pd.factorize(columns @ np.sqrt(np.arange(2, columns.shape[1] + 2) + np.pi))[0]
        people = rows.by_arm(level, rows.observed.people)
        is_common = (people.min(axis=0) >= settings.FEWEST_IN_A_LEVEL) | rows.is_aggregated
        if (~is_common).sum() > 1 and is_common.any():
            level = np.where(is_common[level], level, -1)
        return np.asarray(level[:, None] == np.unique(level)[1:], float)


def _products(columns: Array, exposure: Array) -> Array:
    """With the first column's products first, so that leading ones can be tested alone."""
    return np.asarray(columns[:, :, None] * exposure[:, None, :]).reshape(len(columns), -1)
