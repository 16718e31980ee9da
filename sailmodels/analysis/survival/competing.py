"""The exposure's hazard ratio for each competing cause, and Fine and Gray's for the event. A reader needs them side by
side, since an exposure can lower an incidence just by raising a competing hazard (Latouche et al. 2013)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.effects.estimators import effect_table, usual_estimates
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.errors import SailError
from sailmodels.families.fine_gray import FineGray
from sailmodels.fitted.estimand import show
from sailmodels.inference.likelihood import maximise
from sailmodels.inference.sandwich import corrected_estimate, usual_estimate
from sailmodels.sampling.estimate import Estimate


def competing_ratios(adjustment: Adjustment) -> pd.DataFrame:
    rows, coding, alpha = adjustment.rows, adjustment.rows.design.outcome_coding, adjustment.options.alpha
    if not rows.family.has_competing_events:
        raise SailError(
            "This analysis has no competing events. Declare them with Surv(time, status), event= and censored=."
        )
    blocks = {"crude": [], "prespecified": rows.adjuster_blocks, "adjusted": adjustment.blocks()}
    tables, usual = [], rows.exposure.usual
    for cause, value in enumerate(coding.competing_values, start=2):
        own = rows.with_outcome(rows.outcome.of_causes([cause]))
        is_unknown = (usual.signs != 0) @ (np.bincount(own.observed.arm, own.events) == 0)[rows.exposure.arm_of_value]
        for estimator in blocks if own.events.any() else ():
            regression = Regression(own, blocks[estimator])
            estimates = regression.estimates() if estimator == "adjusted" else usual_estimates(regression)[0]
            intervals = regression.exposure_intervals(estimates)
            intervals = intervals._replace(value=np.where(is_unknown, np.nan, intervals.value))
            tables.append(effect_table(estimator, usual, intervals, alpha).assign(cause=show(value)))
    for estimator in blocks if _has_subdistribution(rows) else ():
        regression = Regression(rows, blocks[estimator])
        intervals = regression.exposure_intervals(list(_fine_gray(regression, estimator == "adjusted")))
        table = effect_table(estimator, replace(usual, family=FineGray()), intervals, alpha)
        tables.append(table.assign(cause=show(rows.design.event)))
    table = pd.concat(tables, ignore_index=True)
    return table[["cause", *table.columns[:-1]]]


def _has_subdistribution(rows: AnalysedRows) -> bool:
    """Covariates that change over time are unknown after a competing event. With delayed entry, the weights rest on
    the few who entered first; and a small set has no censoring curve."""
    return rows.outcome.entry is None and not rows.sampling.has_sets


def _fine_gray(regression: Regression, is_adjusted: bool) -> Iterator[Estimate]:
    """The crude and prespecified models have one censoring curve, as R has. The adjusted one has one for each arm."""
    rows, ridge = regression.rows, regression.ridge
    for copy in rows.copies:
        family = FineGray.of(copy.outcome, rows.observed.group[copy.positions] * is_adjusted)
        fit = maximise(regression.x[copy.positions], family, copy.outcome, copy.sampling, ridge, 0 * ridge)
        is_corrected = is_adjusted or not copy.sampling.is_simple
        yield regression.with_priors(corrected_estimate(fit, True), fit) if is_corrected else usual_estimate(fit)
