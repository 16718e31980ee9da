"""Rows that are correlated within a person, under a working covariance.

A person's precision, scaled so that no eigenvalue is above 1, is P = I − U·U′. U has the rows' `loadings`, and its
columns are orthogonal. So the root of P is I − U·diag(1 / (1 + √λ))·U′, where λ = 1 − ‖u‖² for each column u.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point

from .family import Derivatives, Family
from .gaussian import Gaussian
from .outcome import Outcome
from .response import Response

CORRELATED = 8


def loadings_matrix(person: Array, loadings: Array) -> sparse.csr_array:
    """Every person's U, side by side."""
    n, k = loadings.shape
    return sparse.csr_array((loadings.ravel(), (person[:, None] * k + np.arange(k)).ravel(), np.arange(n + 1) * k))


class PrecisionRoot:
    def __init__(self, person: Array, loadings: Array) -> None:
        self._loadings = loadings_matrix(person, loadings)
        self.eigenvalues = np.maximum(1 - np.bincount(self._loadings.indices, self._loadings.data**2), 1e-300)

    def __call__(self, columns: Array) -> Array:
        return np.asarray(
            columns - self._loadings @ (self._loadings.T @ columns / (1 + np.sqrt(self.eigenvalues))[:, None])
        )


class WorkingDerivatives(Derivatives):
    """Those of Liang and Zeger's (1986) estimating equations. For a numeric outcome they are the likelihood's."""

    def __init__(self, family: Family, outcome: Outcome, eta: Array) -> None:
        assert outcome.person is not None and outcome.loadings is not None
        self._root = PrecisionRoot(outcome.person, outcome.loadings)
        losses, residual, self.curvature = expected_derivatives(family, outcome, eta)
        self._sds = np.sqrt(self.curvature)[:, None]
        self._errors = self._root(residual[:, None] / np.maximum(self._sds, 1e-150))
        self.residual = (self._sds * self._root(self._errors))[:, 0]
        self.deviance = self.pearson if family.is_least_squares else 2 * float(losses.sum())

    def hessian_times(self, x: Array) -> Array:
        return np.asarray(self._sds * self._root(self.information_roots(x)))

    def information(self, x: Array) -> Array:
        roots = self.information_roots(x)
        return np.asarray(roots.T @ roots)

    def information_roots(self, x: Array) -> Array:
        return self._root(self._sds * x)

    def scores(self, x: Array) -> Array:
        return np.asarray(self.information_roots(x) * self._errors)

    @property
    def pearson(self) -> float:
        return float(np.sum(self._errors**2))


def expected_derivatives(family: Family, outcome: Outcome, eta: Array) -> Array:
    """As `Family.evaluate` for independent rows, with Fisher's information as the curvature."""
    outcome = apart(outcome)
    found = family.evaluate(family.response(outcome), eta)
    at_the_mean = replace(outcome, y=family.link.inverse(eta + outcome.offset))
    found[2] = family.evaluate(family.response(at_the_mean), eta)[2]
    return found


def working_derivatives(family: Family, outcome: Outcome, eta: Array) -> Derivatives:
    return family.derivatives(outcome, eta) if outcome.loadings is None else WorkingDerivatives(family, outcome, eta)


def apart(outcome: Outcome) -> Outcome:
    return replace(outcome, person=None, loadings=None)


@entry_point
def correlated_loss(response: Response, eta: Array, losses: Array, residual: Array, curvature: Array) -> None:
    """`room` has the loadings, and then a row for each person's sums. The weights bound the Hessian."""
    y, weight, person, room, n = response.y, response.weight, response.first, response.room, len(response.y)
    for i in range(n, room.shape[0]):
        for k in range(room.shape[1]):
            room[i, k] = 0.0
    for i in range(n):
        losses[i] = math.sqrt(weight[i]) * (y[i] - response.offset[i] - eta[i])
        for k in range(room.shape[1]):
            room[n + person[i], k] += room[i, k] * losses[i]
    for i in range(n):
        pulled = losses[i]
        for k in range(room.shape[1]):
            pulled -= room[i, k] * room[n + person[i], k]
        losses[i], residual[i], curvature[i] = 0.5 * losses[i] * pulled, math.sqrt(weight[i]) * pulled, weight[i]


class CorrelatedGaussian(Gaussian):
    """Generalised least squares. Rows without loadings, such as new ones, are independent."""

    code, loss_kernel, has_independent_rows = CORRELATED, correlated_loss, False

    def response(self, outcome: Outcome) -> Response:
        person = np.zeros(len(outcome), np.int64) if outcome.person is None else outcome.person.astype(np.int64)
        loadings = np.empty((len(outcome), 0)) if outcome.loadings is None else outcome.loadings
        room = np.vstack([loadings, np.empty((person.max(initial=0) + 1, loadings.shape[1]))])
        return super().response(outcome)._replace(first=person, room=room)

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        if outcome.loadings is None:
            return super().derivatives(outcome, eta)
        return WorkingDerivatives(self, outcome, eta)

    def null_intercept(self, outcome: Outcome) -> float:
        pulls = self.derivatives(outcome, np.zeros(len(outcome))).hessian_times(np.ones((len(outcome), 1)))[:, 0]
        return float(pulls @ (outcome.y - outcome.offset) / pulls.sum())

    def whole_log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        plain = super().whole_log_likelihood(outcome, eta, df_resid)
        if outcome.person is None or outcome.loadings is None:
            return plain
        return plain + float(np.log(PrecisionRoot(outcome.person, outcome.loadings).eigenvalues).sum()) / 2

    def deviance_residuals(self, outcome: Outcome, eta: Array) -> Array:
        return super().deviance_residuals(apart(outcome), eta)

    def pearson_residuals(self, outcome: Outcome, eta: Array) -> Array:
        return super().pearson_residuals(apart(outcome), eta)

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        return super().measures(apart(outcome), eta)


def correlated_family(family: Family) -> Family:
    """Only a numeric outcome has a loss that allows for correlation."""
    return CorrelatedGaussian() if family.is_least_squares else family
