"""Who was studied: the flow of rows, the covariates by exposure, and the spread of the propensity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.follow_up import clusters_are_people, in_sequence
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import quantiles, weighted_quantiles
from sailmodels.data.table import as_numbers
from sailmodels.fitted.estimand import show_apart

from .overlap import covariates, group_moments, propensity_of_rows, standardised_difference
from .selection import exposure_groups
from .study import Study
from .subgroups import named_thirds
from .workbench import Workbench

COUNT, MEAN, MEDIAN = "n (%)", "mean (SD)", "median (quartiles)"
_SKEWED = 1.0
_BINS = 30


@dataclass(frozen=True)
class Description:
    """The groups are the levels of the exposure, or the thirds of a dose. Arrays begin with all groups together."""

    thirds: list[str]  # Their names, for a dose.
    counts_intervals: bool  # A person whose exposure changes is in several groups.
    totals: pd.DataFrame  # rows, people, and any events and person_time
    covariates: pd.DataFrame  # variable, level, statistic, missing, difference
    numbers: Array  # (covariates' rows, 1 + groups, 3): a count and a share; a mean and an SD; or the quartiles
    outcome_sd: float
    propensity_edges: Array
    propensity_shares: Array  # (groups, bins)


def describe(study: Study) -> Description:
    bench, group = study.bench, exposure_groups(study.bench)
    thirds: list[str] = []
    outcome, rows = bench.outcome, bench.sample.rows
    if (
        bench.arm is None
        and len(names := bench.design.exposure.variables) == 1
        and names[0] not in bench.design.factor_columns
    ):
        group, thirds = named_thirds(as_numbers(bench.values[names[0]], names[0]), bench.sampling.count)
    elif bench.arm is None:
        thirds = ["lowest third", "middle third", "highest third"][:: 1 if group.max() == 2 else 2]
    is_counted, counts_intervals = np.ones(len(rows), bool), False
    if clusters_are_people(rows):
        order, continues = in_sequence(rows)
        counts_intervals = bool((continues & (group[order] != np.roll(group[order], 1))).any())
        is_counted[order] = ~continues | counts_intervals
    members = [is_counted, *(is_counted & (group == own) for own in range(group.max() + 1))]
    table, numbers = _covariates(bench, members, group)
    mean = bench.shares @ outcome.y
    sd = np.sqrt(bench.shares @ (outcome.y - mean) ** 2 * bench.n_people / (bench.n_people - 1))
    propensity = propensity_of_rows(study)
    ends = (0, min(1.02 * propensity.max(), 1)) if bench.arm is not None else None
    edges = np.histogram_bin_edges(propensity if np.ptp(propensity) > 1e-9 else propensity[:1], _BINS, ends)
    shares = np.array([np.histogram(propensity[own], edges, weights=bench.shares[own])[0] for own in members[1:]])
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    return Description(
        thirds, counts_intervals, _totals(bench, group, is_counted), table, numbers, float(sd), edges, shares
    )


def _totals(bench: Workbench, group: Array, is_counted: Array) -> pd.DataFrame:
    outcome, rows = bench.outcome, bench.sample.rows
    people = bench.sampling.counts / outcome.n_copies
    given = np.ones(len(rows)) if rows.given is None else np.bincount(rows.given.fitted_as, minlength=len(rows))
    amounts = {"rows": given / outcome.n_copies, "people": people * is_counted}
    if not bench.family.is_linear:
        amounts["events"] = bench.events
    if outcome.time is not None:
        amounts["person_time"] = people * (outcome.time - (0.0 if outcome.entry is None else outcome.entry))
    elif bench.family.has_rates and "offset" in bench.design.roles:
        amounts["person_time"] = people * np.exp(outcome.offset)
    return pd.DataFrame({name: [own.sum(), *np.bincount(group, own)] for name, own in amounts.items()})


def _covariates(bench: Workbench, members: list[Array], group: Array) -> tuple[pd.DataFrame, Array]:
    rows, lines, numbers = bench.sample.rows, [], []
    people, weight = bench.sampling.counts / rows.n_copies, bench.shares * members[0]
    for name in covariates(bench.sample):
        variable, column = bench.sample.variable(name), bench.values[name]
        x = as_numbers(column, name) if variable.levels is None else level_numbers(column, variable.levels)
        missing = rows.n_missing.get(name, 0) + int((np.ptp(x.reshape(rows.n_copies, -1), axis=0) > 0).sum())
        if variable.levels is None:
            statistic, own = _numbers(bench, x, members)
            lines.append((name, "", statistic, missing, standardised_difference(*group_moments(x, group, weight))))
            numbers.append(own)
        for number, level in enumerate(show_apart(variable.levels or [])):
            has = (x == number).astype(float)
            lines.append((name, level, COUNT, missing, standardised_difference(*group_moments(has, group, weight))))
            numbers.append([[people[own] @ has[own], np.average(has[own], weights=weight[own]), 0] for own in members])
    table = pd.DataFrame(lines, columns=["variable", "level", "statistic", "missing", "difference"])
    return table, np.array(numbers, float).reshape(len(lines), len(members), 3)


def _numbers(bench: Workbench, x: Array, members: list[Array]) -> tuple[str, list[Any]]:
    """A skewed number is described by its quartiles."""
    weight, counts, everyone = bench.shares, bench.sampling.counts, members[0]
    deviations = x[everyone] - np.average(x[everyone], weights=weight[everyone])
    deviations /= np.abs(deviations).max() or 1.0
    second, third = (np.average(deviations**power, weights=weight[everyone]) for power in (2, 3))
    if abs(third) > _SKEWED * second**1.5:
        find, by = (weighted_quantiles, weight) if bench.sampling.is_weighted else (quantiles, counts)
        return MEDIAN, [find(x[own], [0.5, 0.25, 0.75], by[own]) for own in members]
    numbers = []
    for own in members:
        mean, n = np.average(x[own], weights=weight[own]), counts[own].sum() / bench.outcome.n_copies
        variance = np.average((x[own] - mean) ** 2, weights=weight[own])
        numbers.append([mean, np.sqrt(variance * n / max(n - 1, 1)), 0])
    return MEAN, numbers
