"""Pulls a subgroup's effect toward the overall one: θ̄ + τ²/(τ² + se²)·(θ̂ − θ̄), averaged over τ²'s posterior."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.sampling.pooling import Intervals


class Subgroups(NamedTuple):
    """One variable's."""

    name: str
    levels: list[str]
    people: Array  # (exposure values, levels): in the arm that informs each value.
    events: Array
    both: Array  # (pairs, levels): the people in either arm. One whose exposure changed counts once.
    intervals: Intervals  # (pairs · levels,), on the scale where means are subtracted.


class Shrinkage(NamedTuple):
    """How the true effects of a covariate's subgroups spread: a weight for each of some variances."""

    variances: Array
    weights: Array

    @staticmethod
    def learn(covariates: list[Subgroups], overall: Intervals) -> "Shrinkage":
        """By empirical Bayes. The subgroups of one covariate share a variance, so a modifier is shrunk little.

        The mixture's weights come from the EM algorithm, as in Stephens (2017).
        """
        errors = [subgroups.intervals.se[np.isfinite(subgroups.intervals.value)] for subgroups in covariates]
        variances = (settings.SUBGROUP_SDS * np.median(np.concatenate([overall.se, *errors]))) ** 2
        n = len(variances)
        weights = prior = np.append(settings.EXTRA_NULL_COVARIATES, np.full(n - 1, 1 / (n - 1)))
        likelihoods = np.reshape([_likelihood(subgroups, overall, variances) for subgroups in covariates], (-1, n))
        for _ in range(100):
            shares = likelihoods * weights
            weights = prior + (shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)
        return Shrinkage(variances, weights / weights.sum())

    def shrunk(self, subgroups: Subgroups, overall: Intervals) -> Array:
        shares = self.weights * _likelihood(subgroups, overall, self.variances)
        noise = np.maximum(subgroups.intervals.se**2, 1e-300)
        kept = shares / shares.sum() @ (self.variances[:, None] / (self.variances[:, None] + noise))
        centre = np.repeat(overall.value, len(subgroups.levels))
        return np.asarray(centre + np.nan_to_num(kept * (subgroups.intervals.value - centre)))


def _likelihood(subgroups: Subgroups, overall: Intervals, variances: Array) -> Array:
    """Of each variance, restricted to the differences among a covariate's subgroups; the largest is 1."""
    values, errors = (part.reshape(len(overall.value), -1) for part in subgroups.intervals[:2])
    deviance = np.zeros(len(variances))
    for value, error in zip(values, errors):
        is_known = np.isfinite(value) & (error > 0)
        if is_known.sum() > 1:
            precision = 1 / (variances[:, None] + error[is_known] ** 2)
            mean = precision @ value[is_known] / precision.sum(axis=1)
            squares = precision * (value[is_known] - mean[:, None]) ** 2
            deviance += (squares - np.log(precision)).sum(axis=1) + np.log(precision.sum(axis=1))
    return np.asarray(np.exp((deviance.min() - deviance) / 2))
