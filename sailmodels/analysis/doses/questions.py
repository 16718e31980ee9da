"""Answers to a user's questions about a dose, read from an analysis's results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import check_grid, number
from sailmodels._parallel import batches, one_blas_thread
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import readable
from sailmodels.analysis.modifiers.questions import classes_for, effect
from sailmodels.errors import DataWarning, ExtrapolationWarning, SailError, listing, warn
from sailmodels.estimation.cells import Cells, linear
from sailmodels.estimation.smoother import FEW_VALUES, simultaneous_alpha
from sailmodels.fitted.effects import NEEDS_POSITIVE_MEANS
from sailmodels.fitted.estimand import Estimand, own_column, show
from sailmodels.sampling.pooling import Intervals

from .categories import DOSE_CATEGORIES, dose_categories
from .curve import DOSE_CURVE, DOSE_CURVES, DoseCurves, dose_curves
from .tests import DOSE_TESTS

_DRAWN_POINTS = 50


def curves_by(analysis: Analysis, by: Any) -> tuple[str, DoseCurves]:
    """With the name of the column that makes the subgroups."""
    analysis.exposure.check_has_a_curve()
    if by is None:
        return "", analysis[DOSE_CURVE]
    if not isinstance(by, str) and not (isinstance(by, Mapping) and len(by) == 1):
        raise SailError("by must be one column's name, or that with its cut points, such as {'age': [65]}.")
    name, cuts = (by, None) if isinstance(by, str) else next(iter(by.items()))
    column = analysis.other_column(name)
    name = name if column is not None else analysis.variable(name).name
    if cuts is None and name in analysis.results.get(DOSE_CURVES.name, ()):
        return name, analysis[DOSE_CURVES][name]
    with one_blas_thread:
        classes = classes_for(analysis, name, column, cuts)
        if len(classes.labels) > settings.MOST_DOSE_CURVES:
            raise SailError(f"{name!r} has {len(classes.labels)} levels, too many for a curve each. Merge them.")
        return name, dose_curves(analysis.adjustment, classes)


def reference_dose(curves: DoseCurves, reference: Any) -> float:
    low, high = curves.points[[0, -1]]
    if reference is None:
        return float(curves.percentiles[2])
    return number("reference", reference, lambda dose: low <= dose <= high, f"among the doses, {low:g} to {high:g}")


def _doses(curves: DoseCurves, at: Any, reference: float) -> Array:
    if at is None:
        (low, *_, high), first = curves.percentiles, int(curves.has_step)
        if len(curves.points) <= FEW_VALUES:
            return curves.points
        spread = np.linspace(max(low, curves.points[first]), max(high, curves.points[first + 1]), _DRAWN_POINTS)
        return np.unique([*curves.points[:first], *spread, reference])
    doses = np.atleast_1d(at)
    if doses.ndim != 1 or not doses.size or doses.dtype.kind not in "fiu" or not np.isfinite(doses).all():
        raise SailError(f"at must be one or more doses, as numbers, not {at!r}.")
    check_grid("at", doses)
    if len(beyond := doses[(doses < curves.points[0]) | (doses > curves.points[-1])]):
        warn(
            f"The doses run from {show(curves.points[0])} to {show(curves.points[-1])}, so the curve has no value at "
            f"{listing(beyond)}.",
            ExtrapolationWarning,
        )
    return doses.astype(float)


def _against_last(cells: Cells, mixing: Array) -> tuple[Intervals, Array]:
    mixing, found = np.where(np.abs(mixing) > 1e-9, mixing, 0.0), []
    for part in batches(
        range(mixing.shape[1] - 1), _DRAWN_POINTS * 4
    ):  # The contrasts take the square of their number.
        n, own = len(part), mixing[:, [*part, -1]]
        with np.errstate(all="ignore"):
            mixed = replace(cells.mixed([0], list(range(n + 1)), own), df=cells.df[np.abs(own).argmax(axis=0)])
            found.append(mixed.intervals(linear(np.column_stack([np.eye(n), -np.ones(n)]))))
    intervals, roots = zip(*found)
    return Intervals(*map(np.concatenate, zip(*intervals))), np.hstack(roots)


def dose_response(
    analysis: Analysis, at: Any, reference: Any, by: Any, scale: str | None, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    """A subgroup has no curve beyond its own doses, nor any where it lacks the reference."""
    (name, curves), estimand = curves_by(analysis, by), analysis.estimand(None, None, None, scale)
    reference = reference_dose(curves, reference)
    doses, tables = _doses(curves, at, reference), []
    for label, cells, (low, high) in zip(curves.subgroups, curves.cells[estimand.scale], curves.ranges):
        intervals, roots = _against_last(cells, curves.mixing(np.append(doses, reference)))
        is_known = (low <= doses) & (doses <= high) & np.isfinite(intervals.value) & (low <= reference <= high)
        level = simultaneous_alpha(roots[:, is_known & (doses != reference)], alpha) if simultaneous else alpha
        bounds = np.where(is_known, intervals.bounds(level) * (doses != reference), np.nan) + 0.0
        if not is_known.any() and (name or np.isnan(cells.means).all()):
            _tell_of_no_curve(name, label, estimand, not low <= reference <= high)
        table = pd.DataFrame({"dose": doses, **readable(estimand, bounds)})
        table["measure"] = analysis.family.effect_name(estimand.scale)
        table["support"] = np.interp(doses, curves.points, curves.support)
        if name:
            table.insert(0, own_column(name, table), label)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _tell_of_no_curve(name: str, label: str, estimand: Estimand, lacks_reference: bool) -> None:
    if estimand.scale == "ratio" and not estimand.family.link.gives_ratios:
        raise SailError(NEEDS_POSITIVE_MEANS)
    cause = "it has one dose, or no events. Merge levels"
    if lacks_reference:
        cause = "its doses do not reach the reference. Choose another"
    warn(f"There is no curve where {name!r} is {label}: {cause}.", DataWarning)


def categories_table(analysis: Analysis, cuts: Any, reference: Any, scale: str | None, alpha: float) -> pd.DataFrame:
    analysis.exposure.check_has_a_curve()
    estimand = analysis.estimand(None, None, None, scale)
    with one_blas_thread:
        is_usual = isinstance(cuts, int) and cuts == settings.DOSE_CATEGORIES
        found = analysis[DOSE_CATEGORIES] if is_usual else dose_categories(analysis.adjustment, cuts)
    table, first = found.table, 0
    if reference is not None:
        first = int((table["lowest"] <= reference_dose(analysis[DOSE_CURVE], reference)).sum()) - 1
    intervals = _against_last(found.cells[estimand.scale], np.eye(len(table))[:, [*range(len(table)), first]])[0]
    bounds, is_reference = intervals.bounds(alpha), np.arange(len(table)) == first
    bounds[:, is_reference] = [[0.0], [np.nan], [np.nan]]
    table = table.drop(columns="lowest").assign(
        **readable(estimand, bounds), pvalue=np.where(is_reference, np.nan, intervals.pvalues)
    )
    return table.assign(measure=analysis.family.effect_name(estimand.scale), trend_pvalue=found.trend_pvalue)


def effect_per(
    analysis: Analysis, estimand: Estimand, per: Any, alpha: float, simultaneous: bool
) -> tuple[dict[str, Array], str]:
    """The mean slope across the estimand's contrast, times a step; and that step's name."""
    analysis.exposure.check_has_a_curve()
    if isinstance(per, str) and per.lower() == "sd":
        step = analysis[DOSE_CURVE].sd
        name = f"per SD ({show(step, 3)})"
    else:
        step = number("per", per, lambda value: np.isfinite(value) and value != 0, "other than 0, or 'sd'")
        name = f"per {show(step)}"
    (factor,), design = analysis.design.exposure.factors, analysis.design
    amounts = [factor.argument(estimand.exposure_at(value), design.names).mean() for value in estimand.exposure_values]
    times = step / (estimand.signs @ amounts)[:, None]
    bends = analysis[DOSE_TESTS]["nonlinear"] if analysis.has(DOSE_TESTS) else 1.0
    is_transformed = len(factor.names) == 1 and not design.exposure.is_column
    level = alpha if design.exposure.joint.width > 1 else settings.BEND_AGAINST_A_LINE
    if bends < level and not is_transformed:  # A line in log(dose) is a bend in the dose.
        warn(
            f"The curve of {design.exposure.label!r} bends, so it has no one slope. This is its mean slope across "
            f"{listing(estimand.contrasts)}. Use dose_response().",
            DataWarning,
        )
    found = effect(analysis, estimand, alpha, simultaneous)
    estimate, *limits = (own**times if estimand.scale == "ratio" else own * times for own in found.values())
    return dict(zip(found, (estimate, np.minimum(*limits), np.maximum(*limits)))), name
