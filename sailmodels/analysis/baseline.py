"""The baseline score: each row's predicted outcome without exposure, for a risk-based analysis (Kent et al. 2020)."""

from functools import partial

import numpy as np

from sailmodels._types import Array
from sailmodels.data.table import Values
from sailmodels.data.variables import Variable
from sailmodels.errors import SailError
from sailmodels.families.family import Family

from .study import Study
from .workbench import Part

BASELINE = "baseline"


def add_baseline(study: Study) -> Variable:
    """Put the score among the values. A row's own outcome is left out of it, or noise would pass for modification."""
    bench, regression = study.bench, study.adjusted[0]
    if BASELINE not in bench.values:
        reference, scores = bench.exposure_columns(bench.usual)[0], []
        for fit in regression.fits(study.start):
            here, x = fit.derivatives, fit.x.copy()
            x[:, regression.exposure_span] = reference
            own = np.einsum("ij,ij->i", x @ fit.bread, here.scores(fit.x)) / fit.sampling.counts
            scores.append(x @ fit.params - own / (1 - np.minimum(fit.leverage, 0.9)))
        if not regression.parts:
            raise SailError("There is no baseline score, since no covariate is a control. Name a covariate in by=.")
        bench.values[BASELINE] = bench.family.mean(np.concatenate(scores))
    return Variable.describe(BASELINE, bench.values[BASELINE], False, bench.sampling.count)


def parts_beside(study: Study, variable: Variable) -> tuple[list[Part], Array | None]:
    """The controls of a refit along a variable, and its start. The baseline score replaces all but the propensity."""
    if variable.name in study.bench.design.blocks_of_variable:
        return study.controls(), study.start
    score = study.bench.part_from((BASELINE,), partial(_on_link_scale, study.bench.family))
    return [score, *map(study.bench.part, study.plan.propensity.terms)], None


def _on_link_scale(family: Family, values: Values) -> Array:
    return family.link_of(np.asarray(values[BASELINE]))[:, None]
