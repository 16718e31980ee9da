"""Checks predicted effects on sequential folds: each fold is scored by a model of the folds before it (Wager 2024).

Their errors then form a martingale, so their variances add. Folds that all train on each other are correlated, and
pooling those finds too much.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._checks import count, number
from sailmodels._parallel import Runner, one_blas_thread
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.modifiers.individual import fit_individual_effects
from sailmodels.data.matrices import values_of_rows
from sailmodels.errors import SailError, check_choice
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals
from sailmodels.sampling.sampling import Resample, Sampling

from .leanings import leanings
from .scores import default_time, doubly_robust_scores


@dataclass(frozen=True)
class Benefit:
    """The arrays have a row for each held-out row of each imputed copy."""

    sampling: Sampling
    position: Array  # Among the analysed rows.
    weight: Array
    fold: Array  # From 1, which is also how many folds its model has seen.
    predicted: Array
    priority: Array  # The rank by predicted effect, and among equals by their leaning.
    scores: Array  # (rows, 2)
    tie_breaker: Array
    alpha: float
    time: float | None
    sign: int  # −1 where a lower outcome is better, so that the lowest effects are ranked first.

    @property
    def effects(self) -> Array:
        return np.asarray(self.scores[:, 1] - self.scores[:, 0])

    def _means(self, values: Array, weights: Array) -> Intervals:
        return Estimates.of_means(self.sampling, values, weights * self.weight[:, None]).intervals()

    def _within_folds(self, function: Callable[[Array, Array], Array]) -> Array:
        """`function` takes the positions of a fold's rows in one copy, and their shares of its weight."""
        found, cell = np.empty(len(self.fold)), self.sampling.copy * (self.fold.max() + 1) + self.fold
        for rows in (np.flatnonzero(cell == value) for value in np.unique(cell)):
            found[rows] = function(rows, self.weight[rows] / self.weight[rows].sum())
        return found

    @property
    def groups(self) -> pd.DataFrame:
        def rank(rows: Array, shares: Array) -> Array:
            order = np.lexsort((self.tie_breaker[rows], self.priority[rows]))
            return np.asarray((np.cumsum(shares[order]) - shares[order] / 2)[np.argsort(order)])

        n_groups = settings.BENEFIT_GROUPS
        members = np.eye(n_groups)[(self._within_folds(rank) * n_groups).astype(int)]
        bounds = self._means(members * self.effects[:, None], members).bounds(self.alpha)
        predicted = self._means(members * self.predicted[:, None], members).value
        table = {
            "predicted": predicted,
            **dict(zip(BOUNDS, bounds)),
            "n": np.round(self.sampling.people @ members).astype(int),
        }
        return pd.DataFrame(table, pd.RangeIndex(1, n_groups + 1, name="quarter"))

    @property
    def autoc(self) -> Intervals:
        """The mean of (−log(1 − u) − 1)·Γ, for each row's rank u by predicted effect (Yadlowsky et al. 2021).

        A fold counts in proportion to the rows that its model has seen.
        """

        def terms(rows: Array, shares: Array) -> Array:
            tie = np.unique(self.sign * self.priority[rows], return_inverse=True)[1]
            above = np.maximum(1 - np.append(0, np.cumsum(np.bincount(tie, shares))), 0)
            weights = np.diff(special.xlogy(above, above)) / np.maximum(-np.diff(above), 1e-300)  # The mean over a tie.
            return np.asarray(
                self.sign * weights[tie] * (tie.max() > 0) * (self.effects[rows] - shares @ self.effects[rows])
            )

        return self._means(self._within_folds(terms)[:, None], self.fold[:, None] * 1.0)

    @property
    def pvalue(self) -> float:
        """One-sided, since predictions that run the wrong way are no finding."""
        autoc = self.autoc
        if not autoc.se[0]:
            return 1.0
        return float(autoc.pvalues[0] / 2 if autoc.value[0] > 0 else 1 - autoc.pvalues[0] / 2)

    def rule(self, threshold: float, below: bool) -> pd.DataFrame:
        threshold = number("threshold", threshold, np.isfinite, "that is finite")
        is_treated = self.predicted < threshold if below else self.predicted > threshold
        value = np.where(is_treated, self.scores[:, 1], self.scores[:, 0])
        columns = np.column_stack([value, value - self.scores[:, 1], value - self.scores[:, 0]])
        bounds = self._means(columns, np.ones(columns.shape)).bounds(self.alpha)
        table = pd.DataFrame(dict(zip(BOUNDS, bounds)), pd.Index(["value", "against all", "against none"], name="rule"))
        return table.assign(treated=np.average(is_treated, weights=self.weight))


def benefit(adjustment: Adjustment, cv: int, seed: int, time: float | None, better: str, runner: Runner) -> Benefit:
    check_choice("better", better, ("higher", "lower"))
    rows, n_folds, random = adjustment.rows, count("cv", cv, 2), np.random.default_rng(count("seed", seed, 0))
    _check(adjustment, n_folds)
    time = default_time(rows) if rows.family.has_time and time is None else time
    parts = rows.sampling.deal(n_folds, [rows.observed.arm[rows.sampling.first_rows]], random) * 1.0
    by_fold = runner.map(_predicted, (adjustment, parts, time), range(1, n_folds), "Held-out effects")
    with one_blas_thread:
        scores = doubly_robust_scores(adjustment, time)
        leaning = leanings(rows, scores[:, 1] - scores[:, 0], np.cumsum(parts[:-1], axis=0))
    fold, position = np.nonzero(parts[1:])
    order = np.argsort(rows.sampling.copy[position], kind="stable")
    fold, position = fold[order] + 1, position[order]
    held_out = rows.sample.rows.parted(position, parts[fold, position])
    predicted = np.concatenate(by_fold)[order]
    keys = np.column_stack([_in_steps(predicted), _in_steps(leaning[fold - 1, position])])
    tie_breaker = held_out.sampling.in_each_copy(random.random(held_out.n_records))
    return Benefit(
        held_out.sampling,
        position,
        held_out.outcome.weight,
        fold,
        predicted,
        np.unique(keys, axis=0, return_inverse=True)[1].ravel(),
        scores[position],
        tie_breaker,
        adjustment.options.alpha,
        time,
        1 if better == "higher" else -1,
    )


def _in_steps(values: Array) -> Array:
    """So that values that differ only by rounding are tied."""
    return np.round(values / max(np.abs(values).max(), 1e-300), 6)


def _check(adjustment: Adjustment, n_folds: int) -> None:
    rows = adjustment.rows
    rows.exposure.check_has_two_arms("benefit()")
    rows.plan.outcome.check_has_differences("benefit() cannot check predicted effects here")
    rows.units.check_are_people("benefit()")
    causes = {
        "with delayed entry or intervals, a row has no risk from a common start": rows.outcome.entry is not None,
        "the formula has no terms to predict them from": not rows.design.terms,
    }
    for cause in (cause for cause, applies in causes.items() if applies):
        raise SailError(f"benefit() cannot check predicted effects here, since {cause}. Use subgroups().")
    n_units = rows.sampling.n_independent
    if min(n_units / 2, rows.observed.sizes.min(), rows.effective_size) < settings.FEWEST_UNITS / 2 * n_folds:
        raise SailError(
            f"There are too few {rows.sampling.unit_name}s or events in an arm for cv={n_folds} folds. Lower cv."
        )


def _predicted(shared: tuple[Adjustment, Array, float | None], fold: int) -> Array:
    adjustment, parts, time = shared
    rows, tested = adjustment.rows, np.flatnonzero(parts[fold])
    model = fit_individual_effects(adjustment, Resample.of_shares(parts[:fold].sum(axis=0)))
    outcome, estimand = rows.outcome.take(tested), replace(rows.exposure.usual, scale="difference")
    values, offset = values_of_rows(rows.values, tested), outcome.offset * (not rows.family.has_rates)
    return model.predict(rows.design, adjustment.propensity, values, offset, estimand, time, outcome.stratum)
