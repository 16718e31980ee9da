"""Answers to a user's questions, read from an analysis's results."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import level_alpha
from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.table import Table, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.design.arrays import table_from_arrays
from sailmodels.errors import DataWarning, ExtrapolationWarning, SailError, listing, warn
from sailmodels.fitted.coefficients import warn_if_extrapolating
from sailmodels.fitted.estimand import Estimand, show
from sailmodels.fitted.prediction import read_new_rows
from sailmodels.inference.contrasts import Transform, differences
from sailmodels.solver.kernels.structures import FIRST_TERM

from .analysis import Analysis
from .effects.estimators import effect_table
from .effects.evalue import conversion, evalues_of
from .modifiers.curves import simultaneous_alpha
from .survival.curves import SurvivalCurves


def bounds(
    analysis: Analysis, estimand: Estimand, transform: Transform, alpha: float, simultaneous: bool = False
) -> Array:
    """Estimates and limits of functions of the cells. Along a number, cells lie on lines between those that are
    kept.
    """
    alpha = level_alpha(alpha)
    with np.errstate(all="ignore"):
        cells = analysis.cells(estimand)
        mixing = _interpolation(estimand.modifier, cells.points, estimand.at)
        intervals, roots = cells.mixed(list(range(len(cells.means))), estimand.at, mixing).intervals(transform)
        is_known = np.isfinite(intervals.value) & np.isfinite(intervals.se)
        found = intervals.bounds(simultaneous_alpha(roots[:, is_known], alpha) if simultaneous else alpha)
    return np.where(is_known, found, np.array([[np.nan], [-np.inf], [np.inf]]))


def effect(analysis: Analysis, estimand: Estimand, alpha: float, simultaneous: bool = False) -> dict[str, Array]:
    if _is_from_baseline(analysis, estimand):
        return _from_baseline(analysis, estimand, alpha, simultaneous)
    found = bounds(analysis, estimand, differences(estimand), alpha, simultaneous).reshape(3, len(estimand.pairs), -1)
    is_unknown = np.isnan(found[0]).any(axis=0)
    if is_unknown.any() and estimand.scale == "ratio" and not analysis.family.link.gives_ratios:
        raise SailError("A ratio needs positive means, and one is not. Use scale='difference'.")
    if is_unknown.any() and estimand.modifier is not None:
        warn(
            f"The effect cannot be estimated where {estimand.modifier.name!r} is "
            f"{listing(itertools.compress(estimand.at, is_unknown))}: a level of the exposure has no rows there, "
            "or no events. Merge levels.",
            DataWarning,
        )
    if (np.isnan(found[1]) & ~np.isnan(found[0])).any() and estimand.modifier is not None:
        warn(
            f"The effect has no interval at some values of {estimand.modifier.name!r}: a level of the exposure lies "
            "almost wholly in one cluster there, so its variance is not known. Merge levels.",
            DataWarning,
        )
    return estimand.intervals(found)


def _is_from_baseline(analysis: Analysis, estimand: Estimand) -> bool:
    is_baseline = estimand.modifier is not None and estimand.modifier.name not in analysis.design.blocks_of_variable
    is_against_reference = all(second == analysis.usual.exposure_values[0] for _, second in estimand.pairs)
    return is_baseline and is_against_reference and estimand.scale != "link" and analysis.family.link.gives_ratios


def _from_baseline(analysis: Analysis, estimand: Estimand, alpha: float, simultaneous: bool) -> dict[str, Array]:
    """The limits on the link scale are carried over, so that they too stay within what the baseline allows."""
    link, baseline = analysis.family.link, np.array(estimand.at, float)
    limits = effect(analysis, replace(estimand, scale="link"), alpha, simultaneous)
    with np.errstate(over="ignore"):
        means = {name: link.inverse(link(baseline) + limit) for name, limit in limits.items()}
    return {name: mean / baseline if estimand.scale == "ratio" else mean - baseline for name, mean in means.items()}


def subgroups(analysis: Analysis, by: Any = None) -> pd.DataFrame:
    """Of the terms' variables by default."""
    if by is None:
        names = analysis.design.variables_of(range(FIRST_TERM, len(analysis.design.blocks)))
    else:
        names = [analysis.variable(name).name for name in (by if isinstance(by, list | tuple) else [by])]
    table = analysis.result("subgroups")
    order = table["term"].map({name: place for place, name in enumerate(names)}).dropna()
    return table.loc[order.sort_values(kind="stable").index].reset_index(drop=True)


def overall(analysis: Analysis) -> pd.DataFrame:
    """The effect in the whole target, on the subgroups' scale."""
    intervals = analysis.cells(analysis.usual).intervals(differences(analysis.usual))[0]
    return effect_table("overall", analysis.usual, intervals, analysis.options.alpha)


def evalues(analysis: Analysis) -> pd.DataFrame:
    return evalues_of(analysis.headline, conversion(analysis.family, analysis.description))


def curves_until(analysis: Analysis, times: Array, name: str = "times") -> SurvivalCurves:
    """The survival curves, if they reach some times."""
    curves: SurvivalCurves | str = analysis.result("survival")
    if isinstance(curves, str):
        raise SailError(curves)
    if (times > curves.ends.max()).any() or (times < curves.times[0]).any():
        raise SailError(
            f"Follow-up runs from {curves.times[0]:g} to {curves.ends.max():g}, and nothing is known outside it. "
            f"Give {name} within that, in the units of {analysis.design.roles['time'].label!r}."
        )
    for caution in curves.cautions:
        warn(caution, DataWarning)
    if (times > curves.ends.min()).any():
        level = analysis.usual.value_names[curves.ends.argmin()]
        warn(
            f"Where the exposure is {level}, follow-up ends at {curves.ends.min():g}. Its curve stays flat after that.",
            ExtrapolationWarning,
        )
    return curves


def predict_effect(analysis: Analysis, newdata: Any, contrast: Any, scale: str | None, adjust: Any) -> pd.Series:
    design, propensity, estimand = (
        analysis.design,
        analysis.record.adjustment_set.propensity,
        analysis.estimand(None, None, contrast, scale),
    )
    model, name = analysis.result("individual"), estimand.measure_in_analysis
    is_on_link_scale = estimand.scale == "link" or (
        estimand.scale == "difference" and not design.family.link.gives_ratios
    )
    needs_offset = not (design.family.has_rates or is_on_link_scale)
    if newdata is None:
        rows = analysis.fit.sample.rows
        effects = model.predict(design, propensity, rows.values, rows.outcome.offset * needs_offset, estimand)
        return rows.by_subject(effects, name)
    if design.exog_names is not None and (adjust is not None or isinstance(newdata, np.ndarray | list)):
        newdata = table_from_arrays(design, None, newdata, None, adjust)
    elif adjust is not None:
        raise SailError("adjust= is for a model made from arrays. Put the adjusters in newdata.")
    new = read_new_rows(design, Table(newdata, "newdata"), model.variables(propensity), None if needs_offset else 0.0)
    effects = np.empty(0)
    if new.is_complete.any():
        effects = model.predict(design, propensity, new.values, new.offset, estimand)
        used = [term for term in model.outcome.terms if set(term.variables) <= new.values.keys()]
        warn_if_extrapolating(used, new.values, design.names)
    return pd.Series(new.spread(effects), new.index, name=name)


def _interpolation(modifier: Variable | None, points: list[Any], at: list[Any]) -> Array:
    """(points, at): how much each point counts at each value."""
    identity = np.eye(len(points))
    if modifier is None:
        return identity
    if modifier.levels is not None:
        try:
            return identity[:, level_numbers(modifier.column(at), points)]
        except SailError as error:
            raise SailError(f"In {modifier.name}: {error}") from None
    x = as_numbers(modifier.column(at), modifier.name)
    if not points[0] <= x.min() <= x.max() <= points[-1]:
        warn(
            f"{modifier.name!r} runs from {show(points[0])} to {show(points[-1])} in the data. Values beyond that are "
            "given the effect at the nearer end.",
            ExtrapolationWarning,
        )
    return np.array([np.interp(x, points, row) for row in identity])
