"""The exposure's hazard ratio for each competing cause, and Fine and Gray's for the event. A reader needs them side by
side, since an exposure can lower an incidence just by raising a competing hazard (Latouche et al. 2013)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.effects.estimators import effect_table
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.estimation.likelihood import Refit, maximise
from sailmodels.estimation.regression import Regression
from sailmodels.families.fine_gray import FineGray
from sailmodels.fitted.estimand import show
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates


def _competing_ratios(adjustment: Adjustment) -> pd.DataFrame:
    rows, alpha, usual, tables = adjustment.rows, adjustment.options.alpha, adjustment.rows.exposure.usual, []
    blocks = {"crude": rows.crude_blocks, "prespecified": rows.adjuster_blocks, "adjusted": adjustment.blocks()}
    for cause, value in enumerate(rows.design.outcome_coding.competing_values, start=2):
        other = rows.with_outcome(rows.outcome.of_causes([cause]))
        has_no_events = np.bincount(rows.observed.arm, other.events) == 0
        is_unknown = (usual.signs != 0) @ has_no_events[rows.exposure.arm_of_value]
        for estimator in blocks if other.events.any() else ():
            regression = Regression(other, blocks[estimator])
            coefficients = regression.estimates() if estimator == "adjusted" else regression.textbook_estimates(usual)
            intervals = adjustment.effect_of(regression, coefficients).intervals()
            intervals = intervals._replace(value=np.where(is_unknown, np.nan, intervals.value))
            tables.append(effect_table(estimator, usual, intervals, alpha).assign(cause=show(value)))
    for estimator in blocks if _has_subdistribution(rows) else ():
        regression = Regression(rows, blocks[estimator])
        intervals = adjustment.effect_of(regression, _fine_gray(rows, regression, estimator == "adjusted")).intervals()
        table = effect_table(estimator, replace(usual, family=FineGray()), intervals, alpha)
        tables.append(table.assign(cause=show(rows.design.event)))
    table = pd.concat(tables, ignore_index=True)
    return table[["cause", *table.columns[:-1]]]


def _has_subdistribution(rows: AnalysedRows) -> bool:
    """Covariates that change over time are unknown after a competing event. With delayed entry, the weights rest on
    the few who entered first; and a small set has no censoring curve."""
    return rows.outcome.entry is None and not rows.sampling.has_sets


def _fine_gray(rows: AnalysedRows, regression: Regression, is_adjusted: bool) -> Estimates:
    """The crude and prespecified models have one censoring curve, as R has. The adjusted one has one for each arm."""
    group = rows.observed.group * is_adjusted

    def estimate(cause_specific: Refit) -> Estimate:
        x, outcome, ridge = cause_specific.x, cause_specific.outcome, cause_specific.ridge
        family = FineGray.of(outcome, group[cause_specific.rows])
        fit = maximise(x, family, outcome, cause_specific.sampling, ridge, cause_specific.params)
        if is_adjusted:
            estimate = rows.variance.adjusted(fit, is_conditional=True)
            return regression.with_priors(estimate, fit).with_errors(regression.unlearned_bias(fit))
        return rows.variance.without_likelihood(fit)

    return regression.estimates(of=estimate)


def _notes(answers: Answers) -> Iterator[str]:
    if _has_subdistribution(answers.adjustment.rows):
        yield "We also give subdistribution hazard ratios (Fine and Gray 1999)."


COMPETING = Topic(
    "competing",
    "The table of competing events",
    pd.DataFrame,
    _competing_ratios,
    lambda plan: plan.outcome.check_has_causes(),
    _notes,
)
