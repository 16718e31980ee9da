"""An unpenalised fit of chosen effects, with a covariance that is robust to the variance and to clusters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from sailmodels._types import Array
from sailmodels.data.sampling import Sampling
from sailmodels.design.sample import Sample
from sailmodels.families.family import Derivatives, Family
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.solver.kernels.structures import ADJUSTERS, EXPOSURE

from .sandwich import robust_covariance

_MOST_NEWTON_STEPS = 40


@dataclass(frozen=True)
class Regressors:
    """Columns of the expanded design: their values (n, k), positions, and effect (−1 for the adjusters)."""

    values: Array
    positions: Array
    effects: Array

    def keeping(self, kept: Array) -> "Regressors":
        return Regressors(self.values[:, kept], self.positions[kept], self.effects[kept])

    def of_rows(self, rows: Array) -> "Regressors":
        return Regressors(self.values[rows], self.positions, self.effects)


def effect_columns(sample: Sample, frame: Coefficients, effects: list[int]) -> Regressors:
    """The adjusters, and then some effects by their positions in `Design.effects`, centred as in `frame`."""
    index, rows = sample.design.index, sample.rows
    needed = {ADJUSTERS, EXPOSURE, *map(index.block_of, effects)}
    blocks = {block: frame.centred(block, rows.values, len(rows)) for block in needed}
    parts = [blocks[ADJUSTERS]]
    for effect in effects:
        own = blocks[index.block_of(effect)]
        parts += [own * e[:, None] for e in blocks[EXPOSURE].T] if index.is_interaction(effect) else [own]
    positions = np.concatenate([index.positions(effect) for effect in [-1, *effects]])
    return Regressors(np.hstack(parts), positions, index.effect_of(positions))


@dataclass(frozen=True)
class Refit:
    positions: Array
    effects: Array
    params: Array
    cov: Array
    df: float  # Of the t and F distributions that tests use.
    is_separated: bool

    def coefficients(self, frame: Coefficients) -> Coefficients:
        values = sparse.csr_array(
            (self.params, self.positions, [0, len(self.params)]), shape=(1, frame.values.shape[1])
        )
        return Coefficients(frame.design, frame.centres, values)


def robust_refit(columns: Regressors, family: Family, outcome: Outcome, sampling: Sampling) -> Refit:
    """Fit independent columns, the first of which is the intercept."""
    outcome = replace(outcome.weighted(1 / outcome.weight.mean()), n_copies=1)
    basis, triangle = np.linalg.qr(columns.values)  # Fitting in an orthonormal basis makes units irrelevant.
    back = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    start = basis.T @ np.full(len(basis), family.null_intercept(outcome))
    if not family.has_intercept:
        basis, back, start = basis[:, 1:], back[:, 1:], start[1:]
        back[0] = 0.0
    params, derivatives = _maximise(basis, family, outcome, start)
    scores = derivatives.scores(basis)
    bread = np.linalg.pinv(derivatives.information(basis), rcond=1e-15, hermitian=True)
    # Under separation the score vanishes, yet Newton's step still moves η by about 1.
    is_separated = not family.is_linear and np.abs(basis @ (bread @ scores.sum(axis=0))).max() > 0.1

    unit = np.unique(sampling.unit, return_inverse=True)[1]
    n_units = unit.max() + 1
    cov = robust_covariance(scores, derivatives.information_roots(basis), bread, unit)
    if is_separated:  # The sandwich shrinks with the vanishing residuals, where the truth is that nothing is known.
        cov = cov + bread
    df = n_units - 1 if n_units < len(unit) else n_units - len(params)
    return Refit(columns.positions, columns.effects, back @ params, back @ cov @ back.T, max(df, 1), bool(is_separated))


def _maximise(x: Array, family: Family, outcome: Outcome, params: Array) -> tuple[Array, Derivatives]:
    """Newton's method with halving."""
    here = family.derivatives(outcome, x @ params)
    for _ in range(1 if family.is_linear else _MOST_NEWTON_STEPS):
        step = np.linalg.lstsq(here.information(x), here.residual @ x, rcond=1e-15)[0]
        while (trial := family.derivatives(outcome, x @ (params + step))).deviance > here.deviance * (1 + 1e-12) + 1e-9:
            step /= 2
        params, gain, here = params + step, here.deviance - trial.deviance, trial
        if gain < 1e-8:
            break
    return params, here
