"""An unpenalised fit of chosen effects, with a covariance that is robust to the variance and to clusters."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sailmodels._types import Array
from sailmodels.data.table import Values
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.rows import products
from sailmodels.estimation.variance import variance_of_people
from sailmodels.families.family import Family
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.sampling.estimate import covariance_roots
from sailmodels.sampling.sampling import Sampling
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE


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


def effect_columns_at(values: Values, n_rows: int, frame: Coefficients, effects: list[int]) -> Regressors:
    """The adjusters, and then some effects by their positions in `Design.effects`, centred as in `frame`."""
    index = frame.design.index
    needed = {ADJUSTERS, EXPOSURE, *map(index.block_of, effects)}
    blocks = {block: frame.centred(block, values, n_rows) for block in needed}
    parts = [blocks[ADJUSTERS]]
    for effect in effects:
        columns = blocks[index.block_of(effect)]
        parts.append(products(columns, blocks[EXPOSURE]) if index.is_interaction(effect) else columns)
    positions = np.concatenate([index.positions(effect) for effect in [-1, *effects]])
    return Regressors(np.hstack(parts), positions, index.effect_of(positions))


@dataclass(frozen=True)
class RobustFit:
    positions: Array
    effects: Array
    params: Array
    errors: Array  # Rows whose outer products add up to the covariance.
    df: float  # Of the t and F distributions that tests use.
    is_separated: bool
    family: Family  # With its own parameter estimated afresh.

    @property
    def cov(self) -> Array:
        return np.asarray(self.errors.T @ self.errors)


def robust_refit(columns: Regressors, family: Family, outcome: Outcome, sampling: Sampling) -> RobustFit:
    """Fit independent columns, the first of which is the intercept."""
    outcome = outcome.unstacked()
    basis, triangle = np.linalg.qr(columns.values)  # Fitting in an orthonormal basis makes units irrelevant.
    back = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    start = basis.T @ np.full(len(basis), family.null_intercept(outcome))
    if not family.has_intercept:
        basis, back, start = basis[:, 1:], back[:, 1:], start[1:]
        back[0] = 0.0
    fit = maximise(basis, family, outcome, sampling, np.zeros(len(start)), start)
    errors = covariance_roots(sampling.covariance_of(variance_of_people(sampling).after_selection(fit))) @ back.T
    df = sampling.residual_df(len(start))
    return RobustFit(columns.positions, columns.effects, back @ fit.params, errors, df, fit.is_separated, fit.family)
