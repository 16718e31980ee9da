"""How far the covariates differ between the groups of the exposure, before and after adjustment (Austin 2009)."""

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.topic import DerivedTopic, Topic
from sailmodels.data.levels import level_numbers
from sailmodels.data.table import Column, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.design.sample import Sample
from sailmodels.estimation.likelihood import inverse
from sailmodels.fitted.estimand import show


def _balance(adjustment: Adjustment) -> pd.DataFrame:
    """Standardised differences. A dose is cut in thirds, and `after` compares them at the same expected dose."""
    rows, adjusted_means, lines = adjustment.rows, _adjusted_means(adjustment), []
    for name in covariates(rows.sample):
        for label, column in _indicators(rows.sample.variable(name), rows.values[name]).items():
            means, variances = group_moments(column, rows.observed.group, rows.shares)
            before, after = (standardised_difference(gap, variances) for gap in (means, adjusted_means @ column))
            lines.append((label, before, after))
    return pd.DataFrame(lines, columns=["covariate", "before", "after"]).astype({"before": float, "after": float})


def _adjusted_means(adjustment: Adjustment) -> Array:
    """The weights, (groups, n), that give a column's means: calibrated ones, or a regression on the propensity."""
    rows, weights, group = adjustment.rows, adjustment.balancing_weights, adjustment.rows.observed.group
    members = np.eye(group.max() + 1)[group]
    x = np.hstack([members, *(rows.block(term).columns for term in adjustment.propensity.terms if weights is None)])
    weighted = x.T * (rows.shares if weights is None else rows.shares * weights)
    return np.asarray(inverse(weighted @ x)[: members.shape[1]] @ weighted)


def covariates(sample: Sample) -> list[str]:
    """Those of the terms, and then those that are only adjusters. Identifiers describe no one."""
    names = sample.design.covariates_by(range(len(sample.design.terms)))
    return [name for name in names if name not in sample.identifiers]


def _indicators(variable: Variable, column: Column) -> dict[str, Array]:
    if variable.levels is None:
        return {variable.name: as_numbers(column, variable.name)}
    level = level_numbers(column, variable.levels)
    if len(variable.levels) <= 2 and not isinstance(variable.levels[0], str):
        return {variable.name: level.astype(float)}
    shown = range(len(variable.levels) == 2, len(variable.levels))
    return {f"{variable.name} = {show(variable.levels[k])}": (level == k).astype(float) for k in shown}


def group_moments(values: Array, group: Array, weights: Array) -> tuple[Array, Array]:
    totals = np.bincount(group, weights)
    means = np.bincount(group, weights * values) / totals
    return means, np.bincount(group, weights * (values - means[group]) ** 2) / totals


def standardised_difference(means: Array, variances: Array) -> float:
    """The second group's mean less the first's, over their pooled SD. Among more groups, the widest gap."""
    gap, spread = means[1] - means[0] if len(means) == 2 else np.ptp(means), np.sqrt(variances.mean())
    return float(gap / spread) if spread > 1e-12 * np.abs(means).max() else 0.0


def _check_overlap(plan: AnalysisPlan) -> None:
    plan.assignment.check_may_be_confounded("propensity model or overlap to show")


BALANCE = Topic("balance", "The balance of the covariates", pd.DataFrame, _balance)
OVERLAP = DerivedTopic("overlap", "The overlap", pd.DataFrame, lambda answers: answers[BALANCE], _check_overlap)
