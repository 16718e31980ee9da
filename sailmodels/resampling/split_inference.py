"""P-values and intervals from repeated sample splitting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sailmodels._checks import MOST_DRAWS, count, level_alpha
from sailmodels._parallel import Runner, one_blas_thread
from sailmodels._types import Array
from sailmodels.errors import DataWarning, SailError, SeparationWarning, warn
from sailmodels.estimation.cells import Transform, differences, linear
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.estimand import Estimand
from sailmodels.fitted.fit import Fit

from .contrasts import estimate, over_splits
from .resampler import Resampler, warn_of_unconverged
from .splitting import Split, SplitRefit, adjusted_pvalues, refit_split, select

_FEWEST_UNITS = 12


def infer(fit: Fit, n_splits: int, seed: int, runner: Runner) -> "SplitInference":
    resampler = Resampler(fit.sample, fit.repeatable(on_other_rows=True), seed)
    n_units = resampler.sample.rows.sampling.n_independent
    if n_units < _FEWEST_UNITS:
        raise SailError(
            f"{n_units} rows or clusters are too few to split. infer() needs at least "
            f"{_FEWEST_UNITS}.{resampler.sample.rows.sampling.advice_on_few_units}"
        )
    repeats = range(count("n_splits", n_splits, 1, MOST_DRAWS))
    done = runner.map(_select_and_refit, (resampler, fit.coefficients), repeats, "Splitting", prefer="processes")
    splits, refits = map(list, zip(*done))
    warn_of_unconverged([split.converged for split in splits], "splits")
    return SplitInference(fit, splits, {None: _checked(refits)}, seed)


def _select_and_refit(shared: tuple[Resampler, Coefficients], repeat: int) -> tuple[Split, SplitRefit]:
    resampler, frame = shared
    split = select(resampler, repeat)
    return split, refit_split(resampler.sample, frame, split, None)


@dataclass(frozen=True)
class SplitInference:
    fit: Fit
    splits: list[Split]
    refits: dict[str | None, list[SplitRefit]]  # By modifier; filled in as they are asked about.
    seed: int

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(self.fit.design.effects, name="term")

    @cached_property
    def pvalues(self) -> pd.Series:
        by_split = [adjusted_pvalues(self.fit.design, refit) for refit in self.refits[None]]
        return pd.Series(np.minimum(2 * np.median(by_split, axis=0), 1.0), self._labels, name="pvalue")

    @cached_property
    def frequencies(self) -> pd.Series:
        selected = [effect for split in self.splits for effect in split.selected]
        counts = np.bincount(selected, minlength=len(self._labels))
        return pd.Series(counts / len(self.splits), self._labels, name="frequency")

    def effect(self, estimand: Estimand, alpha: float) -> dict[str, Array]:
        bounds = np.reshape(self.bounds(estimand, linear(differences(estimand)), alpha), (3, len(estimand.pairs), -1))
        if np.isinf(bounds[1]).any():
            where = f" at every value of {estimand.modifier.name!r}" if estimand.modifier else " for every row"
            warn(
                f"Most halves cannot estimate the effect of {self.fit.design.exposure.label!r}{where}, so some "
                "intervals are unbounded. A level of the exposure, or of a modifier within it, has too few rows. "
                "Merge levels.",
                DataWarning,
            )
        return estimand.intervals(bounds)

    def bounds(self, estimand: Estimand, transform: Transform, alpha: float) -> tuple[Array, Array, Array]:
        alpha = level_alpha(alpha)
        sample, frame = self.fit.sample, self.fit.coefficients
        modifier, rows = estimand.modifier.name if estimand.modifier else None, sample.rows
        if modifier is not None:
            self.fit.design.check_is_candidate(modifier)
        with one_blas_thread, np.errstate(all="ignore"):
            if modifier not in self.refits:
                self.refits[modifier] = _checked([refit_split(sample, frame, split, modifier) for split in self.splits])
            copies = rows.copies()
            splits = [estimate(rows, copies, frame, refit, estimand, transform) for refit in self.refits[modifier]]
            return over_splits(splits, alpha)


def _checked(refits: list[SplitRefit]) -> list[SplitRefit]:
    if not any(refit.fits for refit in refits):
        raise SailError("No half of the rows has both events and an exposure that varies beyond the adjusters.")
    n_separated = sum(refit.is_separated for refit in refits)
    if n_separated:
        warn(
            f"Separation in {n_separated} of {len(refits)} refits: some rows are predicted perfectly, so the terms "
            "that split them get very wide intervals there. Use fewer df, or merge rare levels.",
            SeparationWarning,
        )
    return refits
