"""Who was studied: the flow of rows, the covariates by exposure, and the spread of the propensity."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.repeated.adjusting import at_baseline
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.survival.cohort import are_chained
from sailmodels.analysis.topic import Answers, DerivedTopic, Topic
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import quantiles, weighted_quantiles
from sailmodels.data.table import as_numbers, observed_levels
from sailmodels.data.variables import Variable
from sailmodels.design.labels import level_name, named
from sailmodels.errors import in_words
from sailmodels.families.outcome import at_risk
from sailmodels.fitted.estimand import show_apart

from .balance import covariates, group_moments, standardised_difference
from .missing import n_missing

COUNT, MEAN, MEDIAN = "n (%)", "mean (SD)", "median (quartiles)"
_FOLLOW_UP = {
    "delayed": "delayed entry at {0}",
    "intervals": "follow-up in intervals that begin at {0}",
    "exposure": "an exposure that varied over time",
}


@dataclass(frozen=True)
class Description:
    """The groups are the levels of the exposure, or the thirds of a dose. Arrays begin with all groups together."""

    thirds: list[str]  # Their names, for a dose.
    counts_intervals: bool  # And not people, as version 2 did where the exposure changed.
    totals: pd.DataFrame  # rows, people, and any events and person_time
    covariates: pd.DataFrame  # variable, level, statistic, missing, difference
    numbers: Array  # (covariates' rows, 1 + groups, 3): a count and a share; a mean and an SD; or the quartiles
    outcome_sd: float
    propensity_edges: Array
    propensity_shares: Array  # (groups, bins)
    risk: float | None = None  # Events for each person, with the weights; or the risk by the end of follow-up.
    n_missing_exposure: int = 0
    clusters: list[int] = field(default_factory=list)  # In all and in each group, where each has one exposure.
    outcome_moments: Array | None = None  # (1 + groups, 2): the mean and SD of each row's outcome.
    dropped: dict[str, list[int]] = field(default_factory=dict)  # In a trial: for each reason, the rows of each arm.
    filled: list[str] = field(default_factory=list)  # In a trial: the covariates whose missing values were filled.
    follow_up: list[str] = field(default_factory=list)  # The keys of `_FOLLOW_UP` that hold.
    n_described: list[float] = field(default_factory=list)  # Where `covariates` is of more people than `totals`.


def _describe(adjustment: Adjustment) -> Description:
    rows, observed, group = adjustment.rows, adjustment.rows.observed, adjustment.rows.observed.group
    members, described = _members(rows), at_baseline(adjustment)
    everyone, of_table = members[0], members if described is rows else _members(described)
    table, numbers = _covariates(described, of_table, described.observed.group)
    propensity = rows.exposure.propensity(observed, adjustment.scores)
    distinct = propensity if np.ptp(propensity) > 1e-9 else propensity[:1]
    edges = np.histogram_bin_edges(distinct, settings.PROPENSITY_BINS, rows.exposure.propensity_range(propensity))
    shares = np.array([np.histogram(propensity[own], edges, weights=rows.shares[own])[0] for own in members[1:]])
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    moments = np.array([_mean_and_sd(rows, rows.outcome.y, member) for member in _all_and_each(group)])
    dropped = {why: rows.exposure.count_by_arm(values) for why, values in rows.sample.rows.dropped_exposures.items()}
    return Description(
        thirds=observed.thirds,
        counts_intervals=False,
        totals=_totals(rows, members),
        covariates=table,
        numbers=numbers,
        outcome_sd=float(moments[0, 1]),
        propensity_edges=edges,
        propensity_shares=shares,
        outcome_moments=moments,
        dropped={reason: counts for reason, counts in dropped.items() if counts},
        clusters=_clusters_by_group(rows),
        filled=[name for name, flags in rows.sample.rows.is_filled.items() if flags.any()],
        risk=_risk(rows, everyone),
        follow_up=_follow_up(rows, everyone),
        n_missing_exposure=max(n_missing(rows.sample.rows, name) for name in rows.design.exposure.variables),
        n_described=[] if described is rows else [float(described.observed.people @ member) for member in of_table],
    )


def _members(rows: AnalysedRows) -> list[Array]:
    """One row for each person: in all, and in each group."""
    group = rows.observed.group
    everyone, in_group = (rows.sampling.first_of_each_person(classes, rows.outcome.entry) for classes in (None, group))
    return [everyone, *(in_group & (group == number) for number in range(group.max() + 1))]


def _risk(rows: AnalysedRows, everyone: Array) -> float:
    """Over time it is Aalen and Johansen's, without the steps that so few are at risk of that they are chance."""
    outcome = rows.outcome
    if outcome.time is None:
        return float(rows.shares @ outcome.y / (rows.shares @ everyone))
    times, slot = np.unique(outcome.time, return_inverse=True)
    exposed, typical = at_risk(outcome, outcome.weight, times), rows.shares @ (outcome.weight / rows.observed.people)
    exposed[exposed < settings.FEW_EVENTS * typical] = np.inf
    own, total = (np.bincount(slot, outcome.weight * flags) / exposed for flags in (outcome.y, outcome.has_any_event))
    return float(own @ np.cumprod(np.append(1.0, 1 - total[:-1])))


def _follow_up(rows: AnalysedRows, is_first: Array) -> list[str]:
    entry, time, person = rows.outcome.entry, rows.outcome.time, rows.sampling.person
    if entry is None or time is None:
        return []
    if person is None and "id" not in rows.design.roles and are_chained(entry, time):
        return ["intervals"]
    exposure = rows.exposure_block.columns
    changes = (
        person is not None
        and len(np.unique(np.column_stack([person, rows.sampling.copy, exposure.round(9)]), axis=0)) > is_first.sum()
    )
    facts = {
        "delayed": np.ptp(entry[is_first]) > 0 or entry.min() > 0,
        "intervals": not is_first.all(),
        "exposure": changes,
    }
    return [name for name, holds in facts.items() if holds]


def _all_and_each(group: Array) -> list[Array]:
    return [group >= 0, *(group == np.unique(group)[:, None])]


def _clusters_by_group(rows: AnalysedRows) -> list[int]:
    if rows.design.cluster is None:
        return []
    group, cluster = rows.observed.group, rows.sampling.nestings[0]
    counts = [len(np.unique(cluster[member])) for member in _all_and_each(group)]
    return counts if counts[0] == sum(counts[1:]) else []


def _totals(rows: AnalysedRows, members: list[Array]) -> pd.DataFrame:
    outcome, people, given = rows.outcome, rows.observed.people, rows.sample.rows.given
    n_given = np.ones(len(rows)) if given is None else np.bincount(given.fitted_as, minlength=len(rows))
    amounts = {"rows": n_given * people / rows.sampling.counts}
    if rows.family.counts_events:
        amounts["events"] = rows.events
    for others in outcome.by_cause(are_merged=True)[1:]:
        amounts["competing_events"] = people * others.y
    if outcome.time is not None:
        amounts["person_time"] = people * (outcome.time - (0.0 if outcome.entry is None else outcome.entry))
    elif rows.family.has_rates and "offset" in rows.design.roles:
        amounts["person_time"] = people * np.exp(outcome.offset)
    group = rows.observed.group
    totals = pd.DataFrame({name: [amount.sum(), *np.bincount(group, amount)] for name, amount in amounts.items()})
    totals.insert(1, "people", [people @ member for member in members])
    return totals


def _covariates(rows: AnalysedRows, people_of: list[Array], group: Array) -> tuple[pd.DataFrame, Array]:
    lines, numbers, people = [], [], rows.observed.people
    for name in covariates(rows.sample):
        variable, column, missing = rows.sample.variable(name), rows.values[name], n_missing(rows.sample.rows, name)
        is_seen = ~rows.sample.rows.is_filled.get(name, np.zeros(len(rows), bool))
        members = [member & is_seen if (member & is_seen).any() else member for member in people_of]
        weight = rows.shares * np.any(members[1:], axis=0)
        levels = variable.levels or (observed_levels(column) if _has_few_values(variable) else [])
        x = level_numbers(column, levels) if levels else as_numbers(column, name)
        if not levels:
            statistic, by_group = _numbers(rows, x, members)
            lines.append((name, "", statistic, missing, standardised_difference(*group_moments(x, group, weight))))
            numbers.append(by_group)
        for number, level in enumerate(level_name(rows.design, name, shown) for shown in show_apart(levels)):
            has = (x == number).astype(float)
            lines.append((name, level, COUNT, missing, standardised_difference(*group_moments(has, group, weight))))
            numbers.append([[people[own] @ has[own], np.average(has[own], weights=weight[own]), 0] for own in members])
    table = pd.DataFrame(lines, columns=["variable", "level", "statistic", "missing", "difference"])
    return table, np.array(numbers, float).reshape(len(lines), len(people_of), 3)


def _has_few_values(variable: Variable) -> bool:
    """The quartiles of a grade such as 0, ½ and 1 would say nothing."""
    return len(variable.grid) <= settings.MOST_GRADES


def _numbers(rows: AnalysedRows, x: Array, members: list[Array]) -> tuple[str, list[Any]]:
    """A skewed number is described by its quartiles."""
    weight, counts, everyone = rows.shares, rows.sampling.counts, members[0]
    deviations = x[everyone] - np.average(x[everyone], weights=weight[everyone])
    deviations /= np.abs(deviations).max() or 1.0
    second, third = (np.average(deviations**power, weights=weight[everyone]) for power in (2, 3))
    if abs(third) > settings.SKEWED * second**1.5:
        is_uneven = np.ptp(weight / counts) > 1e-9 * (weight / counts).max()
        find, by = (weighted_quantiles, weight) if is_uneven else (quantiles, counts)
        return MEDIAN, [find(x[member], [0.5, 0.25, 0.75], by[member]) for member in members]
    return MEAN, [[*_mean_and_sd(rows, x, member), 0] for member in members]


def _mean_and_sd(rows: AnalysedRows, x: Array, member: Array) -> tuple[float, float]:
    mean, n = np.average(x[member], weights=rows.shares[member]), rows.observed.people[member].sum()
    return mean, np.sqrt(np.average((x[member] - mean) ** 2, weights=rows.shares[member]) * n / max(n - 1, 1))


def _notes(answers: Answers) -> Iterator[str]:
    design, statistics = answers.design, answers.fit.statistics
    details = {
        "entry": in_words([_FOLLOW_UP[name] for name in answers[DESCRIPTION].follow_up] or ["entry at {0}"]),
        "strata": "sets matched by {}" if design.family.has_matched_sets else "a baseline hazard for each level of {}",
        "offset": "{} as an offset",
        "weights": "weights {}",
        "freq_weights": "each row counted {} times",
    }
    roles = [
        words.format(named(design, design.roles[role].label)) for role, words in details.items() if role in design.roles
    ]
    model = f"{design.family.regression_name}, with {in_words(roles)}" if roles else design.family.regression_name
    yield f"We related {answers.plan.outcome.name} to {answers.exposure.name} by {model}."
    if design.family.parameter_name:
        yield "The dispersion was estimated by maximum likelihood in each model."
    yield from answers.plan.outcome.notes()
    if reasons := [
        f"{n:,} for {reason.replace('outside', 'lying outside')}" for reason, n in statistics.dropped.items()
    ]:
        supplied = statistics.nobs + statistics.n_dropped
        yield f"Of {supplied:,} {design.row_name}s we analysed {statistics.nobs:,}, and left out {in_words(reasons)}."
    else:
        yield f"We analysed all {statistics.nobs:,} {design.row_name}s."


def _adjustment_notes(answers: Answers) -> Iterator[str]:
    has_products = answers.options.pairs and answers.plan.units.most_paired_lines > 0
    n_clusters = next(iter(answers[DESCRIPTION].clusters), None)
    return answers.plan.assignment.notes(answers.fit, answers.adjustment_set, has_products, n_clusters)


DESCRIPTION = Topic("description", "The description of the participants", Description, _describe, notes=_notes)
ARMS = DerivedTopic(
    "arms",
    "The flow by arm",
    Description,
    lambda answers: answers[DESCRIPTION],
    lambda plan: plan.assignment.check_is_random("An account by arm"),
)
CONTROLS = DerivedTopic(
    "controls",
    "The adjustment set",
    pd.DataFrame,
    lambda answers: answers.adjustment_set.reasons,
    None,
    _adjustment_notes,
)
