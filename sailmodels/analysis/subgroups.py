"""The effect within each level of a covariate, or each third of a number, raw and shrunk toward the overall one."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import thirds
from sailmodels.data.table import Column, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.fitted.estimand import Estimand, show_apart
from sailmodels.inference.pooling import Estimates

from .baseline import parts_beside
from .curves import estimable, level_ridge
from .regression import Regression, combinations
from .study import Study

# The prior is a mixture of normals, with these SDs in units of a typical subgroup's standard error.
_SPREADS = np.append(0.0, np.geomspace(0.25, 32, 15))
_EXTRA_NULLS = 3.0  # Covariates' worth of belief that a covariate modifies nothing.


class Subgroups(NamedTuple):
    """One variable's. Estimates are on the link scale, (pairs · levels,)."""

    name: str
    levels: list[str]
    n: Array
    events: Array
    estimates: Estimates


def subgroups_of(study: Study, variable: Variable) -> Subgroups:
    bench = study.bench
    level, labels = _classes(variable, bench.values[variable.name], bench.sampling.count)
    indicators = np.eye(len(labels))[:, 1:]
    own = bench.part_from((variable.name,), lambda _: indicators[level])
    parts, start = parts_beside(study, variable)
    weights = study.weights if bench.family.is_linear else None
    regression = Regression(bench, [*parts, own, own.times_exposure(level_ridge(bench))], weights)
    overall = regression.exposure_contrasts(bench.usual)
    contrasts = np.repeat(overall, len(labels), axis=0)
    contrasts[:, regression.spans[-1]] = np.kron(
        overall[:, regression.exposure_span], (indicators - own.centre) @ own.transform
    )
    estimates = combinations(regression.solutions(start), contrasts)
    is_known = estimable(bench, level)
    is_unknown = np.broadcast_to(~is_known, (len(bench.usual.exposure_values), len(labels)))
    is_unknown = ((bench.usual.signs != 0) @ is_unknown).ravel()
    people = np.bincount(level, bench.sampling.counts, len(labels)) / bench.outcome.n_copies
    estimates = estimates._replace(value=np.where(is_unknown, np.nan, estimates.value))
    return Subgroups(variable.name, labels, people, np.bincount(level, bench.events, len(labels)), estimates)


def _classes(variable: Variable, column: Column, counts: Array | None) -> tuple[Array, list[str]]:
    if variable.levels is not None:
        return level_numbers(column, variable.levels), show_apart(variable.levels)
    return named_thirds(as_numbers(column, variable.name), counts)


def named_thirds(values: Array, counts: Array | None) -> tuple[Array, list[str]]:
    level, cuts = thirds(values, counts)
    shown = show_apart(cuts.tolist())
    between = [f"> {low} to {high}" for low, high in itertools.pairwise(shown)]
    names = [f"≤ {shown[0]}", *between, f"> {shown[-1]}"]
    own = [values[level == number] for number in range(len(names))]
    if all(len(part) and not np.ptp(part) for part in own):  # Such as 0, 1 and 2 births.
        return level, show_apart([float(part[0]) for part in own])
    return level, names


class Shrinkage(NamedTuple):
    """How the true effects of a covariate's subgroups spread: a weight for each of some variances."""

    variances: Array
    weights: Array

    @staticmethod
    def learn(found: list[Subgroups], overall: Estimates) -> "Shrinkage":
        """By empirical Bayes. The subgroups of one covariate share a variance, so a modifier is shrunk little."""
        errors = np.concatenate([overall.se, *(own.estimates.se[np.isfinite(own.estimates.value)] for own in found)])
        variances = (_SPREADS * np.median(errors)) ** 2
        weights = prior = np.append(_EXTRA_NULLS, np.full(len(variances) - 1, 1 / (len(variances) - 1)))
        likelihoods = np.array([_likelihood(own, overall, variances) for own in found]).reshape(-1, len(variances))
        for _ in range(100):
            shares = likelihoods * weights
            weights = prior + (shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)
        return Shrinkage(variances, weights / weights.sum())

    def shrunk(self, own: Subgroups, overall: Estimates) -> Array:
        shares = self.weights * _likelihood(own, overall, self.variances)
        noise = np.maximum(own.estimates.se**2, 1e-300)
        kept = shares / shares.sum() @ (self.variances[:, None] / (self.variances[:, None] + noise))
        centre = np.repeat(overall.value, len(own.levels))
        return np.asarray(centre + np.nan_to_num(kept * (own.estimates.value - centre)))


def _likelihood(own: Subgroups, overall: Estimates, variances: Array) -> Array:
    """Of each variance, restricted to the differences among a covariate's subgroups; the largest is 1."""
    values, errors = (part.reshape(len(overall.value), -1) for part in own.estimates[:2])
    deviance = np.zeros(len(variances))
    for value, error in zip(values, errors):
        is_known = np.isfinite(value) & (error > 0)
        if is_known.sum() > 1:
            precision = 1 / (variances[:, None] + error[is_known] ** 2)
            mean = precision @ value[is_known] / precision.sum(axis=1)
            squares = precision * (value[is_known] - mean[:, None]) ** 2
            deviance += (squares - np.log(precision)).sum(axis=1) + np.log(precision.sum(axis=1))
    return np.asarray(np.exp((deviance.min() - deviance) / 2))


def subgroup_table(found: list[Subgroups], estimand: Estimand, overall: Estimates, prior: Shrinkage) -> pd.DataFrame:
    """With the events and the contrast, which the public table may leave out."""
    names = ["term", "level", "contrast", "n", "events", "estimate", "ci_lower", "ci_upper", "shrunk"]
    rows = []
    for own in found:
        numbers = np.vstack([own.estimates.bounds(0.05), prior.shrunk(own, overall)])
        if not estimand.family.is_linear:
            with np.errstate(over="ignore"):
                numbers = np.exp(numbers)
        cells = itertools.product(estimand.contrasts, zip(own.levels, own.n, own.events))
        rows += [
            (own.name, level, pair, round(n), round(events), *row)
            for (pair, (level, n, events)), row in zip(cells, numbers.T)
        ]
    return pd.DataFrame(rows, columns=names)
