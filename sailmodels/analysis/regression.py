"""A refit of the outcome on the exposure and some blocks of columns, in each imputed copy."""

import itertools
from collections.abc import Iterator

import numpy as np

from sailmodels._types import Array
from sailmodels.errors import ConvergenceWarning, warn
from sailmodels.fitted.estimand import Estimand
from sailmodels.inference.bias import has_bias_rule, without_bias
from sailmodels.inference.likelihood import Refit, maximise
from sailmodels.inference.sandwich import corrected_estimate, model_estimate, overdispersion, steadied_estimate
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.pooling import Intervals

from . import settings
from .rows import AnalysedRows, ColumnBlock, ImputedCopy


class Regression:
    """The columns are the intercept, the exposure, and each block in turn.

    `weights` multiply the rows' own. `is_averaged` says that its predictions are wanted, and not its coefficients.
    """

    def __init__(
        self, rows: AnalysedRows, blocks: list[ColumnBlock], weights: Array | None = None, is_averaged: bool = False
    ) -> None:
        self.rows, self.blocks, self._weights, self._is_averaged = rows, blocks, weights, is_averaged
        width = len(rows.exposure_block)
        ridges = [np.zeros(1 + width), *(np.tile(block.ridge, width if block.interacts else 1) for block in blocks)]
        self.x, self.ridge = self.columns_at(rows.exposure_block.columns), np.concatenate(ridges)
        self.ridge[0] = not rows.family.has_intercept  # That holds it at 0.
        ends = np.cumsum([len(ridge) for ridge in ridges])
        self.exposure_span = slice(1, ends[0])
        self.spans = [slice(first, last) for first, last in itertools.pairwise(ends)]

    def columns_at(self, exposure: Array, positions: Array | slice = slice(None)) -> Array:
        """Of some rows, with the exposure's columns as given, for each row or for all alike."""
        exposure = np.broadcast_to(exposure, self.rows.exposure_block.columns.shape)[positions]
        columns = [np.ones((len(exposure), 1)), exposure]
        for block in self.blocks:
            own = block.columns[positions]
            columns += [own * e[:, None] for e in exposure.T] if block.interacts else [own]
        return np.hstack(columns)

    @property
    def prior_ridge(self) -> Array:
        """That of the shrunk blocks alone."""
        ridge = np.zeros(len(self.ridge))
        for block, span in zip(self.blocks, self.spans):
            ridge[span] = self.ridge[span] * block.is_shrunk
        return ridge

    def _fit(self, copy: ImputedCopy, start: Array | None = None) -> Refit:
        family = self.rows.family
        if self._is_averaged and self.rows.design.is_randomized:
            family = family.canonical
        outcome = copy.outcome if self._weights is None else copy.outcome.weighted(self._weights[copy.positions])
        start = np.array([family.null_intercept(outcome)]) if start is None else start
        start = np.append(start, np.zeros(len(self.ridge) - len(start)))
        fit = maximise(self.x[copy.positions], family, outcome, copy.sampling, self.ridge, start)
        if not fit.is_converged:
            warn(
                "A refit did not converge, so its estimates and intervals are doubtful. Look for a covariate with "
                "extreme values, or one that nearly determines the outcome.",
                ConvergenceWarning,
            )
        return fit

    def fits(self, start: Array | None = None) -> Iterator[Refit]:
        """One for each copy. `start` has values for the leading columns."""
        for copy in self.rows.copies:
            fit = self._fit(copy, start)
            start = fit.params
            yield fit

    def stacked(self, start: Array | None = None, shares: Array | None = None) -> Refit:
        """One fit to all copies, for choices that they must share. `shares` of each row's people take part."""
        outcome = self.rows.outcome if shares is None else self.rows.outcome.thinned(shares)
        return self._fit(ImputedCopy(slice(None), outcome, self.rows.sampling), start)

    @property
    def bias_share(self) -> float:
        """How much of the maximum's bias is taken off. Averaged predictions have next to none."""
        if self._is_averaged or not has_bias_rule(self.rows.family, self.rows.copies[0].outcome):
            return 0.0
        n_columns = np.sum(1 / (1 + self.prior_ridge[1:] / self.rows.information))
        return float(np.interp(self.rows.effective_size / n_columns, settings.EVENTS_PER_COLUMN_WITH_BIAS, (1.0, 0.0)))

    def estimate(self, fit: Refit, is_lean: bool = False) -> Estimate:
        """The coefficients, with the variance that suits the study.

        The priors of the shrunk blocks add φ·B·R·B to it, for the bread B and the ridge R. That is the expected square
        of the bias of shrinking (Marra and Wood 2012).
        """
        fit, sampling = without_bias(fit, self.bias_share), fit.sampling
        # A binary outcome's variance follows from its mean. Cox's does not, where hazards are not proportional.
        has_known_variance = fit.family.has_known_variance and (fit.family.has_independent_rows or sampling.has_sets)
        has_known_variance &= not sampling.is_clustered and not sampling.survey
        if self.rows.is_aggregated:  # A table has too few cells for a sandwich, and each sums many people.
            return model_estimate(fit, overdispersion(fit, settings.FEWEST_TABLE_DF))
        if has_known_variance and sampling.is_simple and self._weights is None and not self._is_averaged:
            return model_estimate(fit)  # Its bread includes the priors.
        if has_known_variance and not sampling.is_grouped:
            estimate = steadied_estimate(fit, is_lean)
        else:
            estimate = corrected_estimate(fit, True, is_lean)
        return self.with_priors(estimate, fit)

    def with_priors(self, estimate: Estimate, fit: Refit) -> Estimate:
        ridge = self.prior_ridge
        return estimate.with_errors(np.sqrt(fit.scale * ridge[ridge > 0])[:, None] * fit.bread[ridge > 0])

    def estimates(self, start: Array | None = None) -> list[Estimate]:
        return [self.estimate(fit) for fit in self.fits(start)]

    def exposure_contrasts(self, estimand: Estimand) -> Array:
        """The combination of the columns for each pair, where no block interacts."""
        contrasts = np.zeros((len(estimand.pairs), len(self.ridge)))
        contrasts[:, self.exposure_span] = estimand.signs @ self.rows.exposure_columns(estimand)
        return contrasts

    def exposure_intervals(self, estimates: list[Estimate]) -> Intervals:
        """Of the usual contrasts, pooled over the copies."""
        contrasts = self.exposure_contrasts(self.rows.exposure.usual)
        return self.rows.sampling.intervals([estimate.combined(contrasts) for estimate in estimates])
