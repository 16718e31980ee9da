"""The plain product of a term with the exposure, in the model that its test has."""

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.estimation.rows import ColumnBlock, products
from sailmodels.formula.factors import Coding
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Term

from .shapes import Twins, shapes_of

COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


def _product_terms(adjustment: Adjustment) -> pd.DataFrame:
    """For each term: the change in the exposure's effect, on the link scale, for a unit of a number or for the second
    of two levels. A dose's effect is that of one unit. NaN where the term or the exposure has several columns."""
    terms = adjustment.rows.design.terms
    rows, found = adjustment.rows, np.full((len(terms), len(COLUMNS)), np.nan)
    sizes = np.nan_to_num(adjustment.fit.terms[["interaction_size", "main_size"]].to_numpy())
    is_one_column = len(rows.exposure_block) == 1 and not rows.is_empty_arm.any()
    largest = np.lexsort(-sizes.T[::-1])[: settings.MOST_PRODUCT_TERMS * is_one_column]
    lines = {index: terms[index].line for index in largest}
    if lines := {index: line for index, line in lines.items() if line.width == 1 and len(rows.block(line)) == 1}:
        twins = Twins(rows).of(np.array(list(lines)))
        found[list(lines)] = adjustment.runner.map(_product_term, adjustment, list(twins.items()), "Products")
    return pd.DataFrame(found, columns=COLUMNS)


def _rivals(adjustment: Adjustment, index: int, twins: list[int]) -> list[ColumnBlock]:
    """What could pass for this term's interaction: the other clear ones, its twins', and confounding that varies."""
    rows, terms = adjustment.rows, adjustment.rows.design.terms
    clear = [
        block
        for adjusted, block in zip(adjustment.set.interactions, adjustment.interactions)
        if adjusted.is_chosen and adjusted.label != terms[index].label
    ]
    shapes = [shape.tested for shape in shapes_of(rows, [terms[twin] for twin in twins])]
    expected = orthonormal_columns(rows.exposure.expected(adjustment.scores), rows.shares)[0]
    columns = [products(rows.block(terms[index].line).columns, expected), *shapes]
    columns += [products(shape, rows.exposure_block.columns) for shape in shapes]
    return [*clear, rows.block_from((), lambda _: np.hstack(columns)).with_ridge(rows.slight_ridge)]


def _product_term(adjustment: Adjustment, with_twins: tuple[int, list[int]]) -> list[float]:
    rows, line = adjustment.rows, adjustment.rows.design.terms[with_twins[0]].line
    block = rows.block(line).with_ridge(rows.slight_ridge)
    blocks = [*adjustment.blocks(), *_rivals(adjustment, *with_twins), block, block.times_exposure()]
    regression = adjustment.refit(blocks)
    contrast = np.zeros((1, len(regression.ridge)))
    if rows.exposure.arm_values:
        step = (rows.exposure.usual.signs @ rows.exposure_columns(rows.exposure.usual))[0, 0]
    else:
        step = _per_unit(rows.design.exposure.joint, rows.exposure_block.transform)
    contrast[0, -1] = _per_unit(line, block.transform) * step
    intervals = regression.deferred_estimates(adjustment.start).combined(contrast).intervals()
    estimate, lower, upper = intervals.bounds(adjustment.options.alpha)[:, 0]
    return [estimate, intervals.se[0], lower, upper]


def _per_unit(term: Term, transform: Array) -> float:
    """How far a term's one standardised column moves for a unit of its number, or from its reference level."""
    basis, step = term.basis, 1.0
    if isinstance(basis, Coding):
        reference = basis.levels.index(basis.reference)
        step = basis.matrix[1 - reference, 0] - basis.matrix[reference, 0]
    elif isinstance(basis, Spline):
        step = basis(basis.knots[:1], 1)[0, 0]
    return float(step * transform[0, 0])


PRODUCT_TERMS = Topic("product_terms", "The product terms", pd.DataFrame, _product_terms)
