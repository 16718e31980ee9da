"""How far each optional block of a regression is shrunk, by empirical Bayes.

A block's coefficients have the prior N(0, s·φ/I). I is the Fisher information of one standardised coefficient, and φ
the block's dispersion: σ², or its design effect. s is 0 or one of a grid, with chances that are learned from all blocks
of a kind (Stephens 2017). Given the other blocks, a column with the information λ and score q has the log likelihood

    ½·(q²/φ)·s/(I + sλ) − ½·log(1 + sλ/I)                                       (Tipping and Faul 2003),

and keeps the share κ = sλ/(I + sλ) of its estimate. The block gets the ridge that keeps the posterior mean of κ. So a
block fades in as its evidence grows, and no threshold decides whether it is there.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.estimation.likelihood import Refit, inverse
from sailmodels.estimation.rows import products, side_by_side
from sailmodels.solver.columns import row_chunks

from . import settings

_SWEEPS, _EM_STEPS = 6, 15
_ABSENT = 1e6  # A ridge, as a multiple of I, that stands for an infinite one.
_SETTLED = 0.05  # A change in log(1 − κ).


class Candidate(NamedTuple):
    kind: str
    block: Array  # Standardised columns.
    exposure: Array | None  # For an interaction. The products are not kept, since they would double the memory.
    least_kept: float = 0.0  # What another model has asked for.
    cost: float = 0.0  # The χ² that it owes to having been fitted to these same rows.

    @property
    def width(self) -> int:
        return int(self.block.shape[1] * (1 if self.exposure is None else self.exposure.shape[1]))

    def columns(self) -> Array:
        return self.block if self.exposure is None else products(self.block, self.exposure)

    def plain_statistic(self, residual: Array, curvature: Array) -> float:
        """The sum of its columns' squared scores, each over its information."""
        multipliers = [1.0] if self.exposure is None else self.exposure.T
        squares = np.square(self.block)
        return sum(
            float(np.sum(((residual * e) @ self.block) ** 2 / np.maximum((curvature * e**2) @ squares, 1e-300)))
            for e in multipliers
        )


class Prior(NamedTuple):
    kept: float  # κ
    ridge: float
    coefficients: Array  # From the quadratic model of the loss.


def learn_priors(
    fit: Refit,
    n_fixed: int,
    candidates: Mapping[str, Candidate],
    present: Mapping[str, Prior],
    n_unlisted: Counter[str],
) -> dict[str, Prior]:
    """Those of the candidates that keep anything, from the quadratic model of the loss at a fit.

    The fit has `n_fixed` leading columns, and then the `present` blocks. `n_unlisted` counts the blocks of each kind
    that showed too little to be listed.
    """
    names = _shortlist(fit, candidates, present)
    if not names:
        return {}
    listed = [candidates[name] for name in names]
    n_unlisted = n_unlisted + Counter(candidates[name].kind for name in candidates.keys() - names)
    posterior = _Posterior(fit, n_fixed, listed, [present.get(name) for name in names])
    kinds = np.array([candidate.kind for candidate in listed])
    for _ in range(_SWEEPS):
        evidence = posterior.evidence(slice(None))[0]
        log_chances = np.empty_like(evidence)
        for kind in set(kinds):
            log_chances[kinds == kind] = _log_chances(evidence[kinds == kind], n_unlisted[kind])
        changes = np.abs(np.log1p(-posterior.kept_shares(slice(None), log_chances)[0]) - np.log1p(-posterior.kept))
        moving = [block for block in np.argsort(-changes, kind="stable") if changes[block] > _SETTLED]
        for block in moving:  # One at a time, since correlated blocks would all claim the same signal.
            posterior.update(block, log_chances)
        if not moving:
            break
    return {name: posterior.prior(block) for block, name in enumerate(names) if posterior.kept[block] > 0}


def _shortlist(fit: Refit, candidates: Mapping[str, Candidate], present: Mapping[str, Prior]) -> list[str]:
    """The present blocks, and the others in the order of their plain scores, while there are not too many columns."""
    others, here = [name for name in candidates if name not in present], fit.derivatives
    cheap = settings.MOST_IDLE_VALUES / len(fit.x)
    if sum(candidate.width for candidate in candidates.values()) <= min(settings.MOST_SHORTLISTED, cheap):
        return [*present, *others]
    strength = {}
    for name in others:
        own = candidates[name]
        statistic = np.inf if own.least_kept else own.plain_statistic(here.residual, here.curvature) / fit.scale
        strength[name] = (statistic - own.width) / np.sqrt(2 * own.width)
    others.sort(key=lambda name: -strength[name])
    ends = np.cumsum([candidates[name].width for name in others])
    n_wanted = max(int(np.sum(ends < cheap)), sum(own > settings.IDLE_Z for own in strength.values()))
    return [*present, *others[: max(min(int(np.sum(ends < settings.MOST_SHORTLISTED)), n_wanted), 1)]]


def _log_chances(evidence: Array, n_unlisted: int) -> Array:
    """Of each s, by the EM algorithm, with a prior belief that most blocks are null."""
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    n_sizes = len(settings.PRIOR_SIZES) - 1
    chances = prior = np.append(settings.EXTRA_NULL_BLOCKS + n_unlisted, np.full(n_sizes, 1 / n_sizes))
    for _ in range(_EM_STEPS):
        chances = prior + chances * ((1 / (likelihood @ chances)) @ likelihood)
    return np.asarray(np.log(chances))


class _Posterior:
    """The normal posterior of the listed blocks' coefficients, with the fixed columns profiled out."""

    def __init__(self, fit: Refit, n_fixed: int, listed: list[Candidate], priors: list[Prior | None]) -> None:
        here, fixed = fit.derivatives, fit.x[:, :n_fixed]
        widths = np.array([candidate.width for candidate in listed])
        self._starts, self._block = np.append(0, np.cumsum(widths)), np.repeat(np.arange(len(widths)), widths)
        columns = side_by_side([candidate.columns() for candidate in listed])
        fixed_bread = inverse(fit.information[:n_fixed, :n_fixed] + np.diag(fit.ridge[:n_fixed]))
        slopes = fixed_bread @ (here.hessian_times(fixed).T @ columns)
        for chunk in row_chunks(*columns.shape):
            columns[chunk] -= (slopes.T @ fixed[chunk].T).T
        information = here.information(columns) + (slopes.T * fit.ridge[:n_fixed]) @ slopes
        current = np.append(fit.params[n_fixed:], np.zeros(columns.shape[1] + n_fixed - len(fit.params)))
        self._score = here.residual @ columns + slopes.T @ (fit.ridge * fit.params)[:n_fixed] + information @ current
        self._unit = float(here.curvature.sum())
        self._dispersion = self._dispersions(fit, columns, current)
        self._least = np.array([candidate.least_kept for candidate in listed])
        self._cost = np.outer([candidate.cost / 2 for candidate in listed], settings.PRIOR_SIZES > 0)
        self.kept = np.array([prior.kept if prior else 0.0 for prior in priors])
        self._ridge = np.array([prior.ridge if prior else _ABSENT * self._unit for prior in priors])
        self._bread = inverse(information + np.diag(self._ridge[self._block]))

    def _dispersions(self, fit: Refit, columns: Array, current: Array) -> Array:
        """The sandwich of each block's scores over their information, but no less than the model's dispersion.

        A block's own part of the fit is put back in the residuals, or overfitting would feed on itself.
        """
        here, sampling, variances = fit.derivatives, fit.sampling, np.empty(len(self._starts) - 1)
        for block, (first, last) in enumerate(pairwise(self._starts)):
            own, residual = columns[:, first:last], here.residual
            if current[first:last].any():
                residual = residual + here.curvature * (own @ current[first:last])
            deviations = sampling.deviations(sampling.totals(own * residual[:, None]))
            variances[block] = np.einsum("ij,ij->", deviations, deviations)
        informations = np.bincount(self._block, np.einsum("i,ij,ij->j", here.curvature, columns, columns))
        return np.asarray(np.maximum(variances / np.maximum(informations, 1e-300), max(fit.scale, 1e-300)))

    def evidence(self, blocks: slice) -> tuple[Array, Array, Array]:
        """For some blocks, the log likelihood and κ of each s, (blocks, sizes); and the mean λ."""
        first, last, _ = blocks.indices(len(self.kept))
        span, starts = slice(self._starts[first], self._starts[last]), self._starts[first:last] - self._starts[first]
        block, variance = self._block[span], np.diag(self._bread)[span]
        information = np.maximum(1 / variance - self._ridge[block], 1e-9 * self._unit)
        squares = (self._bread[span] @ self._score / variance) ** 2 / (self._dispersion[block] * information)
        odds = np.outer(information / self._unit, settings.PRIOR_SIZES)
        shares, widths = odds / (1 + odds), np.diff(self._starts[first : last + 1])
        evidence = np.add.reduceat(squares[:, None] * shares - np.log1p(odds), starts) / 2 - self._cost[first:last]
        mean_shares = np.add.reduceat(shares, starts) / widths[:, None]
        return evidence, mean_shares, np.add.reduceat(information, starts) / widths

    def kept_shares(self, blocks: slice, log_chances: Array) -> tuple[Array, Array]:
        """With each block's mean λ."""
        evidence, shares, information = self.evidence(blocks)
        kept = np.sum(special.softmax(evidence + log_chances[blocks], axis=1) * shares, axis=1)
        kept = np.maximum(kept - settings.NEGLIGIBLE_SHARE, 0) / (1 - settings.NEGLIGIBLE_SHARE)
        return np.minimum(1 - (1 - kept) * (1 - self._least[blocks]), 1 - 1e-9), information

    def update(self, block: int, log_chances: Array) -> None:
        (kept,), (information,) = self.kept_shares(slice(block, block + 1), log_chances)
        ridge = min(information * (1 - kept) / max(kept, 1e-100), _ABSENT * self._unit)
        span, change = slice(*self._starts[block : block + 2]), ridge - self._ridge[block]
        across = self._bread[span].copy()  # Woodbury's identity.
        self._bread -= across.T @ np.linalg.solve(np.eye(len(across)) + change * across[:, span], change * across)
        self.kept[block], self._ridge[block] = kept, ridge

    def prior(self, block: int) -> Prior:
        span = slice(*self._starts[block : block + 2])
        return Prior(float(self.kept[block]), float(self._ridge[block]), self._bread[span] @ self._score)
