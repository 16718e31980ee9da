"""A Cox fit's baseline hazard, and the survival that it predicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.table import Table, aligned, plain, read_labels
from sailmodels.errors import ExtrapolationWarning, SailError, listing, warn
from sailmodels.formula.terms import evaluate_column

from .fit import Fit
from .prediction import predict, read_new_rows


def baseline_hazard(fit: Fit) -> pd.DataFrame:
    times, strata, hazard = _baseline(fit)
    index = pd.Index(times, name="time")
    if fit.statistics.strata:
        index = pd.MultiIndex.from_arrays(
            [np.array(fit.statistics.strata, object)[strata], times], names=["stratum", "time"]
        )
    return pd.DataFrame({"cumulative_hazard": hazard, "survival": np.exp(-hazard)}, index)


def predict_survival(fit: Fit, newdata: Any, times: Any, arrays: Mapping[str, Any]) -> pd.DataFrame:
    known, strata, hazard = _baseline(fit)
    times = np.unique(known) if times is None else checked_times(times, "entry" in fit.design.roles)
    others = {name: values for name, values in arrays.items() if name != "strata"}
    relative = predict(fit, fit.coefficients, newdata, "mean", **others)[0]
    if (times > fit.statistics.follow_up).any():
        warn(
            f"Follow-up ends at {fit.statistics.follow_up:g}. Later times are given the survival at that time.",
            ExtrapolationWarning,
        )
    stratum, curves = (
        strata_of(fit, newdata, arrays.get("strata"), relative.index),
        np.full((len(relative), len(times)), np.nan),
    )
    for own in np.unique(stratum[stratum >= 0]):
        slots = slice(*np.searchsorted(strata, [own, own + 1]))
        curves[stratum == own] = np.append(0.0, hazard[slots])[np.searchsorted(known[slots], times, side="right")]
    return pd.DataFrame(np.exp(-relative.to_numpy()[:, None] * curves), relative.index, pd.Index(times, name="time"))


def strata_of(fit: Fit, newdata: Any, given: Any, index: pd.Index) -> Array:
    """Each row's position among the strata that were fitted, or −1 where it is missing."""
    role, known = fit.design.roles.get("strata"), fit.statistics.strata
    if role is None:
        return np.zeros(len(index), int)
    if newdata is None:
        return np.asarray(fit.sample.rows.as_given.outcome.stratum)[: len(index)]
    if given is None and role.expression is None:
        raise SailError("The strata were given as an array, so give the new rows' too: strata=...")
    if given is None and role.expression is not None:
        table = Table(newdata, "newdata")
        if role.expression.is_column:
            given = table.series(role.label)
        else:
            new = read_new_rows(fit.design, table, list(role.expression.columns), 0.0)
            given = np.full(len(index), None)
            given[new.is_complete] = evaluate_column(role.expression, new.values, fit.design.names, role.state)
    if np.shape(given) != (len(index),):
        raise SailError(f"strata must have a label for each of the {len(index)} rows.")
    labels = read_labels(aligned(given, index, "strata"))
    texts = [str(plain(label)) for label in labels.categories]
    if unseen := sorted(set(texts) - set(known)):
        raise SailError(
            f"The stratum {listing(unseen)} of {role.label!r} was not seen in fitting, so it has no baseline hazard. "
            f"The strata are {listing(known, 20)}."
        )
    return np.append(pd.Index(known).get_indexer(texts), -1)[labels.codes]


def checked_times(times: Any, may_be_negative: bool) -> Array:
    times = np.atleast_1d(times)
    if times.dtype.kind not in "fiu" or times.ndim != 1 or not (times >= (-np.inf if may_be_negative else 0)).all():
        raise SailError("times must be numbers, none negative or missing.")
    return times


def _baseline(fit: Fit) -> tuple[Array, Array, Array]:
    times, hazard = fit.statistics.event_times, fit.statistics.cumulative_hazard
    if times is None or hazard is None:
        raise SailError(f"Hazards and survival need family='cox', and this fit is {fit.family.name}.")
    strata = fit.statistics.event_strata
    return times, np.zeros(len(times), int) if strata is None else strata, hazard
