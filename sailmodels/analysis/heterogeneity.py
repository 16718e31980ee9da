"""Score tests of whether each term modifies the effect, and one test of them all."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._interrupts import checkpoint
from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.data.order import ranks
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.formula.factors import Coding
from sailmodels.inference.likelihood import Maximum
from sailmodels.inference.multiplicity import cauchy_rule, false_discovery_rates, holm
from sailmodels.inference.sandwich import overdispersion
from sailmodels.inference.score_test import score_of, score_pvalue

from .lines import as_line
from .regression import Regression
from .selection import Selection
from .study import Study
from .workbench import Part

# Polynomials of a number's ranks are tested with these degrees of freedom, and count this much in Cauchy's rule.
_DEGREES = {1: 0.5, 2: 0.25, 4: 0.25}
_MOST_TWINS, _LEAST_CORRELATION = 5, 0.2
_FEWEST_IN_A_LEVEL = 5  # In its smallest arm.
_TERMS_PER_TASK = 100


class Shape(NamedTuple):
    """How a term enters its test: orthonormal columns, of which the leading ones are tested if `is_nested`."""

    tested: Array
    own_curve: Array
    is_nested: bool

    @property
    def leading(self) -> Array:
        return self.tested[:, :1] if self.is_nested else self.tested


def heterogeneity_tests(study: Study, selection: Selection, runner: Runner) -> tuple[pd.DataFrame, float]:
    design, n_terms = study.bench.design, len(study.bench.design.terms)
    pvalues = np.empty((0, 2))
    if n_terms:
        tests = _Tests(study)
        tasks = [range(first, min(first + _TERMS_PER_TASK, n_terms)) for first in range(0, n_terms, _TERMS_PER_TASK)]
        pvalues = np.vstack(runner.map(_Tests.run, tests, tasks, "Testing"))
    own = np.nan_to_num(pvalues[:, 0], nan=1.0)
    table = pd.DataFrame(
        {"pvalue": own, "holm": holm(own), "fdr": false_discovery_rates(own), "selected": selection.interaction > 0},
        pd.Index([term.label for term in design.terms], name="term"),
    )
    # Modifiers tend to have main effects, so terms that predict the outcome get half of the weight. A main effect's
    # estimate is independent of its interaction's, which keeps the size (Kooperberg and LeBlanc 2008).
    is_prognostic = selection.main > 0
    return table, cauchy_rule(pvalues[:, 1], 1 / max(n_terms, 1) + is_prognostic / max(is_prognostic.sum(), 1))


class _Tests:
    def __init__(self, study: Study) -> None:
        self._bench = bench = study.bench
        self._controls, self._interactions = study.controls(only_chosen=True), study.interactions(is_shrunk=False)
        self._plain = list(Regression(bench, self._controls).fits())
        self._full = self._with(list(self._interactions.values()))
        # What the covariates predict of the exposure is taken off, so that a flaw in the controls cannot pass for
        # an interaction.
        expected = study.scores if study.chances is None else study.chances[:, 1:]
        known = orthonormal_columns(expected, bench.shares)[0]
        self._surprise = bench.exposure.columns - known @ (known.T @ (bench.exposure.columns * bench.shares[:, None]))
        leading = [self._shape(index).leading for index in range(len(bench.design.terms))]
        self._owner = np.repeat(np.arange(len(leading)), [own.shape[1] for own in leading])
        self._leading = (np.hstack(leading) * np.sqrt(bench.shares)[:, None]).astype(np.float32)

    def _with(self, interactions: list[Part]) -> list[Maximum]:
        parts = [*self._controls, *interactions]
        return list(Regression(self._bench, parts).fits(self._plain[0].params)) if interactions else self._plain

    def run(self, indices: range) -> Array:
        """For each term, its own p-value, and the one that goes into the global test."""
        pvalues = np.full((len(indices), 2), np.nan)
        is_own = np.isin(self._owner, indices)
        correlations = np.abs(self._leading[:, is_own].T @ self._leading)
        for found, index in zip(pvalues, indices):
            checkpoint()
            shape, label = self._shape(index), self._bench.design.terms[index].label
            if not shape.tested.size:
                continue
            twins = [
                self._shape(twin).tested for twin in self._twins(index, correlations[self._owner[is_own] == index])
            ]
            null = self._full
            if label in self._interactions:
                null = self._with([part for other, part in self._interactions.items() if other != label])
            found[:] = self._test(self._plain, shape, shape.own_curve)
            if twins or null is not self._plain:
                products = [_products(twin, self._bench.exposure.columns) for twin in twins]
                found[0] = self._test(null, shape, np.hstack([shape.own_curve, *twins, *products]))
        return pvalues

    def _twins(self, index: int, correlations: Array) -> list[int]:
        """The terms that are most correlated with one, beyond what chance gives."""
        n_terms = len(self._bench.design.terms)
        largest = np.zeros(n_terms)
        np.maximum.at(largest, self._owner, correlations.max(axis=0))
        largest[index] = 0.0
        least = max(_LEAST_CORRELATION, 2 * np.sqrt(np.log(n_terms) / self._bench.n_people))
        most = int(min(_MOST_TWINS, self._bench.room(10, 4) / (4 + 4 * len(self._bench.exposure))))
        return [twin for twin in np.argsort(-largest, kind="stable")[: max(most, 1)].tolist() if largest[twin] > least]

    def _test(self, null: list[Maximum], shape: Shape, nuisance: Array) -> float:
        bench, tested = self._bench, _products(shape.tested, self._surprise)
        trusts_model = bench.is_table or (bench.family.has_known_variance and bench.sampling.is_simple)
        scores = [score_of(fit, tested[c.rows], nuisance[c.rows], trusts_model) for fit, c in zip(null, bench.copies)]
        if bench.is_table:
            scores = [s._replace(variance=s.variance * (overdispersion(null[0]) or 1.0)) for s in scores]
        width, n_levels = shape.tested.shape[1], len(bench.exposure)
        weights: dict[int, float] = defaultdict(float)
        for degree, weight in _DEGREES.items():
            weights[min(degree, width) if shape.is_nested else width] += weight
        return cauchy_rule([score_pvalue(scores, np.arange(k * n_levels)) for k in weights], list(weights.values()))

    def _shape(self, index: int) -> Shape:
        bench, term = self._bench, self._bench.design.terms[index]
        columns = as_line(term).evaluate(bench.values, bench.design.names)
        is_number = columns.shape[1] == 1 and len(pd.unique(columns[:, 0])) > 2
        if is_number:
            curves = np.polynomial.legendre.legvander(2 * ranks(columns[:, 0], bench.sampling.counts) - 1, 4)[:, 1:]
            own = orthonormal_columns(np.hstack([curves, columns]), bench.shares)[0]
            return Shape(own[:, :4], own, True)
        own = orthonormal_columns(columns, bench.shares)[0]
        if isinstance(term.basis, Coding) or columns.shape[1] == 1:
            return Shape(orthonormal_columns(self._common_levels(columns), bench.shares)[0], own, False)
        return Shape(own, own, False)

    def _common_levels(self, columns: Array) -> Array:
        """Indicators of a factor's levels, with the rare ones pooled."""
        bench = self._bench
        level = pd.factorize(columns @ np.sqrt(np.arange(2, columns.shape[1] + 2) + np.pi))[0]
        people = bench.by_arm(level, bench.sampling.counts / bench.outcome.n_copies)
        is_common = (people.min(axis=0) >= _FEWEST_IN_A_LEVEL) | bench.is_table
        if (~is_common).sum() > 1 and is_common.any():
            level = np.where(is_common[level], level, -1)
        return np.asarray(level[:, None] == np.unique(level)[1:], float)


def _products(columns: Array, exposure: Array) -> Array:
    """With the first column's products first, so that leading ones can be tested alone."""
    return np.asarray(columns[:, :, None] * exposure[:, None, :]).reshape(len(columns), -1)
