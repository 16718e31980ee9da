"""The one smoother, for doses, modifiers and main effects: a penalised spline, and its bands.

Its smoothness is not picked but averaged over, by its marginal likelihood. At each smoothness the covariance includes
the prior's share, which stands for the bias of smoothing (Marra and Wood 2012).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.data.variables import Variable
from sailmodels.sampling.estimate import Deferred, Estimate, covariance_roots
from sailmodels.sampling.estimates import DeferredEstimates

from .likelihood import Refit, inverse
from .regression import Regression
from .rows import ColumnBlock, RefitRows
from .spline_basis import number_as_column, spline_basis

_BAND_DRAWS = 20_000  # They give a simultaneous band's width to about 0.5%.
_BAND_POINTS = 500  # Along a smooth curve, more would not widen it.
FEW_VALUES = 12  # Up to this many, a curve is kept and drawn at the values themselves.


class Smoothness(NamedTuple):
    """A prior. SDs are those of the smoothest bend, in standard errors of one coefficient."""

    df: int  # Enough that the penalty, and not the basis, limits the curve.
    sds: Array
    first_sd: float  # Where the loss is expanded. A stiff curve keeps that point sound in sparse tails.


@dataclass(frozen=True)
class Smoother:
    block: ColumnBlock
    roughness: Array  # Of each column, times the information of one coefficient. The straight line has none.
    prior: Smoothness
    points: list[float]  # Enough to interpolate the curve between.

    @staticmethod
    def of(
        rows: RefitRows, variable: Variable, prior: Smoothness, information: float, spanned: Array | slice = slice(None)
    ) -> "Smoother":
        block, roughness, spread = spline_basis(rows, variable, prior.df, spanned)
        points = variable.grid if len(variable.grid) <= FEW_VALUES else np.union1d(variable.grid, spread)
        return Smoother(block, information * roughness, prior, points.tolist())

    @property
    def line(self) -> ColumnBlock:
        """Its column is the number itself, so the spline need not be worked out."""
        line = self.block.part(slice(1))
        raw = partial(number_as_column, line.variables[0])
        return replace(line, raw=raw, centre=line.centre[:1], transform=line.transform[:1])

    @property
    def bends(self) -> "Smoother":
        return replace(self, block=self.block.part(slice(1, None)), roughness=self.roughness[1:])

    def penalised(self, least_ridge: float, sd: float | None = None) -> ColumnBlock:
        """At one smoothness, which by default is that of the first fit."""
        return self.block.with_ridge(least_ridge + self.roughness / (sd or self.prior.first_sd) ** 2)

    def estimates(self, regression: Regression, start: Array | None = None) -> DeferredEstimates:
        """Of a regression whose last block is `penalised`, once or several times over."""
        return regression.deferred_estimates(start, lambda fit: self._over_smoothness(regression, fit))

    def _over_smoothness(self, regression: Regression, fit: Refit) -> Estimate | Deferred:
        """The coefficients, averaged over the smoothness, from the quadratic model of the loss at `fit`.

        With the bread B and ridge R of a smoothness, its log marginal likelihood is ½·(u′Bu/φ + log|B| + log|R|), for
        the score u (Wood 2011). The variance is the mean of the variances plus the variance of the means.
        """
        first = regression.deferred(fit, keeps_hc2=True)  # The allowance for smoothing is margin enough.
        columns = np.arange(len(fit.params))[regression.spans[-1]]
        roughness = np.resize(self.roughness, len(columns))
        bent, roughness = columns[roughness > 0], roughness[roughness > 0]
        if not len(bent):
            return first
        of_bends, first_ridge = first.combined(np.eye(len(fit.params))[bent]), fit.ridge[bent]
        covariance, all_bread = fit.sampling.covariance_of(of_bends), fit.settled().bread
        across, bread = all_bread[:, bent], all_bread[np.ix_(bent, bent)]
        precision = inverse(bread)
        # φ, the ratio of the scores' variance to the model's: σ² for least squares, or a design effect.
        scale = np.trace(precision @ covariance) / max(len(bent) - first_ridge @ np.diag(bread), 1e-9)
        score, evidence, maps, priors = precision @ of_bends.values, [], [], []
        for sd in self.prior.sds:
            ridge = roughness / sd**2
            new_bread = inverse(precision + np.diag(ridge - first_ridge))
            evidence.append(score @ new_bread @ score / scale + np.linalg.slogdet(new_bread)[1] + np.log(ridge).sum())
            # Woodbury's identity: the coefficients fall by `across` times this matrix times the first bends.
            maps.append(precision @ new_bread * (ridge - first_ridge))
            priors.append((np.eye(len(bent)) - maps[-1] @ bread) * np.sqrt(scale * ridge))
        weights = special.softmax(np.array(evidence) / 2)
        mean_map = np.tensordot(weights, maps, 1)
        second_moment = covariance + np.outer(of_bends.values, of_bends.values)
        added = sum(
            weight * ((new - mean_map) @ second_moment @ (new - mean_map).T + prior @ prior.T)
            for weight, new, prior in zip(weights, maps, priors)
        )
        values = first.values - across @ mean_map @ of_bends.values
        errors = covariance_roots(np.asarray(added)) @ across.T

        def of_combinations(of: Array) -> Estimate:
            gradient = of.copy()
            gradient[bent] -= mean_map.T @ (across.T @ of)
            return first.transformed(values @ of, gradient).with_errors(errors @ of)

        return Deferred(values, of_combinations)


def simultaneous_alpha(roots: Array, alpha: float) -> float:
    """The pointwise level that holds a whole curve, from the largest standardised deviation of normal draws.

    This is the band of Ruppert, Wand and Carroll (2003, section 6.5).
    """
    sizes = np.linalg.norm(roots, axis=0)
    roots = roots[:, sizes > 0] / sizes[sizes > 0]
    if not roots.size:
        return alpha
    n_points = roots.shape[1]
    roots = roots[:, :: 1 + (n_points - 1) // _BAND_POINTS]
    # The symmetric root does not depend on the signs that an eigensolver chose.
    variances, directions = np.linalg.eigh(roots.T @ roots)
    root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
    largest = np.abs(np.random.default_rng(0).standard_normal((_BAND_DRAWS, len(root))) @ root).max(axis=1)
    return float(np.clip(2 * special.ndtr(-np.quantile(largest, 1 - alpha)), alpha / n_points, alpha))
