"""Refuses a study that has no answer, and says what makes an answer doubtful."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sailmodels._parallel import Runner
from sailmodels.adjustment.selection import select
from sailmodels.design.labels import named
from sailmodels.design.naming import outcome_name
from sailmodels.design.sample import Sample
from sailmodels.errors import NotApplicable, SailError, counted, in_words, listing
from sailmodels.estimation.likelihood import inverse
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.families.grouped_times import REMEDY, doubt_of_ties
from sailmodels.tuning.cross_validation import LambdaChoice

from . import settings
from .adjustment import Adjustment
from .caution import Caution, as_level
from .options import AnalysisOptions
from .repeated.adjusting import analysed_sample, with_own_trajectories
from .repeated.cautions import repeated_cautions
from .rows import AnalysedRows
from .topic import Topic
from .trial_checks import late_covariates


class _Arm(NamedTuple):
    value: Any
    people: float
    events: float
    effective_size: float


def _arms(rows: AnalysedRows) -> list[_Arm]:
    people, events = rows.observed.sizes, np.bincount(rows.observed.arm, rows.events)
    return list(map(_Arm, rows.exposure.arm_values, people, events, map(rows.family.effective_size, people, events)))


def adjust(sample: Sample, options: AnalysisOptions, tuning: LambdaChoice, runner: Runner) -> Adjustment:
    return with_own_trajectories(adjust_rows(analysed_sample(sample, options.at_visit), options, tuning, runner))


def adjust_rows(sample: Sample, options: AnalysisOptions, tuning: LambdaChoice, runner: Runner) -> Adjustment:
    """The steps of an analysis that choose, between the checks that may refuse it."""
    rows = AnalysedRows(sample, options)
    assignment, models = rows.plan.assignment, rows.exposure_models
    _check_study(rows)
    selecting = partial(select, rows, assignment.to_select_for(rows, models), tuning, Runner(runner.n_jobs))
    with runner.beside(selecting) as selected:
        chosen = assignment.choose(rows, models, lambda: selected()[1], options.pairs, runner)
    adjustment = Adjustment(rows, selected()[0], chosen, runner)
    _check_not_determined(adjustment)
    return adjustment


def _check_study(rows: AnalysedRows) -> None:
    exposure, sampling = rows.exposure.label, rows.sampling
    rows.plan.assignment.check_target()
    if sampling.n_independent < settings.FEWEST_UNITS:
        raise SailError(
            f"{sampling.n_independent:g} {sampling.unit_name}s are too few. analyze() needs at least "
            f"{settings.FEWEST_UNITS}.{sampling.advice_on_few_units}"
        )
    n_columns = 1 + len(rows.exposure_block) + sum(map(len, rows.adjuster_blocks))
    if rows.n_people - n_columns < rows.units.fewest_residual_df:
        raise SailError(
            f"{rows.n_people:g} rows are too few for the {n_columns} columns of the exposure and the adjusters. Use "
            "fewer adjusters or df."
        )
    overlaps = rows.plan.outcome.overlaps(rows.outcome.y, rows.observed.arm, np.zeros(len(rows), int))
    for arm, is_overlapping in zip(_arms(rows), overlaps[:, 0]):
        if not is_overlapping:
            raise SailError(
                f"The outcome {rows.design.roles['outcome'].label!r} lies wholly to one side of all other rows' where "
                f"{exposure!r} is {arm.value!r}. That is separation: the odds ratio is 0 or infinite, and has no "
                "interval here. Merge levels of the exposure, or use an exact rank test."
            )
        if arm.effective_size == 0 and rows.design.of_visits and not rows.plan.compares_empty_arms(rows.is_empty_arm):
            raise SailError(
                f"Everyone with {exposure!r} at {arm.value!r} has one value of {outcome_name(rows.design)}, so the "
                "ratio is 0 or infinite. Analyse another visit, or their average, with at_visit=."
            )
        if arm.effective_size == 0 and not rows.plan.compares_empty_arms(rows.is_empty_arm):
            raise SailError(
                f"The outcome {rows.design.roles['outcome'].label!r} has "
                f"{'no non-events' if arm.events else rows.family.nothing_seen} in the {counted(arm.people, 'row')} "
                f"where {exposure!r} is {arm.value!r}. That is separation: the ratio is 0 or infinite, and has no "
                f"interval here. {'Merge levels, or use' if len(overlaps) > 2 else 'Use'} an exact method. A trial "
                "gets the difference in risks or rates, with randomized=True and a binomial or Poisson outcome."
            )
        if arm.people < 2:
            raise SailError(
                f"Only one row has {exposure!r} at {arm.value!r}, so its effect has no interval. Merge levels."
            )


def _check_not_determined(adjustment: Adjustment) -> None:
    """Refuse an exposure that the adjustment set gives away, since no rows are then alike but for it."""
    rows, blocks = adjustment.rows, _blocks_by_label(adjustment)
    if not blocks or _unexplained(rows, [block for group in blocks.values() for block in group]) > 1e-6:
        return
    culprits = [label for label, group in blocks.items() if _unexplained(rows, group) <= 1e-6]
    cause = (
        f"The term {listing(culprits)} determines" if culprits else f"Together, the terms {listing(blocks)} determine"
    )
    raise SailError(
        f"{cause} the exposure {rows.exposure.label!r}, so there is no overlap: no rows are alike but for "
        "their exposure, and its effect cannot be told from theirs. Leave out a term that is no confounder."
    )


def _blocks_by_label(adjustment: Adjustment) -> dict[str, list[ColumnBlock]]:
    blocks: dict[str, list[ColumnBlock]] = {}
    for adjusted in (adjusted for adjusted in adjustment.set.terms if not adjusted.ridge):
        blocks.setdefault(adjusted.label, []).append(adjustment.rows.block(adjusted.term))
    return blocks


def _unexplained(rows: AnalysedRows, blocks: list[ColumnBlock]) -> float:
    """The least share of any direction of the exposure that some blocks leave: 1 − the largest canonical R²."""
    x = np.hstack([block.columns for block in blocks])
    weighted = x * rows.shares[:, None]
    crossed = weighted.T @ rows.exposure_block.columns
    explained = crossed.T @ inverse(weighted.T @ x + 1e-10 * np.eye(x.shape[1])) @ crossed
    return float(1 - np.linalg.eigvalsh(explained).max())


def _cautions(adjustment: Adjustment) -> list[Caution]:
    checks = (
        _no_interval,
        _empty_arms,
        _late_covariates,
        _overlap,
        _few_events,
        _few_clusters,
        _coarse_times,
        repeated_cautions,
        _left_out,
        _dense_confounding,
        _tangled_confounding,
    )
    return [caution for check in checks for caution in check(adjustment)]


def _no_interval(adjustment: Adjustment) -> Iterator[Caution]:
    unit = adjustment.rows.sampling.unit_name
    if np.isnan(adjustment.effect_of(*adjustment.adjusted).df).any():
        yield Caution(
            f"The effect of $exposure has no interval or p-value. It rests almost wholly on one {unit}, as when only "
            f"one is exposed, so it cannot be told from that {unit}'s own quirks.",
            f"It needs several {unit}s at each level of the exposure.",
            {"exposure": adjustment.rows.exposure.label},
        )


def _empty_arms(adjustment: Adjustment) -> Iterator[Caution]:
    rows = adjustment.rows
    for arm in itertools.compress(_arms(rows), rows.is_empty_arm):
        yield Caution(
            f"There are {'no non-events' if arm.events else rows.family.nothing_seen} where $exposure is $level, so "
            "ratios and modifiers cannot be estimated for it.",
            "Report the difference, whose interval takes that arm's limit from Wilson's (Newcombe 1998).",
            {"exposure": rows.exposure.label},
            {"level": as_level(arm.value)},
        )


def _late_covariates(adjustment: Adjustment) -> Iterator[Caution]:
    return late_covariates(adjustment.rows)


def _overlap(adjustment: Adjustment) -> Iterator[Caution]:
    rows, blocks = adjustment.rows, _blocks_by_label(adjustment)
    try:
        rows.plan.assignment.check_may_be_confounded("poor overlap")
    except NotApplicable:
        return
    for caution in rows.exposure.overlap_cautions(rows.observed, adjustment.scores, adjustment.options.target):
        columns, cause = {"exposure": rows.exposure.label}, caution.cause
        if blocks:
            columns["predictor"] = min(blocks, key=lambda label: _unexplained(rows, blocks[label]))
            cause += " It is predicted most by $predictor."
        yield Caution(cause, caution.remedy, columns, caution.values)


def _few_events(adjustment: Adjustment) -> Iterator[Caution]:
    rows, everyone = adjustment.rows, adjustment.rows.effective_size
    least = min(_arms(rows), key=lambda arm: arm.effective_size, default=None)
    is_rare = everyone < 1.5 * settings.FEW_EVENTS
    if is_rare or (least and 0 < least.effective_size < settings.FEW_EVENTS / 2):
        where = f", {least.effective_size:.0f} of them where $exposure is $level" if least else ""
        how = ": there are only" if is_rare else " in one arm: there are"
        kind = "events" if everyone == rows.events.sum() else "non-events"
        yield Caution(
            f"The outcome is rare{how} {everyone:.0f} {kind}{where}.",
            "Few covariates can be adjusted for, and the intervals and tests are rough.",
            {"exposure": rows.exposure.label},
            {"level": as_level(least and least.value)},
        )


def _few_clusters(adjustment: Adjustment) -> Iterator[Caution]:
    sampling = adjustment.rows.sampling
    if sampling.is_grouped and sampling.n_units < settings.FEW_CLUSTERS:
        units = counted(sampling.n_units, sampling.unit_name)
        cause = f"There are only {units}, so the intervals are rough and the tests are weak."
        yield Caution(cause, "$advice", values={"advice": [sampling.advice_on_few_units.strip(), ""]})


def _coarse_times(adjustment: Adjustment) -> Iterator[Caution]:
    rows, first = adjustment.rows, adjustment.rows.copies[0]
    if not rows.family.has_time:
        return
    if doubt := doubt_of_ties(rows.family, first.outcome, adjustment.adjusted[0].x[first.positions] @ adjustment.start):
        remedy = {"remedy": [REMEDY, ""]}
        yield Caution(f"$time is coarse. {doubt}", "$remedy", {"time": rows.design.roles["time"].label}, remedy)


def _left_out(adjustment: Adjustment) -> Iterator[Caution]:
    if n := adjustment.set.n_left_out:
        yield Caution(
            f"There are too few rows or events to adjust for {n} of the selected terms, so confounding may remain.",
            "Name the confounders that matter most in adjust.",
        )


def _dense_confounding(adjustment: Adjustment) -> Iterator[Caution]:
    z = adjustment.set.shared_signal
    if z * (1 - adjustment.set.unselected_share) > settings.ALARMING_SIGNAL:
        yield Caution(
            "Confounding may remain. The terms that were not selected predict both the exposure and the outcome when "
            f"they are taken together (z = {z:.1f}), and they are too many to adjust for. The effect may be biased, "
            "and its interval too narrow.",
            "Leave out terms that cannot be confounders, or sum up related ones in a score.",
        )


def _tangled_confounding(adjustment: Adjustment) -> Iterator[Caution]:
    tangles = [adjusted for adjusted in adjustment.set.terms if adjusted.is_tangle]
    if adjustment.unlearned_shares.max() > settings.ALARMING_UNLEARNED:
        names = list(dict.fromkeys(name for adjusted in tangles for name in adjusted.term.variables))
        words = [named(adjustment.rows.design, name) for name in names]
        yield Caution(
            "Confounding may remain. The outcome and the exposure both follow an intricate function of $names, which "
            "could be learned only in part. The intervals were widened to allow for the rest.",
            "If a known rule or score decides the exposure, add it as a covariate.",
            values={"names": [listing(names), in_words(words, 6)]},
        )


CAUTIONS = Topic(
    "cautions", "The warnings", list[Caution], _cautions, cautions=lambda answers: answers.results["cautions"]
)
