"""Answers to a user's questions about covariates: curves, subgroups and individual effects."""

import itertools
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import level_alpha
from sailmodels._parallel import one_blas_thread
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.classes import Classes, classes_of
from sailmodels.analysis.effects import main_effects
from sailmodels.analysis.effects.questions import subgroup_scale
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.survival.questions import checked_time
from sailmodels.analysis.trial_checks import unbalanced_columns
from sailmodels.data.implausible import warn_of_codes
from sailmodels.data.levels import level_numbers
from sailmodels.data.screening import warn_of_twin_levels
from sailmodels.data.table import Column, Table, as_numbers, is_missing
from sailmodels.data.variables import Variable
from sailmodels.design.arrays import table_from_arrays
from sailmodels.errors import DataWarning, ExtrapolationWarning, SailError, listing, warn
from sailmodels.estimation.cells import Transform, differences, linear
from sailmodels.estimation.smoother import simultaneous_alpha
from sailmodels.fitted.coefficients import warn_if_extrapolating
from sailmodels.fitted.effects import NEEDS_POSITIVE_MEANS
from sailmodels.fitted.estimand import Estimand, show
from sailmodels.fitted.prediction import read_new_rows
from sailmodels.fitted.survival import strata_of

from .individual import INDIVIDUAL
from .subgroups import SUBGROUPS, all_subgroups, interaction_pvalue, subgroup_table, variable_classes


def bounds(
    analysis: Analysis, estimand: Estimand, transform: Transform, alpha: float, simultaneous: bool = False
) -> Array:
    """Estimates and limits of functions of the cells. Along a number, they lie on lines between the kept ones."""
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
    found = bounds(analysis, estimand, linear(differences(estimand)), alpha, simultaneous)
    found = found.reshape(3, len(estimand.pairs), -1)
    is_unknown = np.isnan(found[0]).any(axis=0)
    if is_unknown.any() and estimand.scale == "ratio" and not analysis.family.link.gives_ratios:
        raise SailError(NEEDS_POSITIVE_MEANS)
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


def main_effect(
    analysis: Analysis, term: str, at: Any, alpha: float, simultaneous: bool
) -> tuple[Variable, list[Any], Array]:
    """The variable that it is drawn along, some values of that, and the estimates and limits there."""
    block, (variable, *_) = analysis.fit.term(term)
    label, at = analysis.design.blocks[block][0].label, variable.points(at)
    with one_blas_thread:
        kept = analysis.results.get(main_effects.MAIN_EFFECTS.name, {})
        cells = kept.get(label) or main_effects.main_effect(analysis.adjustment, label)
    mixed = cells.mixed([0], at, _interpolation(variable, cells.points, at))
    intervals, roots = mixed.intervals(linear(np.eye(len(at))))
    return variable, at, intervals.bounds(simultaneous_alpha(roots, alpha) if simultaneous else alpha)


def subgroups(analysis: Analysis, by: Any = None, scale: str | None = None) -> pd.DataFrame:
    """Of the terms' variables by default. Those that the model lacks, or that have cuts, get their own `pvalue`."""
    design, scale = analysis.design, subgroup_scale(analysis, scale)
    by = design.candidate_variables if by is None else by
    if not isinstance(by, Mapping):
        by = dict.fromkeys(map(_checked_name, by if isinstance(by, list | tuple) else [by]))
    tables, usual = [], {}
    for place, (name, cuts) in enumerate(by.items()):
        column = analysis.other_column(name)
        name = name if column is not None else analysis.variable(name).name
        if cuts is None and column is None and (scale == "link" or design.family.link.gives_ratios):
            usual[name] = place
        else:
            tables.append(_other_subgroups(analysis, name, column, cuts, scale).assign(place=place))
    if usual or not tables:
        kept = _usual_subgroups(analysis, usual, scale)
        tables.append(kept[kept["term"].isin(usual)].assign(place=kept["term"].map(usual), pvalue=np.nan))
    return pd.concat(tables).sort_values("place", kind="stable").drop(columns="place").reset_index(drop=True)


def _usual_subgroups(analysis: Analysis, names: Collection[str], scale: str) -> pd.DataFrame:
    """With at least those of some variables. The whole table is made and kept, unless it would be far more work."""
    n_unwanted = len(analysis.design.blocks_of_variable) - len(names)
    if SUBGROUPS[scale].name in analysis.results or n_unwanted <= 2 * settings.MOST_COVARIATES_IN_PRIOR:
        return analysis[SUBGROUPS[scale]]
    with one_blas_thread:
        return all_subgroups(scale, analysis.adjustment, names)


def _checked_name(name: Any) -> Hashable:
    if not isinstance(name, Hashable):
        raise SailError("by must be a column's name, a list of names, or a dict of cut points such as {'age': [65]}.")
    return name


def classes_for(analysis: Analysis, name: str, column: Column | None, cuts: Any) -> Classes:
    """Of a covariate, or of another `column` of the user's table."""
    if column is None:
        classes = variable_classes(analysis.adjustment, name, cuts)
    else:
        _check_column(analysis.adjustment.rows, name, column)
        counts, is_factor = analysis.adjustment.rows.sampling.count, isinstance(column, pd.Categorical)
        classes = classes_of(name, column, is_factor, counts, None, cuts).named_by(analysis.design)
    if len(classes.labels) > settings.MOST_SUBGROUPS:
        raise SailError(f"{name!r} has {len(classes.labels):,} levels, too many for subgroups. Merge them.")
    return classes


def _check_column(rows: AnalysedRows, name: str, column: Column) -> None:
    """It gets the checks that the model's own columns had."""
    given = rows.sample.rows
    warn_of_codes({name: column[: given.n_records]}, given.index[given.source[: given.n_records]])
    if isinstance(column, pd.Categorical):
        warn_of_twin_levels(name, column)
    if rows.plan.assignment.has_like_arms and not is_missing(column).all():
        for caution in unbalanced_columns(rows, {name: column}):
            warn(caution.for_caller(), DataWarning)


def _other_subgroups(analysis: Analysis, name: str, column: Column | None, cuts: Any, scale: str) -> pd.DataFrame:
    with one_blas_thread:
        adjustment, classes = analysis.adjustment, classes_for(analysis, name, column, cuts)
        return subgroup_table(adjustment, [classes], scale, 1).assign(pvalue=interaction_pvalue(adjustment, classes))


def predict_effect(
    analysis: Analysis, newdata: Any, contrast: Any, scale: str | None, adjust: Any, time: Any, strata: Any
) -> pd.Series:
    design, propensity = analysis.design, analysis.adjustment_set.propensity
    estimand = analysis.estimand(None, None, contrast, scale or (None if time is None else "difference"))
    model, name = analysis[INDIVIDUAL], estimand.measure_in_analysis
    if time is not None:
        time, name = checked_time(analysis, time), name if estimand.scale == "link" else f"risk {estimand.scale}"
    is_on_link_scale = estimand.scale in ("link", None if design.family.link.gives_ratios else "difference")
    needs_offset = not (design.family.has_rates or is_on_link_scale)
    if newdata is None:
        rows = analysis.fit.sample.rows
        offset = rows.outcome.offset * needs_offset
        effects = model.predict(design, propensity, rows.values, offset, estimand, time, rows.outcome.stratum)
        return rows.by_subject(effects, name)
    if design.exog_names is not None and (adjust is not None or isinstance(newdata, np.ndarray | list)):
        newdata = table_from_arrays(design, None, newdata, None, adjust)
    elif adjust is not None:
        raise SailError("adjust= is for a model made from arrays. Put the adjusters in newdata.")
    new = read_new_rows(design, Table(newdata, "newdata"), model.variables(propensity), None if needs_offset else 0.0)
    effects = np.empty(0)
    if new.is_complete.any():
        stratum = None if time is None else strata_of(analysis.fit, newdata, strata, new.index)[new.is_complete]
        effects = model.predict(design, propensity, new.values, new.offset, estimand, time, stratum)
        used = [term for term in model.outcome.terms if set(term.variables) <= new.values.keys()]
        warn_of_codes(new.values, new.index[new.is_complete])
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
