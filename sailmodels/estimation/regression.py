"""A refit of the outcome on the exposure and some blocks of columns, in each imputed copy."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sailmodels._types import Array
from sailmodels.errors import ConvergenceWarning, warn
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates

from .bias import has_bias_rule, without_bias
from .likelihood import Refit, inverse, maximise
from .rows import ColumnBlock, ImputedCopy, RefitRows, products
from .sandwich import MODEL, SCALED

# The bias of a maximum is corrected in full below the first number of events for each column. Above the second it is
# slight, and the plain maximum stands.
_EVENTS_PER_COLUMN_WITH_BIAS = (12, 20)


class Regression:
    """The columns are the intercept, the exposure, and each block in turn.

    `weights` multiply the rows' own. `is_averaged` says that its predictions are wanted, and not its coefficients.
    """

    def __init__(
        self, rows: RefitRows, blocks: list[ColumnBlock], weights: Array | None = None, is_averaged: bool = False
    ) -> None:
        self.rows, self.blocks, self._weights, self._is_averaged = rows, blocks, weights, is_averaged
        width = len(rows.exposure_block)
        ridges = [np.zeros(1 + width), *(np.tile(block.ridge, width if block.interacts else 1) for block in blocks)]
        self.x = self.columns_at(rows.exposure_block.columns)
        self.ridge = np.concatenate(ridges)
        self.ridge[1 : 1 + width] = rows.exposure_ridge
        self.ridge[0] = not rows.family.has_intercept  # That holds it at 0.
        ends = np.cumsum([len(ridge) for ridge in ridges])
        self.exposure_span = slice(1, ends[0])
        self.spans = [slice(first, last) for first, last in itertools.pairwise(ends)]

    def columns_at(self, exposure: Array, positions: Array | slice = slice(None)) -> Array:
        """Of some rows, with the exposure's columns as given, for each row or for all alike."""
        exposure = np.broadcast_to(exposure, self.rows.exposure_block.columns.shape)[positions]
        columns = [np.ones((len(exposure), 1)), exposure]
        for block in self.blocks:
            columns.append(
                products(block.columns[positions], exposure) if block.interacts else block.columns[positions]
            )
        return np.hstack(columns)

    @property
    def prior_ridge(self) -> Array:
        """That of the shrunk blocks alone."""
        ridge = np.zeros(len(self.ridge))
        for block, span in zip(self.blocks, self.spans):
            ridge[span] = self.ridge[span] * block.is_shrunk
        return ridge

    def _fit(self, copy: ImputedCopy, start: Array | None = None) -> Refit:
        family = self.rows.averaged_family if self._is_averaged else self.rows.family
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
        return replace(fit, rows=copy.positions)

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
        return float(np.interp(self.rows.effective_size / n_columns, _EVENTS_PER_COLUMN_WITH_BIAS, (1.0, 0.0)))

    def estimate(self, fit: Refit, keeps_hc2: bool = False) -> Estimate:
        """The coefficients, with the variance that suits the study."""
        fit = without_bias(fit, self.bias_share)
        estimate = self.rows.variance.adjusted(fit, self._weights is None and not self._is_averaged, keeps_hc2)
        estimate = estimate if estimate.variance in (MODEL, SCALED) else self.with_priors(estimate, fit)
        return estimate.with_errors(self.unlearned_bias(fit))

    def unlearned_bias(self, fit: Refit) -> Array:
        """As one row, or none. What a fitted shape misses is taken to confound as the rest of it does (Oster 2019).

        So it is that share of the change in the coefficients from leaving the shape's block out.
        """
        shares = np.zeros(len(self.ridge))
        for block, span in zip(self.blocks, self.spans):
            shares[span] = block.unlearned
        if not len(own := np.flatnonzero(shares)):
            return np.empty((0, len(shares)))
        bread = fit.bread
        if self._weights is not None:  # They miss that part too, so they are no protection.
            plain = fit.outcome.weighted(1 / self._weights[fit.rows])
            bread = (
                replace(fit, outcome=plain.weighted(fit.sampling.n_people / plain.weight.sum())).at(fit.params).bread
            )
        return np.asarray((shares * fit.params)[None, own] @ inverse(bread[np.ix_(own, own)]) @ bread[own])

    def with_priors(self, estimate: Estimate, fit: Refit) -> Estimate:
        """The shrunk blocks add φ·B·R·B to a sandwich, for the bread B and the ridge R. That is the expected square of
        the bias of shrinking (Marra and Wood 2012), which a model's own variance includes already."""
        ridge = self.prior_ridge
        return estimate.with_errors(np.sqrt(fit.scale * ridge[ridge > 0])[:, None] * fit.bread[ridge > 0])

    def estimates(self, start: Array | None = None, of: Callable[[Refit], Estimate] | None = None) -> Estimates:
        """Of the coefficients, or `of` whatever else each fit gives."""
        return Estimates(self.rows.sampling, list(map(of or self.estimate, self.fits(start))))

    def textbook_estimates(self, estimand: Estimand) -> Estimates:
        return self.rows.variance.textbook(list(self.fits()), self.exposure_contrasts(estimand))

    def exposure_contrasts(self, estimand: Estimand) -> Array:
        """The combination of the columns for each pair, where no block interacts."""
        contrasts = np.zeros((len(estimand.pairs), len(self.ridge)))
        contrasts[:, self.exposure_span] = estimand.signs @ self.rows.exposure_columns(estimand)
        return contrasts
