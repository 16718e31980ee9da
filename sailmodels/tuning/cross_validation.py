"""The rows that candidates are fitted and judged on. Every heredity and smoothing shares them."""

from dataclasses import dataclass
from itertools import repeat
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.design.sample import Sample
from sailmodels.families.concordance import discrimination
from sailmodels.families.outcome import Outcome
from sailmodels.solver.blocks import FIRST_TERM
from sailmodels.solver.columns import Columns
from sailmodels.solver.layout import Penalty
from sailmodels.solver.loss import Loss
from sailmodels.solver.moments import Moments, hessian_of, moments_of
from sailmodels.solver.path import Path

from .folds import Fold, count_folds, make_folds
from .options import PathOptions
from .penalty import build_penalty, in_fold
from .scores import Scores
from .unseen import constant_blocks, short_blocks, without_unpredictable

_VALIDATION_SLICES = 20
_TITLE = "Cross-products"
_MOST_GRAM_VALUES = 100_000_000


@dataclass(frozen=True)
class LambdaChoice:
    """How lambda is chosen: fixed, on validation rows, by cross-validation or by a criterion. With none, it is not."""

    lam: float | None = None
    cv: Any = None
    validation: Rows | None = None
    rule: str = "min"
    seed: int | None = 0  # With None, the rows' own values decide their folds.
    lambdas_per_round: int = 10  # How often a search looks whether the held-out error is rising.

    @property
    def choice(self) -> float | str:
        return self.rule if self.lam is None else self.lam

    @property
    def holds_out(self) -> bool:
        return self.cv is not None or self.validation is not None

    @property
    def unsaved(self) -> str | None:
        """The argument, if any, that describes participants and so cannot go into a saved fit."""
        return "validation" if self.validation is not None else None if isinstance(self.cv, Integral | None) else "cv"

    @property
    def n_folds(self) -> int:
        return count_folds(self.cv)


class CrossValidation:
    """`losses` has the whole sample first, and then each training fold, as the same columns with other weights."""

    def __init__(self, sample: Sample, options: PathOptions, tuning: LambdaChoice, runner: Runner) -> None:
        self.design, self.family, self.tuning = sample.design, sample.design.family, tuning
        self.coordinates = sample.coordinates(options.standardize, options.center)
        self.matrix, self.outcome = self.coordinates.matrix, sample.rows.outcome
        self.folds = [] if tuning.cv is None else make_folds(sample, tuning.cv, tuning.seed)
        outcomes = [self.outcome, *(self.outcome.thinned(fold.train) for fold in self.folds)]
        moments, hessian = self._moments(runner), self._hessian()
        self.losses = [
            Loss(self.matrix, self.family, *fit, hessian) for fit in zip(outcomes, repeat(options.standardize), moments)
        ]
        penalty = build_penalty(self.design, self.coordinates, options)
        self.folds = without_unpredictable(
            self.folds, self.matrix, penalty.main[self.design.index.block_of_column] == 0
        )
        free = np.flatnonzero((penalty.main == 0) & (penalty.interaction > 0))
        self._short_blocks = [short_blocks(self.matrix, free[free >= FIRST_TERM], fold) for fold in self.folds]
        self.constant_blocks = [constant_blocks(self.matrix, np.flatnonzero(fold.train)) for fold in self.folds]
        if tuning.validation is not None:
            self._validation = self.coordinates.columns_of(self.design, tuning.validation)

    def penalty_for(self, fit: int, penalty: Penalty) -> Penalty:
        """A penalty as losses[fit] can bear it."""
        return in_fold(penalty, self.constant_blocks[fit - 1], self._short_blocks[fit - 1]) if fit else penalty

    def _hessian(self) -> Array | None:
        """That of the null model, which every fold and candidate starts from."""
        matrix, family = self.matrix, self.family
        if (
            family.is_least_squares
            or not matrix.repays_a_hessian
            or len(self.folds) * matrix.n_expanded**2 > _MOST_GRAM_VALUES
        ):
            return None
        return hessian_of(matrix, family, self.outcome, np.full(matrix.n_rows, family.null_intercept(self.outcome)))

    def _moments(self, runner: Runner) -> list[Any]:
        """For each loss, cross-products in place of its rows, or None."""
        matrix, n_rows, folds = self.matrix, len(self.outcome.y), self.folds
        # Sweeps over correlated rows know only a bound on the curvature, and so are many.
        is_repaid = matrix.is_tall if self.outcome.loadings is None else matrix.can_have_a_gram
        if not self.family.is_least_squares or not is_repaid:
            return [None] * (1 + len(folds))
        centre = self.family.null_intercept(self.outcome)
        everything, shared = np.arange(n_rows), (matrix, self.outcome, centre)
        if not folds or len(folds) * matrix.n_expanded**2 > _MOST_GRAM_VALUES or folds[0].train.dtype != bool:
            return [_moments(shared, everything), *[None] * len(folds)]
        if n_rows * matrix.n_expanded**2 < 1e8:
            runner = Runner()
        times_tested = np.bincount(np.concatenate([fold.test for fold in folds]), minlength=n_rows)
        if not ((times_tested == 1).all() and all(fold.tests_all_other_rows for fold in folds)):
            return runner.map(_moments, shared, [everything, *(np.flatnonzero(f.train) for f in folds)], _TITLE)
        held_out = [part.products for part in runner.map(_moments, shared, [fold.test for fold in folds], _TITLE)]
        total = sum(held_out[1:], held_out[0])
        training = (np.subtract(total, part, out=part) for part in held_out)
        return [Moments(products, centre) for products in (total, *training)]

    def held_out_deviance(self, fit: int, path: Path) -> Array:
        """The deviance, (parts, L), that the path of losses[fit] leaves in the parts that it is judged on."""
        if fit == 0:
            rows = self.tuning.validation
            if rows is None:
                return np.empty((0, len(path)))
            by_row = self.family.row_deviances(rows.outcome, self._validation.predict(path.coefficients))
            return (by_row @ self._slices()).T
        train, test = fold = self.folds[fit - 1]
        if not len(test):
            return np.zeros((1, len(path)))
        whole, training = self.losses[0].moments, self.losses[fit].moments
        if whole and training and self.folds[fit - 1].tests_all_other_rows:
            held_out = Moments(whole.products - training.products, whole.centre)
            return np.maximum(held_out.squared_error(path.coefficients), 0.0)[None]
        if not self.family.shares_a_baseline:
            return self.family.row_deviances(self._held_out(fold), self.matrix.predict(path.coefficients, test)).sum(
                axis=1
            )[None]
        # A small fold has few risk sets or levels of its own, so take what it adds to the training rows' loss
        # (Verweij and van Houwelingen 1993).
        both = train.copy()
        both[test] = True
        etas = self.matrix.predict(path.coefficients)
        loss = self.losses[fit]
        without = (1 - path.deviance_ratio) * 2 * loss.null_loss * loss.outcome.weight.sum()
        return (self.family.row_deviances(self.outcome.thinned(both), etas).sum(axis=1) - without)[None]

    def _held_out(self, fold: Fold) -> Outcome:
        return self.outcome.take(fold.test).thinned(fold.tested)

    def scores(self, deviances: list[Array]) -> Scores | None:
        """Join the held-out deviances of all fits."""
        length = deviances[0].shape[1]
        deviance = np.vstack([to_length(part, length) for part in deviances])
        if not len(deviance):
            return None
        if self.tuning.validation is None:
            weight = np.array([self.outcome.weight[fold.test] @ fold.tested for fold in self.folds])
        else:
            weight = self.tuning.validation.outcome.weight @ self._slices()
        return Scores(np.nan_to_num(deviance / np.maximum(weight, 1e-300)[:, None], nan=1e300, posinf=1e300), weight)

    def discrimination(self, paths: list[Path]) -> Array:
        """The held-out AUC or concordance at each λ, as a weighted mean over the folds that have one."""
        if self.tuning.validation is not None:
            rows = self.tuning.validation
            return discrimination(rows.outcome, self._validation.predict(paths[0].coefficients))
        by_fold = [
            discrimination(self._held_out(fold), self.matrix.predict(path.coefficients, fold.test))
            for fold, path in zip(self.folds, paths[1:])
        ]
        values = np.vstack([to_length(row, len(paths[0])) for row in by_fold])
        weights = np.array([[self.outcome.weight[fold.test] @ fold.tested] for fold in self.folds]) * ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.nansum(weights * values, axis=0) / weights.sum(axis=0)

    def _slices(self) -> sparse.csr_array:
        """Which slice each validation row is in. Slices give standard errors as folds do."""
        assert self.tuning.validation is not None
        unit = self.tuning.validation.sampling.unit
        return sparse.csr_array((np.ones(len(unit)), (np.arange(len(unit)), unit % _VALIDATION_SLICES)))


def _moments(shared: tuple[Columns, Outcome, float], rows: Array) -> Moments:
    return moments_of(*shared, rows)


def to_length(values: Array, length: int) -> Array:
    """Values along a path, cut or extended to the whole sample's. A fold whose path ended sooner keeps its last fit."""
    return values[..., np.minimum(np.arange(length), values.shape[-1] - 1)]
