"""A covariate's own curve at the average exposure, centred over the rows, with all else adjusted for.

A number gets a penalised spline, as a dose does. The propensity is left out, since it is a function of the covariates
and would take a part of each one's curve.
"""

from dataclasses import replace

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.adjustment.shrunk_model import PROPENSITY
from sailmodels.analysis.modifiers.bends import modifier_spline
from sailmodels.analysis.modifiers.curves import over_smoothness
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import ColumnBlock
from sailmodels.data.order import quantiles
from sailmodels.data.table import as_numbers
from sailmodels.data.variables import Variable
from sailmodels.errors import SailError
from sailmodels.solver.kernels.structures import FIRST_TERM

from .cells import Cells


def main_effect(adjustment: Adjustment, label: str) -> Cells:
    """On the link scale, along the term's first variable, with any others at their typical values."""
    rows, (number, (along, *others)) = adjustment.rows, adjustment.record.fit.term(label)
    if number < FIRST_TERM:
        raise SailError(f"{label!r} is the exposure. Use effects, or dose_response().")
    if rows.design.is_constant_in_strata(along.name):
        raise SailError(f"{along.name!r} is constant within the strata, so it has no effect of its own to estimate.")
    term = rows.design.terms[number - FIRST_TERM]
    points, block, roughness = along.points(), rows.block(term), np.zeros(0)
    if along.levels is None and not others and along.name not in rows.design.factor_columns:
        points, block, roughness = _spline(adjustment, along)
    adjusted = zip(adjustment.set.terms, adjustment.blocks())
    blocks = [own for piece, own in adjusted if piece.label != PROPENSITY and set(own.variables) != set(term.variables)]
    regression = Regression(rows, [*blocks, *adjustment.interactions, block])
    at = {
        along.name: along.column(points),
        **{other.name: other.column([other.typical] * len(points)) for other in others},
    }
    contrasts = np.zeros((len(points), len(regression.ridge)))
    contrasts[:, regression.spans[-1]] = block.at(at)
    fitted = (
        over_smoothness(regression, fit, roughness, settings.MAIN_EFFECT_SDS, settings.BELIEF_IN_LINE)
        if len(roughness)
        else regression.estimate(fit)
        for fit in regression.fits()
    )
    estimates = [estimate.combined(contrasts) for estimate in fitted]
    values, within, between = rows.sampling.distribution(estimates)
    return Cells(points, values[None], within, between, rows.sampling.pooled_df(estimates))


def _spline(adjustment: Adjustment, variable: Variable) -> tuple[list[float], ColumnBlock, Array]:
    rows = adjustment.rows
    x = as_numbers(rows.values[variable.name], variable.name)
    spread = np.unique(quantiles(x, np.linspace(0, 1, settings.CURVE_QUANTILES), rows.sampling.count))
    spline, roughness = modifier_spline(rows, variable, spread, df=settings.MAIN_EFFECT_DF)
    roughness = adjustment.information * roughness
    points = variable.grid if len(variable.grid) <= settings.FEW_DOSES else np.union1d(variable.grid, spread)
    return (
        points.tolist(),
        replace(spline, ridge=rows.weak_ridge + roughness / settings.DOSE_SD_OF_FIRST_FIT**2),
        roughness,
    )


def selected_main_effects(adjustment: Adjustment) -> dict[str, Cells]:
    """Of the largest terms that the sparse fit selected."""
    fit, found = adjustment.record.fit, {}
    for label in fit.terms.query("main").nlargest(settings.MOST_SAVED_MAIN_EFFECTS, "main_size").index:
        variables = fit.term(label)[1]
        if fit.identifiers.isdisjoint(own.name for own in variables) and not fit.design.is_constant_in_strata(
            variables[0].name
        ):
            found[label] = main_effect(adjustment, label)
    return found
