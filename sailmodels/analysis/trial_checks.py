"""Signs that a trial's covariate came after randomisation. Adjusting for one takes a part of the effect away."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._types import Array
from sailmodels.data.matrices import stored_values
from sailmodels.data.order import ranks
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
    sizes = {name: _imbalances(rows, name) for name in names if name not in changing}
    n_tests = sum(own.size for own in sizes.values())
    for name in sorted(sizes, key=lambda name: -sizes[name].max(initial=0))[: settings.MOST_CURVES]:
        if 2 * special.ndtr(-(z := sizes[name].max(initial=0))) * n_tests < settings.IMBALANCE_BY_CHANCE and z:
            yield Caution(
                f"$covariate differs with $exposure by more than chance can explain (z = {z:.1f}). It may have been "
                "measured after randomisation, and then adjusting for it takes a part of the effect away.",
                f"{_REMEDY} Otherwise check who was left out, and whether the allocation ratio varied.",
                {"covariate": name, "exposure": rows.exposure.label},
            )


def _imbalances(rows: AnalysedRows, name: str) -> Array:
    """The sizes of z for a number's rank, or for each level, against each of the exposure's columns.

    The variance is the larger of the randomisation's and the sandwich's, since either is too small for some rare level.
    """
    first, given = rows.copies[0], rows.sample.rows
    column, sampling = given.values[name][first.positions], first.sampling
    weight = first.outcome.weight * ~given.is_completed(name)[first.positions]
    if first.outcome.entry is not None:
        weight = weight * sampling.first_of_each_person(None, first.outcome.entry)
    if not weight.any():
        return np.empty(0)
    if isinstance(column, pd.Categorical):
        common = np.argsort(-np.bincount(column.codes), kind="stable")[: settings.MOST_SUBGROUPS]
        x = (column.codes[:, None] == common[: max(len(common) - (len(common) == 2), 1)]) * 1.0
    else:
        x = ranks(column, sampling.counts)[:, None]
    shares, exposure = weight / weight.sum(), rows.exposure_block.columns[first.positions]
    x, exposure = (x - shares @ x) * shares[:, None], exposure - shares @ exposure
    spread, found = np.sum(sampling.deviations(sampling.totals(x)) ** 2, axis=0), []
    for arm in exposure.T:
        sandwich = np.sum(sampling.deviations(sampling.totals(x * arm[:, None])) ** 2, axis=0)
        found.append(np.abs(arm @ x) / np.sqrt(np.maximum(sandwich, spread * (shares @ arm**2)) + 1e-20))
    return np.concatenate(found)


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
