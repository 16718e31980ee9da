"""The baseline score: each row's predicted outcome without exposure, for a risk-based analysis (Kent et al. 2020)."""

from functools import partial

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.rows import ColumnBlock
from sailmodels.data.table import Values
from sailmodels.data.variables import Variable
from sailmodels.errors import SailError
from sailmodels.families.links import Link

BASELINE = "baseline"


def with_baseline(adjustment: Adjustment) -> tuple[Adjustment, Variable]:
    """With the score among the values. A row's own outcome is left out of it, or noise would pass for modification."""
    rows, regression = adjustment.rows, adjustment.adjusted[0]
    if not regression.blocks:
        raise SailError("There is no baseline score, since no covariate is adjusted for. Name a covariate in by=.")
    reference, scores = rows.exposure_columns(rows.exposure.usual)[0], []
    for fit in regression.fits(adjustment.start):
        here, x = fit.derivatives, fit.x.copy()
        x[:, regression.exposure_span] = reference
        own = np.einsum("ij,ij->i", x @ fit.bread, here.scores(fit.x)) / fit.sampling.counts
        scores.append(x @ fit.params - own / (1 - np.minimum(fit.leverage, 0.9)))
    score = rows.family.link.inverse(np.concatenate(scores))
    return adjustment.with_values({BASELINE: score}), Variable.describe(BASELINE, score, False, rows.sampling.count)


def baseline_variable(adjustment: Adjustment) -> Variable:
    return with_baseline(adjustment)[1]


def blocks_beside(adjustment: Adjustment, variable: Variable) -> tuple[list[ColumnBlock], Array | None]:
    """What a refit along a variable adjusts for, and its start. The baseline score replaces all but the propensity."""
    rows = adjustment.rows
    if variable.name in rows.design.blocks_of_variable:
        return adjustment.blocks(), adjustment.start
    score = rows.block_from((BASELINE,), partial(_on_link_scale, rows.family.link))
    return [score, *map(rows.block, adjustment.propensity.terms)], None


def _on_link_scale(link: Link, values: Values) -> Array:
    return link(np.asarray(values[BASELINE]))[:, None]
