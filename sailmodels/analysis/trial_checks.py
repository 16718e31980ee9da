"""Signs that a trial's covariate came after randomisation. Adjusting for one takes a part of the effect away."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._types import Array
from sailmodels.data.complete import OUTSIDE
from sailmodels.data.matrices import stored_values
from sailmodels.data.table import Column, Values, is_missing
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, warn

from . import settings
from .assignment import assignment_kind
from .caution import Caution
from .rows import AnalysedRows

_REMEDY = "If it was measured after randomisation, leave it out, or use its value at baseline."


def late_covariates(rows: AnalysedRows) -> Iterator[Caution]:
    if not rows.plan.assignment.has_like_arms:
        return
    given, design = rows.sample.rows, rows.design
    names = [
        name
        for name in design.variables
        if name in stored_values(given.values) and name not in design.exposure.variables
    ]
    changing = [name for name in names if _changes_within_people(rows, given.values[name])]
    for name in changing[: settings.MOST_CURVES]:
        yield Caution(
            "$covariate changes within a person, so it cannot be a baseline value if their rows are times or visits. "
            "Adjusting for it may take a part of the effect away.",
            _REMEDY,
            {"covariate": name},
        )
    steady = {name: given.values[name] for name in names if name not in changing}
    if given.outcome.stratum is not None and given.strata:
        steady.setdefault(design.roles["strata"].label, pd.Categorical(given.outcome.stratum))
    yield from unbalanced_columns(rows, steady)
    yield from _unbalanced_subset(rows)


def warn_of_late_covariates(sample: Sample) -> None:
    """For a sparse fit, which has no record of its cautions."""
    if assignment_kind(sample.design).has_like_arms:
        for caution in late_covariates(AnalysedRows(sample)):
            warn(caution.for_caller(), DataWarning)


def _unbalanced_subset(rows: AnalysedRows) -> Iterator[Caution]:
    """Whether the arms have other shares inside the subset than outside it."""
    given, names = rows.sample.rows, rows.design.exposure.variables
    outside = given.dropped_exposures.get(OUTSIDE, {}).get(names[0])
    if outside is None or not rows.exposure.arm_values or rows.sampling.is_grouped or given.outcome.count is not None:
        return
    inside = [own[names[0]] for reason, own in given.dropped_exposures.items() if reason != OUTSIDE]
    inside.append(given.values[names[0]][: given.n_records])
    counts = [pd.Series(np.concatenate([np.asarray(own, object) for own in side])) for side in (inside, [outside])]
    table = pd.concat([own.value_counts() for own in counts], axis=1).fillna(0)
    table = table[table.iloc[:, 0] > 0].to_numpy(float)  # A subset may well choose some of the arms.
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    if expected.min() >= 5:
        statistic = np.sum((table - expected) ** 2 / expected)
        if special.chdtrc(len(table) - 1, statistic) < settings.IMBALANCE_BY_CHANCE / 4:
            yield Caution(
                "The subset $subset keeps a larger share of one level of $exposure than chance can explain. It may "
                "have been decided after randomisation, and then the arms are no longer alike.",
                "Choose people by what was known at baseline.",
                {"subset": rows.design.roles["subset"].label, "exposure": rows.exposure.label},
            )


def unbalanced_columns(rows: AnalysedRows, columns: Values) -> Iterator[Caution]:
    for name, z in _unbalanced(rows, columns)[: settings.MOST_CURVES]:
        yield Caution(
            f"$covariate differs with $exposure by more than chance can explain (z = {z:.1f}). It may have been "
            "measured after randomisation, and then adjusting for it takes a part of the effect away.",
            f"{_REMEDY} Otherwise check who was left out, and whether the allocation ratio varied.",
            {"covariate": name, "exposure": rows.exposure.label},
        )


def _unbalanced(rows: AnalysedRows, columns: Values) -> list[tuple[str, float]]:
    """Each is tested by itself, and given the others, which shows a change from its own baseline far better. Then that
    baseline differs too, so a covariate is named only if it also differs by itself."""
    first = rows.copies[0]
    weight = first.outcome.weight * first.sampling.first_of_each_person(None, first.outcome.entry)
    shares, blocks = weight / weight.sum(), [_columns(rows, *own, weight) for own in columns.items()]
    x, owner = (
        np.hstack([np.empty((len(shares), 0)), *blocks]),
        np.repeat(list(columns), [own.shape[1] for own in blocks]),
    )
    alone = sizes = _imbalances(rows, x, shares)
    if 0 < x.shape[1] < min(rows.sampling.n_independent / 5, settings.MOST_PRODUCT_TERMS):
        precision = np.linalg.inv(x.T @ (x * shares[:, None]) + 1e-3 * np.eye(x.shape[1]))
        given = _imbalances(rows, x @ precision, shares)
        sizes = np.maximum(alone, given * (2 * special.ndtr(-alone) < settings.CLEAR_PVALUE))
    is_told = 2 * special.ndtr(-sizes) * 2 * sizes.size < settings.IMBALANCE_BY_CHANCE
    largest = pd.Series(sizes.max(axis=0, initial=0), owner)[is_told.any(axis=0)].groupby(level=0).max()
    return list(largest.sort_values(ascending=False).items())


def _columns(rows: AnalysedRows, name: str, values: Column, weight: Array) -> Array:
    """Standardised: a number, or indicators of levels. A value that was filled in counts for nothing."""
    given, positions = rows.sample.rows, rows.copies[0].positions
    column = values[positions]
    is_known = ~given.is_completed(name)[positions] if name in given.values else ~is_missing(column)
    if isinstance(column, pd.Categorical):
        common = np.argsort(-np.bincount(column.codes[column.codes >= 0]), kind="stable")[: settings.MOST_SUBGROUPS]
        x = (column.codes[:, None] == common[int(len(common) == 2) :]) * 1.0
    else:
        x = np.nan_to_num(column)[:, None] / (np.nanmax(np.abs(column)) or 1.0)
    shares = weight * is_known / max(weight @ is_known, 1e-300)
    x = (x - shares @ x) * is_known[:, None]
    sds = np.sqrt(shares @ x**2)
    return np.asarray(x[:, sds > 1e-12] / sds[sds > 1e-12])


def _imbalances(rows: AnalysedRows, x: Array, shares: Array) -> Array:
    """The sizes of z for centred columns, against each arm or the dose: (arms, columns).

    The variance is the larger of the randomisation's and the sandwich's, since either is too small for some rare level.
    """
    first, x = rows.copies[0], x * shares[:, None]
    arm = rows.observed.arm[first.positions]
    arms = np.eye(arm.max() + 1)[arm] if arm.max() > 1 else rows.exposure_block.columns[first.positions]

    def variances(scores: Array) -> Array:
        return np.asarray(np.sum(first.sampling.deviations(first.sampling.totals(scores)) ** 2, axis=0))

    found = [
        np.abs(own @ x) / np.sqrt(np.maximum(variances(x * own[:, None]), variances(x) * (shares @ own**2)) + 1e-20)
        for own in (arms - shares @ arms).T
    ]
    return np.array(found)


def _changes_within_people(rows: AnalysedRows, column: Column) -> bool:
    """Other than as the schedule does. In a crossover, where the exposure changes too, each period has a baseline."""
    first = rows.copies[0]
    person, entry = first.sampling.person, first.outcome.entry
    if person is None:
        return False
    values = (column.codes if isinstance(column, pd.Categorical) else column)[first.positions]
    exposure, leader = (
        rows.exposure_block.columns[first.positions],
        np.unique(person, return_index=True, return_inverse=True),
    )
    head = leader[1][leader[2]]
    if (values == values[head]).all() or not np.allclose(exposure, exposure[head]):
        return False
    table = pd.DataFrame({"person": person, "value": values})
    if entry is not None:  # A period is a function of the time, and an age runs with it.
        return bool(
            table["value"].groupby(entry).nunique().max() > 1
            and not _runs_with(values - values[head], entry - entry[head])
        )
    schedule = table.value_counts().groupby(level="value").max()  # The least that holds every person's values.
    return bool(schedule.sum() > (1 if schedule.max() > 1 else 2) * np.bincount(person).max())


def _runs_with(changes: Array, times: Array) -> bool:
    return bool(changes @ times > 0.99 * np.linalg.norm(changes) * np.linalg.norm(times))
