"""An ordered outcome, by proportional odds. y numbers the levels from 0, and a larger η means higher levels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from sailmodels._types import Array
from sailmodels.errors import SailError

from .cumulative_logit import COUPLING, DIAGONAL, ROOM_ROWS, THRESHOLD, TOTAL, ordinal_loss
from .family import Derivatives, Family, clustered_by
from .outcome import Outcome
from .response import Response

ORDINAL = 7


class Thresholds(Derivatives):
    """The profile likelihood at one linear predictor.

    With the thresholds' information A, and C = −∂²L/∂η∂α, the Hessian in η is diag(curvature) − C·A⁻¹·C′. Arrays have a
    column for each threshold between levels that have weight.
    """

    def __init__(self, family: Family, outcome: Outcome, eta: Array) -> None:
        response = family.response(outcome)
        super().__init__(*family.evaluate(response, eta))
        self._room, self._level, self._weight = response.room, response.y.astype(int), outcome.weight
        self._linear = eta + outcome.offset
        self.values = response.room[THRESHOLD, :-1] + outcome.shares @ self._linear
        self._bounds = np.concatenate([[-np.inf], self.values, [np.inf]])
        self._under, self._at_most = (expit(self._bounds[self._level + k] - self._linear) for k in (0, 1))

    def _by_threshold(self, lower: Array, upper: Array) -> sparse.csr_array:
        """(n, thresholds), from a value for each row at the thresholds below and above its level."""
        rows, levels = np.tile(np.arange(len(lower)), 2), np.concatenate([self._level, self._level + 1])
        values = np.concatenate([lower, upper]) * np.tile(self._weight, 2)
        return sparse.csr_array((values, (rows, levels)), (len(lower), len(self._bounds)))[:, 1:-1]

    @cached_property
    def crossed(self) -> sparse.csr_array:
        """C."""
        return self._by_threshold(self._under * (1 - self._under), self._at_most * (1 - self._at_most))

    @cached_property
    def own_information(self) -> Array:
        """A."""
        coupling = self._room[COUPLING, 1:-1]
        return np.asarray(np.diag(self._room[DIAGONAL, :-1]) - np.diag(coupling, 1) - np.diag(coupling, -1))

    @cached_property
    def own_bread(self) -> Array:
        return np.linalg.pinv(self.own_information, hermitian=True)

    @cached_property
    def own_scores(self) -> sparse.csr_array:
        """Each row's part in the thresholds' score."""
        return self._by_threshold(-self._under - self._pull, 1 - self._at_most + self._pull)

    @property
    def _pull(self) -> Array:
        """What keeps each row's two thresholds apart."""
        return np.asarray(1 / np.expm1(np.minimum(np.diff(self._bounds), 300))[self._level])

    def around(self, shifts: Array) -> tuple[Array, Array]:
        """From some ways to shift the thresholds, (thresholds, k), the shifts below and above each row's level."""
        padded = np.pad(shifts, ((1, 1), (0, 0)))
        return padded[self._level], padded[self._level + 1]

    def score_and_information(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """In the whole likelihood, of parameters that shift each row's two thresholds by some columns, (n, k)."""
        under, at_most, pull, weight = (
            part[:, None] for part in (self._under, self._at_most, self._pull, self._weight)
        )
        scores = weight * ((1 - at_most) * upper - under * lower + pull * (upper - lower))
        parts = (under * (1 - under), lower), (at_most * (1 - at_most), upper), (pull * (1 + pull), upper - lower)
        return scores, np.sum([columns.T @ (weight * spread * columns) for spread, columns in parts], axis=0)

    def slopes(self, x: Array) -> Array:
        """How the thresholds follow the coefficients of x, (thresholds, k)."""
        return np.asarray(self.own_bread @ (self.crossed.T @ x))

    def hessian_times(self, x: Array) -> Array:
        return np.asarray(self.curvature[:, None] * x - self.crossed @ self.slopes(x))

    def information(self, x: Array) -> Array:
        roots, crossed = super().information_roots(x), self.crossed.T @ x
        return np.asarray(roots.T @ roots - crossed.T @ self.own_bread @ crossed)

    def information_roots(self, x: Array) -> Array:
        """Their outer products add up to only about the information."""
        return self.hessian_times(x) / np.sqrt(np.maximum(self.curvature, 1e-300))[:, None]

    def scores(self, x: Array) -> Array:
        return np.asarray(super().scores(x) + self.own_scores @ self.slopes(x))

    def shifted_losses(self, rows: Array, shifts: Array) -> Array:
        """As `Family.shifted_losses`."""
        linear, level = self._linear[rows, None] + shifts, self._level[rows, None]
        return np.asarray(
            np.logaddexp(0, linear - self._bounds[level + 1]) + np.logaddexp(0, self._bounds[level] - linear)
        )


def level_chances(thresholds: Array, eta: Array) -> Array:
    """(n, levels)."""
    return np.diff(expit(thresholds - eta[:, None]), axis=1, prepend=0.0, append=1.0)


class Ordinal(Family):
    name, code, loss_kernel = "ordinal", ORDINAL, ordinal_loss  # The mean is the relative odds, exp η.
    has_intercept = has_independent_rows = counts_events = False
    has_ordered_levels = shares_a_baseline = True
    regression_name = "proportional odds regression"
    ratio_name, means_name, summary_scales, scales = "odds ratio", "relative odds", ("link",), ("link",)

    def null_intercept(self, outcome: Outcome) -> float:
        return 0.0

    def link_units(self, outcome_label: str) -> str:
        return f"log odds of a higher {outcome_label}"

    def check_scale(self, scale: str) -> None:
        super().check_scale(scale)
        if scale != "link":
            raise SailError(
                "An ordered outcome has no mean, so its effects are odds ratios: use scale='link'. For the chance of "
                "each level, use analysis.means or results.predict()."
            )

    def response(self, outcome: Outcome) -> Response:
        """A level that a fold lacks is merged with its neighbour."""
        level = outcome.y.astype(int)
        totals = np.bincount(level, outcome.weight)
        room = np.zeros((ROOM_ROWS, np.count_nonzero(totals)))
        room[TOTAL] = totals[totals > 0]
        room[THRESHOLD, :-1] = logit(np.cumsum(room[TOTAL])[:-1] / totals.sum())
        merged = np.maximum(np.cumsum(totals > 0) - 1.0, 0.0)
        return super().response(outcome)._replace(y=merged[level], room=room)

    def derivatives(self, outcome: Outcome, eta: Array) -> Thresholds:
        return Thresholds(self, outcome, eta)

    def shifted_losses(self, outcome: Outcome, eta: Array, rows: Array, shifts: Array) -> Array:
        return self.derivatives(outcome, eta).shifted_losses(rows, shifts)

    def thresholds(self, outcome: Outcome, eta: Array) -> Array:
        return self.derivatives(outcome, eta).values

    def n_intercepts(self, outcome: Outcome) -> int:
        return len(np.unique(outcome.y[outcome.weight > 0])) - 1

    def effective_size(self, n_rows: float, n_events: float) -> float:
        return np.inf

    @property
    def description(self) -> str:
        return "ordinal (proportional odds)"

    def interaction_note(self, scale: str) -> str:
        return "These are ratios of the odds of a higher level, so RERI, AP and S concern odds, not risks."

    def statsmodels_fit(self, outcome: Outcome, labels: Mapping[str, str], exog: Any, groups: Any, start: Any) -> Any:
        from statsmodels.miscmodels.ordinal_model import OrderedModel

        counts = np.ones(len(outcome), int) if outcome.count is None else outcome.count.astype(int)
        if np.ptp(outcome.weight / counts) or exog.shape[1] == 1:
            cause = "needs a column, and nothing was selected" if exog.shape[1] == 1 else "takes no weights"
            raise SailError(f"statsmodels' OrderedModel {cause}. Use infer() instead.")
        thresholds = self.thresholds(outcome, exog.to_numpy() @ start)
        rows = np.repeat(np.arange(len(outcome)), counts)
        endog = pd.Series(outcome.y[rows].astype(int), exog.index[rows], name=labels["outcome"])
        model = OrderedModel(endog, exog.iloc[rows, 1:], outcome.offset[rows], distr="logit")
        first = np.concatenate([start[1:], thresholds[:1], np.log(np.diff(thresholds))])
        return model.fit(first, "newton", disp=False, **clustered_by(None if groups is None else groups[rows]))
