"""The effect at each visit, each arm's trajectory, and who was still seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.effects.empty_arms import unknown_pairs
from sailmodels.analysis.effects.estimators import effect_table, overall_means
from sailmodels.analysis.effects.means import arm_means
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.survival.standardized import round_times
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.errors import NotApplicable
from sailmodels.estimation.sandwich import REML
from sailmodels.sampling.estimate import Estimate, Residuals
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals

from .adjusting import at_moment, people_of
from .moments import Moment, moment_at
from .people import NEVER_SEEN, People
from .study import CRUDE, PRESPECIFIED

COLUMNS = ["estimator", "visit", "contrast", "estimate", "se", "df", "ci_lower", "ci_upper", "pvalue"]


@dataclass(frozen=True)
class Visits:
    """With measured times, its visits are some round times. Counts are (visits, groups of the exposure)."""

    visits: list[Any]
    table: pd.DataFrame
    pvalue: float  # That the effect is the same at every visit.
    means: pd.DataFrame  # visit, level, and the standardised mean with its limits.
    thirds: list[str]  # The groups' names, for a dose.
    enrolled: Array  # In each group. A trial counts those without any outcome too.
    seen: Array
    still_in: Array  # With an outcome then or later.
    at: list[Any]  # The visits that the analysis is of.


class _AtVisit(NamedTuple):
    """All that is kept of one visit's refits, which are large."""

    intervals: dict[str, Intervals]  # By estimator.
    adjusted: list[Estimate]  # Of each imputed copy.
    people: Array  # Whose rows those have.
    unknown: Array
    means: pd.DataFrame


def _at_visit(adjustment: Adjustment, moment: Moment) -> _AtVisit:
    here, usual = at_moment(adjustment, moment), adjustment.rows.exposure.usual
    found = {name: here.rows.textbook_means(name, usual).combined(usual.signs) for name in (CRUDE, PRESPECIFIED)}
    found["adjusted"] = here.effect_of(*here.adjusted)
    if here.rows.family.is_least_squares:
        found["standardized"] = overall_means(here, usual, ["link"])["link"].combined(usual.signs)
    unknown, intervals = unknown_pairs(here.rows, usual), {name: own.intervals() for name, own in found.items()}
    return _AtVisit(
        {name: own._replace(value=own.value + unknown) for name, own in intervals.items()},
        [replace(own, residuals=None) for own in found["adjusted"].each],
        here.rows.sample.rows.source,
        unknown,
        arm_means(here).assign(visit=moment.at * len(usual.exposure_values)),
    )


def _visits(adjustment: Adjustment) -> Visits:
    people, usual = people_of(adjustment), adjustment.rows.exposure.usual
    study, design, alpha = people.study, people.study.design, adjustment.options.alpha
    visits = design.visits or _round_times(people)
    moments = [moment_at(design, visit) for visit in visits]
    each = [_at_visit(adjustment, moment) for moment in moments]
    tables = [
        effect_table(name, usual, own.intervals[name], alpha).assign(visit=[visit] * len(usual.pairs))
        for name in each[0].intervals
        for visit, own in zip(visits, each)
    ]
    table = pd.concat(tables, ignore_index=True)[COLUMNS]
    if adjustment.plan.assignment.protocol is not None or len(design.terms) == len(design.adjusted):
        joint = study.means(PRESPECIFIED, moments, usual, True).combined(np.kron(np.eye(len(visits)), usual.signs))
    else:
        joint = _joined(people, each)
    changes = np.diff(np.eye(len(visits))[slice(None) if design.visits else [0, -1]], axis=0)
    is_known = not np.isnan([own.unknown for own in each]).any()
    return Visits(
        visits,
        table.assign(**table[["se", "df"]].where(table["estimate"].notna())),
        joint_pvalue(joint.combined(np.kron(changes, np.eye(len(usual.pairs))))) if is_known else np.nan,
        pd.concat([own.means for own in each], ignore_index=True),
        people.observed.thirds,
        *_counts(adjustment, people, visits),
        at=people.moment(adjustment.options.at_visit).at,
    )


def _times(people: People) -> Array:
    return np.asarray(people.study.copies[0].values[str(people.study.design.schedule)], float)


def _round_times(people: People) -> list[float]:
    """Up to the last at which every group of the exposure is still followed."""
    times = _times(people)
    last = pd.Series(times).groupby(people.observed.group[people.study.occasions.person]).max().min()
    return [float(f"{time:.12g}") for time in round_times(times.min(), last if last > times.min() else times.max())]


def _counts(adjustment: Adjustment, people: People, visits: list[Any]) -> tuple[Array, Array, Array]:
    occasions = people.study.occasions
    member = np.eye(people.observed.group.max() + 1, dtype=int)[people.observed.group[: occasions.n_people]]
    never = adjustment.rows.exposure.count_by_arm(people.everyone.rows.dropped_exposures.get(NEVER_SEEN, {}))
    enrolled = member.sum(axis=0) + (never or 0)
    if people.study.design.visits:
        return enrolled, occasions.is_seen.T @ member, occasions.is_still_in.T @ member
    last = pd.Series(_times(people)).groupby(occasions.person).max().to_numpy()
    still_in = (last >= np.array(visits)[:, None]) @ member
    return enrolled, still_in, still_in


def _joined(people: People, each: list[_AtVisit]) -> Estimates:
    """The visits' estimates as one, with each person's influence on them all."""
    everyone, joined = people.everyone.rows, []
    place = np.zeros(len(everyone.index), int)
    place[everyone.source[: everyone.n_records]] = np.arange(everyone.n_records)
    least = min(own.intervals["adjusted"].df.min() for own in each)
    residuals = Residuals(0, df_of=lambda gradient: np.full(1 if gradient is None else gradient.shape[1], least))
    for copies in zip(*(own.adjusted for own in each)):
        influence = np.zeros((everyone.n_records, len(copies), len(copies[0].values)))
        for number, (own, here) in enumerate(zip(copies, each)):
            influence[place[here.people[: len(own.influence)]], number] = own.influence
        values, errors = np.concatenate([own.values for own in copies]), [own.other_errors for own in copies]
        joined.append(Estimate(values, influence.reshape(len(influence), -1), linalg.block_diag(*errors), residuals))
    return Estimates(everyone.sampling, joined)


def joint_pvalue(estimates: Estimates) -> float:
    """That all values are 0, by F. Its df come from those of their principal components (Fai and Cornelius 1996)."""
    within, between = estimates.covariances()
    directions = np.linalg.eigh(within.T @ within + (1 + 1 / len(between)) * between.T @ between)[1]
    value, se, df = estimates.combined(directions.T).intervals()
    k, statistic = len(value), float(np.mean((value / se) ** 2))
    if np.isnan(df).any():
        return np.nan
    df = np.minimum(df, 1e9)
    expected = np.sum(df / (df - 2)) if df.min() > 2 else np.inf
    joint = 2 / (1 - k / expected)
    if estimates.variance != REML and joint > k:  # Hotelling's form, since a sandwich is itself estimated.
        return float(special.fdtrc(k, joint - k + 1, statistic * (joint - k + 1) / joint))
    return float(special.fdtrc(k, joint, statistic))


def _notes(answers: Answers) -> Iterator[str]:
    found = answers[VISITS]
    if has_dropout_sensitivity(answers.plan) and len(found.at) == 1 and (found.still_in[-1] < found.enrolled).any():
        yield (
            "In a sensitivity analysis, those who left an exposed arm were given the reference arm's mean, or a shift, "
            "by conditional mean imputation (Wolbers et al. 2022)."
        )


def has_dropout_sensitivity(plan: AnalysisPlan) -> bool:
    design = plan.exposure.design.as_declared
    return bool(design.visits and design.family.is_least_squares and plan.exposure.arm_values)


def check_has_a_schedule(plan: AnalysisPlan) -> None:
    if plan.exposure.design.of_visits is None:
        raise NotApplicable("This needs repeated outcomes. Declare them with sail(..., id=, visit=), or time=.")


VISITS = Topic("visits", "The effects by visit", Visits, _visits, check_has_a_schedule, _notes)
