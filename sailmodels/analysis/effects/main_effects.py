"""A covariate's own curve at the average exposure, centred over the rows, with all else adjusted for."""

from functools import partial

import numpy as np

from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic
from sailmodels.errors import SailError
from sailmodels.estimation.cells import Cells
from sailmodels.estimation.smoother import Smoother
from sailmodels.solver.blocks import FIRST_TERM


def main_effect(adjustment: Adjustment, label: str) -> Cells:
    """On the link scale, along the term's first variable, with any others at their typical values."""
    rows, (number, (along, *others)) = adjustment.rows, adjustment.fit.term(label)
    if number < FIRST_TERM:
        raise SailError(f"{label!r} is the exposure. Use effects, or dose_response().")
    if rows.design.is_constant_in_strata(along.name):
        raise SailError(f"{along.name!r} is constant within the strata, so it has no effect of its own to estimate.")
    term = rows.design.terms[number - FIRST_TERM]
    points, block, smoother = along.points(), rows.block(term), None
    if along.levels is None and not others and along.name not in rows.design.factor_columns:
        smoother = Smoother.of(rows, along, settings.MAIN_EFFECT_SMOOTHNESS, adjustment.information)
        points, block = smoother.points, smoother.penalised(rows.weak_ridge)
    blocks = [other for _, other in adjustment.covariate_blocks() if set(other.variables) != set(term.variables)]
    regression = adjustment.refit([*blocks, *adjustment.interactions, block])
    held = {other.name: other.column([other.typical] * len(points)) for other in others}
    contrasts = np.zeros((len(points), len(regression.ridge)))
    contrasts[:, regression.spans[-1]] = block.at({along.name: along.column(points), **held})
    curve = (smoother.estimates(regression) if smoother else regression.deferred_estimates()).combined(contrasts)
    return Cells.of(curve, points, curve.df)


def _selected_main_effects(adjustment: Adjustment) -> dict[str, Cells]:
    """Of the largest terms that the sparse fit selected."""
    fit, labels = adjustment.fit, []
    for label in fit.terms.query("main").nlargest(settings.MOST_SAVED_MAIN_EFFECTS, "main_size").index:
        names = [variable.name for variable in fit.term(label)[1]]
        if fit.identifiers.isdisjoint(names) and not fit.design.is_constant_in_strata(names[0]):
            labels.append(label)
    return dict(
        zip(labels, adjustment.runner.in_threads(partial(main_effect, adjustment), labels, len(adjustment.rows)))
    )


MAIN_EFFECTS = Topic("main_effects", "The covariates' curves", dict[str, Cells], _selected_main_effects)
