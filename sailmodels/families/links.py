"""Links between a mean μ and the linear predictor η."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from sailmodels._types import Array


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
        return expit(eta)

    def mean_slope(self, mean: Array) -> Array:
        return mean * (1 - mean)


class NegativeLog(Link):
    """Between a survival probability and its cumulative hazard."""

    name = "negative log"

    def __call__(self, mean: Array) -> Array:
        return -np.log(np.maximum(mean, 1e-300))

    def inverse(self, eta: Array) -> Array:
        return np.exp(-eta)

    def mean_slope(self, mean: Array) -> Array:
        return -mean
