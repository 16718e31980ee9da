"""The dose-response curve: the standardised mean at each dose, overall or in each subgroup."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.classes import Classes
from sailmodels.analysis.effects.standardized import scales_by_refit
from sailmodels.analysis.modifiers.subgroups import indicators_of, variable_classes
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.data.order import quantiles, ranks, weighted_quantiles
from sailmodels.data.variables import Variable
from sailmodels.estimation.cells import Cells
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.estimation.smoother import FEW_VALUES
from sailmodels.estimation.standardized import Standardization
from sailmodels.formula.splines import Spline
from sailmodels.sampling.estimates import Estimates

from .basis import AMOUNT, DoseBasis, amounts_of, check_is_dose


@dataclass(frozen=True)
class DoseCurves:
    """`cells` has a list for each scale, with each subgroup's means at `points`. The whole target is one subgroup."""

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
    is_known = rows.estimable(classes.level)[0]
    for scales, is_averaged in scales_by_refit(rows.family):
        for number, found in enumerate(_means(basis, classes, points, scales, is_averaged)):
            middle = int(np.abs(points - np.median(doses[members[number]])).argmin())
            for scale in scales:
                cells[scale].append(cells_along(found.means(scale), points, middle).known_where(is_known[number]))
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


def _subgroup_curves(adjustment: Adjustment) -> dict[str, DoseCurves]:
    """Those that a saved file keeps: by the covariates whose interactions are largest."""
    fit, found = adjustment.fit, {}
    order = np.lexsort(-np.nan_to_num(fit.terms[["main_size", "interaction_size"]].to_numpy()).T)
    names = [name for name in fit.design.covariates_by(order) if name not in fit.identifiers]
    for name in names[: settings.MOST_SAVED_DOSE_CURVES]:
        if len((classes := variable_classes(adjustment, name)).labels) <= settings.MOST_DOSE_CURVES:
            found[name] = dose_curves(adjustment, classes)
    return found


def cells_along(means: Estimates, points: Array, middle: int) -> Cells:
    """Each point has the degrees of freedom of its contrast with a middle one."""
    identity = np.eye(len(points))
    df = means.combined(np.delete(identity, middle, axis=0) - identity[middle]).df
    return Cells.of(means, points.tolist(), np.insert(df, middle, np.fmax.reduce(df)))


def _points(basis: DoseBasis) -> Array:
    """Spaced by a mean of the dose and its rank, so that both the crowd and the tails have enough."""
    distinct, first = np.unique(basis.doses, return_index=True)
    if len(distinct) <= FEW_VALUES:
        return distinct
    rank, start = ranks(basis.doses, basis.rows.sampling.counts)[first], int(basis.has_step and basis.is_penalised)
    place = sum((own - own[0]) / np.ptp(own) for own in (rank[start:], distinct[start:])) / 2
    return np.append(distinct[:start], np.interp(np.linspace(0, 1, settings.DOSE_POINTS), place, distinct[start:]))


def _means(
    basis: DoseBasis, classes: Classes, points: Array, scales: list[str], is_averaged: bool
) -> Iterator[Standardization]:
    """For each subgroup. They share the covariates' coefficients and one smoothness, and nothing else."""
    adjustment, rows, blocks = basis.adjustment, basis.rows, basis.adjustment.blocks()
    if is_averaged:
        blocks += [block for block in adjustment.interactions if block.variables != (classes.name,)]
    if len(classes.labels) > 1:
        blocks += adjustment.by_level(indicators_of(rows, classes))
    of_dose = [basis.step, basis.bends.penalised(rows.no_ridge)]
    regression = Regression(rows, [*blocks, *(_in_each_class(block, classes) for block in of_dose)], None, is_averaged)
    coefficients, amounts = basis.bends.estimates(regression, adjustment.start), amounts_of(rows.design, points)
    for number, mask in enumerate(np.eye(len(classes.labels))):
        following = {k: np.kron(mask, block.at({AMOUNT: amounts})) for k, block in enumerate(of_dose, len(blocks))}
        members = adjustment.membership * (classes.level == number)
        yield Standardization(regression, coefficients, scales, basis.exposure_columns(amounts), members, following)


def _in_each_class(block: ColumnBlock, classes: Classes) -> ColumnBlock:
    columns = [block.columns * (classes.level == number)[:, None] for number in range(len(classes.labels))]
    return replace(block, columns=np.hstack(columns), ridge=np.tile(block.ridge, len(columns)))


def _notes(answers: Answers) -> Iterator[str]:
    width, basis = answers.design.exposure.joint.width, answers.design.exposure.basis
    if width > 1:
        kind = f"is a {'polynomial' if basis.is_polynomial else 'spline'} with" if isinstance(basis, Spline) else "has"
        yield f"The dose-response curve {kind} {width} degrees of freedom."
    else:
        step = ", with a step at the least dose (Royston et al. 2010)" if answers[DOSE_CURVE].has_step else ""
        yield (
            f"The contrast of two doses assumes a straight line. The dose-response curve is a penalised spline{step}, "
            "and its intervals allow for the smoothing (Marra and Wood 2012)."
        )
    yield "Score tests compared it with no effect and with a straight line."
    yield "The test of trend gave each category its median."


DOSE_CURVE = Topic("dose_curve", "The dose-response curve", DoseCurves, dose_curves, check_is_dose, _notes)
DOSE_CURVES = Topic("dose_curves", "The curves in subgroups", dict[str, DoseCurves], _subgroup_curves, check_is_dose)
