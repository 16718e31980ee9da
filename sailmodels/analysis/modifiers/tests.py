"""Score tests of whether each term modifies the effect, and one test of them all.

A term's own test has the other clear interactions in its null model, and those of its twins, so that a modifier's
innocent neighbour is not named. The global test needs neither, since under its null hypothesis nothing modifies.
Among very many terms, those with large p-values keep that plain test.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.errors import counted
from sailmodels.estimation.likelihood import Refit
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock, side_by_side
from sailmodels.sampling.multiplicity import cauchy_rule, false_discovery_rates, holm
from sailmodels.solver.blocks import FIRST_TERM

from .shapes import Twins, shapes_of
from .smooth_tests import (
    DEGREE_WEIGHTS,
    SmoothTest,
    in_tasks,
    nested_products,
    over_degrees,
    smooth_pvalues,
    worth_retesting,
)

_PLAIN = -1


@dataclass(frozen=True)
class Heterogeneity:
    table: pd.DataFrame  # term, pvalue, holm, fdr, selected, weighted_fdr
    pvalue: float  # Of the global test.


def heterogeneity_tests(adjustment: Adjustment) -> Heterogeneity:
    terms, selected = adjustment.rows.design.terms, adjustment.fit.terms
    n_terms, each, plain = len(terms), np.empty(0), np.empty((0, len(settings.TEST_DEGREES)))
    if adjustment.rows.is_empty_arm.any() and np.sum(~adjustment.rows.is_empty_arm) < 2:  # No ratio is left to modify.
        each, plain = np.full(n_terms, np.nan), np.full((n_terms, plain.shape[1]), np.nan)
    elif n_terms:
        tests = _Tests(adjustment)
        plain = in_tasks(adjustment, _Tests.plain, tests, range(n_terms))
        each = over_degrees(plain)
        twins = Twins(adjustment.rows).of(worth_retesting(each, settings.FEWEST_RETESTED))
        again = [(index, own) for index, own in twins.items() if own or tests.has_other_interactions(index)]
        each[[index for index, _ in again]] = over_degrees(in_tasks(adjustment, _Tests.adjusted, tests, again))
    table = pd.DataFrame({"term": [term.label for term in terms], "pvalue": each})
    table = table.assign(holm=holm(each), fdr=false_discovery_rates(each), selected=selected["interaction"].to_numpy())
    weights = heredity_weights(adjustment)
    table["weighted_fdr"] = false_discovery_rates(each, weights)
    return Heterogeneity(table, cauchy_rule(plain, np.outer(weights, DEGREE_WEIGHTS)))


def heredity_weights(adjustment: Adjustment) -> Array:
    """Modifiers tend to have main effects, so terms that predict the outcome get half of the weight.

    A main effect's estimate is independent of its interaction's, which keeps the size (Kooperberg and LeBlanc 2008).
    """
    is_prognostic = adjustment.fit.terms["main"].to_numpy()
    return np.asarray(1 / max(len(is_prognostic), 1) + is_prognostic / max(is_prognostic.sum(), 1))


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

    def _with_interactions(self, but: str | None) -> list[Refit]:
        interactions = [block for label, blocks in self._interactions.items() if label != but for block in blocks]
        blocks = [*self._blocks, *interactions]
        return list(Regression(self._rows, blocks).fits(self._plain[0].params)) if interactions else self._plain

    def has_other_interactions(self, index: int) -> bool:
        return bool(self._interactions.keys() - {self._rows.design.terms[index].label})

    def plain(self, indices: list[int]) -> Array:
        """With no interaction in the null model."""
        shapes = shapes_of(self._rows, [self._rows.design.terms[index] for index in indices])
        return self._pvalues([SmoothTest(_PLAIN, shape, shape.main_effect) for shape in shapes])

    def adjusted(self, with_twins: list[tuple[int, list[int]]]) -> Array:
        """With the other clear interactions in the null model, and those of each term's twins."""
        rows, terms, tests = self._rows, self._rows.design.terms, []
        needed = sorted({own for index, twins in with_twins for own in (index, *twins)})
        shapes = dict(zip(needed, shapes_of(rows, [terms[index] for index in needed])))
        for index, twins in with_twins:
            columns = [shapes[twin].tested for twin in twins]
            interactions = [nested_products(twin, rows.exposure_block.columns) for twin in columns]
            null = index if terms[index].label in self._interactions else None
            nuisance = side_by_side([shapes[index].main_effect, *columns, *interactions])
            tests.append(SmoothTest(null, shapes[index], nuisance))
        return self._pvalues(tests)

    def _fits(self, null: int | None) -> list[Refit]:
        """`null` is the term whose own interaction the model lacks; or _PLAIN, for a model without any."""
        if null is None or null == _PLAIN:
            return self._full if null is None else self._plain
        return self._with_interactions(but=self._rows.design.terms[null].label)

    def _pvalues(self, tests: list[SmoothTest]) -> Array:
        return smooth_pvalues(self._rows, tests, self._fits, self._exposure_residual)


def leading_variables(answers: Answers) -> list[str]:
    """The covariates, with those of the terms that are likeliest to modify the effect first."""
    order = np.argsort(answers[HETEROGENEITY].table["pvalue"].to_numpy(), kind="stable")
    hidden = answers.fit.identifiers
    return [name for name in answers.design.covariates_by(order) if name not in hidden]


def pvalue_of(answers: Answers, name: str) -> float:
    """That of a covariate's term; with several terms, the least by Bonferroni. NaN where it has none."""
    terms = [block - FIRST_TERM for block in answers.design.blocks_of_variable.get(name, ()) if block >= FIRST_TERM]
    pvalues = answers[HETEROGENEITY].table["pvalue"]
    return float(min(pvalues.iloc[terms].min() * len(terms), 1.0)) if terms else np.nan


def likely_modifiers(answers: Answers, only_numbers: bool) -> list[str]:
    """The few covariates for which there is evidence, once the number of tests is allowed for."""
    tests, alpha = answers[HETEROGENEITY].table, answers.options.alpha
    least = np.minimum(tests.loc[tests["fdr"] < 2 * alpha, "pvalue"].max(), alpha)
    names = [name for name in leading_variables(answers)[: settings.MOST_CURVES] if pvalue_of(answers, name) <= least]
    return [name for name in names if not only_numbers or len(answers.fit.variable(name).grid) > settings.MOST_GRADES]


def _notes(answers: Answers) -> Iterator[str]:
    if np.isnan(answers[HETEROGENEITY].pvalue):
        return
    yield (
        f"We tested {counted(len(answers.design.terms), 'term')} for modification of the "
        f"{answers.family.effect_name('link')}, by score tests of the product with the exposure, corrected for their "
        "number (Holm 1979), and joined such tests in one global test (Liu and Xie 2020). Subgroups are the levels of "
        "a factor or up to three groups of a number, as equal as its ties allow, unless cut points were given."
    )
    if likely_modifiers(answers, only_numbers=True):
        yield "Curves of the effect are penalised splines, whose intervals allow for smoothing (Marra and Wood 2012)."


HETEROGENEITY = Topic("heterogeneity", "The tests of modifiers", Heterogeneity, heterogeneity_tests, notes=_notes)
