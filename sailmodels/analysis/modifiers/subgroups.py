"""The effect within each level of a covariate, or each third of a number, raw and shrunk toward the overall one."""

import itertools

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.classes import classes_of
from sailmodels.analysis.description.balance import covariates
from sailmodels.analysis.effects.estimators import overall_cells, readable
from sailmodels.analysis.regression import Regression
from sailmodels.data.variables import Variable
from sailmodels.fitted.estimand import Estimand
from sailmodels.inference.contrasts import differences
from sailmodels.sampling.pooling import Intervals

from .baseline import BASELINE, with_baseline
from .curves import by_level, estimable
from .shrinkage import Shrinkage, Subgroups


def all_subgroups(adjustment: Adjustment) -> pd.DataFrame:
    """Those of every covariate, since they shrink each other; and those of the baseline score."""
    rows, usual = adjustment.rows, adjustment.rows.exposure.usual
    variables = [rows.sample.variable(name) for name in covariates(rows.sample)]
    n_covariates = len(variables)
    if adjustment.set.labels and BASELINE not in rows.design.blocks_of_variable:
        adjustment, baseline = with_baseline(adjustment)
        variables.append(baseline)
    found = adjustment.runner.map(subgroups_of, adjustment, variables, "Subgroups") if variables else []
    overall = overall_cells(adjustment, usual)["link"].intervals(differences(usual))[0]
    return _table(found, usual, overall, Shrinkage.learn(found[:n_covariates], overall), adjustment.options.alpha)


def subgroups_of(adjustment: Adjustment, variable: Variable) -> Subgroups:
    """From the adjusted model, with the classes and their products with the exposure added."""
    rows, usual = adjustment.rows, adjustment.rows.exposure.usual
    level, labels = classes_of(variable, rows.values[variable.name], rows.sampling.count)
    indicators = np.eye(len(labels))[:, 1:]
    classes = rows.block_from((variable.name,), lambda _: indicators[level])
    blocks, start = adjustment.blocks(), adjustment.start
    regression = Regression(
        rows,
        [*blocks, classes, *adjustment.times_propensity(classes), by_level(rows, classes)],
        adjustment.link_weights,
    )
    overall = regression.exposure_contrasts(usual)
    contrasts = np.repeat(overall, len(labels), axis=0)
    at_levels = (indicators - classes.centre) @ classes.transform
    contrasts[:, regression.spans[-1]] = np.kron(overall[:, regression.exposure_span], at_levels)
    intervals = rows.sampling.intervals([estimate.combined(contrasts) for estimate in regression.estimates(start)])
    is_unknown = ((usual.signs != 0) @ ~estimable(rows, level)[rows.exposure.arm_of_value]).ravel()
    people, events = (np.bincount(level, amounts, len(labels)) for amounts in (rows.observed.people, rows.events))
    intervals = intervals._replace(value=np.where(is_unknown, np.nan, intervals.value))
    return Subgroups(variable.name, labels, people, events, intervals)


def _table(
    found: list[Subgroups], estimand: Estimand, overall: Intervals, prior: Shrinkage, alpha: float
) -> pd.DataFrame:
    """With the events and the contrast, which the public table may leave out."""
    names = ["term", "level", "contrast", "n", "events", "estimate", "ci_lower", "ci_upper", "shrunk"]
    lines = []
    for subgroups in found:
        shrunk = readable(estimand, prior.shrunk(subgroups, overall)[None])["estimate"]
        numbers = zip(*readable(estimand, subgroups.intervals.bounds(alpha)).values(), shrunk)
        cells = itertools.product(estimand.contrasts, zip(subgroups.levels, subgroups.n, subgroups.events))
        lines += [
            (subgroups.name, level, contrast, round(n), round(events), *line)
            for (contrast, (level, n, events)), line in zip(cells, numbers)
        ]
    return pd.DataFrame(lines, columns=names)
