"""The distribution of one column given others. Each proposes candidates for its missing values."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.families import exposure_family
from sailmodels.families.outcome import Outcome

from .posterior import Posterior
from .study import Gapped

CANDIDATES = 24
_REACH = 1.8  # Their spread, as a multiple of the model's. An extreme outcome may call for a value far out in a tail.
_GRID = np.linspace(-6, 6, 4097)  # A table of it finds a latent value's donor far sooner than a search would.
_TIED = 0.02  # The share of one value above which its latent values are drawn, and not taken at their middle.


class Conditional(ABC):
    posteriors: list[Posterior]

    @abstractmethod
    def draw(self, code: Array, x: Array, ridge: Array, weight: Array, random: np.random.Generator) -> None:
        """New parameters, from the completed column."""

    @abstractmethod
    def candidates(self, code: Array, rows: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """Codes, (rows, C), and the log of their prior weights."""


def conditional_of(column: Gapped, group: Array | None) -> Conditional:
    return Levels(len(column.support), group) if column.has_levels else Amounts(column.unseen, group)


class Levels(Conditional):
    """A logistic regression of each level against all later ones."""

    def __init__(self, n_levels: int, group: Array | None) -> None:
        self.posteriors = [Posterior(exposure_family(has_levels=True), group) for _ in range(n_levels - 1)]

    def draw(self, code: Array, x: Array, ridge: Array, weight: Array, random: np.random.Generator) -> None:
        for level, posterior in enumerate(self.posteriors):
            posterior.draw(x, ridge, Outcome((code == level) * 1.0, weight * (code >= level), 0 * weight), random)

    def candidates(self, code: Array, rows: Array, random: np.random.Generator) -> tuple[Array, Array]:
        eta = np.column_stack([posterior.eta[rows] for posterior in self.posteriors])
        passed = np.pad(np.cumsum(special.log_expit(-eta), axis=1), ((0, 0), (1, 0)))
        log_chances = passed + np.pad(special.log_expit(eta), ((0, 0), (0, 1)))
        return np.broadcast_to(np.arange(log_chances.shape[1]), log_chances.shape), log_chances


def normal_scores(code: Array, weight: Array, unseen: Array) -> tuple[Array, Array]:
    """Each value's middle on the normal scale, and its share. A tail keeps its shape whoever is imputed into it."""
    shares, seen = (
        unseen + (1 - unseen.sum()) * np.bincount(code, weight, len(unseen)) / weight.sum(),
        np.flatnonzero(unseen == 0),
    )
    for tail in (slice(seen[0]), slice(seen[-1] + 1, None)):
        shares[tail] = unseen[tail] * shares[tail].sum() / (unseen[tail].sum() or 1.0)
    return special.ndtri(np.clip(np.cumsum(shares) - shares / 2, 1e-9, 1 - 1e-9)), shares


class Amounts(Conditional):
    """A linear regression of a latent normal value, of which the column is a rising function (Hoff 2007).

    That suits skewed, bounded and whole numbers alike, and those with many zeros.
    """

    def __init__(self, unseen: Array, group: Array | None) -> None:
        self.posteriors, self._unseen = [Posterior(exposure_family(has_levels=False), group)], unseen

    def draw(self, code: Array, x: Array, ridge: Array, weight: Array, random: np.random.Generator) -> None:
        (posterior,), (middles, shares) = self.posteriors, normal_scores(code, weight, self._unseen)
        self._cuts = special.ndtri(np.clip(np.append(0.0, np.cumsum(shares)), 1e-12, 1 - 1e-12))
        latent = middles[code]
        if shares.max() > _TIED and len(posterior.params) == x.shape[1]:
            mean, sd = posterior.linear(x, posterior.params), np.sqrt(posterior.dispersion)
            lower, upper = self._cuts[code], self._cuts[code + 1]
            low, high = special.ndtr((lower - mean) / sd), special.ndtr((upper - mean) / sd)
            latent = np.clip(mean + sd * special.ndtri(low + (high - low) * random.random(len(code))), lower, upper)
        self._latent = latent
        posterior.draw(x, ridge, Outcome(latent, weight, 0 * weight), random)

    def candidates(self, code: Array, rows: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """The present value is among them, which makes the choice an exact Gibbs step (Tjelmeland 2004)."""
        (posterior,) = self.posteriors
        noise, sd = _REACH * random.standard_normal((len(rows), CANDIDATES)), np.sqrt(posterior.dispersion)
        cell = (posterior.eta[rows, None] + sd * noise - _GRID[0]) / (_GRID[1] - _GRID[0]) + 0.5
        codes = np.searchsorted(self._cuts[1:-1], _GRID).take(cell.astype(np.intp), mode="clip")
        codes[:, 0], noise[:, 0] = code[rows], (self._latent[rows] - posterior.eta[rows]) / sd
        return codes, noise**2 * (1 / _REACH**2 - 1) / 2
