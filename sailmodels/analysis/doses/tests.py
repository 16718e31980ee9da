"""Score tests that a dose has any effect, and that its curve bends.

A spline exposure is tested whole. A plain number is tested by ever more of its bends, joined by Cauchy's rule, so that
a simple shape does not pay for the columns that an odd one needs.
"""

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.estimation.score_test import score_pvalues
from sailmodels.sampling.multiplicity import cauchy_rule

from .basis import DoseBasis, check_is_dose


def _dose_tests(adjustment: Adjustment) -> dict[str, float]:
    basis = DoseBasis.of(adjustment)
    adjustment, rows = basis.adjustment, basis.rows
    parts = [basis.line.columns, basis.step.columns, basis.bends.block.columns, rows.exposure_block.columns]
    columns = orthonormal_columns(np.hstack(parts), rows.shares)[0]
    n_bends = np.array(settings.TESTED_BENDS) + len(basis.step) if basis.is_penalised else np.array([columns.shape[1]])
    overall = pvalues_beyond(adjustment, None, columns, np.append(1, 1 + n_bends) if basis.is_penalised else n_bends)
    nonlinear = pvalues_beyond(adjustment, basis.line, columns[:, 1:], n_bends) if columns.shape[1] > 1 else np.nan
    return {"overall": cauchy_rule(overall), "nonlinear": cauchy_rule(nonlinear)}


def pvalues_beyond(adjustment: Adjustment, known: ColumnBlock | None, tested: Array, widths: Array) -> Array:
    """Of some numbers of leading columns, in a model whose exposure is `known`, or absent.

    A known exposure keeps its interactions, since a modifier that goes with the dose would pass for a bend.
    """
    nothing = adjustment.rows.block_from((), lambda _: np.zeros((len(tested), 1)))
    rows = adjustment.rows.with_exposure_block(known or nothing)
    fits = list(Regression(rows, [*adjustment.blocks(), *(adjustment.interactions if known else ())]).fits())
    widths, place = np.unique(np.minimum(widths, tested.shape[1]), return_inverse=True)
    return np.asarray(score_pvalues(rows.variance, fits, tested[:, None, : widths[-1]], widths.tolist())[place, 0])


DOSE_TESTS = Topic("dose_tests", "The tests of the curve", dict[str, float], _dose_tests, check_is_dose)
