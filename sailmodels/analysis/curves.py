"""The effect along a modifier: free at each level of a factor, and a penalised spline in a number.

The spline's smoothness is not picked but averaged over, by its marginal likelihood. At each smoothness the covariance
includes the prior's share, which stands for the bias of smoothing (Marra and Wood 2012).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import quantiles
from sailmodels.data.table import Values, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.fitted.estimand import Estimand
from sailmodels.inference.likelihood import Maximum, inverse

from .baseline import parts_beside
from .bends import modifier_spline
from .cells import Cells, average_cells
from .regression import Regression, Solution
from .study import Study
from .workbench import Workbench

_N_QUANTILES = 21
# The prior SDs of the smoothest bend, in standard errors of one coefficient. Weak data cannot rule a bend out, so
# none is small: with a prior near a straight line, the band of a true curve covers too seldom.
_BENDS = np.geomspace(7, 140, 10)
_BEND_OF_FIRST_FIT, _BEND_OF_MAIN_EFFECT = 3.0, 10.0
_DRAWS = 20_000


def curve_cells(study: Study, estimand: Estimand) -> dict[str, Cells]:
    """On each scale, the means at every level of the modifier, or at points enough to interpolate between."""
    bench, variable = study.bench, estimand.modifier
    assert variable is not None
    parts, start = parts_beside(study, variable)
    if start is not None:
        parts = [*parts, *(part for part in study.interactions().values() if part.variables != (variable.name,))]
    weights, scales = study.weights if bench.family.is_linear else None, bench.family.scales
    if variable.levels is not None:
        level = level_numbers(bench.values[variable.name], variable.levels)
        own = bench.part_from((variable.name,), partial(_indicators, variable))
        regression = Regression(bench, [*parts, own, own.times_exposure(level_ridge(bench))], weights)
        cells = average_cells(
            study, regression, regression.solutions(start), replace(estimand, at=variable.levels), scales
        )
        is_known = estimable(bench, level)
        return {scale: replace(own, means=np.where(is_known, own.means, np.nan)) for scale, own in cells.items()}

    x = as_numbers(bench.values[variable.name], variable.name)
    spread = np.unique(quantiles(x, np.linspace(0, 1, _N_QUANTILES), bench.sampling.count))
    own, roughness = modifier_spline(bench, variable, spread)
    information = study.information
    main = own.with_ridge(bench.weak_ridge + information * roughness / _BEND_OF_MAIN_EFFECT**2)
    bent = own.times_exposure(bench.no_ridge + information * roughness / _BEND_OF_FIRST_FIT**2)
    regression = Regression(bench, [*parts, main, bent], weights)
    roughness = np.tile(information * roughness, len(bench.exposure))
    solutions = [_over_smoothness(regression, fit, roughness) for fit in regression.fits(start)]
    is_discrete = len(variable.grid) == len(np.unique(x))
    points = variable.grid if is_discrete else np.union1d(variable.grid, spread)
    return average_cells(study, regression, solutions, replace(estimand, at=points.tolist()), scales)


def level_ridge(bench: Workbench) -> float:
    """It keeps a level without events finite, so that the others can be estimated."""
    return max(bench.no_ridge, bench.weak_ridge / 100)


def estimable(bench: Workbench, level: Array) -> Array:
    """(exposure values, levels): whether a cell has rows, and for a ratio events, to estimate it from."""
    people, events = (
        bench.by_arm(level, own) for own in (bench.sampling.counts / bench.outcome.n_copies, bench.events)
    )
    is_known = (people > 0) & (np.vectorize(bench.family.effective_size)(people, events) > 0)
    if bench.arm is None:
        dose = bench.exposure.columns[:, 0]
        is_known &= [len(np.unique(dose[level == own])) > 1 for own in range(level.max() + 1)]
    return np.asarray(is_known)


def _indicators(variable: Variable, values: Values) -> Array:
    assert variable.levels is not None
    return np.eye(len(variable.levels))[level_numbers(values[variable.name], variable.levels), 1:]


def _over_smoothness(regression: Regression, fit: Maximum, roughness: Array) -> Solution:
    """The mean and covariance over all smoothnesses, from the quadratic model of the loss at one of them."""
    first = regression.with_prior(fit)
    bent = np.arange(len(fit.params))[regression.spans[-1]][roughness > 0]
    if not len(bent):
        return first
    roughness, now = roughness[roughness > 0], fit.ridge[bent]
    across, block = fit.bread[:, bent], fit.bread[np.ix_(bent, bent)]
    precision = inverse(block)
    # The ratio of the scores' variance to the model's: σ² for least squares, or a design effect.
    scale = np.trace(precision @ first.cov[np.ix_(bent, bent)]) / max(len(bent) - now @ np.diag(block), 1e-9)
    pull, identity = precision @ first.params[bent], np.eye(len(fit.params))
    evidence, means, covariances = [], [], []
    for bend in _BENDS:
        ridge = roughness / bend**2
        later = inverse(precision + np.diag(ridge - now))
        evidence.append(pull @ later @ pull / scale + np.linalg.slogdet(later)[1] + np.log(ridge).sum())
        # Woodbury's identity: the new bread is `turn` times the first.
        turn = identity - across @ precision @ later @ ((ridge - now)[:, None] * identity[bent])
        prior = turn @ across * np.sqrt(scale * ridge)
        means.append(turn @ first.params)
        covariances.append(turn @ first.cov @ turn.T + prior @ prior.T)
    weights = special.softmax(np.array(evidence) / 2)
    mean = weights @ np.array(means)
    spread = (np.array(means) - mean) * np.sqrt(weights)[:, None]
    return Solution(mean, np.tensordot(weights, covariances, 1) + spread.T @ spread, first.df)


def simultaneous_alpha(roots: Array, alpha: float) -> float:
    """The pointwise level that holds a whole curve, from the largest standardised deviation of normal draws."""
    sizes = np.linalg.norm(roots, axis=0)
    roots = roots[:, sizes > 0] / sizes[sizes > 0]
    if not roots.size:
        return alpha
    # The symmetric root does not depend on the signs that an eigensolver chose.
    variances, directions = np.linalg.eigh(roots.T @ roots)
    root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
    largest = np.abs(np.random.default_rng(0).standard_normal((_DRAWS, len(root))) @ root).max(axis=1)
    return float(np.clip(2 * special.ndtr(-np.quantile(largest, 1 - alpha)), alpha / len(root), alpha))
