"""How much of each column was missing, what was done about it, and what the complete cases alone would say."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.checks import adjust
from sailmodels.analysis.effects.estimators import average_effects
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.analysis.weighting.weighted import leading_rows, leads
from sailmodels.data.gaps import LOST
from sailmodels.data.roles import RESPONSE
from sailmodels.data.rows import Rows
from sailmodels.design.labels import named
from sailmodels.design.sample import Sample
from sailmodels.errors import NotApplicable, SailError, collected_warnings, in_words
from sailmodels.fitted.fit import Fit
from sailmodels.tuning.cross_validation import LambdaChoice

IMPUTED, WEIGHTED, FILLED, DROPPED = "imputed", "others weighted", "filled", "rows dropped"
_NOT_IMPUTED = "Only an analysis with missing='impute' has complete cases beside it."


def n_missing(rows: Rows, name: str) -> int:
    """Among the people who were supplied."""
    if rows.gaps is not None or name not in rows.values:
        return rows.n_missing.get(name, 0)
    is_made = rows.is_completed(name)
    is_counted = is_made & rows.sampling.first_of_each_person(is_made * 1)
    return rows.n_missing.get(name, 0) + round(float(rows.sampling.people @ is_counted))


def _missing_table(adjustment: Adjustment) -> pd.DataFrame:
    design, rows = adjustment.rows.design, adjustment.rows.sample.rows
    roles = [design.roles[role] for role in RESPONSE if role in design.roles]
    outcomes = [name for role in roles for name in (role.expression.columns if role.expression else ())]
    supplied, lines = rows.n_supplied or len(rows.index), []
    for name in dict.fromkeys([*outcomes, *design.exposure.variables, *design.variables, *rows.n_missing]):
        count, means = n_missing(rows, name), [np.nan, np.nan]
        handling = WEIGHTED if name in outcomes and LOST in rows.dropped else DROPPED
        if count and name in rows.values and (made := rows.is_completed(name)).any():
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
    sample, procedure = fit.sample.complete_cases, fit.repeatable(on_other_rows=True)
    if not isinstance(sample, Sample):
        raise SailError(sample or _NOT_IMPUTED)
    return sample, procedure.for_resample(procedure.tuning.seed, sample.rows.sampling.n_independent).tuning


def _complete_cases(adjustment: Adjustment) -> CompleteCases:
    with collected_warnings():  # The full analysis of them tells these.
        sample, tuning = complete_cases_of(adjustment.fit)
        plain = adjust(sample, adjustment.options, tuning, adjustment.runner)
        effects, counts = average_effects(plain), plain.fit.statistics
        answers = Answers.of(plain)
        table = (
            pd.concat([effects.table, leading_rows(answers)], ignore_index=True) if leads(answers) else effects.table
        )
    return CompleteCases(table, counts.nobs, counts.n_people, counts.n_events)


def _check_imputes(plan: AnalysisPlan) -> None:
    if not plan.exposure.design.imputes:
        raise NotApplicable(_NOT_IMPUTED)


def times_imputed(answers: Answers) -> str:
    return f"imputed {answers.fit.statistics.n_copies} times"


def _notes(answers: Answers) -> Iterator[str]:
    design, statistics, table = answers.design, answers.fit.statistics, answers[MISSING]
    if filled := [named(design, name) for name in table.loc[table["handling"] == FILLED, "column"]]:
        yield (
            f"Missing baseline values of {in_words(filled)} were given the mean or the commonest value, without regard "
            "to arm or outcome (White and Thompson 2005)."
        )
    if design.imputes and statistics.n_copies > 1:
        names = in_words([named(design, name) for name in table.loc[table["handling"] == IMPUTED, "column"]], 20)
        allowed = {"curves": True, "interactions with the exposure": True}
        allowed |= {"weights": "weights" in design.roles, "clusters": bool(design.cluster)}
        yield (
            f"Missing values of {names} were taken to be missing at random, and were {times_imputed(answers)} "
            f"(seed {design.declared['seed']}) by chained equations that are compatible with the outcome's model "
            f"(Bartlett et al. 2015). They allowed for {in_words([name for name in allowed if allowed[name]])}."
        )
    if statistics.n_copies > 1:
        yield f"With one adjustment set, the {statistics.n_copies} imputed data sets were pooled (Rubin 1987)."
    if LOST in statistics.dropped:
        yield (
            "Records with an outcome were weighted by the inverse of their chance of having one, from a logistic "
            "regression on the exposure and the covariates, so that the results are of everyone (Robins et al. 1995)."
        )


MISSING = Topic("missing", "The table of missing values", pd.DataFrame, _missing_table, notes=_notes)
COMPLETE_CASES = Topic(
    "complete_cases", "The analysis of complete cases", CompleteCases, _complete_cases, _check_imputes
)
