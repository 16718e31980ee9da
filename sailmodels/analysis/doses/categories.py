"""The effect in each band of a dose, with the test of trend over the bands' medians."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.classes import Classes, classes_of
from sailmodels.analysis.effects.standardized import scales_by_refit
from sailmodels.analysis.topic import Topic
from sailmodels.data.order import quantiles
from sailmodels.estimation.cells import Cells
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.standardized import Standardization
from sailmodels.fitted.estimand import show, show_apart

from .basis import DoseBasis, check_is_dose
from .curve import cells_along
from .tests import pvalues_beyond


@dataclass(frozen=True)
class DoseCategories:
    table: pd.DataFrame  # category, lowest, median, n, and any events
    cells: dict[str, Cells]  # By scale, with a point for each category.
    trend_pvalue: float


def dose_categories(adjustment: Adjustment, cuts: Any = settings.DOSE_CATEGORIES) -> DoseCategories:
    basis = DoseBasis.of(adjustment)
    adjustment, rows, classes = basis.adjustment, basis.rows, _categories(basis, cuts)
    indicators, members = np.eye(len(classes.labels))[:, 1:], classes.level == np.arange(len(classes.labels))[:, None]
    counts = rows.sampling.count
    medians = np.array([quantiles(basis.doses[own], 0.5, None if counts is None else counts[own]) for own in members])
    people = np.bincount(classes.level, rows.observed.people * rows.sampling.first_of_each_person(classes.level))
    events = np.bincount(classes.level, rows.events)
    lowest = [basis.doses[own].min() for own in members]
    lowest = [lowest[0], *np.unique(cuts)] if np.ndim(cuts) else lowest
    table = pd.DataFrame({"category": classes.labels, "lowest": lowest}).assign(
        median=medians, n=np.round(people).astype(int)
    )
    table = table.assign(events=np.round(events).astype(int)) if rows.family.counts_events else table

    block = rows.block_from((), lambda _: indicators[classes.level])
    at = (indicators - block.centre) @ block.transform
    is_known = np.vectorize(rows.family.effective_size)(np.bincount(classes.level, rows.observed.people), events) > 0
    cells: dict[str, Cells] = {}
    for scales, is_averaged in scales_by_refit(rows.family):
        regression = Regression(rows.with_exposure_block(block), adjustment.blocks(), is_averaged=is_averaged)
        regression.ridge[regression.exposure_span] = rows.slight_ridge  # A band without events stays finite.
        found = Standardization(regression, regression.estimates(), scales, at, adjustment.membership)
        cells |= {scale: cells_along(found.means(scale), medians, 0).known_where(is_known) for scale in scales}
    score = (medians[classes.level] - rows.shares @ medians[classes.level]) / np.ptp(medians)
    return DoseCategories(table, cells, float(pvalues_beyond(adjustment, None, score[:, None], np.array([1]))[0]))


def _categories(basis: DoseBasis, cuts: Any) -> Classes:
    """Where many have none of the exposure, they are the first of a number of groups. Few doses are each their own."""
    name, doses, counts = basis.rows.exposure.label, basis.doses, basis.rows.sampling.count
    is_count = isinstance(cuts, int | np.integer) and 2 <= cuts <= settings.MOST_SUBGROUPS
    if is_count and len(np.unique(doses)) <= cuts:
        distinct, level = np.unique(doses, return_inverse=True)
        return Classes(name, level, show_apart(distinct.tolist()))
    is_none = doses == doses.min()
    if not (is_count and (basis.has_step or np.average(is_none, weights=basis.rows.sampling.counts) >= 1 / cuts)):
        return classes_of(name, doses, False, counts, None, cuts)
    least = show(float(doses.min()))
    if cuts == 2:
        return Classes(name, 1 - is_none, [least, f"> {least}"])
    rest = classes_of(name, doses, False, counts, is_none, cuts - 1)
    return Classes(name, (rest.level + 1) * ~is_none, [least, f"> {least} to {rest.labels[0]}", *rest.labels[1:-1]])


DOSE_CATEGORIES = Topic("dose_categories", "The table by category", DoseCategories, dose_categories, check_is_dose)
