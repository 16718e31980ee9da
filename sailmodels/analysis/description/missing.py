"""How much of each column was missing, what was done about it, and what the complete cases alone would say."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.adjusting import adjust
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.checks import check_study
from sailmodels.analysis.effects.estimators import average_effects
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.data.gaps import LOST
from sailmodels.data.roles import RESPONSE
from sailmodels.data.rows import Rows
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError, collected_warnings
from sailmodels.fitted.fit import Fit
from sailmodels.tuning.cross_validation import LambdaChoice

IMPUTED, WEIGHTED, FILLED, DROPPED = "imputed", "others weighted", "filled", "rows dropped"


def is_completed(rows: Rows, name: str) -> Array:
    """The rows whose value was imputed or filled. In a user's own copies, those are the values that differ."""
    if rows.gaps is not None:
        return rows.gaps.is_absent[name][rows.source] if name in rows.gaps.is_absent else np.zeros(len(rows), bool)
    if rows.n_copies > 1 and name not in rows.is_filled:
        copies = pd.factorize(rows.values[name])[0].reshape(rows.n_copies, -1)
        return np.tile((copies != copies[0]).any(axis=0), rows.n_copies)
    return rows.is_filled.get(name, np.zeros(len(rows), bool))


def n_missing(rows: Rows, name: str) -> int:
    """Among the rows that were supplied."""
    if rows.gaps is not None or name not in rows.values:
        return rows.n_missing.get(name, 0)
    return rows.n_missing.get(name, 0) + round(float(rows.sampling.counts @ is_completed(rows, name)) / rows.n_copies)


def missing_table(adjustment: Adjustment) -> pd.DataFrame:
    design, rows = adjustment.rows.design, adjustment.rows.sample.rows
    roles = [design.roles[role] for role in RESPONSE if role in design.roles]
    outcomes = [name for role in roles for name in (role.expression.columns if role.expression else ())]
    supplied, lines = len(rows.index) - rows.dropped.get("outside the subset", 0), []
    for name in dict.fromkeys([*outcomes, *design.exposure.variables, *design.variables, *rows.n_missing]):
        count, means = n_missing(rows, name), [np.nan, np.nan]
        handling = WEIGHTED if name in outcomes and LOST in rows.dropped else DROPPED
        if count and name in rows.values and (made := is_completed(rows, name)).any():
            handling = FILLED if name in rows.is_filled else IMPUTED
            if name not in design.factor_columns and isinstance(rows.values[name], np.ndarray) and not made.all():
                means = [np.average(rows.values[name][own], weights=rows.sampling.counts[own]) for own in (~made, made)]
        lines.append((name, count, count / supplied, handling if count else "", *means))
    return pd.DataFrame(lines, columns=["column", "missing", "share", "handling", "observed_mean", "imputed_mean"])


@dataclass(frozen=True)
class CompleteCases:
    effects: pd.DataFrame
    nobs: int
    n_people: float
    n_events: float | None


def complete_cases_of(fit: Fit) -> tuple[Sample, LambdaChoice]:
    """Their sample, and the folds that it gets."""
    sample = fit.sample.complete_cases
    if not isinstance(sample, Sample):
        raise SailError(sample or "Only an analysis with missing='impute' has complete cases beside it.")
    tuning = fit.repeatable(on_other_rows=True).for_resample(
        fit.procedure.tuning.seed, sample.rows.sampling.n_independent
    )
    return sample, tuning.tuning


def complete_cases(adjustment: Adjustment) -> CompleteCases | str:
    """Or why they cannot be analysed."""
    if not adjustment.rows.design.imputes:
        raise SailError("Only an analysis with missing='impute' has complete cases beside it.")
    try:
        with collected_warnings():  # The full analysis of them tells these.
            sample, tuning = complete_cases_of(adjustment.record.fit)
            rows = AnalysedRows(sample)
            check_study(rows, adjustment.options)
            plain = adjust(rows, adjustment.options, tuning, adjustment.runner)
            effects, counts = average_effects(plain), plain.record.fit.statistics
    except SailError as error:
        return str(error)
    return CompleteCases(effects.table, counts.nobs, counts.n_people, counts.n_events)
