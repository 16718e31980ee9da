"""Standardised survival curves: the times that they are kept at, who is at risk, and what makes them doubtful."""

from collections.abc import Iterator

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.effects.standardized import arm_df, how_averaged
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.topic import Answers, Topic
from sailmodels.errors import listing
from sailmodels.families.outcome import Outcome, at_risk

from .curves import SurvivalCurves
from .risks import risk_models


def _survival_curves(adjustment: Adjustment) -> SurvivalCurves:
    adjustment = adjustment.primary
    rows, outcome, arm = adjustment.rows, adjustment.rows.outcome, adjustment.rows.observed.arm
    assert outcome.time is not None
    origin = 0.0 if outcome.entry is None else float(outcome.entry.min())
    times = np.unique(outcome.time[outcome.has_any_event])
    hazards, is_at_risk = _plain_hazards(outcome, arm, times)
    gap = list(_gap_in_follow_up(rows, times, hazards, is_at_risk))[:1]
    is_thinned = len(times) > settings.MOST_SURVIVAL_TIMES
    times = np.unique([origin, *(_thinned(times, hazards) if is_thinned else times)])
    models = risk_models(adjustment)
    risks, covariances = zip(*(model.curves(times) for model in models))
    is_followed = np.concatenate([model.cohort.is_followed for model in models])
    people, emptied = rows.observed.people * is_followed, list(_emptied_early(rows, outcome.weighted(is_followed)))[:1]
    ends = np.array([outcome.time[arm == number].max() for number in range(arm.max() + 1)])
    ticks = round_times(origin, ends.max())
    just_after = np.where(ticks == origin, np.nextafter(origin, np.inf), ticks) if outcome.entry is not None else ticks
    numbers = np.array([at_risk(outcome, people * (arm == number), just_after) for number in range(len(ends))])
    return SurvivalCurves(
        times=times,
        is_thinned=is_thinned,
        risks=np.array(risks),
        covariances=np.mean(covariances, axis=0),
        df=arm_df(adjustment),
        ends=ends[rows.exposure.arm_of_value],
        ticks=ticks,
        at_risk=np.round(numbers),
        cautions=[*_censored_competitors(rows), *gap, *emptied, *_lost_strata(rows, models[0].share_of_target)],
    )


def _plain_hazards(outcome: Outcome, arm: Array, times: Array) -> tuple[Array, Array]:
    """Each arm's Nelson-Aalen steps, (arms, times), and whether anyone in it is at risk then."""
    assert outcome.time is not None
    slot = np.minimum(np.searchsorted(times, outcome.time), len(times) - 1)
    weights = [outcome.weight * (arm == number) for number in range(arm.max() + 1)]
    events = np.array([np.bincount(slot, weight * outcome.y, len(times)) for weight in weights])
    totals = np.array([at_risk(outcome, weight, times) for weight in weights])
    is_at_risk = np.array([at_risk(outcome, (weight > 0) * 1.0, times) for weight in weights]) > 0.5
    return np.where(is_at_risk, events / np.maximum(totals, 1e-300), 0.0), is_at_risk


def _thinned(times: Array, hazards: Array) -> Array:
    """Evenly among the events, and evenly in time. A large step keeps both its ends, so that it stays a step."""
    most = settings.MOST_SURVIVAL_TIMES
    steps = -np.diff(np.cumprod(1 - np.minimum(hazards, 1), axis=1), prepend=1.0)
    sizes = (steps / np.maximum(steps.sum(axis=1, keepdims=True), 1e-300)).max(axis=0)
    largest = np.argsort(-sizes, kind="stable")[: most // 8]
    large = times[largest[sizes[largest] > 2 / most]]
    in_time = np.searchsorted(times, np.linspace(times[0], times[-1], most // 4))
    among_events = np.linspace(0, len(times) - 1, 3 * most // 4 - 2 * len(large)).astype(int)
    return np.concatenate([times[in_time], times[among_events], large, np.nextafter(large[large > times[0]], -np.inf)])


def _gap_in_follow_up(rows: AnalysedRows, times: Array, hazards: Array, is_at_risk: Array) -> Iterator[Caution]:
    """While no one in an arm is at risk, its curve stays flat, whatever its true hazard."""
    for name, seen in zip(rows.exposure.value_names, is_at_risk):
        is_unseen = ~seen & (np.arange(len(seen)) < np.flatnonzero(seen).max(initial=0))
        if hazards[:, is_unseen].sum(axis=1).max() > settings.MOST_UNSEEN_RISK:
            first, last = times[is_unseen][[0, -1]]
            yield Caution(
                f"No one with $exposure at $level is at risk at some times from {first:g} to {last:g}, when others "
                "have events. Their curve misses that risk, so risks and mean times are biased in their favour.",
                f"Start all follow-up after {last:g}, by raising earlier entries to it, or use the hazard ratio.",
                {"exposure": rows.exposure.label},
                {"level": [name, name]},
            )


def _emptied_early(rows: AnalysedRows, outcome: Outcome) -> Iterator[Caution]:
    """With delayed entry, the first few at risk may all have the event, and a curve never rises again."""
    times = np.unique(outcome.risk_index.times)
    for name, steps in zip(rows.exposure.value_names, _plain_hazards(outcome, rows.observed.arm, times)[0]):
        is_total = steps > 1 - 1e-9
        if is_total.any() and steps[is_total.argmax() + 1 :].any():
            yield Caution(
                f"Everyone with $exposure at $level who was at risk at {times[is_total][0]:g} had the event then, so "
                "their curve ends there, although others entered later.",
                "Start all follow-up after that time, by raising earlier entries to it, or use the hazard ratio.",
                {"exposure": rows.exposure.label},
                {"level": [name, name]},
            )


def _censored_competitors(rows: AnalysedRows) -> Iterator[Caution]:
    role = rows.design.roles["outcome"]
    if (merged := rows.design.outcome_coding.merged_values) and role.expression:
        remedy = "For that share, the cumulative incidence, give the column in Surv(), with event= and censored=."
        yield Caution(
            "$outcome censors the rows where $status is $merged. If one of those is another kind of event, the risk is "
            "that of a world in which that kind never occurs, and is above the share of people who have the event.",
            "$remedy",
            {"outcome": role.label, "status": role.expression.columns[0]},
            {"merged": [listing(merged)] * 2, "remedy": [remedy, ""]},
        )


def _lost_strata(rows: AnalysedRows, share: float) -> Iterator[Caution]:
    if share <= 1 - 1e-9:
        yield Caution(
            f"The survival curves are of the {share:.0%} of the target whose stratum of $strata has every level of the "
            "exposure.",
            "Merge strata to have everyone.",
            {"strata": rows.design.roles["strata"].label},
        )


def round_times(first: float, last: float) -> Array:
    """Four to eight round numbers in a range."""
    power = 10 ** np.floor(np.log10(max(last - first, 1e-300) / 7.5))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if (last - first) / (power * multiple) <= 7.5)
    return np.asarray(np.arange(np.ceil(first / step - 1e-9), np.floor(last / step + 1e-9) + 1) * step + 0.0)


def _notes(answers: Answers) -> Iterator[str]:
    model, hazards = answers.plan.assignment.words.source, answers.exposure.words.baseline_hazards
    yield f"Survival curves come from {model} {hazards}, and were {how_averaged(answers.adjustment)}"
    yield f"They have {answers.adjustment.rows.variance.sandwich_name}."


SURVIVAL = Topic(
    "survival",
    "The survival curves",
    SurvivalCurves,
    _survival_curves,
    lambda plan: plan.outcome.check_has_times("Hazards and survival need"),
    _notes,
)
