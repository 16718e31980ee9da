"""Refuses a study that has no answer, and says what makes an answer doubtful."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, counted, listing, warn
from sailmodels.inference.likelihood import inverse

from . import settings
from .adjustment.adjustment import Adjustment
from .options import AnalysisOptions
from .rows import AnalysedRows, ColumnBlock


class _Arm(NamedTuple):
    value: Any
    people: float
    events: float
    effective_size: float


def _arms(rows: AnalysedRows) -> list[_Arm]:
    people, events = rows.observed.sizes, np.bincount(rows.observed.arm, rows.events)
    return list(map(_Arm, rows.exposure.arm_values, people, events, map(rows.family.effective_size, people, events)))


def check_study(rows: AnalysedRows, options: AnalysisOptions) -> None:
    exposure, sampling = rows.exposure.label, rows.sampling
    rows.exposure.check_target(options.target)
    if options.target == "treated" and not rows.design.is_randomized and rows.design.doubt_of_treated:
        warn(rows.design.doubt_of_treated, DataWarning)
    if sampling.n_independent < settings.FEWEST_UNITS:
        raise SailError(
            f"{sampling.n_independent:g} {sampling.unit_name}s are too few. analyze() needs at least "
            f"{settings.FEWEST_UNITS}.{sampling.advice_on_few_units}"
        )
    n_columns = 1 + len(rows.exposure_block) + (len(rows.joint_block(rows.adjusters)) if rows.adjusters else 0)
    if n_columns >= rows.n_people - (not rows.is_aggregated):
        raise SailError(
            f"{rows.n_people:g} rows are too few for the {n_columns} columns of the exposure and the adjusters. Use "
            "fewer adjusters or df."
        )
    if rows.family.has_ordered_levels:
        _check_levels_overlap(rows)
    for arm in _arms(rows):
        if arm.effective_size == 0:
            raise SailError(
                f"The outcome {rows.design.roles['outcome'].label!r} has "
                f"{'no non-events' if arm.events else rows.family.nothing_seen} in the {counted(arm.people, 'row')} "
                f"where {exposure!r} is {arm.value!r}. That is separation: the ratio is 0 or infinite, and has no "
                f"interval here. Merge levels, or use an exact method."
            )
        if arm.people < 2:
            raise SailError(
                f"Only one row has {exposure!r} at {arm.value!r}, so its effect has no interval. Merge levels."
            )


def has_overlapping_levels(rows: AnalysedRows, level: Array) -> Array:
    """(arms, classes): whether an ordered outcome in a cell is both above and below some of the other arms' there."""
    cell, shape = (rows.observed.arm, level), (rows.observed.arm.max() + 1, level.max() + 1)
    least, most = np.full(shape, np.inf), np.full(shape, -np.inf)
    np.minimum.at(least, cell, rows.outcome.y)
    np.maximum.at(most, cell, rows.outcome.y)
    if len(least) == 1:  # A dose.
        return least < most
    others = [np.arange(len(least)) != arm for arm in range(len(least))]
    return np.array(
        [(least[~own][0] < most[own].max(axis=0)) & (most[~own][0] > least[own].min(axis=0)) for own in others]
    )


def _check_levels_overlap(rows: AnalysedRows) -> None:
    for value, overlaps in zip(rows.exposure.arm_values, has_overlapping_levels(rows, np.zeros(len(rows), int))[:, 0]):
        if not overlaps:
            raise SailError(
                f"The outcome {rows.design.roles['outcome'].label!r} lies wholly to one side of all other rows' where "
                f"{rows.exposure.label!r} is {value!r}. That is separation: the odds ratio is 0 or infinite, and has "
                f"no interval here. Merge levels of the exposure, or use an exact rank test."
            )


def check_not_determined(adjustment: Adjustment) -> None:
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


def cautions(adjustment: Adjustment) -> list[str]:
    return [
        caution
        for check in (_no_interval, _overlap, _few_events, _few_clusters, _left_out, _dense_confounding)
        for caution in check(adjustment)
    ]


def _no_interval(adjustment: Adjustment) -> Iterator[str]:
    rows, (regression, estimates) = adjustment.rows, adjustment.adjusted
    contrasts, unit = regression.exposure_contrasts(rows.exposure.usual), rows.sampling.unit_name
    if np.isnan(rows.sampling.pooled_df([estimate.combined(contrasts) for estimate in estimates])).any():
        yield (
            f"The effect of {rows.exposure.label!r} has no interval or p-value. It rests almost wholly on one {unit}, "
            f"as when only one is exposed, so it cannot be told from that {unit}'s own quirks. It needs several "
            f"{unit}s at each level of the exposure."
        )


def _overlap(adjustment: Adjustment) -> Iterator[str]:
    if adjustment.rows.design.is_randomized:
        return
    rows, blocks, blame = adjustment.rows, _blocks_by_label(adjustment), ""
    if blocks:
        blame = f" It is predicted most by {min(blocks, key=lambda label: _unexplained(rows, blocks[label]))!r}."
    if caution := rows.exposure.overlap_caution(rows.observed, adjustment.scores, adjustment.options.target, blame):
        yield caution


def _few_events(adjustment: Adjustment) -> Iterator[str]:
    rows, everyone = adjustment.rows, adjustment.rows.effective_size
    least = min(_arms(rows), key=lambda arm: arm.effective_size, default=None)
    if everyone < 1.5 * settings.FEW_EVENTS or (least and least.effective_size < settings.FEW_EVENTS / 2):
        where = (
            f", {least.effective_size:.0f} of them where {rows.exposure.label!r} is {least.value!r}" if least else ""
        )
        kind = "events" if everyone == rows.events.sum() else "non-events"
        yield (
            f"The outcome is rare: there are only {everyone:.0f} {kind}{where}. Few covariates can be adjusted for, "
            "and the intervals and tests are rough."
        )


def _few_clusters(adjustment: Adjustment) -> Iterator[str]:
    sampling = adjustment.rows.sampling
    if sampling.is_grouped and sampling.n_units < settings.FEW_CLUSTERS:
        units = counted(sampling.n_units, sampling.unit_name)
        yield (
            f"There are only {units}, so the intervals are rough and the tests are weak.{sampling.advice_on_few_units}"
        )


def _left_out(adjustment: Adjustment) -> Iterator[str]:
    if adjustment.set.n_left_out:
        yield (
            f"There are too few rows or events to adjust for {adjustment.set.n_left_out} of the selected terms, so "
            "confounding may remain. Name the confounders that matter most in adjust."
        )


def _dense_confounding(adjustment: Adjustment) -> Iterator[str]:
    z = adjustment.set.shared_signal * (1 - adjustment.set.unselected_share)
    if z > settings.ALARMING_SIGNAL:
        yield (
            "Confounding may remain. The terms that were not selected predict both the exposure and the outcome when "
            f"they are taken together (z = {adjustment.set.shared_signal:.1f}), and they are too many to adjust "
            "for. The effect may be biased, and its interval too narrow. Leave out terms that cannot be confounders, "
            "or sum up related ones in a score."
        )
