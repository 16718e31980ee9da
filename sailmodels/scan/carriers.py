"""How many people lie behind a marker's estimates. A sandwich of a few is far too small by chance."""

from dataclasses import dataclass

import numpy as np

from sailmodels._lazy import lazy
from sailmodels._types import Array

from .null_model import NullModel
from .passes import LEAST, MEAN, MOST, N_CALLED, SD
from .steps import Steps

FEWEST_CARRIERS = 4.5  # With fewer, nothing is estimated. Scans commonly ask for five copies of an allele.
# Up to the first number of carriers, a variance is at least the model's own. From the second the sandwich stands alone.
OWN_SANDWICH = (8, 20)
_CHANCE_EXCESS = 4  # Of homozygotes, in standard errors.


def _kurtosis(values: Array, weights: Array) -> float:
    return float(np.average(values**4, weights=weights) / np.average(values**2, weights=weights) ** 2)


@dataclass(frozen=True)
class Carriers:
    model: NullModel
    summary: Array
    steps: Steps

    @lazy
    def kurtoses(self) -> Array:
        """Of each contrast, under the curvature."""
        return np.array([_kurtosis(by, self.model.curvature.astype(float)) for by in self.steps.contrasts])

    @lazy
    def variance_ratios(self) -> Array:
        """For each contrast, the ratio that sandwich and information have at large."""
        residual, curvature = self.model.residual.astype(float), self.model.curvature.astype(float)
        return np.array([np.sum((by * residual) ** 2) / (curvature @ by**2) for by in self.steps.contrasts])

    @lazy
    def frequency(self) -> Array:
        """Of the rarer allele; or ½ where the marker is no genotype.

        Calls of 0 and 2, as on a man's X, have half as many carriers. So with an excess F of homozygotes, it is the
        frequency that gives a diploid marker the same skewness: f·(1 + F)³/(1 + 3F)².
        """
        summary = self.summary
        rarer, chance = (
            np.minimum(summary[:, MEAN], 2 - summary[:, MEAN]) / 2,
            _CHANCE_EXCESS / np.sqrt(summary[:, N_CALLED]),
        )
        excess = summary[:, SD] ** 2 / (2 * rarer * (1 - rarer)) - 1
        excess = np.nan_to_num(np.clip((excess - chance) / np.maximum(1 - chance, 1e-9), 0, 1))
        is_genotype = (summary[:, LEAST] >= 0) & (summary[:, MOST] <= 2)
        return np.where(is_genotype, rarer * (1 + excess) ** 3 / (1 + 3 * excess) ** 2, 0.5)

    @lazy
    def counts(self) -> Array:
        """(markers, K + 1): all who carry the rarer allele, and those who inform each product. Under a rare exposure,
        those are about the carriers who are exposed."""
        curvature, summary, frequency = self.model.curvature.astype(float), self.summary, self.frequency
        frequency = np.where(summary[:, MOST] - summary[:, LEAST] > 0.9, frequency, 0.5)
        per_person = self.steps.contrasts**2 @ curvature / len(curvature) * self.kurtoses
        counts = self.steps.information / per_person * (2 * frequency * (1 - frequency))[:, None]
        return np.where((frequency < 0.5)[:, None], counts, np.inf)

    @property
    def are_enough(self) -> Array:
        """For each estimate."""
        is_known = self.steps.is_new & (self.counts >= FEWEST_CARRIERS)
        return np.asarray(is_known & is_known[:, :1])

    @property
    def least_variances(self) -> Array:
        """Of the scores: the information, times its `variance_ratios`. A rare outcome makes carriers count for less."""
        residual = self.model.residual.astype(float)
        worth = min(3 / _kurtosis(residual, np.ones(len(residual))), 1.0)
        floors = self.steps.information * self.variance_ratios
        return np.asarray(floors * np.interp(self.counts * worth, OWN_SANDWICH, (1, 0)))
