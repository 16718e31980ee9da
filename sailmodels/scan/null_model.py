"""The model without any marker, in the form that a pass over the markers needs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.design.design import Design
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.errors import ConvergenceWarning, SailError, warn
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.rows import products
from sailmodels.sampling.sampling import Sampling
from sailmodels.solver.blocks import EXPOSURE

from .exposure import Multipliers, multipliers_of

_RIDGE = 1e-6  # On standardised columns. It only keeps a cell without events finite.
_LEAST_NEW = 1e-5  # The share of a column's information that must be left; less is single precision's rounding.


@dataclass(frozen=True)
class NullModel:
    """In single precision. A baseline hazard or thresholds count as an intercept in each stratum: a marker that does
    nothing has the same mean in every risk set."""

    residual: Array  # With the weights, and for least squares in units of `unit`.
    curvature: Array
    exposure: Multipliers
    multipliers: Array  # (K + 1, n): ones, and the exposure's columns.
    basis: Array  # (p, n): the model's columns, orthonormal under the curvature.
    # A marker times these two gives its coefficients on the basis, and then those of its products with the exposure.
    projection: Array  # (n, r), where r is well below (K + 1)·p if the covariates interact.
    to_slopes: Array  # (r, (K + 1)·p)
    stratum: Array | None
    averaging: sparse.csr_array | None  # Gives each stratum's mean under the curvature.
    sampling: Sampling
    is_least_squares: bool
    unit: float

    @property
    def least_information(self) -> float:
        """Of a standardised marker or product that adds something to the model."""
        return _LEAST_NEW * float(self.curvature.sum())

    def contrasts(self, combinations: Array) -> Array:
        """(K + 1, n): ones, and for each combination of the products' coefficients, what multiplies a marker in its
        score. For one coefficient, that is its column less the regression on the others."""
        columns = self.multipliers.astype(float)
        bread = combinations @ np.linalg.pinv((columns * self.curvature) @ columns.T, hermitian=True)[1:]
        return np.vstack([columns[0], bread / np.sum(bread[:, 1:] * combinations, axis=1, keepdims=True) @ columns])


def null_model(design: Design, rows: Rows, interacts: bool) -> NullModel:
    outcome, family, n = rows.outcome, design.family, len(rows)
    exposure = multipliers_of(design, rows)
    multipliers = np.vstack([np.ones(n), exposure.columns])
    family.check_varies(outcome.y, design.roles["outcome"].label)
    covariates = np.hstack(
        [design.evaluate(block, rows.values, n) for block in range(len(design.blocks)) if block != EXPOSURE]
    )
    covariates = orthonormal_columns(covariates, outcome.shares)[0]
    x = np.hstack([exposure.columns.T, products(covariates, multipliers[: None if interacts else 1].T)])
    x = orthonormal_columns(x, outcome.shares)[0]
    if x.shape[1] + 2 + len(multipliers) > min(n, 2 * family.effective_size(n, outcome.n_events)):
        raise SailError(
            f"{n:,} people with markers, or their events, are too few for the {x.shape[1]:,} columns of the covariates "
            "and the exposure. Use fewer terms, or interact_covariates=False."
        )
    x, ridge = np.column_stack([np.ones(n), x]), np.append(not family.has_intercept, np.full(x.shape[1], _RIDGE))
    fit = maximise(x, family, outcome, rows.sampling, ridge, np.append(family.null_intercept(outcome), 0 * ridge[1:]))
    if not fit.is_converged:
        warn(
            "The model without markers did not converge, so the scan is doubtful. Look for extreme covariates.",
            ConvergenceWarning,
        )
    residual, curvature, averaging = fit.derivatives.residual, fit.derivatives.curvature, None
    if outcome.stratum is not None:
        shares = curvature / np.maximum(np.bincount(outcome.stratum, curvature), 1e-300)[outcome.stratum]
        averaging = sparse.csr_array((shares, (outcome.stratum, np.arange(n))))
        x, averaging = x - (averaging @ x)[outcome.stratum], averaging.astype(np.float32)
    variances, directions = np.linalg.eigh(x.T @ (x * curvature[:, None]))
    kept = variances > 1e-10 * max(variances.max(), curvature.sum())
    basis, unit = (
        x @ (directions[:, kept] / np.sqrt(variances[kept])),
        np.sqrt(fit.scale) if family.is_least_squares else 1.0,
    )
    if not unit > 1e-12 * np.abs(outcome.y).max() * family.is_least_squares:
        raise SailError(
            f"The covariates determine the outcome {design.roles['outcome'].label!r}, so no marker can matter."
        )
    projection = products(basis, multipliers.T) * curvature[:, None]
    sizes, directions = np.linalg.eigh(projection.T @ projection)
    spanning = directions[:, sizes > 1e-14 * sizes.max(initial=0.0)]
    arrays = residual / unit, curvature, multipliers, basis.T, projection @ spanning, spanning.T
    residual, curvature, multipliers, basis, projection, to_slopes = (
        np.ascontiguousarray(a, np.float32) for a in arrays
    )
    return NullModel(
        residual,
        curvature,
        exposure,
        multipliers,
        basis,
        projection,
        to_slopes,
        outcome.stratum,
        averaging,
        rows.sampling,
        family.is_least_squares,
        float(unit),
    )
