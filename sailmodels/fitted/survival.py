"""A Cox fit's baseline hazard, and the survival that it predicts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.data.matching import aligned
from sailmodels.data.table import Table, plain, read_labels
from sailmodels.design.sample import Sample
from sailmodels.errors import ExtrapolationWarning, SailError, listing, warn
from sailmodels.formula.terms import evaluate_column
from sailmodels.tuning.procedure import ProcedureResult

from .assemble import record_of_run
from .fit import Fit
from .incidence import BaselineHazard, predicted_risks
from .prediction import predict, read_new_rows


def baseline_hazard(fit: Fit) -> pd.DataFrame:
    times, strata, hazard = _baseline(fit)
    index = pd.Index(times, name="time")
    if fit.statistics.strata:
        index = pd.MultiIndex.from_arrays(
            [np.array(fit.statistics.strata, object)[strata], times], names=["stratum", "time"]
        )
    table = pd.DataFrame({"cumulative_hazard": hazard}, index)
    return table if fit.family.has_competing_events else table.assign(survival=np.exp(-hazard))


def fits_of_causes(fit: Fit) -> list[Fit]:
    """The fit; and with competing events, the same procedure with all of those as the outcome."""
    if not fit.family.has_competing_events:
        return [fit]
    procedure, sample = fit.repeatable(on_other_rows=False), fit.sample
    if (validation := procedure.tuning.validation) is not None:
        procedure = replace(procedure, tuning=replace(procedure.tuning, validation=validation.by_cause()[-1]))
    runs = (
        ProcedureResult(Sample(sample.design, rows), procedure, Runner(None)) for rows in sample.rows.by_cause()[1:]
    )
    return [fit, *(record_of_run(run, run.solution()) for run in runs)]


def predict_survival(fits: list[Fit], newdata: Any, times: Any, arrays: Mapping[str, Any]) -> pd.DataFrame:
    """The chance of not having had the first fit's event. A second fit is of the events that compete with it."""
    fit, baselines = fits[0], [_baseline(fits[0])] if len(fits) == 1 else list(map(_baseline_among_causes, fits))
    times = np.unique(baselines[0].times) if times is None else checked_times(times, "entry" in fit.design.roles)
    others = {name: values for name, values in arrays.items() if name != "strata"}
    etas = [predict(own, own.coefficients, newdata, "linear", **others)[0] for own in fits]
    if (times > fit.statistics.follow_up).any():
        warn(
            f"Follow-up ends at {fit.statistics.follow_up:g}. Later times are given the survival at that time.",
            ExtrapolationWarning,
        )
    index, causes = etas[0].index, [(own.to_numpy(), baseline) for own, baseline in zip(etas, baselines)]
    risks = predicted_risks(causes, strata_of(fit, newdata, arrays.get("strata"), index), times)
    return pd.DataFrame(1 - risks, index, pd.Index(times, name="time"))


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


def _baseline(fit: Fit) -> BaselineHazard:
    times, hazard = fit.statistics.event_times, fit.statistics.cumulative_hazard
    if times is None or hazard is None:
        raise SailError(f"Hazards and survival need family='cox', and this fit is {fit.family.name}.")
    strata = fit.statistics.event_strata
    return BaselineHazard(times, np.zeros(len(times), int) if strata is None else strata, hazard)


def _baseline_among_causes(fit: Fit) -> BaselineHazard:
    rows = fit.sample.rows
    return BaselineHazard.for_risks(fit.family, rows.outcome, fit.coefficients.linear(rows.values, len(rows))[:, 0])
