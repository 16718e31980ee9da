"""The plain product of a term with the exposure, as a regression table would print it."""

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic
from sailmodels.estimation.regression import Regression
from sailmodels.formula.factors import Coding
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Term

COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


def _product_terms(adjustment: Adjustment) -> pd.DataFrame:
    """For each term: the change in the exposure's effect, on the link scale, for a unit of a number or for the second
    of two levels. A dose's effect is that of one unit. NaN where the term or the exposure has several columns."""
    adjustment, terms = adjustment.primary, adjustment.rows.design.terms
    rows, found = adjustment.rows, np.full((len(terms), len(COLUMNS)), np.nan)
    sizes = np.nan_to_num(adjustment.fit.terms[["interaction_size", "main_size"]].to_numpy())
    largest = np.lexsort(-sizes.T[::-1])[: settings.MOST_PRODUCT_TERMS * (len(rows.exposure_block) == 1)]
    lines = {index: terms[index].line for index in largest}
    if lines := {index: line for index, line in lines.items() if line.width == 1 and len(rows.block(line)) == 1}:
        found[list(lines)] = adjustment.runner.map(_product_term, adjustment, list(lines.values()), "Products")
    return pd.DataFrame(found, columns=COLUMNS)


def _product_term(adjustment: Adjustment, line: Term) -> list[float]:
    rows, block = adjustment.rows, adjustment.rows.block(line).with_ridge(adjustment.rows.slight_ridge)
    regression = Regression(rows, [*adjustment.blocks(), block, block.times_exposure()])
    contrast = np.zeros((1, len(regression.ridge)))
    if rows.exposure.arm_values:
        step = (rows.exposure.usual.signs @ rows.exposure_columns(rows.exposure.usual))[0, 0]
    else:
        step = _per_unit(rows.design.exposure, rows.exposure_block.transform)
    contrast[0, -1] = _per_unit(line, block.transform) * step
    intervals = regression.estimates(adjustment.start).combined(contrast).intervals()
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
