"""A fitted covariance of each person's rows: how it is estimated, and how it makes those rows independent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sailmodels._types import Array
from sailmodels.errors import SailError
from sailmodels.families.correlated import PrecisionRoot

from .blocks import blocks_of
from .occasions import Occasions
from .reml import Reml, fit_reml
from .structures import SIMPLER, structure_of

_LARGEST_CORRELATION = 0.99


@dataclass(frozen=True)
class Covariance:
    occasions: Occasions
    name: str  # Of its structure, which is simpler than was asked for if that could not be estimated.
    matrix: Array  # See `structures`.
    reml: Reml | None = None

    def whitened(self, columns: Array) -> Array:
        """Rows of variance 1. At planned visits, each is what is new in it beyond the person's earlier ones."""
        occasions = self.occasions
        if occasions.visit is None:
            return self._root(columns) / np.sqrt(self.matrix[-1, -1])
        roots = np.linalg.inv(np.linalg.cholesky(self._by_pattern(1.0)))[occasions.patterns[1]]
        return np.asarray((roots @ occasions.by_visit(columns))[occasions.person, occasions.visit])

    @cached_property
    def _root(self) -> PrecisionRoot:
        return PrecisionRoot(self.occasions.person, self.loadings)

    def _by_pattern(self, filler: float) -> Array:
        """A missed visit is unrelated to the others, and has the `filler` as its variance."""
        is_seen = self.occasions.patterns[0]
        return np.where(is_seen[:, :, None] & is_seen[:, None], self.matrix, filler * np.eye(len(self.matrix)))

    @cached_property
    def loadings(self) -> Array:
        """See `families.correlated`."""
        occasions, size = self.occasions, self.occasions.basis.shape[1]
        if occasions.visit is not None:
            least = np.linalg.eigvalsh(self.matrix)[0]
            variances, directions = np.linalg.eigh(self._by_pattern(least))
            by_pattern = directions * np.sqrt(np.maximum(1 - least / variances, 0))[:, None]
            by_pattern = by_pattern[..., np.abs(by_pattern).max(axis=(0, 1)) > 1e-6]
            found = by_pattern[occasions.patterns[1][occasions.person], occasions.visit]
            return np.asarray(found if found.size else np.zeros((len(found), 1)))
        variances, directions = np.linalg.eigh(self.matrix[:size, :size] / self.matrix[-1, -1])
        effects = occasions.basis @ (directions * np.sqrt(np.maximum(variances, 0)))
        squares, turns = np.linalg.eigh(occasions.crossed(effects, effects))
        return np.asarray(np.einsum("ij,ijk->ik", effects, (turns / np.sqrt(1 + squares)[:, None])[occasions.person]))

    @property
    def icc(self) -> float:
        """The mean correlation of two visits; or that of two outcomes at the mean time."""
        if self.occasions.visit is None:
            return float(self.matrix[0, 0] / (self.matrix[0, 0] + self.matrix[-1, -1]))
        sds = np.sqrt(np.diag(self.matrix))
        return float((self.matrix / np.outer(sds, sds))[np.triu_indices(len(sds), 1)].mean())


def by_reml(occasions: Occasions, name: str, x: Array, y: Array, start: Covariance | None = None) -> Covariance:
    """For columns of about variance 1."""
    size, y = np.mean(y**2), y - x @ np.linalg.solve(x.T @ x, y @ x)
    if not (scale := float(np.mean(y**2))) > 1e-26 * size:
        raise SailError("The model leaves no residuals, so there is no covariance to estimate. Check the outcome.")
    blocks = blocks_of(occasions, np.column_stack([x, y / np.sqrt(scale)]))
    theta = start.reml.theta if start and start.reml and start.name == name else None
    while (reml := fit_reml(blocks, structure_of(name, occasions), theta)) is None:
        if theta is None and name not in SIMPLER:
            raise SailError("There are too few outcomes to estimate their variance. Use fewer adjusters.")
        name, theta = SIMPLER[name] if theta is None else name, None
    return Covariance(occasions, name, scale * reml.matrix, reml)


def of_residuals(occasions: Occasions, name: str, errors: Array, start: Covariance | None) -> Covariance:
    """From Pearson's. An exchangeable correlation is their mean product within people (Liang and Zeger 1986)."""
    if name != "exchangeable":
        return by_reml(occasions, name, np.ones((len(errors), 1)), errors, start)
    sizes, size, scale = np.bincount(occasions.person), occasions.basis.shape[1], float(np.mean(errors**2))
    products = np.sum(occasions.totals(errors) ** 2) - errors @ errors
    correlation = min(products / scale / max(sizes @ (sizes - 1.0), 1), _LARGEST_CORRELATION)
    if occasions.visit is not None:
        correlation = max(correlation, -_LARGEST_CORRELATION / (size - 1))
        return Covariance(occasions, name, scale * (correlation + (1 - correlation) * np.eye(size)))
    shares = [max(correlation, 0.0), *[0.0] * (size - 1), *[1 - max(correlation, 0.0)] * size]
    return Covariance(occasions, name, scale * np.diag(shares))
