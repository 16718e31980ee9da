"""One split: select on half of the rows, then refit and test on the other half."""

from dataclasses import dataclass

import numpy as np

from sailmodels._types import Array
from sailmodels.design.design import Design
from sailmodels.design.orthonormal import independent_columns, within_strata
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.sampling.joint_tests import wald_pvalue
from sailmodels.sampling.sampling import Resample
from sailmodels.solver.blocks import FIRST_TERM
from sailmodels.tuning.folds import deal

from .refit import Regressors, RobustFit, effect_columns_at, robust_refit
from .resampler import Resampler

# A refit gets one column for each this many rows, or events where those are what it learns from.
ROWS_PER_COLUMN, EVENTS_PER_COLUMN, CLUSTERS_PER_COLUMN = 4, 5, 1.5
# Cross-validation lets in many effects that are shrunk to less than a standard error. Refitting them would spend
# the other half's rows, and multiply every p-value, for no gain.
_NEGLIGIBLE = 1.0
# An average may pass over a level this rare that the half lacks.
_LARGEST_UNKNOWN_SHARE = 0.02


@dataclass(frozen=True)
class Split:
    held_out: Array  # Each row's share that the selection never saw.
    selected: list[int]  # Positions in `Design.effects`.
    ranked: list[int]  # Those that are not negligible, largest first.
    converged: bool


@dataclass(frozen=True)
class NullSpace:
    """What a half cannot tell: for each column that is aliased there, a combination of the columns that is zero."""

    positions: Array  # Of all the refit's columns, aliased or not.
    ranges: Array  # Over the whole sample. The combinations are of columns divided by these.
    combinations: Array

    def is_inestimable(self, gradients: Array) -> Array:
        """Whether each quantity, by its gradient in those columns, depends much on what cannot be told."""
        scaled = gradients / self.ranges
        unknown = np.abs(scaled @ self.combinations.T).max(axis=1, initial=0)
        return np.asarray(unknown > _LARGEST_UNKNOWN_SHARE * np.abs(scaled).max(axis=1))


@dataclass(frozen=True)
class SplitRefit:
    fits: list[RobustFit]  # One for each imputed copy; none if the exposure did not vary.
    effects: list[int]
    is_trimmed: bool
    null_space: NullSpace

    @property
    def is_separated(self) -> bool:
        return any(refit.is_separated for refit in self.fits)


def select(resampler: Resampler, repeat: int) -> Split:
    random = resampler.random(repeat)
    held_out, selecting = deal(resampler.sample, 2, random)
    fit = resampler.fit(Resample.of_shares(selecting), random)
    sizes = fit.run.standardised_sizes(fit.solution)
    kept = np.flatnonzero(sizes > _NEGLIGIBLE)
    ranked = kept[np.argsort(-sizes[kept], kind="stable")]
    return Split(held_out, np.flatnonzero(sizes).tolist(), ranked.tolist(), fit.converged)


def refit_split(sample: Sample, frame: Coefficients, split: Split, modifier: str | None) -> SplitRefit:
    """Refit the exposure, the adjusters, any modifier's effects, and as many selected effects as the half can bear."""
    half, design = sample.resampled(Resample.of_shares(split.held_out)), sample.design
    index = design.index
    required = [0, *(index.main_of(FIRST_TERM + term) for term in design.adjusted)]
    for block in design.blocks_of_variable[modifier] if modifier else ():
        required += [index.main_of(block), index.interaction_of(block)] if block >= FIRST_TERM else []
    effects, room, is_trimmed = set(required), _room(half), False
    if _n_columns(design, effects) >= half.rows.sampling.n_people - 1:
        raise SailError(
            f"Half of the rows, {half.rows.sampling.n_people:.0f}, are too few for the {_n_columns(design, effects)} "
            f"columns that every refit needs. Use fewer adjusters or df."
        )
    for effect in split.ranked:
        wider = effects | {effect, index.main_of(index.block_of(effect))}
        if wider == effects or _n_columns(design, wider) <= room:
            effects = wider
        else:
            is_trimmed = True

    whole = effect_columns_at(sample.rows.values, len(sample.rows), frame, sorted(effects))
    columns = whole.of_rows(split.held_out > 0)
    copies = half.rows.sampling.by_copy
    outcomes = [half.rows.outcome.take(rows) for rows in copies]
    kept = np.all([independent_columns(columns.values[r], own.stratum) for r, own in zip(copies, outcomes)], axis=0)
    null_space = _null_space(whole, within_strata(columns.values, half.rows.outcome.stratum), kept)
    columns = columns.keeping(kept)
    if 0 not in columns.effects or (design.family.counts_events and not half.rows.outcome.y.any()):
        return SplitRefit([], [], is_trimmed, null_space)
    refits = [
        robust_refit(columns.of_rows(rows), design.family, outcome, half.rows.sampling.take(rows))
        for rows, outcome in zip(copies, outcomes)
    ]
    return SplitRefit(refits, sorted(effects), is_trimmed, null_space)


def _null_space(whole: Regressors, half: Array, kept: Array) -> NullSpace:
    ranges = np.ptp(whole.values, axis=0)
    ranges[ranges == 0] = 1.0
    combinations = np.eye(len(kept))[~kept]
    if len(combinations):
        scaled = half / ranges
        combinations[:, kept] = -np.linalg.lstsq(scaled[:, kept], scaled[:, ~kept], rcond=None)[0].T
    return NullSpace(whole.positions, ranges, combinations)


def _room(half: Sample) -> float:
    people, n_units = half.rows.sampling.n_people, half.rows.sampling.n_independent
    events = half.design.family.effective_size(people, half.rows.outcome.n_events)
    return min(people / ROWS_PER_COLUMN, events / EVENTS_PER_COLUMN, n_units / CLUSTERS_PER_COLUMN)


def _n_columns(design: Design, effects: set[int]) -> int:
    return sum(len(design.index.positions(effect)) for effect in [-1, *effects])


def adjusted_pvalues(design: Design, refit: SplitRefit) -> Array:
    """Each effect's Wald p-value times the number of tests, and 1 for an effect that is not in the refit."""
    pvalues = np.ones(len(design.effects))
    for effect in refit.effects:
        block = np.flatnonzero(refit.fits[0].effects == effect)
        params = np.array([fit.params[block] for fit in refit.fits])
        within = np.mean([fit.cov[np.ix_(block, block)] for fit in refit.fits], axis=0)
        pvalues[effect] = min(wald_pvalue(params, within, refit.fits[0].df) * len(refit.effects), 1.0)
    return pvalues
