"""A solution's likelihood and effective degrees of freedom, and the lambda that an information criterion picks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sailmodels._types import Array
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome
from sailmodels.solver.hat import Hat
from sailmodels.solver.layout import Layout
from sailmodels.solver.loss import Loss
from sailmodels.solver.path import Path

CRITERIA = ("aic", "bic")


@dataclass(frozen=True)
class Information:
    """Of a solution with `df` effective coefficients beside the family's baseline."""

    loss: Loss
    eta: Array
    df: float

    @property
    def df_resid(self) -> float:
        outcome = self.loss.outcome
        return outcome.size - self.df - self.loss.family.n_intercepts(outcome)

    @cached_property
    def llf(self) -> float:
        return self.loss.family.log_likelihood(self.loss.outcome, self.eta, self.df_resid)

    def charge(self, criterion: str) -> float:
        family, outcome = self.loss.family, self.loss.outcome
        n_parameters = self.df + family.n_intercepts(outcome) + (family.parameter_name is not None)
        return n_parameters * (2.0 if criterion == "aic" else float(np.log(family.bic_size(outcome))))

    def criterion(self, name: str) -> float:
        return -2 * self.llf + self.charge(name)

    def comparable(self, criterion: str) -> float:
        """The criterion, but for a constant."""
        family, outcome = self.loss.family, self.loss.outcome
        mean = family.deviance(outcome, self.eta) / outcome.weight.sum()
        return float(misfit(family, outcome, mean)) + self.charge(criterion)


def misfit(family: Family, outcome: Outcome, mean_deviance: Array | float) -> Array:
    """−2 log L, but for a constant. A free dispersion is profiled out, which needs no density."""
    each = np.log(np.maximum(mean_deviance, 1e-300)) if family.has_free_dispersion else mean_deviance
    return np.asarray(outcome.size * each)


def best_by(criterion: str, loss: Loss, layout: Layout, path: Path, is_eligible: Array) -> float:
    """The lambda with the least criterion.

    With more columns than people, a path ends in a perfect fit, which any criterion would pick. So a solution may have
    at most n / log n degrees of freedom there, as in Fan and Lv (2008), and n / 2 otherwise.
    """
    people = loss.outcome.size
    most = people / max(np.log(people), 2) if layout.n_linear >= people else people / 2
    rows = np.flatnonzero(is_eligible).tolist()
    closest = loss.matrix.predict(path.coefficients[[int(path.deviance_ratio.argmax())]])[0]
    best, lowest = rows[0], np.inf
    for row in rows:
        eta = loss.matrix.predict(path.coefficients[[row]])[0]
        df = float(Hat(loss, layout, path.point(row), path.lambdas[row], eta).df().sum())
        if df > most or Information(loss, closest, df).comparable(criterion) > lowest:
            break
        if (value := Information(loss, eta, df).comparable(criterion)) < lowest:
            best, lowest = row, value
    return float(path.lambdas[best])
