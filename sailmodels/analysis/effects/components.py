"""Each part's share in a mixture's effect (Keil et al. 2020)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.exposure.mixture import Mixture
from sailmodels.analysis.topic import Answers, Topic

from .estimators import BOUNDS, effect_table


def _components(adjustment: Adjustment) -> pd.DataFrame:
    """The effect of raising one part alone. Its weight is its share of those with the same sign, with that sign."""
    rows, (regression, coefficients) = adjustment.rows, adjustment.primary.adjusted
    exposure, usual, term = rows.exposure, rows.exposure.usual, rows.design.exposure
    assert isinstance(exposure, Mixture)
    contrasts = np.zeros((term.width, len(regression.ridge)))
    contrasts[:, regression.exposure_span] = rows.exposure_block.transform / term.width
    contrasts[:, regression.spans[0]] = np.diff(np.eye(term.width)) @ regression.blocks[0].transform
    intervals = coefficients.combined(contrasts).intervals()
    table = effect_table("", replace(usual, pairs=usual.pairs * term.width), intervals, rows.plan.options.alpha)
    sizes = pd.Series(np.abs(intervals.value))
    weights = intervals.value / sizes.groupby(np.sign(intervals.value)).transform("sum")
    return table.assign(component=exposure.parts, weight=weights)[["component", *BOUNDS, "pvalue", "weight", "measure"]]


def _notes(answers: Answers) -> Iterator[str]:
    exposure = answers.exposure
    assert isinstance(exposure, Mixture)
    highest = (answers.design.exposure.mixture or {})["q"] - 1
    yield (
        f"Each of {exposure.part_names} was scored by its {exposure.step}, from 0 to {highest}. Every model "
        "held all the scores, and the joint effect is the sum of theirs: that of raising all by one (Keil et al. 2020)."
    )
    if any(len(tied) for _, tied, _ in (answers.design.exposure.mixture or {})["scores"]):
        yield f"A value that filled a whole {exposure.step} had the mean of the scores that it spanned."


COMPONENTS = Topic(
    "components", "The mixture's parts", pd.DataFrame, _components, lambda plan: plan.exposure.check_has_parts(), _notes
)
