"""The effect along a modifier: free at each level of a factor, and a penalised spline in a number."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.effects.empty_arms import allowing_empty_arms
from sailmodels.analysis.effects.standardized import scales_by_refit, standardized
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.data.levels import level_numbers
from sailmodels.data.table import Values
from sailmodels.data.variables import Variable
from sailmodels.errors import SailError
from sailmodels.estimation.cells import Cells
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.estimation.smoother import Smoother
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimates import DeferredEstimates

from .baseline import anchored, with_baseline


def curve_cells(adjustment: Adjustment, estimand: Estimand) -> dict[str, Cells]:
    """On each scale, the means at every level of the modifier, or at points enough to interpolate between."""
    variable = estimand.modifier
    assert variable is not None
    is_covariate = variable.name in adjustment.rows.design.blocks_of_variable
    adjustment = (adjustment if is_covariate else with_baseline(adjustment)[0]).primary
    others = [block for block in adjustment.interactions if is_covariate and block.variables != (variable.name,)]
    along = _along_a_number if variable.levels is None else _at_levels
    return along(adjustment, [*adjustment.blocks(), *others], variable, estimand)


def textbook_cells(adjustment: Adjustment, estimand: Estimand) -> Cells:
    """From the adjusters, with the modifier's terms as they are written and their products with the exposure."""
    rows, variable = adjustment.rows, estimand.modifier
    assert variable is not None
    terms = [term for term in rows.design.terms if term.variables == [variable.name]]
    if not terms or rows.study is not None:
        raise SailError(
            f"The prespecified table needs {variable.name!r} as a term of its own in the formula, and one outcome for "
            "each person. Drop estimator=."
        )
    blocks = [rows.block(term).with_ridge(rows.no_ridge) for term in [*rows.design.always_in, *terms]]
    regression = Regression(rows, [*blocks, rows.joint_block(terms).with_ridge(rows.no_ridge).times_exposure()])
    coefficients = regression.textbook_estimates(rows.exposure.usual)
    found = standardized(adjustment, regression, coefficients, estimand, [estimand.scale])
    return Cells.compared(found.means(estimand.scale), estimand)


def _at_levels(
    adjustment: Adjustment, blocks: list[ColumnBlock], variable: Variable, estimand: Estimand
) -> dict[str, Cells]:
    rows, levels = adjustment.rows, variable.points()
    cells: dict[str, Cells] = {}
    blocks = [*blocks, *adjustment.by_level(rows.block_from((variable.name,), partial(_indicators, variable)))]
    for scales, is_averaged in scales_by_refit(rows.family):
        regression = adjustment.refit(blocks, adjustment.link_weights, is_averaged)
        coefficients = regression.deferred_estimates(adjustment.start)
        cells |= _cells(adjustment, regression, coefficients, replace(estimand, at=levels), scales)
    level = level_numbers(rows.values[variable.name], levels)
    return {scale: with_sparse_cells(rows, level, cells[scale], scale) for scale in cells}


def _along_a_number(
    adjustment: Adjustment, blocks: list[ColumnBlock], variable: Variable, estimand: Estimand
) -> dict[str, Cells]:
    rows = adjustment.rows
    smoother = Smoother.of(rows, variable, settings.MODIFIER_SMOOTHNESS, adjustment.information)
    main = smoother.penalised(rows.weak_ridge, settings.BEND_SD_OF_MAIN_EFFECT)
    blocks = [
        *blocks,
        main,
        *adjustment.times_propensity(smoother.line),
        smoother.penalised(rows.no_ridge).times_exposure(),
    ]
    regression = adjustment.refit(blocks, adjustment.link_weights, is_averaged=True)
    coefficients = smoother.estimates(regression, adjustment.start)
    cells = _cells(adjustment, regression, coefficients, replace(estimand, at=smoother.points), rows.family.scales)
    return {scale: allowing_empty_arms(rows, estimand, scale, own) for scale, own in cells.items()}


def _cells(
    adjustment: Adjustment,
    regression: Regression,
    coefficients: DeferredEstimates,
    estimand: Estimand,
    scales: Sequence[str],
) -> dict[str, Cells]:
    assert estimand.modifier is not None
    if estimand.modifier.name in adjustment.rows.design.blocks_of_variable:
        found = standardized(adjustment, regression, coefficients, estimand, scales)
        return {scale: Cells.compared(found.condensed(scale), estimand) for scale in scales}
    on_link = standardized(adjustment, regression, coefficients, estimand, ["link"]).means("link")
    anchor = partial(anchored, link=adjustment.rows.family.link, baselines=np.array(estimand.at, float))
    return {scale: Cells.compared(on_link.mapped(partial(anchor, scale=scale)), estimand) for scale in scales}


def with_sparse_cells(rows: AnalysedRows, level: Array, cells: Cells, scale: str) -> Cells:
    """NaN where a mean cannot be estimated. A risk of 0 or 1 in n people can be, and may be off by 3/n (Hanley and
    Lippman-Hand 1983), although its residuals are all 0."""
    is_known = rows.estimable(level)
    if scale != "difference" or not rows.family.has_risks:
        return cells.known_where(is_known)
    people = rows.by_arm(level, rows.observed.people)
    is_extreme = (people > 0) & ~is_known & rows.exposure.varies_within(rows.observed, level)
    errors = np.broadcast_to(is_extreme * 1.5 / np.maximum(people, 1), cells.means.shape).ravel()
    within = np.vstack([cells.within, np.diag(errors)[errors > 0]])
    return replace(cells, within=within).known_where(is_known | is_extreme)


def _indicators(variable: Variable, values: Values) -> Array:
    levels = variable.points()
    return np.eye(len(levels))[level_numbers(values[variable.name], levels), 1:]
