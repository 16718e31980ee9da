"""Signs that a trial's covariate came after randomisation. Adjusting for one takes a part of the effect away."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._types import Array
from sailmodels.data.matrices import stored_values
from sailmodels.data.table import Column

from . import settings
from .caution import Caution
from .rows import AnalysedRows

_REMEDY = "If it was measured after randomisation, leave it out, or use its value at baseline."


def late_covariates(rows: AnalysedRows) -> Iterator[Caution]:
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
    for name, z in _unbalanced(rows, [name for name in names if name not in changing])[: settings.MOST_CURVES]:
        yield Caution(
            f"$covariate differs with $exposure by more than chance can explain (z = {z:.1f}). It may have been "
            "measured after randomisation, and then adjusting for it takes a part of the effect away.",
            f"{_REMEDY} Otherwise check who was left out, and whether the allocation ratio varied.",
            {"covariate": name, "exposure": rows.exposure.label},
        )


def _unbalanced(rows: AnalysedRows, names: list[str]) -> list[tuple[str, float]]:
    """Each is tested by itself, and given the others, which shows a change from its own baseline far better. Then that
    baseline differs too, so a covariate is named only if it also differs by itself."""
    first = rows.copies[0]
    weight, entry = first.outcome.weight, first.outcome.entry
    weight = weight if entry is None else weight * first.sampling.first_of_each_person(None, entry)
    shares, blocks = weight / weight.sum(), [_columns(rows, name, weight) for name in names]
    x, owner = np.hstack([np.empty((len(shares), 0)), *blocks]), np.repeat(names, [own.shape[1] for own in blocks])
    alone = sizes = _imbalances(rows, x, shares)
    if 0 < x.shape[1] < min(rows.sampling.n_independent / 5, settings.MOST_PRODUCT_TERMS):
        precision = np.linalg.inv(x.T @ (x * shares[:, None]) + 1e-3 * np.eye(x.shape[1]))
        given = _imbalances(rows, x @ precision, shares)
        sizes = np.maximum(alone, given * (2 * special.ndtr(-alone) < settings.CLEAR_PVALUE))
    is_told = 2 * special.ndtr(-sizes) * 2 * sizes.size < settings.IMBALANCE_BY_CHANCE
    largest = pd.Series(sizes.max(axis=0, initial=0), owner)[is_told.any(axis=0)].groupby(level=0).max()
    return list(largest.sort_values(ascending=False).items())


def _columns(rows: AnalysedRows, name: str, weight: Array) -> Array:
    """Standardised: a number, or indicators of levels. A value that was filled in counts for nothing."""
    given, positions = rows.sample.rows, rows.copies[0].positions
    column, is_known = given.values[name][positions], ~given.is_completed(name)[positions]
    if isinstance(column, pd.Categorical):
        common = np.argsort(-np.bincount(column.codes), kind="stable")[: settings.MOST_SUBGROUPS]
        x = (column.codes[:, None] == common[int(len(common) == 2) :]) * 1.0
    else:
        x = column[:, None] / (np.abs(column).max() or 1.0)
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
    return bool(table.duplicated().any() or table["value"].nunique() > 2 * np.bincount(person).max())


def _runs_with(changes: Array, times: Array) -> bool:
    return bool(changes @ times > 0.99 * np.linalg.norm(changes) * np.linalg.norm(times))
