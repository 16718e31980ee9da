"""What each effect adds to η on the rows that were fitted: whether it bends, and whether one row makes it."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.formula.factors import Coding
from sailmodels.formula.splines import Spline
from sailmodels.solver.blocks import FIRST_TERM
from sailmodels.solver.path import Path
from sailmodels.tuning.procedure import ProcedureResult

_FEWEST_OTHERS = 20  # The range of fewer says little.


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
    """Where one person makes most of a number's effect, and has a part in it of twice the range of all others' η."""
    design, rows, found = run.sample.design, run.sample.rows, []
    for effect, part in run.parts(solution):
        if effect < 0 or isinstance(design.blocks[design.index.block_of(effect)][0].basis, Coding):
            continue
        part = np.abs(part - np.median(part))
        row = int(part.argmax())
        is_other = rows.source != rows.source[row]
        is_alone = rows.sampling.counts[row] <= 1 and is_other.sum() >= _FEWEST_OTHERS
        if is_alone and part[row] > 2 * np.ptp(eta[is_other]) and part[~is_other] @ part[~is_other] > part @ part / 2:
            found.append(Outlier(effect, row))
    return found
