"""Score tests of whether each term has a main effect, beside the exposure and the other terms.

A first round tests each term beside those that the analysis chose. Some of those were chosen by chance, and make the
residuals too small. So the second round, which counts, has only those of them that passed Holm's bound in the first,
the term's twins, and every term's straight line where the study has room for them all.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.adjustment.lines import crowding
from sailmodels.adjustment.settings import CROWDED
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.modifiers.shapes import Twins, shapes_of, shapes_of_numbers
from sailmodels.analysis.modifiers.smooth_tests import (
    SmoothTest,
    in_tasks,
    over_degrees,
    smooth_pvalues,
    worth_retesting,
)
from sailmodels.estimation.likelihood import Refit
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.sampling.multiplicity import holm

Pieces = list[tuple[str | None, ColumnBlock]]  # With the label of the term whose test leaves each one out.


class _Subject(NamedTuple):
    term: int
    twins: list[int]
    crowd: Array | None  # Of any further twins.


def main_effect_pvalues(adjustment: Adjustment, modifiers: Collection[str]) -> Array:
    """`modifiers` are the terms whose interactions are clear, and so belong in every null model."""
    rows, terms = adjustment.rows, adjustment.rows.design.terms
    if not terms:
        return np.empty(0)
    mains = adjustment.covariate_blocks()
    interactions = zip(adjustment.set.interactions, adjustment.interactions)
    always: Pieces = [(None, block) for piece, block in interactions if piece.label in modifiers]

    def tested(pieces: Pieces, subjects: list[_Subject]) -> Array:
        return over_degrees(in_tasks(adjustment, _Tests.of, _Tests(adjustment, pieces + always), subjects))

    chosen: Pieces = [(piece.label, block) for piece, block in mains if piece.is_chosen]
    pvalues = tested(chosen, [_Subject(index, [], None) for index in range(len(terms))])
    clear = {term.label for term, bound in zip(terms, holm(pvalues)) if bound < settings.CLEAR_PVALUE}
    clear &= {label for label, _ in chosen}  # Hundreds of correlated terms may pass on one effect that was missed.
    kept = {*clear, *modifiers, *rows.design.adjuster_labels}
    pieces: Pieces = [(piece.label, block) for piece, block in mains if piece.label in kept]
    has_room, present = crowding(rows) <= CROWDED[0], {label for label, _ in pieces}
    lacking = [term for term in terms if term.label not in present and (has_room or term.label in kept)]
    pieces += [(term.label, rows.block(term.line)) for term in lacking]
    again = worth_retesting(pvalues, settings.FEWEST_REFITTED if has_room else settings.FEWEST_RETESTED)
    twins = (finder := Twins(rows)).of(again)
    pvalues[again] = tested(pieces, list(map(_Subject, twins, twins.values(), finder.crowds(twins))))
    return pvalues


class _Tests:
    def __init__(self, adjustment: Adjustment, pieces: Pieces) -> None:
        self._rows, self._pieces = adjustment.rows, pieces
        self._labels = {label for label, _ in pieces}

    def _fits(self, but: str | None) -> list[Refit]:
        blocks = [block for label, block in self._pieces if but is None or label != but]
        return list(Regression(self._rows, blocks).fits())

    def of(self, subjects: list[_Subject]) -> Array:
        rows, terms, tests = self._rows, self._rows.design.terms, []
        needed = sorted({own for index, twins, _ in subjects for own in (index, *twins)})
        shapes = dict(zip(needed, shapes_of(rows, [terms[index] for index in needed])))
        for index, twins, crowd in subjects:
            others = [*(shapes[twin] for twin in twins), *shapes_of_numbers(rows, [] if crowd is None else [crowd])]
            nuisance = np.hstack([np.empty((len(rows), 0)), *(other.main_effect for other in others)])
            label = terms[index].label
            tests.append(SmoothTest(label if label in self._labels else None, shapes[index], nuisance))
        return smooth_pvalues(rows, tests, self._fits, np.ones((len(rows), 1)))
