"""A regression whose parameters are drawn afresh in each sweep, from the normal approximation to their posterior."""

import numpy as np
from scipy import linalg, sparse

from sailmodels._types import Array
from sailmodels.families.family import Derivatives, Family
from sailmodels.families.outcome import Outcome

_MOST_STEPS, _EM_STEPS = 25, 10
# In the log posterior, for each coefficient. One sweep moves the mode by less, and then one Newton step finds it.
_SMALL_GAIN = 1.0


class Posterior:
    """With a random intercept for each `group`, whose variance is estimated by the EM algorithm."""

    def __init__(self, family: Family, group: Array | None) -> None:
        self.family, self.group, self.dispersion = family, group, 1.0
        self.params, self.eta, self._mode = np.empty(0), np.empty(0), np.empty(0)
        self._totals = (
            None if group is None else sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        )
        self._intercepts = np.zeros(0 if group is None else group.max() + 1)
        self._precision, self._reliability = np.inf, self._intercepts

    def linear(self, x: Array, params: Array) -> Array:
        return np.asarray(x @ params + (0.0 if self.group is None else self._intercepts[self.group]))

    def draw(self, x: Array, ridge: Array, outcome: Outcome, random: np.random.Generator) -> None:
        """The first column is the intercept, and `ridge` is in units of the dispersion."""
        self.outcome, ridge = outcome, np.append(1e-9 if self.family.has_intercept else 1.0, ridge[1:])
        if len(self._mode) != len(ridge):
            self._mode = np.append(self.family.null_intercept(outcome), np.zeros(len(ridge) - 1))
        here = self.family.derivatives(outcome, self.linear(x, self._mode))
        if self.family.has_free_dispersion and not len(self.params):
            self.dispersion = here.pearson / outcome.weight.sum()
        for _ in range(_MOST_STEPS):
            before = here.deviance + ridge @ self._mode**2
            here, root, pulled = self._newton_step(x, ridge, here)
            if self.family.is_least_squares or before - here.deviance - ridge @ self._mode**2 < 2 * _SMALL_GAIN * len(
                ridge
            ):
                break
        self.family = self.family.estimated(outcome, self.linear(x, self._mode))
        if self.family.has_free_dispersion:
            df = max(outcome.weight.sum() - np.sum(ridge < 0.1 * outcome.weight.sum()) - self._reliability.sum(), 3.0)
            self.dispersion = max(here.pearson, 1e-100) / random.chisquare(df)
        noise = np.sqrt(self.dispersion) * linalg.solve_triangular(
            root, random.standard_normal(len(ridge)), check_finite=False
        )
        self.params = self._mode + noise
        self.eta = x @ self.params
        if self.group is not None:
            self._drawn = self._draw_intercepts(pulled @ noise, random)
            self.eta += self._drawn[self.group]

    def _newton_step(self, x: Array, ridge: Array, here: Derivatives) -> tuple[Derivatives, Array, Array]:
        """The random intercepts are eliminated, as in Henderson's equations. Return the new derivatives, the root of
        the precision, and how each intercept's score falls with the coefficients."""
        precision, score = here.information(x) + np.diag(ridge + 1e-9), here.residual @ x - ridge * self._mode
        pulled, own_step, follows = np.empty((0, len(ridge))), self._intercepts, np.empty((0, len(ridge)))
        if self._totals is not None:
            pulled, information = self._totals @ here.hessian_times(x), self._totals @ here.curvature
            own_score = self._totals @ here.residual + information * self._intercepts
            self._learn_precision(own_score, information)
            follows = pulled / (information + self._precision)[:, None]
            own_step = own_score / (information + self._precision) - self._intercepts
            precision, score = precision - pulled.T @ follows, score - pulled.T @ own_step
        root = linalg.cholesky(precision + 1e-10 * np.diag(np.diag(precision)), check_finite=False)
        step = linalg.cho_solve((root, False), score, check_finite=False)
        mode, intercepts, before = self._mode, self._intercepts, self._objective(here, ridge)
        for length in 0.5 ** np.arange(30):
            self._mode, self._intercepts = mode + length * step, intercepts + length * (own_step - follows @ step)
            here = self.family.derivatives(self.outcome, self.linear(x, self._mode))
            if self._objective(here, ridge) <= before + 1e-9 * abs(before):
                break
        return here, root, pulled

    def _objective(self, here: Derivatives, ridge: Array) -> float:
        return float(here.deviance + ridge @ self._mode**2 + np.sum(self._precision * self._intercepts**2))

    def _learn_precision(self, score: Array, information: Array) -> None:
        """Of the intercepts' prior, in units of the dispersion, by MacKay's (1992) form of the EM algorithm."""
        typical = information.mean()
        precision = min(self._precision, 10 * typical)
        for _ in range(_EM_STEPS):
            self._reliability = information / (information + precision)
            squares = np.sum((score / (information + precision)) ** 2)
            precision = np.clip(
                self.dispersion * self._reliability.sum() / max(squares, 1e-300), 1e-3 * typical, 1e3 * typical
            )
        self._precision, self._group_information = float(precision), information

    def _draw_intercepts(self, fall: Array, random: np.random.Generator) -> Array:
        variance = 1 / (self._group_information + self._precision)
        noise = np.sqrt(self.dispersion * variance) * random.standard_normal(len(variance))
        return np.asarray(self._intercepts - fall * variance + noise)

    def losses(self, rows: Array, shifts: Array, is_whole_groups: bool) -> tuple[Array, Array]:
        """Minus the log likelihood of some rows, were their η to move by each of some shifts, (rows, C); and how much
        of each shift the random intercept takes up.

        Where whole groups move, their intercepts give way. Otherwise an intercept would hold the old value in place.
        """
        losses, taken_up = np.zeros(shifts.shape), np.zeros(shifts.shape)
        if is_whole_groups and self.group is not None:
            group, size = self.group[rows], np.bincount(self.group[rows])[self.group[rows], None]
            sums = sparse.csr_array((np.ones(len(rows)), (group, np.arange(len(rows))))) @ shifts
            taken_up = self._reliability[group, None] * sums[group] / size
            losses = self._precision * (self._drawn[group, None] - taken_up) ** 2 / (2 * size)
        counts = self.outcome.weight[rows] > 0
        losses[counts] += self.family.shifted_losses(self.outcome, self.eta, rows[counts], (shifts - taken_up)[counts])
        return losses / self.dispersion, taken_up

    def move(self, rows: Array, shift: Array, taken_up: Array) -> None:
        self.eta[rows] += shift - taken_up
        if self.group is not None:
            self._drawn[self.group[rows]] -= taken_up
