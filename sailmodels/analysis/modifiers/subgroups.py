"""The effect within each class of a covariate, raw and shrunk toward the overall one."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.classes import Classes, classes_of
from sailmodels.analysis.description.balance import covariates
from sailmodels.analysis.effects.estimators import BOUNDS, overall_cells, readable
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.topic import Topic
from sailmodels.errors import NotApplicable
from sailmodels.estimation.cells import Cells
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock, products
from sailmodels.estimation.score_test import score_pvalues
from sailmodels.estimation.standardized import Standardization
from sailmodels.sampling.pooling import Intervals

from .baseline import BASELINE, with_baseline
from .curves import with_sparse_cells
from .shrinkage import Shrinkage, Subgroups

# The two arms of a contrast, as the columns of `by_arm` name them.
BY_ARM = ["n_exposed", "events_exposed", "n_reference", "events_reference"]


def variable_classes(adjustment: Adjustment, name: str, cuts: Any = None) -> Classes:
    """Of a covariate, or of the baseline score."""
    rows = adjustment.rows
    values = rows.values if name in rows.design.blocks_of_variable else with_baseline(adjustment)[0].rows.values
    is_factor, absent = name in rows.design.factor_columns, rows.sample.rows.is_filled.get(name)
    return classes_of(name, values[name], is_factor, rows.sampling.count, absent, cuts).named_by(rows.design)


def all_subgroups(scale: str, adjustment: Adjustment, only: Collection[str] | None = None) -> pd.DataFrame:
    """Those of every covariate and of the baseline score; or those of `only` some, and of the ones that shrink them."""
    rows, names = adjustment.rows, covariates(adjustment.rows.sample)
    places = np.linspace(0, len(names) - 1, min(len(names), settings.MOST_COVARIATES_IN_PRIOR)).round().astype(int)
    in_prior = [names[place] for place in places]
    names += [BASELINE] * (bool(adjustment.set.labels) and BASELINE not in rows.design.blocks_of_variable)
    others = [name for name in names if name not in in_prior and (only is None or name in only)]
    scales = ("link",) if scale == "link" else rows.family.standardized_scales
    found = adjustment.derived(_of_variables, (*in_prior, *others), scales)
    return _table(adjustment, [own[scale] for own in found], scale, len(in_prior))


def _of_variables(adjustment: Adjustment, names: Sequence[str], scales: Sequence[str]) -> list[dict[str, Subgroups]]:
    """On all the scales that one refit serves."""
    return adjustment.runner.map(_of_variable, (adjustment, scales), names, "Subgroups") if names else []


def _of_variable(shared: tuple[Adjustment, Sequence[str]], name: str) -> dict[str, Subgroups]:
    return subgroups_of(*shared, variable_classes(shared[0], name))


def _risk_groups(adjustment: Adjustment) -> pd.DataFrame:
    """A trial's effect by baseline risk, on the link scale and as a difference (Kent et al. 2020)."""
    family = adjustment.rows.family
    classes = variable_classes(adjustment, BASELINE, settings.RISK_GROUPS)
    scales = ["link", "difference"] if family.link.gives_ratios and family.standardized_scales else ["link"]
    tables = [subgroup_table(adjustment, [classes], scale, 1).assign(scale=scale) for scale in scales]
    table = pd.concat(tables, ignore_index=True).assign(pvalue=interaction_pvalue(adjustment, classes))
    return table.assign(lowest=table["level"].map(dict(zip(classes.labels[1:], np.asarray(classes.cuts)))))


def subgroup_table(adjustment: Adjustment, classes: list[Classes], scale: str, n_learned: int) -> pd.DataFrame:
    """With more columns than the public one. The prior for shrinking is learned from the first `n_learned`."""
    return _table(adjustment, [subgroups_of(adjustment, [scale], own)[scale] for own in classes], scale, n_learned)


def _table(adjustment: Adjustment, found: list[Subgroups], scale: str, n_learned: int) -> pd.DataFrame:
    estimand, alpha = replace(adjustment.rows.exposure.usual, scale=scale), adjustment.options.alpha
    overall = overall_cells(adjustment, estimand)[scale].effects(estimand)
    prior, lines = Shrinkage.learn(found[:n_learned], overall), []
    for subgroups in found:
        shrunk = readable(estimand, prior.shrunk(subgroups, overall)[None])["estimate"]
        numbers = zip(*readable(estimand, subgroups.intervals.bounds(alpha)).values(), shrunk)
        for contrast, signs, both in zip(estimand.contrasts, estimand.signs, subgroups.both):
            values = [signs.argmax(), signs.argmin()]
            is_one_arm = len(set(adjustment.rows.exposure.arm_of_value[values])) == 1
            for place, level in enumerate(subgroups.levels):
                people, events = np.round(subgroups.people[values, place]), np.round(subgroups.events[values, place])
                totals = round(both[place]), int(events[0] if is_one_arm else events.sum())
                by_arm = map(int, (people[0], events[0], people[1], events[1]))
                lines.append((subgroups.name, level, contrast, *totals, *next(numbers), *by_arm))
    return pd.DataFrame(lines, columns=["term", "level", "contrast", "n", "events", *BOUNDS, "shrunk", *BY_ARM])


def subgroups_of(adjustment: Adjustment, scales: Sequence[str], classes: Classes) -> dict[str, Subgroups]:
    """From the adjusted model, with the classes and their products with the exposure added. "link" comes alone."""
    adjustment = adjustment.primary
    rows, block = adjustment.rows, indicators_of(adjustment.rows, classes)
    blocks = [*adjustment.blocks(), *adjustment.by_level(block)]
    if "link" in scales:
        found = {"link": _coefficients(adjustment, adjustment.refit(blocks, adjustment.link_weights), block, classes)}
    else:
        regression = adjustment.refit(blocks, adjustment.standardizing_weights, is_averaged=True)
        found = _standardized(adjustment, regression, classes, scales)
    counts = _counts(rows, classes.level)
    return {scale: Subgroups(classes.name, classes.labels, *counts, own) for scale, own in found.items()}


def _standardized(
    adjustment: Adjustment, regression: Regression, classes: Classes, scales: Sequence[str]
) -> dict[str, Intervals]:
    rows, estimand = adjustment.rows, replace(adjustment.rows.exposure.usual, at=classes.labels)
    members = adjustment.membership * (classes.level == np.arange(len(classes.labels))[:, None])
    coefficients = regression.deferred_estimates(adjustment.start)
    found = Standardization(regression, coefficients, scales, rows.exposure_columns(estimand), members)
    cells = {scale: Cells.compared(found.means(scale), estimand) for scale in scales}
    return {scale: with_sparse_cells(rows, classes.level, own, scale).effects(estimand) for scale, own in cells.items()}


def indicators_of(rows: AnalysedRows, classes: Classes) -> ColumnBlock:
    block = rows.block_from((classes.name,), lambda _: np.eye(len(classes.labels))[classes.level, 1:])
    return block.with_ridge(rows.plan.assignment.subgroup_ridge(rows))


def _coefficients(adjustment: Adjustment, regression: Regression, block: ColumnBlock, classes: Classes) -> Intervals:
    rows, usual, n_levels = adjustment.rows, adjustment.rows.exposure.usual, len(classes.labels)
    overall = regression.exposure_contrasts(usual)
    contrasts = np.repeat(overall, n_levels, axis=0)
    at_levels = (np.eye(n_levels)[:, 1:] - block.centre) @ block.transform
    contrasts[:, regression.spans[-1]] = np.kron(overall[:, regression.exposure_span], at_levels)
    intervals = regression.deferred_estimates(adjustment.start).combined(contrasts).intervals()
    is_unknown = ((usual.signs != 0) @ ~rows.estimable(classes.level)[rows.exposure.arm_of_value]).ravel()
    return intervals._replace(value=np.where(is_unknown, np.nan, intervals.value))


def _counts(rows: AnalysedRows, level: Array) -> tuple[Array, Array, Array]:
    arm, arms = rows.observed.arm, rows.exposure.arm_of_value

    def once(classes: Array) -> Array:
        """Each person counts once in a class; but a risk is of rows, since each can have the event."""
        return rows.observed.people * (rows.family.has_risks | rows.sampling.first_of_each_person(classes))

    by_arm = rows.by_arm(level, once(level * (arm.max() + 1) + arm))
    both = []
    for signs in rows.exposure.usual.signs:
        is_compared = np.isin(arm, arms[signs != 0])
        both.append(np.bincount(level, is_compared * once(2 * level + is_compared)))
    return by_arm[arms], rows.by_arm(level, rows.events)[arms], np.array(both)


def interaction_pvalue(adjustment: Adjustment, classes: Classes) -> float:
    """The score test that the effect is the same in all classes, on the link scale."""
    adjustment, rows = adjustment.primary, adjustment.rows
    block = indicators_of(rows, classes)
    tested = products(block.columns, rows.exposure_block.columns)[:, None]
    if not tested.size:
        return np.nan
    fits = Regression(rows, [*adjustment.blocks(), block, *adjustment.times_propensity(block)]).fits(adjustment.start)
    return float(score_pvalues(rows.variance, list(fits), tested, [tested.shape[2]]).item())


def _check_scale(scale: str, plan: AnalysisPlan) -> None:
    family = plan.exposure.design.family
    if scale != "link" and not (family.link.gives_ratios and scale in family.standardized_scales):
        raise NotApplicable(f"This analysis has no subgroups on the scale {scale!r}.")


def _check_risk_groups(plan: AnalysisPlan) -> None:
    plan.assignment.check_is_random("A table by baseline risk")
    if BASELINE in plan.exposure.design.blocks_of_variable:
        raise NotApplicable(f"A column is named {BASELINE!r}, which hides the baseline score.")


SUBGROUPS = {
    scale: Topic(name, "The subgroups", pd.DataFrame, partial(all_subgroups, scale), partial(_check_scale, scale))
    for scale, name in {"link": "subgroups", "difference": "subgroups_difference", "ratio": "subgroups_ratio"}.items()
}
RISK_GROUPS = Topic(
    "risk_groups",
    "The effect by baseline risk",
    pd.DataFrame,
    _risk_groups,
    _check_risk_groups,
    lambda _: ["Baseline risk was predicted for each person by a model that had not seen them (Kent et al. 2020)."],
)
