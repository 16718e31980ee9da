"""The dose-response curve: the standardised mean at each dose, overall or in each subgroup.

A plain number gets a penalised spline, whose smoothness is averaged over as that of a modifier's curve is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.classes import Classes
from sailmodels.analysis.effects.cells import Cells
from sailmodels.analysis.effects.standardized import means_along
from sailmodels.analysis.modifiers.curves import by_level, estimable, over_smoothness
from sailmodels.analysis.modifiers.subgroups import indicators_of, variable_classes
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import ColumnBlock
from sailmodels.data.order import quantiles, ranks, weighted_quantiles
from sailmodels.data.variables import Variable
from sailmodels.families.family import Family
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.sampling import Sampling
from sailmodels.solver.kernels.structures import ADJUSTERS, FIRST_TERM

from .basis import AMOUNT, DoseBasis, amounts_of


@dataclass(frozen=True)
class DoseCurves:
    """`cells` has a list for each scale, with the means of each subgroup at `points`. The whole target is one
    subgroup.
    """

    variable: Variable
    points: Array
    has_step: bool  # Between the first two points.
    percentiles: Array  # The 1st, 5th, 50th, 95th and 99th.
    sd: float  # Of the exposure as it is written.
    support: Array  # At each point, the share of people whom the covariates would allow that dose.
    subgroups: list[str]
    ranges: Array  # (subgroups, 2): the least and the greatest dose in each.
    cells: dict[str, list[Cells]]

    def mixing(self, doses: Array) -> Array:
        """(points, doses): cubic interpolation. A dose between none and the least that anyone had counts as that."""
        first, identity = int(self.has_step), np.eye(len(self.points))
        spline = make_interp_spline(self.points[first:], identity[first:], min(3, len(self.points) - first - 1))
        inside = spline(np.clip(doses, self.points[first], self.points[-1]))
        return np.where(doses <= self.points[0], identity[:, :1], inside.T)


def dose_curves(adjustment: Adjustment, classes: Classes | None = None) -> DoseCurves:
    basis = DoseBasis.of(adjustment)
    rows, doses, amount = basis.rows, basis.doses, basis.rows.observed.amount
    classes = classes or Classes("", np.zeros(len(rows), int), [""])
    points, members = _points(basis), classes.level == np.arange(len(classes.labels))[:, None]
    if rows.sampling.is_weighted:
        percentiles = weighted_quantiles(doses, settings.DOSE_PERCENTILES, rows.shares)
    else:
        percentiles = quantiles(doses, settings.DOSE_PERCENTILES, rows.sampling.count)
    cells: dict[str, list[Cells]] = {scale: [] for scale in rows.family.scales}
    is_known = estimable(rows, classes.level)[0]
    for scales, is_averaged in scales_by_refit(rows.family):
        for number, means in enumerate(_means(basis, classes, points, scales, is_averaged)):
            middle = int(np.abs(points - np.median(doses[members[number]])).argmin())
            for scale in scales:
                found = cells_along(rows.sampling, points.tolist(), means[scale], middle)
                cells[scale].append(found if is_known[number] else replace(found, means=found.means * np.nan))
    deviations = amount - rows.shares @ amount
    return DoseCurves(
        variable=Variable.describe(rows.exposure.label, doses, False, rows.sampling.count),
        points=points,
        has_step=basis.has_step and basis.is_penalised,
        percentiles=percentiles,
        sd=float(np.sqrt(rows.shares @ deviations**2 * rows.n_people / (rows.n_people - 1))),
        support=rows.exposure.support(rows.observed, adjustment.scores, amounts_of(rows.design, points)),
        subgroups=classes.labels,
        ranges=np.array([[doses[member].min(), doses[member].max()] for member in members]),
        cells=cells,
    )


def subgroup_curves(adjustment: Adjustment) -> dict[str, DoseCurves]:
    """Those that a saved file keeps: by the covariates whose interactions are largest."""
    adjustment.rows.exposure.check_has_a_curve()
    fit, found = adjustment.record.fit, {}
    order = np.lexsort(-np.nan_to_num(fit.terms[["main_size", "interaction_size"]].to_numpy()).T)
    names = [
        name for name in fit.design.variables_of([*(FIRST_TERM + order), ADJUSTERS]) if name not in fit.identifiers
    ]
    for name in names[: settings.MOST_SAVED_DOSE_CURVES]:
        if len((classes := variable_classes(adjustment, name)).labels) <= settings.MOST_DOSE_CURVES:
            found[name] = dose_curves(adjustment, classes)
    return found


def scales_by_refit(family: Family) -> list[tuple[list[str], bool]]:
    """The scales that each refit serves, and whether its predictions are averaged. An odds ratio is conditional."""
    if not family.link.gives_ratios:
        return [(list(family.scales), True)]
    averaged = list(family.standardized_scales)
    return [([scale for scale in family.scales if scale not in averaged], False)] + [(averaged, True)] * bool(averaged)


def cells_along(sampling: Sampling, points: list[float], means: list[Estimate], middle: int) -> Cells:
    """Each point has the degrees of freedom of its contrast with a middle one."""
    values, within, between = sampling.distribution(means)
    others = np.delete(np.arange(len(points)), middle)
    contrasts = np.eye(len(points))[others] - np.eye(len(points))[middle]
    df = sampling.pooled_df([estimate.combined(contrasts) for estimate in means])
    return Cells(points, values[None], within, between, np.insert(df, middle, np.fmax.reduce(df)))


def _points(basis: DoseBasis) -> Array:
    """Spaced by a mean of the dose and its rank, so that both the crowd and the tails have enough."""
    distinct, first = np.unique(basis.doses, return_index=True)
    if len(distinct) <= settings.FEW_DOSES:
        return distinct
    rank, start = ranks(basis.doses, basis.rows.sampling.counts)[first], int(basis.has_step and basis.is_penalised)
    place = sum((own - own[0]) / np.ptp(own) for own in (rank[start:], distinct[start:])) / 2
    return np.append(distinct[:start], np.interp(np.linspace(0, 1, settings.DOSE_POINTS), place, distinct[start:]))


def _means(
    basis: DoseBasis, classes: Classes, points: Array, scales: list[str], is_averaged: bool
) -> Iterator[dict[str, list[Estimate]]]:
    """For each subgroup. They share the covariates' coefficients and one smoothness, and nothing else."""
    adjustment, rows, n_classes = basis.adjustment, basis.rows, len(classes.labels)
    blocks, (bends, roughness) = adjustment.blocks(), basis.bends
    if is_averaged:
        blocks += [block for block in adjustment.interactions if block.variables != (classes.name,)]
    if n_classes > 1:
        indicators = indicators_of(rows, classes)
        blocks += [indicators, *adjustment.times_propensity(indicators), by_level(rows, indicators)]
    roughness = np.tile(adjustment.information * roughness, n_classes)
    own = [
        _in_each_class(basis.step, classes).with_ridge(rows.weak_ridge),
        _in_each_class(bends, classes).with_ridge(rows.no_ridge + roughness / settings.DOSE_SD_OF_FIRST_FIT**2),
    ]
    regression = Regression(rows, [*blocks, *own], is_averaged=is_averaged)
    fits = regression.fits(adjustment.start)
    estimates = [
        over_smoothness(regression, fit, roughness, settings.DOSE_SDS, settings.BELIEF_IN_LINE) for fit in fits
    ]
    amounts = amounts_of(rows.design, points)
    for number, mask in enumerate(np.eye(n_classes)):
        following = {
            len(blocks) + k: np.kron(mask, block.at({AMOUNT: amounts})) for k, block in enumerate((basis.step, bends))
        }
        exposures, is_member = basis.exposure_columns(amounts), classes.level == number
        yield means_along(adjustment, regression, estimates, exposures, following, is_member, scales)


def _in_each_class(block: ColumnBlock, classes: Classes) -> ColumnBlock:
    columns = [block.columns * (classes.level == number)[:, None] for number in range(len(classes.labels))]
    return replace(block, columns=np.hstack(columns))
