"""A refit that differs from another in a few columns, and borrows its Hessian.

For n rows, p columns and q new ones, it takes about n·p·q operations where a fit of its own would take n·p². The
coefficients are the true maximum. The inverse information is brought up to date along the new columns and related
ones, by a block secant update (Schnabel 1983), so their variances are right to the second order.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._lazy import lazy
from sailmodels._types import Array
from sailmodels.sampling.estimate import covariance_roots

from .likelihood import Refit, inverse, maximise

_MOST_STEPS, _SLOWEST = 12, 0.5  # Newton's method takes over where a step cuts the gain in deviance by less.
_CLOSE = 1e-5  # A step of 0.003 standard errors, after which a small part of that is left.
# A fit gets a Hessian of its own where the rows' log curvatures have moved by more than the first, as a root mean
# square, or one row's leverage by more than the second. Within both, limits are right to about 0.01 standard errors.
_MOST_DRIFT, _MOST_CHANGE_IN_LEVERAGE = 0.2, 0.02


class _Borrowed(NamedTuple):
    """All of it is at the other fit's linear predictor."""

    bread: Array
    curvature: Array
    leverage: Array
    directions: Array  # (p, q), in which the bread is to be brought up to date.
    columns: Array  # x times those.
    leverage_along: Array  # The part that lies in those directions.
    n_columns: float


@dataclass(frozen=True)
class SharedRefit(Refit):
    """Until it is `settled`, its bread is the borrowed one. Its `information` stays so."""

    is_borrowed = True
    borrowed: _Borrowed = field(kw_only=True)
    along: Array | None = field(default=None, kw_only=True)  # The inverse information in the borrowed directions.

    def _at(self, params: Array, eta: Array) -> "SharedRefit":
        here = self.family.derivatives(self.outcome, eta)
        return replace(self, params=params, eta=eta, derivatives=here, is_maximum=False, along=None)

    def settled(self) -> Refit:
        return self if self.family.is_least_squares or self.along is not None else self._settled

    @lazy
    def _settled(self) -> Refit:
        here, (bread, _, leverage, directions, columns, along, _) = self.derivatives, self.borrowed
        drift = np.abs(np.log(self._growth))
        mean_square = np.average(drift**2, weights=leverage * self.sampling.counts)
        if mean_square > _MOST_DRIFT**2 or (drift * along).max() > _MOST_CHANGE_IN_LEVERAGE:
            return self.afresh()
        pulled = self.x.T @ here.hessian_times(columns) + self.ridge[:, None] * directions
        across, along = bread @ pulled, inverse(directions.T @ pulled)
        change = directions @ along @ (directions + directions @ along @ (pulled.T @ across) - 2 * across).T
        return replace(self, bread=bread + (change + change.T) / 2, along=along)

    @property
    def n_columns(self) -> float:
        return self.borrowed.n_columns

    @lazy
    def _growth(self) -> Array:
        return np.asarray((self.derivatives.curvature + 1e-100) / (self.borrowed.curvature + 1e-100))

    @lazy
    def leverage(self) -> Array:
        """What is not known afresh follows each row's curvature, as in Sherman and Morrison's formula."""
        before, counts, afresh = np.minimum(self.borrowed.leverage, 1.0), self.sampling.counts, np.zeros(1)
        if self.along is not None:
            roots = self.derivatives.information_roots(self.borrowed.columns)
            afresh = np.einsum("ij,ij->i", (self.along @ roots.T).T, roots) / counts
            before = np.maximum(before - self.borrowed.leverage_along, 0.0)
        after = before * self._growth / np.maximum(1 + before * (self._growth - 1), 1e-100)
        return np.asarray(afresh + after * (counts @ before) / max(counts @ after, 1e-300))


def extend(base: Refit, kept: Array, is_related: Array, x: Array, ridge: Array) -> Refit:
    """x has the base's columns that `kept` marks, and then new ones. `is_related` marks those of the former whose
    variances matter too."""
    here, (known, leverage) = base.derivatives, _restricted(base, kept)
    p, q = len(known), len(ridge) - len(known)
    crossed = x.T @ here.hessian_times(x[:, p:])
    # The new columns less their regression on the others are orthogonal to those, and so add to the bread.
    directions = np.vstack([-known @ crossed[:p], np.eye(q)])
    related = np.pad(
        known[:, is_related] @ covariance_roots(inverse(known[is_related][:, is_related])).T, ((0, q), (0, 0))
    )
    columns = (np.hstack([directions, related]).T @ x.T).T
    own = here.information(columns[:, :q]) + (directions.T * ridge) @ directions
    root = covariance_roots(inverse(own)).T
    directions, columns[:, :q] = directions @ root, columns[:, :q] @ root
    bread, information = directions @ directions.T, np.empty((p + q, p + q))
    bread[:p, :p] += known
    information[:p, :p] = base.information if kept.all() else base.information[kept][:, kept]
    information[:, p:], information[p:] = crossed, crossed.T
    parts = here.information_roots(columns) ** 2 / base.sampling.counts[:, None]
    leverage = leverage + parts[:, :q].sum(axis=1)
    n_columns = float(np.round(np.vdot(bread, information), 3))
    borrowed = _Borrowed(
        bread, here.curvature, leverage, np.hstack([directions, related]), columns, parts.sum(axis=1), n_columns
    )
    start = bread @ ((here.residual + here.hessian_times(base.eta[:, None])[:, 0]) @ x)
    model = x, base.family, base.outcome, base.sampling, ridge
    found = _climbed(SharedRefit(*model, start, x @ start, here, information, bread, borrowed=borrowed), base.scale)
    return found or maximise(*model, np.append(base.params[kept], np.zeros(q)))


def _restricted(base: Refit, kept: Array) -> tuple[Array, Array]:
    """The bread and the leverages, without the other columns."""
    if kept.all():
        return base.bread, base.leverage
    lost = base.bread[:, ~kept] @ covariance_roots(inverse(base.bread[~kept][:, ~kept])).T
    roots = base.derivatives.information_roots((lost.T @ base.x.T).T)
    leverage = base.leverage - np.einsum("ij,ij->i", roots, roots) / base.sampling.counts
    return base.bread[kept][:, kept] - lost[kept] @ lost[kept].T, np.maximum(leverage, 0.0)


def _climbed(fit: SharedRefit, scale: float) -> Refit | None:
    """By Newton's steps with a Hessian that stays; or None, where that is too far from the true one."""
    family, params, eta, gain = fit.family, fit.params, fit.eta, np.inf
    for _ in range(_MOST_STEPS):
        checkpoint()
        family = family.estimated(fit.outcome, eta)
        here = family.derivatives(fit.outcome, eta)
        if gain <= _CLOSE * scale:
            return replace(fit, family=family, params=params, eta=eta, derivatives=here)
        score = here.residual @ fit.x - fit.ridge * params
        step, before = fit.bread @ score, gain
        if not (gain := float(step @ score)) < _SLOWEST * before:
            break
        params, eta = params + step, eta + fit.x @ step
    return None
