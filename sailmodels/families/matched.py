"""Matched sets, by conditional logistic regression. It is exact for any number of cases in a set.

Given its number of cases k, a set's likelihood is that of independent outcomes with any intercept, over their chance
of adding up to k. With the intercept that makes k their mean, that chance is never small, so nothing overflows.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, spliced
from sailmodels.errors import SailError

from .concordance import discrimination
from .family import Derivatives, Family
from .links import Logit
from .outcome import Outcome
from .response import LARGEST_EXPONENT, SMALLEST_CURVATURE, Response

MATCHED = 5
_NEGLIGIBLE_CHANCE = 1e-25
_STEP = 1e-4


@entry_point
def matched_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    """`first` lists the rows by set, and `last` has where each set begins among them."""
    y, weight, order, bounds = response.y, response.weight, response.first, response.last
    for s in range(len(bounds) - 1):
        rows = order[bounds[s] : bounds[s + 1]]
        cases, largest = 0, -math.inf
        for i in rows:
            losses[i] = response.offset[i] + eta[i]
            cases, largest = cases + int(y[i]), max(largest, losses[i])
        if cases == 1:
            total = 0.0
            for i in rows:
                residual[i] = math.exp(losses[i] - largest)
                total += residual[i]
            for i in rows:
                curvature[i] = residual[i] = residual[i] / total
                losses[i] = math.log(total) + largest - losses[i] if y[i] else 0.0
        elif 0 < cases < len(rows) and weight[rows[0]] > 0:
            _several_cases(rows, y, cases, response.room[0], losses, residual, curvature)
        else:
            for i in rows:
                losses[i], residual[i], curvature[i] = 0.0, y[i], 0.0
        for i in rows:
            losses[i], residual[i] = weight[i] * losses[i], weight[i] * (y[i] - residual[i])
            curvature[i] = weight[i] * max(curvature[i], SMALLEST_CURVATURE)


@spliced
def _several_cases(
    rows: Array, y: Array, cases: int, sums: Array, losses: Array, chance: Array, curvature: Array
) -> None:
    """From η in `losses`, write each row's loss, its conditional chance of being a case, and its curvature."""
    shift, below, above = -losses[rows[0]], -math.inf, math.inf
    for _ in range(200):  # Newton's method, kept within a bracket.
        excess, slope = -float(cases), 1e-300
        for i in rows:
            chance[i] = 1 / (1 + math.exp(min(-losses[i] - shift, LARGEST_EXPONENT)))
            excess, slope = excess + chance[i], slope + chance[i] * (1 - chance[i])
        if abs(excess) < 0.3:
            break
        below, above = (below, shift) if excess > 0 else (shift, above)
        shift -= min(max(excess / slope, -20.0), 20.0)
        shift = shift if below < shift < above else (below + above) / 2

    low = high = 0  # sums[low:high + 1] is the distribution of the number of cases.
    sums[0] = 1.0
    for i in rows:
        high += 1
        sums[high] = 0.0
        for m in range(high, low, -1):
            sums[m] += chance[i] * (sums[m - 1] - sums[m])
        sums[low] *= 1 - chance[i]
        low += sums[low] < _NEGLIGIBLE_CHANCE
        high -= sums[high] < _NEGLIGIBLE_CHANCE
    for i in rows:
        q, others, linear = chance[i], 0.0, losses[i] + shift
        if q <= 0.5:  # Take the row back out, from the end where errors shrink, to find the others' chance of k − 1.
            for m in range(low, cases):
                others = (sums[m] - q * others) / (1 - q)
        else:
            for m in range(high, cases - 1, -1):
                others = (sums[m] - (1 - q) * others) / q
        chance[i] = q * others / sums[cases]
        curvature[i] = chance[i] * (1 - chance[i]) * len(rows) / (len(rows) - 1)
        own = max(linear, 0.0) - y[i] * linear + math.log1p(math.exp(-abs(linear)))
        losses[i] = own + math.log(sums[cases]) / len(rows)


class SetDerivatives(Derivatives):
    def __init__(self, family: Family, outcome: Outcome, eta: Array) -> None:
        super().__init__(*family.evaluate(family.response(outcome), eta))
        assert outcome.stratum is not None
        self._family, self._outcome, self._eta, self._set = family, outcome, eta, outcome.stratum
        shares = self.curvature / np.maximum(np.bincount(self._set, self.curvature), 1e-300)[self._set]
        self._averaging = sparse.csr_array((shares, (self._set, np.arange(len(eta)))))
        self._with_several = np.flatnonzero(np.bincount(self._set, outcome.y)[self._set] > 1)

    def _deviations(self, x: Array) -> Array:
        return np.asarray(x - (self._averaging @ x)[self._set])

    def hessian_times(self, x: Array) -> Array:
        """In closed form for one case in a set, and by central differences of the exact gradient for more."""
        x, rows = self._deviations(x), self._with_several
        product = self.curvature[:, None] * x
        if len(rows):
            response = self._family.response(self._outcome.take(rows))
            for k, column in enumerate(x[rows].T):
                step = _STEP / max(np.abs(column).max(), 1e-100)
                less, more = (self._family.evaluate(response, self._eta[rows] + s * column)[1] for s in (-step, step))
                product[rows, k] = (less - more) / (2 * step)
        return product

    def information(self, x: Array) -> Array:
        product = self._deviations(x).T @ self.hessian_times(x)
        return np.asarray(product + product.T) / 2

    def information_roots(self, x: Array) -> Array:
        return super().information_roots(self._deviations(x))

    def scores(self, x: Array) -> Array:
        return super().scores(self._deviations(x))


class Matched(Family):
    name, code, loss_kernel = "binomial", MATCHED, matched_loss  # The mean is the relative odds, exp η.
    has_intercept = has_independent_rows = False
    has_event_flag = has_known_variance = has_matched_sets = True
    regression_name = "conditional logistic regression"
    ratio_name, means_name, summary_scales, scales = "odds ratio", "relative odds", ("link",), ("link",)
    discrimination_name = "concordance"

    def null_intercept(self, outcome: Outcome) -> float:
        return 0.0

    def link_units(self, outcome_label: str) -> str:
        return f"log odds of {outcome_label}"

    def check_scale(self, scale: str) -> None:
        super().check_scale(scale)
        if scale != "link":
            raise SailError(
                "A matched study has no risks, since its design fixes the number of cases in each set. It has odds "
                "ratios: use scale='link' for an effect, or which='linear' for a prediction."
            )

    def response(self, outcome: Outcome) -> Response:
        order, bounds = outcome.strata_in_order
        room = np.empty((1, np.diff(bounds).max(initial=0) + 2))
        return super().response(outcome)._replace(first=order, last=bounds, room=room)

    def is_multinomial(self, outcome: Outcome) -> bool:
        assert outcome.stratum is not None
        return bool(np.bincount(outcome.stratum, outcome.y).max() <= 1)

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        return SetDerivatives(self, outcome, eta)

    def shifted_losses(self, outcome: Outcome, eta: Array, rows: Array, shifts: Array) -> Array:
        """A shift adds to the log odds that the row is a case, given its set."""
        y = outcome.y[rows, None]
        chance = y - (self.evaluate(self.response(outcome), eta)[1] / outcome.weight)[rows, None]
        return np.asarray(np.logaddexp(0, Logit()(chance) + shifts) - y * shifts)

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        return super().measures(outcome, eta) | {"concordance": discrimination(outcome, eta[None]).item()}

    def deviance_residuals(self, outcome: Outcome, eta: Array) -> Array:
        """Of each row's chance of being a case, given its set."""
        residual = self.derivatives(outcome, eta).residual / outcome.weight
        squares = -2 * np.log(np.maximum(1 - np.abs(residual), 1e-300))
        return np.asarray(np.sign(residual) * np.sqrt(squares * outcome.per_person().weight))

    def effective_size(self, n_rows: float, n_events: float) -> float:
        return min(n_events, n_rows - n_events)

    @property
    def description(self) -> str:
        return "conditional logistic"

    def interaction_note(self, scale: str) -> str:
        return "These are ratios of odds. RERI, AP and S from them stand for risks only if the outcome is rare."

    def statsmodels_fit(self, outcome: Outcome, labels: Mapping[str, str], exog: Any, groups: Any, start: Any) -> Any:
        from statsmodels.discrete.conditional_models import ConditionalLogit

        if np.ptp(outcome.weight) or groups is not None or exog.shape[1] == 1:
            cause = "needs a column, and nothing was selected" if exog.shape[1] == 1 else "takes no weights or clusters"
            raise SailError(f"statsmodels' ConditionalLogit {cause}. Use infer() instead.")
        endog = pd.Series(outcome.y, exog.index, name=labels["outcome"])
        offset = {"offset": outcome.offset} if outcome.offset.any() else {}
        return ConditionalLogit(endog, exog.iloc[:, 1:], groups=outcome.stratum, **offset).fit(start[1:], disp=False)
