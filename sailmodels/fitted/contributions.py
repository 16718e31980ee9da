"""What each effect adds to η on the rows that were fitted: whether it bends, and whether one row makes it."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.formula.splines import Spline
from sailmodels.solver.kernels.structures import FIRST_TERM
from sailmodels.solver.path import Path
from sailmodels.tuning.procedure import ProcedureResult


class Outlier(NamedTuple):
    effect: int
    row: int  # Among the fitted ones.


def curved_terms(run: ProcedureResult, solution: Path, eta: Array, df: Array) -> Array:
    """Whether each term's bends lower the deviance by more than BIC charges for them. `df` is that of `Hat`."""
    design, rows, matrix = run.sample.design, run.sample.rows, run.cv.matrix
    here, shares = design.family.derivatives(rows.outcome, eta), rows.outcome.shares
    noise = here.curvature.sum() * here.standard_error(rows.outcome) ** 2
    charge = np.log(design.family.bic_size(rows.outcome)) * noise
    coefficients = solution.coefficients.toarray().reshape(-1, matrix.n_columns)
    is_curved = np.zeros(len(design.terms), bool)
    for index in np.flatnonzero(df[:, FIRST_TERM:].any(axis=0)).tolist():
        term, span = design.terms[index], design.index.span(FIRST_TERM + index)
        if not isinstance(term.basis, Spline):
            continue
        x = term.factors[0].argument(rows.values, design.names).ravel()
        x = x - shares @ x
        curves = coefficients[:, span] @ matrix.take(span)
        curves -= (curves @ shares)[:, None]
        bends = curves - np.outer(curves @ (shares * x) / (shares @ x**2), x)
        if np.sum(bends**2) > 1e-12 * np.sum(curves**2):
            bend = bends[0] + np.einsum("ki,ki->i", bends[1:], matrix.exposure)
            gain = 2 * bend @ here.residual + bend @ here.hessian_times(bend[:, None])[:, 0]
            is_curved[index] = gain > charge * np.maximum(df[:, FIRST_TERM + index] - 1, 0).sum()
    return is_curved


def outliers(run: ProcedureResult, solution: Path, eta: Array) -> list[Outlier]:
    """Where one person's part in an effect is larger than the whole range of all others' η."""
    rows, found = run.sample.rows, []
    for effect, part in run.parts(solution):
        part = np.abs(part - np.median(part))
        row = int(part.argmax())
        is_other = rows.source != rows.source[row]
        is_alone = rows.sampling.counts[row] <= 1 and is_other.any()
        if effect >= 0 and is_alone and part[row] > np.ptp(eta[is_other]) and part[row] > 2 * part[is_other].max():
            found.append(Outlier(effect, row))
    return found
