"""The effect along a modifier: free at each level of a factor, and a penalised spline in a number.

The spline's smoothness is not picked but averaged over, by its marginal likelihood. At each smoothness the covariance
includes the prior's share, which stands for the bias of smoothing (Marra and Wood 2012).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.checks import has_overlapping_levels
from sailmodels.analysis.effects.cells import Cells
from sailmodels.analysis.effects.standardized import cells_of, logarithm, standardized_cells, standardized_means
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import AnalysedRows, ColumnBlock
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import quantiles
from sailmodels.data.table import Values, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.fitted.estimand import Estimand
from sailmodels.inference.likelihood import Refit, inverse
from sailmodels.sampling.estimate import Estimate, covariance_roots

from .baseline import anchored, with_baseline
from .bends import modifier_spline

_STRAIGHT = 0.01  # A prior SD that leaves no bend.


def curve_cells(adjustment: Adjustment, estimand: Estimand) -> dict[str, Cells]:
    """On each scale, the means at every level of the modifier, or at points enough to interpolate between."""
    variable = estimand.modifier
    assert variable is not None
    is_covariate = variable.name in adjustment.rows.design.blocks_of_variable
    adjustment = (adjustment if is_covariate else with_baseline(adjustment)[0]).primary
    blocks = [
        *adjustment.blocks(),
        *(block for block in adjustment.interactions if is_covariate and block.variables != (variable.name,)),
    ]
    if variable.levels is not None:
        return _at_levels(adjustment, blocks, replace(estimand, at=variable.levels))
    return _along_a_number(adjustment, blocks, estimand)


def _at_levels(adjustment: Adjustment, blocks: list[ColumnBlock], estimand: Estimand) -> dict[str, Cells]:
    rows, variable = adjustment.rows, estimand.modifier
    assert variable is not None and variable.levels is not None
    indicators = rows.block_from((variable.name,), partial(_indicators, variable))
    blocks, level = (
        [*blocks, indicators, *adjustment.times_propensity(indicators), by_level(rows, indicators)],
        level_numbers(rows.values[variable.name], variable.levels),
    )
    averaged = [scale for scale in rows.family.standardized_scales if rows.family.link.gives_ratios]
    cells: dict[str, Cells] = {}
    for scales, is_averaged in (
        ([scale for scale in rows.family.scales if scale not in averaged], False),
        (averaged, True),
    ):
        if scales:
            regression = Regression(rows, blocks, adjustment.link_weights, is_averaged)
            cells |= _cells(adjustment, regression, regression.estimates(adjustment.start), estimand, scales)
    return {scale: with_sparse_cells(rows, level, cells[scale], scale) for scale in cells}


def _along_a_number(adjustment: Adjustment, blocks: list[ColumnBlock], estimand: Estimand) -> dict[str, Cells]:
    rows, variable = adjustment.rows, estimand.modifier
    assert variable is not None
    x = as_numbers(rows.values[variable.name], variable.name)
    spread = np.unique(quantiles(x, np.linspace(0, 1, settings.CURVE_QUANTILES), rows.sampling.count))
    spline, roughness = modifier_spline(rows, variable, spread)
    roughness = adjustment.information * roughness
    main = spline.with_ridge(rows.weak_ridge + roughness / settings.BEND_SD_OF_MAIN_EFFECT**2)
    bent = spline.with_ridge(rows.no_ridge + roughness / settings.BEND_SD_OF_FIRST_FIT**2).times_exposure()
    line = replace(spline, transform=spline.transform[:, :1], columns=spline.columns[:, :1])
    regression = Regression(
        rows, [*blocks, main, *adjustment.times_propensity(line), bent], adjustment.link_weights, is_averaged=True
    )
    roughness = np.tile(roughness, len(rows.exposure_block))
    estimates = [
        over_smoothness(regression, fit, roughness, settings.BEND_SDS) for fit in regression.fits(adjustment.start)
    ]
    points = variable.grid if len(variable.grid) == len(np.unique(x)) else np.union1d(variable.grid, spread)
    return _cells(adjustment, regression, estimates, replace(estimand, at=points.tolist()), rows.family.scales)


def _cells(
    adjustment: Adjustment, regression: Regression, estimates: list[Estimate], estimand: Estimand, scales: Sequence[str]
) -> dict[str, Cells]:
    rows = adjustment.rows
    assert estimand.modifier is not None
    if estimand.modifier.name in rows.design.blocks_of_variable:
        return standardized_cells(adjustment, regression, estimates, estimand, scales)
    ((_, on_link),), cells = standardized_means(adjustment, regression, estimates, estimand, ["link"]), {}
    for scale in scales:
        means = [anchored(estimate, rows.family.link, np.array(estimand.at, float), scale) for estimate in on_link]
        cells[scale] = cells_of(rows.sampling, estimand, list(map(logarithm, means)) if scale == "ratio" else means)
    return cells


def with_sparse_cells(rows: AnalysedRows, level: Array, cells: Cells, scale: str) -> Cells:
    """NaN where a mean cannot be estimated. A risk of 0 or 1 in n people can be, and may be off by 3/n (Hanley and
    Lippman-Hand 1983), although its residuals are all 0."""
    is_known = estimable(rows, level)
    if scale == "difference" and rows.family.has_risks:
        people = rows.by_arm(level, rows.observed.people)
        is_extreme = (people > 0) & ~is_known & rows.exposure.varies_within(rows.observed, level)
        errors = np.broadcast_to(is_extreme * 1.5 / np.maximum(people, 1), cells.means.shape).ravel()
        cells, is_known = (
            replace(cells, within=np.vstack([cells.within, np.diag(errors)[errors > 0]])),
            is_known | is_extreme,
        )
    return replace(cells, means=np.where(is_known, cells.means, np.nan))


def by_level(rows: AnalysedRows, indicators: ColumnBlock) -> ColumnBlock:
    """An effect for each level. A slight ridge keeps one without events finite, so that the others can be estimated."""
    return indicators.with_ridge(rows.slight_ridge).times_exposure()


def estimable(rows: AnalysedRows, level: Array) -> Array:
    """(arms, levels): whether a cell has rows, and for a ratio events, to estimate it from."""
    people, events = rows.by_arm(level, rows.observed.people), rows.by_arm(level, rows.events)
    is_known = (people > 0) & (np.vectorize(rows.family.effective_size)(people, events) > 0)
    if rows.family.has_ordered_levels:
        is_known &= has_overlapping_levels(rows, level)
    return np.asarray(is_known & rows.exposure.varies_within(rows.observed, level))


def _indicators(variable: Variable, values: Values) -> Array:
    assert variable.levels is not None
    return np.eye(len(variable.levels))[level_numbers(values[variable.name], variable.levels), 1:]


def over_smoothness(
    regression: Regression, fit: Refit, roughness: Array, sds: Array, belief_in_line: float = 0.0
) -> Estimate:
    """The coefficients, averaged over the smoothness of the last block, from the quadratic model of the loss at `fit`.

    With the bread B and ridge R of a smoothness, its log marginal likelihood is ½·(u′Bu/φ + log|B| + log|R|), for the
    score u (Wood 2011). The variance is the mean of the variances plus the variance of the means.

    A prior `belief_in_line` draws the estimate toward a straight line. It has no say in the variance, since weak data
    cannot rule a bend out.
    """
    first = regression.estimate(fit, is_lean=True)  # The allowance for smoothing is margin enough.
    bent = np.arange(len(fit.params))[regression.spans[-1]][roughness > 0]
    if not len(bent):
        return first
    roughness, first_ridge, covariance = roughness[roughness > 0], fit.ridge[bent], fit.sampling.covariance_of(first)
    across, bread = fit.bread[:, bent], fit.bread[np.ix_(bent, bent)]
    precision = inverse(bread)
    # φ, the ratio of the scores' variance to the model's: σ² for least squares, or a design effect.
    scale = np.trace(precision @ covariance[np.ix_(bent, bent)]) / max(len(bent) - first_ridge @ np.diag(bread), 1e-9)
    score, identity = precision @ first.values[bent], np.eye(len(fit.params))
    evidence, maps, priors = [], [], []
    for sd in (_STRAIGHT, *sds):
        ridge = roughness / sd**2
        new_bread = inverse(precision + np.diag(ridge - first_ridge))
        evidence.append(score @ new_bread @ score / scale + np.linalg.slogdet(new_bread)[1] + np.log(ridge).sum())
        # Woodbury's identity: the new coefficients are this matrix times the first.
        maps.append(identity - across @ precision @ new_bread @ ((ridge - first_ridge)[:, None] * identity[bent]))
        priors.append(maps[-1] @ across * np.sqrt(scale * ridge))
    beliefs = np.append(belief_in_line, np.full(len(sds), (1 - belief_in_line) / len(sds)))
    with np.errstate(divide="ignore"):
        leaning = special.softmax(np.array(evidence) / 2 + np.log(beliefs))
    weights = np.append(0.0, special.softmax(np.array(evidence[1:]) / 2))
    mean_map, second_moment = np.tensordot(leaning, maps, 1), covariance + np.outer(first.values, first.values)
    added = sum(
        weight * ((new - mean_map) @ second_moment @ (new - mean_map).T + prior @ prior.T)
        for weight, new, prior in zip(weights, maps, priors)
    )
    return first.combined(mean_map).with_errors(covariance_roots(np.asarray(added)))


def simultaneous_alpha(roots: Array, alpha: float) -> float:
    """The pointwise level that holds a whole curve, from the largest standardised deviation of normal draws.

    This is the band of Ruppert, Wand and Carroll (2003, section 6.5).
    """
    sizes = np.linalg.norm(roots, axis=0)
    roots = roots[:, sizes > 0] / sizes[sizes > 0]
    if not roots.size:
        return alpha
    # The symmetric root does not depend on the signs that an eigensolver chose.
    variances, directions = np.linalg.eigh(roots.T @ roots)
    root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
    largest = np.abs(np.random.default_rng(0).standard_normal((settings.BAND_DRAWS, len(root))) @ root).max(axis=1)
    return float(np.clip(2 * special.ndtr(-np.quantile(largest, 1 - alpha)), alpha / len(root), alpha))
