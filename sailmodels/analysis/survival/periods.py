"""The exposure's hazard ratio in each period of follow-up, from one Cox model of the split episodes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.effects.estimators import effect_table
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.topic import Answers, Question, Topic
from sailmodels.data.order import weighted_quantiles
from sailmodels.errors import SailError
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock, products

from .hazards import PROPORTIONAL_HAZARDS

COLUMNS = ["estimator", "start", "end", "events", "estimate", "ci_lower", "ci_upper", "pvalue", "contrast"]


def _by_period(adjustment: Adjustment, cuts: list[float]) -> pd.DataFrame:
    rows, usual, outcome = adjustment.rows, adjustment.rows.exposure.usual, adjustment.rows.outcome
    assert outcome.time is not None
    first, last = 0.0 if outcome.entry is None else outcome.entry.min(), outcome.time.max()
    if not first < cuts[0] <= cuts[-1] < last:
        raise SailError(
            f"Follow-up runs from {first:g} to {last:g}. Give periods= as the times inside that at which a period "
            f"ends, in the units of {rows.design.roles['time'].label!r}."
        )
    edges = np.array([-np.inf, *cuts, np.inf])
    entry = np.full(len(rows), outcome.time.min() - 1) if outcome.entry is None else outcome.entry
    source, period = np.nonzero((outcome.time[:, None] > edges[:-1]) & (entry[:, None] < edges[1:]))
    episodes = replace(
        outcome.take(source),
        y=outcome.y[source] * (outcome.time[source] <= edges[period + 1]),
        time=np.minimum(outcome.time[source], edges[period + 1]),
        entry=np.maximum(entry[source], edges[period]),
        cause=None,
    )
    periods = np.eye(len(cuts) + 1)[period]
    exposure = replace(rows.exposure_block, columns=products(rows.exposure_block.columns[source], periods))
    split = rows.in_episodes(source, episodes, exposure)
    events = np.zeros((len(cuts) + 1, rows.observed.arm.max() + 1))
    np.add.at(events, (period, rows.observed.arm[source]), episodes.y * rows.observed.people[source])
    unknown = np.where((events == 0)[:, rows.exposure.arm_of_value] @ (usual.signs != 0).T, np.nan, 0.0).ravel()
    within = np.kron(np.eye(len(events)), usual.signs @ rows.exposure_columns(usual))

    def on_episodes(blocks: list[ColumnBlock]) -> list[ColumnBlock]:
        return [replace(block, columns=block.columns[source]) for block in blocks]

    changing = [replace(own, columns=products(own.columns[source], periods[:, 1:])) for own in _scores(adjustment)]
    models = {
        "crude": on_episodes(rows.crude_blocks),
        "prespecified": on_episodes(rows.adjuster_blocks),
        "adjusted": [*on_episodes(adjustment.blocks()), *(own.with_ridge(rows.weak_ridge) for own in changing)],
    }
    tables = []
    for estimator, blocks in models.items():
        regression = Regression(split, blocks)
        regression.ridge[regression.exposure_span] = rows.slight_ridge * np.isnan(unknown).any()
        contrasts = np.zeros((len(within), len(regression.ridge)))
        contrasts[:, regression.exposure_span] = within
        is_textbook = estimator != "adjusted"
        found = split.variance.textbook(list(regression.fits()), contrasts) if is_textbook else regression.estimates()
        intervals = found.combined(contrasts).intervals()
        estimand = replace(usual, pairs=usual.pairs * len(events))
        table = effect_table(
            estimator, estimand, intervals._replace(value=intervals.value + unknown), rows.plan.options.alpha
        )
        described = {"start": [first, *cuts], "end": [*cuts, last], "events": events.sum(axis=1).round().astype(int)}
        tables.append(table.assign(**{name: np.repeat(own, len(usual.pairs)) for name, own in described.items()}))
    return pd.concat(tables, ignore_index=True)[COLUMNS]


def _scores(adjustment: Adjustment) -> list[ColumnBlock]:
    """What the covariates predict of the hazard and of the exposure. Their effects may change with time too, and that
    must not pass for the exposure's."""
    regression = adjustment.adjusted[0]
    covariates = slice(regression.exposure_span.stop, None)
    scores = np.column_stack([regression.x[:, covariates] @ adjustment.start[covariates], adjustment.scores])
    return [adjustment.rows.block_from((), lambda _: scores)]


def _usual_periods(adjustment: Adjustment) -> pd.DataFrame:
    """Two or three, with about equal numbers of events, and round ends."""
    rows = adjustment.rows
    assert rows.outcome.time is not None
    n_periods = int(np.clip(rows.events.sum() // settings.EVENTS_PER_PERIOD, 2, settings.MOST_USUAL_PERIODS))
    times = rows.outcome.time[rows.events > 0]
    ends = weighted_quantiles(times, np.arange(1, n_periods) / n_periods, rows.events[rows.events > 0])
    unit = 10 ** np.floor(np.log10(max(np.diff([times.min(), *ends]).min(), np.ptp(times) / 100, 1e-300) / 2))
    cuts = [float(f"{cut:.12g}") for cut in np.unique(np.round(ends / unit) * unit) if times.min() <= cut < times.max()]
    if not cuts:
        raise SailError("The events fall at too few times to be split into periods.")
    return _by_period(adjustment, cuts)


def checked_periods(periods: object) -> list[float]:
    cuts: Array = np.atleast_1d(np.asarray(periods))
    if (
        cuts.ndim != 1
        or cuts.dtype.kind not in "fiu"
        or np.isnan(cuts).any()
        or not 0 < len(cuts) < settings.MOST_PERIODS
    ):
        raise SailError(f"periods must be from 1 to {settings.MOST_PERIODS - 1} numbers: the times at which they end.")
    return [float(cut) for cut in np.unique(cuts)]


def are_not_proportional(answers: Answers) -> bool:
    return answers.has(PROPORTIONAL_HAZARDS) and answers[PROPORTIONAL_HAZARDS]["pvalue"] < answers.options.alpha


def _notes(answers: Answers) -> Iterator[str]:
    if are_not_proportional(answers):
        yield "The test rejected them, so we also give the hazard ratio in periods of follow-up."


def _check(plan: AnalysisPlan) -> None:
    plan.outcome.check_has_times("Hazard ratios need")


USUAL_PERIODS = Topic("usual_periods", "The hazard ratios by period", pd.DataFrame, _usual_periods, _check, _notes)
PERIODS = Question.of("periods", pd.DataFrame, lambda answers, cuts: _by_period(answers.adjustment, cuts), _check)
