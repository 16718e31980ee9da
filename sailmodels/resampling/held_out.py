"""Fits that each lack a fold of the rows: the predictions of those rows, and the prediction intervals that follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sailmodels._parallel import one_blas_thread
from sailmodels._types import Array
from sailmodels.data.matrices import values_of_rows
from sailmodels.data.rows import Rows
from sailmodels.data.table import Values
from sailmodels.errors import SailError
from sailmodels.fitted.assemble import coefficients_of
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.sampling.sampling import Resample
from sailmodels.solver.envelope import solve_at
from sailmodels.solver.path import Path
from sailmodels.tuning.folds import Fold, make_folds
from sailmodels.tuning.procedure import DEFAULT_FOLDS, ProcedureResult

from .resampler import Resampler

_HALVINGS = 60


@dataclass(frozen=True)
class HeldOut:
    rows: Rows
    folds: list[Fold]
    fits: list[Coefficients]  # Each without its fold.

    @staticmethod
    def of(run: ProcedureResult) -> "HeldOut":
        """With the folds that tuned the fit. If it had none, the whole procedure is done again on ten."""
        sample = run.sample
        with one_blas_thread:
            if run.cv.folds:
                fits = [coefficients_of(run, _in_fold(run, fit)) for fit in range(1, len(run.cv.losses))]
                return HeldOut(sample.rows, run.cv.folds, fits)
        seed = run.procedure.tuning.seed or 0
        folds = make_folds(sample, min(DEFAULT_FOLDS, sample.rows.sampling.n_independent), seed)
        shared = Resampler(sample, run.procedure, seed), folds
        return HeldOut(sample.rows, folds, run.runner.map(_repeated, shared, range(len(folds)), "Cross-validation"))

    @property
    def variables(self) -> list[str]:
        """Those that any fold's fit uses."""
        return self.fits[0].design.variables_of(sorted({block for fit in self.fits for block in fit.used_blocks}))

    @cached_property
    def _by_fold(self) -> list[Array]:
        parts = zip(self.folds, self.fits)
        return [fit.linear(values_of_rows(self.rows.values, fold.test), len(fold.test))[:, 0] for fold, fit in parts]

    @property
    def eta(self) -> Array:
        """Of each row, without the offset. It is NaN in a row that no fold could test."""
        totals, shares = np.zeros((2, len(self.rows)))
        for fold, eta in zip(self.folds, self._by_fold):
            totals[fold.test] += fold.tested * eta
            shares[fold.test] += fold.tested
        return totals / np.where(shares > 0, shares, np.nan)

    def interval(self, values: Values, offset: Array, alpha: float) -> Array:
        """(2, n): CV+ limits for the outcomes of new rows (Barber et al. 2021).

        Each held-out residual is added to what its own fold's fit predicts for the new row, and a limit is a quantile
        of those sums. Under least squares the residuals are absolute. On a log scale they are skewed, so they keep
        their signs and each tail gets α / 2.
        """
        family, outcome = self.fits[0].design.family, self.rows.outcome
        with np.errstate(divide="ignore"):
            misses = np.maximum(family.link(outcome.y) - outcome.offset, -1e300)
        residuals = [misses[fold.test] - eta for fold, eta in zip(self.folds, self._by_fold)]
        weights = [outcome.weight[fold.test] * fold.tested for fold in self.folds]
        n_people, tail = self.rows.sampling.n_people, alpha if family.is_least_squares else alpha / 2
        share = (1 - tail) * (n_people + 1) / n_people
        if share > 1:
            raise SailError(
                f"{n_people:g} rows are too few for a {100 * (1 - alpha):g}% prediction interval, which needs "
                f"{np.ceil(1 / tail - 1):g}. Raise alpha."
            )
        centres = np.array([fit.linear(values, len(offset))[:, 0] + offset for fit in self.fits])
        limits = []
        for sign in (-1, 1):
            steps = [np.abs(own) if family.is_least_squares else np.clip(sign * own, -700, 700) for own in residuals]
            limits.append(sign * _quantile_of_sums(sign * centres, steps, weights, share))
        return family.link.inverse(np.array(limits))


def _quantile_of_sums(centres: Array, steps: list[Array], weights: list[Array], share: float) -> Array:
    """For each column of `centres`, the least t with that share of all centres[k] + steps[k] at or below it."""
    orders = [np.argsort(own) for own in steps]
    steps = [own[order] for own, order in zip(steps, orders)]
    below = [np.append(0, np.cumsum(own[order])) for own, order in zip(weights, orders)]
    wanted, every = share * sum(own[-1] for own in below) * (1 - 1e-12), np.concatenate(steps)
    low, high = centres.min(axis=0) + every.min(), centres.max(axis=0) + every.max()
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = sum(
            totals[np.searchsorted(own, middle - centre, side="right")]
            for centre, own, totals in zip(centres, steps, below)
        )
        low, high = np.where(reached >= wanted, (low, middle), (middle, high))
    return np.asarray(high)


def _in_fold(run: ProcedureResult, fit: int) -> Path:
    """On the path, it is the very solution that was scored."""
    tuned, path = run.tuned, run.tuned.paths[fit]
    if tuned.lam == tuned.paths[0].lambdas[tuned.position]:
        return path.take(np.array([min(tuned.position, len(path) - 1)]))
    return solve_at(
        run.cv.losses[fit], tuned.penalties[fit], path, tuned.lam, tuned.options.tol, tuned.options.max_iter
    )


def _repeated(shared: tuple[Resampler, list[Fold]], number: int) -> Coefficients:
    resampler, train = shared[0], shared[1][number].train
    rows = np.flatnonzero(train)
    return coefficients_of(
        *resampler.fit(Resample(rows, train[rows] * 1.0, np.ones(len(rows))), resampler.random(number))
    )
