"""A refit of the outcome on the exposure and some blocks of columns, in each imputed copy."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sailmodels._lazy import lazy
from sailmodels._types import Array
from sailmodels.errors import ConvergenceWarning, warn
from sailmodels.families.correlated import working_derivatives
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimate import Deferred, Estimate
from sailmodels.sampling.estimates import DeferredEstimates, Estimates

from .bias import has_bias_rule, without_bias
from .likelihood import Refit, inverse, maximise
from .rows import ColumnBlock, ImputedCopy, RefitRows, products, side_by_side
from .sandwich import MODEL, SCALED, has_groups, times
from .shared_fit import extend

# The bias of a maximum is corrected in full below the first number of events for each column. Above the second it is
# slight, and the plain maximum stands.
_EVENTS_PER_COLUMN_WITH_BIAS = (12, 20)
_LEAST_SHARED_WORK = 5e6  # Rows times columns squared. A smaller Hessian takes no longer to make than to borrow.


class Regression:
    """The columns are the intercept, the exposure, and each block in turn.

    `weights` multiply the rows' own. `is_averaged` says that its predictions are wanted, and not its coefficients.
    A `base` has the same rows and weights, and among its blocks the leading ones of this. It lends its fits.
    """

    def __init__(
        self,
        rows: RefitRows,
        blocks: list[ColumnBlock],
        weights: Array | None = None,
        is_averaged: bool = False,
        base: "Regression | None" = None,
    ) -> None:
        self.rows, self.blocks, self._weights, self._is_averaged = rows, blocks, weights, is_averaged
        width, self._base = len(rows.exposure_block), base
        ridges = [np.zeros(1 + width), *(np.tile(own.ridge, width) if own.interacts else own.ridge for own in blocks)]
        self.ridge = np.concatenate(ridges)
        self.ridge[1 : 1 + width] = rows.exposure_ridge
        self.ridge[0] = not rows.family.has_intercept  # That holds it at 0.
        self._widths = np.array(list(map(len, ridges)))
        self.exposure_span = slice(1, 1 + width)
        self.spans = list(itertools.starmap(slice, itertools.pairwise(np.cumsum(self._widths).tolist())))
        if base is None:
            self.x = self.columns_at(rows.exposure_block.columns)
        else:
            own = set(map(id, blocks))
            self._is_kept = np.array([id(block) in own for block in base.blocks], bool)
            self._new = blocks[self._is_kept.sum() :]
            self._kept_columns = base._by_column(~self._is_kept) == 0
            new = _columns_of(self._new, rows.exposure_block.columns)
            self.x = side_by_side([*_runs(base.x, self._kept_columns), *new])

    @lazy
    def plain_columns(self) -> list[Array]:
        """The intercept and each block in turn, without the exposure, in a few pieces. The base's are not copied."""
        if self._base is None:
            return [side_by_side([np.ones((len(self.x), 1)), *(block.columns for block in self.blocks)])]
        is_kept = np.repeat(np.append(True, self._is_kept), self._base.plain_widths)
        new = side_by_side([self.x[:, :0], *(block.columns for block in self._new)])
        return [*_runs(self._base.plain_columns[0], is_kept), new]

    @lazy
    def plain_widths(self) -> Array:
        return np.array([1, *map(len, self.blocks)])

    def columns_at(self, exposure: Array, positions: Array | slice = slice(None)) -> Array:
        """Of some rows, with the exposure's columns as given, for each row or for all alike."""
        exposure = np.broadcast_to(exposure, self.rows.exposure_block.columns.shape)[positions]
        return side_by_side([np.ones((len(exposure), 1)), exposure, *_columns_of(self.blocks, exposure, positions)])

    @lazy
    def prior_ridge(self) -> Array:
        """That of the shrunk blocks alone."""
        return self.ridge * self._by_column([block.is_shrunk for block in self.blocks])

    def _by_column(self, of_blocks: Sequence[float] | Array) -> Array:
        """The intercept and the exposure get 0."""
        return np.repeat(np.append(0, of_blocks), self._widths)

    def _fit(self, copy: ImputedCopy, start: Array | None = None, guess: Array | None = None) -> Refit:
        family = self.rows.averaged_family if self._is_averaged else self.rows.family
        outcome = copy.outcome if self._weights is None else copy.outcome.weighted(self._weights[copy.positions])
        start = np.array([family.null_intercept(outcome)]) if start is None else start
        start = np.append(start, np.zeros(len(self.ridge) - len(start)))
        fit = maximise(
            self.x[copy.positions], family, outcome, copy.sampling, self.ridge, start, guess if self._is_large else None
        )
        return self._checked(fit, copy)

    def _checked(self, fit: Refit, copy: ImputedCopy) -> Refit:
        if not fit.is_converged:
            warn(
                "A refit did not converge, so its estimates and intervals are doubtful. Look for a covariate with "
                "extreme values, or one that nearly determines the outcome.",
                ConvergenceWarning,
            )
        return replace(fit, rows=copy.positions)

    def fits(self, start: Array | None = None) -> Iterator[Refit]:
        """One for each copy. `start` has values for the leading columns."""
        if self._base is not None and self._is_large and self.rows.outcome.loadings is None:
            yield from self._borrowed_fits(self._base)
            return
        guess = None
        for copy in self.rows.copies:
            fit = self._fit(copy, start, guess)
            start, guess = fit.params, fit.bread
            yield fit

    @property
    def _is_large(self) -> bool:
        return self.x.size * len(self.ridge) > _LEAST_SHARED_WORK * len(self.rows.copies)

    @cached_property
    def _lent_fits(self) -> list[Refit]:
        return list(self.fits())

    def _borrowed_fits(self, base: "Regression") -> Iterator[Refit]:
        kept, new = self._kept_columns, {name for block in self._new for name in block.variables}
        is_related = base._by_column([new.isdisjoint(block.variables) for block in base.blocks])[kept] == 0
        for copy, fit in zip(self.rows.copies, base._lent_fits):
            yield self._checked(extend(fit, kept, is_related, self.x[copy.positions], self.ridge), copy)

    def stacked(self, start: Array | None = None, shares: Array | None = None, guess: Array | None = None) -> Refit:
        """One fit to all copies, for choices that they must share. `shares` of each row's people take part."""
        outcome = self.rows.outcome if shares is None else self.rows.outcome.thinned(shares)
        return self._fit(ImputedCopy(slice(None), outcome, self.rows.sampling), start, guess)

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
        return self._estimate(fit, self.unlearned_bias(fit), keeps_hc2)

    def deferred(self, fit: Refit, keeps_hc2: bool = False) -> Estimate | Deferred:
        """The same, where few functions of them are wanted. Clusters need the work on all of them in any case."""
        if has_groups(fit):
            return self.estimate(fit, keeps_hc2)
        fit = without_bias(fit, self.bias_share)
        return Deferred(fit.params, partial(self._estimate, fit, self.unlearned_bias(fit), keeps_hc2))

    def _estimate(self, fit: Refit, unlearned: Array, keeps_hc2: bool, of: Array | None = None) -> Estimate:
        estimate = self.rows.variance.adjusted(fit, self._weights is None and not self._is_averaged, keeps_hc2, of)
        estimate = estimate if estimate.variance in (MODEL, SCALED) else self.with_priors(estimate, fit, of)
        return estimate.with_errors(times(unlearned, of))

    def unlearned_bias(self, fit: Refit) -> Array:
        """As one row, or none. What a fitted shape misses is taken to confound as the rest of it does (Oster 2019).

        So it is that share of the change in the coefficients from leaving the shape's block out.
        """
        shares = self._by_column([block.unlearned for block in self.blocks])
        if not len(own := np.flatnonzero(shares)):
            return np.empty((0, len(shares)))
        bread = fit.bread
        if self._weights is not None:  # They miss that part too, so they are no protection.
            plain = fit.outcome.weighted(1 / self._weights[fit.rows])
            here = working_derivatives(fit.family, plain.weighted(fit.sampling.n_people / plain.weight.sum()), fit.eta)
            bread = inverse(here.information(fit.x) + np.diag(fit.ridge))
        return np.asarray((shares * fit.params)[None, own] @ inverse(bread[np.ix_(own, own)]) @ bread[own])

    def with_priors(self, estimate: Estimate, fit: Refit, of: Array | None = None) -> Estimate:
        """The shrunk blocks add φ·B·R·B to a sandwich, for the bread B and the ridge R. That is the expected square of
        the bias of shrinking (Marra and Wood 2012), which a model's own variance includes already."""
        ridge = self.prior_ridge
        return estimate.with_errors(np.sqrt(fit.scale * ridge[ridge > 0])[:, None] * times(fit.bread, of)[ridge > 0])

    def estimates(self, start: Array | None = None, of: Callable[[Refit], Estimate] | None = None) -> Estimates:
        """Of the coefficients, or `of` whatever else each fit gives."""
        return Estimates(self.rows.sampling, list(map(of or self.estimate, self.fits(start))))

    def deferred_estimates(
        self, start: Array | None = None, of: Callable[[Refit], Estimate | Deferred] | None = None
    ) -> DeferredEstimates:
        return DeferredEstimates(self.rows.sampling, list(map(of or self.deferred, self.fits(start))))

    def textbook_estimates(self, estimand: Estimand) -> Estimates:
        return self.rows.variance.textbook(list(self.fits()), self.exposure_contrasts(estimand))

    def exposure_contrasts(self, estimand: Estimand) -> Array:
        """The combination of the columns for each pair, where no block interacts."""
        contrasts = np.zeros((len(estimand.pairs), len(self.ridge)))
        contrasts[:, self.exposure_span] = estimand.signs @ self.rows.exposure_columns(estimand)
        return contrasts


def _columns_of(blocks: list[ColumnBlock], exposure: Array, positions: Array | slice = slice(None)) -> list[Array]:
    """Each block's at some rows, times the exposure's there if it interacts."""
    return [products(own.columns[positions], exposure) if own.interacts else own.columns[positions] for own in blocks]


def _runs(columns: Array, is_kept: Array) -> list[Array]:
    """A few wide pieces are far quicker to copy than many blocks."""
    edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False))
    return [columns[:, first:last] for first, last in edges.reshape(-1, 2)]
