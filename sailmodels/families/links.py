"""Links between a mean μ and the linear predictor η."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point
from sailmodels.compiled.elementary import exp_of_negative
from sailmodels.compiled.widest import use_widest_vectors

_FEWEST_COMPILED = 1000  # From so many values on, SIMD code is worth its call. It is five times as fast as SciPy's.


class Link(ABC):
    name: ClassVar[str]
    gives_ratios: ClassVar[bool] = True  # A difference in η is the log of a ratio, and is shown as that ratio.
    largest_difference: ClassVar[float] = np.inf  # Between two means.

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """η = g(μ)."""

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """μ = g⁻¹(η)."""

    @abstractmethod
    def mean_slope(self, mean: Array) -> Array:
        """dμ/dη, at some means."""


class Identity(Link):
    name, gives_ratios = "identity", False

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, eta: Array) -> Array:
        return eta

    def mean_slope(self, mean: Array) -> Array:
        return np.ones_like(mean)


class Log(Link):
    name = "log"

    def __call__(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-300))

    def inverse(self, eta: Array) -> Array:
        return np.exp(eta)

    def mean_slope(self, mean: Array) -> Array:
        return mean


class Logit(Link):
    name, largest_difference = "logit", 1.0

    def __call__(self, mean: Array) -> Array:
        return logit(np.clip(mean, 1e-15, 1 - 1e-15))

    def inverse(self, eta: Array) -> Array:
        return expit(eta) if np.size(eta) < _FEWEST_COMPILED else _of_many(eta)

    def mean_slope(self, mean: Array) -> Array:
        slope = 1 - mean
        slope *= mean
        return slope


@entry_point
def logistic(eta: Array, out: Array) -> None:
    use_widest_vectors()
    for i in range(len(eta)):
        odds = exp_of_negative(-abs(eta[i]))
        out[i] = (1.0 if eta[i] > 0 else odds) / (1.0 + odds)


def _of_many(eta: Array) -> Array:
    eta = np.require(eta, float, ["W", "E", "F" if np.isfortran(np.asarray(eta)) else "C"])
    risks = np.empty_like(eta)
    logistic(eta.ravel("K"), risks.ravel("K"))
    return risks


class NegativeLog(Link):
    """Between a survival probability and its cumulative hazard."""

    name = "negative log"

    def __call__(self, mean: Array) -> Array:
        return -np.log(np.maximum(mean, 1e-300))

    def inverse(self, eta: Array) -> Array:
        return np.exp(-eta)

    def mean_slope(self, mean: Array) -> Array:
        return -mean
