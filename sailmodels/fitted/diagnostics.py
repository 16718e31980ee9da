"""Residuals, each row's influence, and how well a fit predicts some rows."""

from typing import Any

import numpy as np
import pandas as pd

from sailmodels._parallel import one_blas_thread
from sailmodels.design.arrays import as_table
from sailmodels.design.build import read_validation
from sailmodels.families.correlated import apart
from sailmodels.solver.hat import Hat
from sailmodels.solver.layout import Layout
from sailmodels.tuning.procedure import ProcedureResult

from .fit import Fit


def residuals(fit: Fit) -> pd.Series:
    """Intervals that were joined get their own residuals, and a row that was parted gets the mean of its parts'."""
    rows = fit.sample.rows.as_given if fit.family.has_time else fit.sample.rows
    eta = fit.coefficients.linear(rows.values, len(rows))[:, 0]
    member = np.unique(rows.source, return_inverse=True)[1]
    totals = np.bincount(member, fit.family.derivatives(apart(rows.outcome), eta).residual)
    return pd.Series(totals / np.bincount(member, rows.outcome.weight), fit.sample.rows.subjects)


def scaled_residuals(fit: Fit) -> pd.DataFrame:
    """The `deviance` and `pearson` residuals of the user's rows, with their `curvature` and `linear` predictor.

    As in statsmodels, a row of cases and controls is one observation, and a row with a frequency is many.
    """
    rows, family = fit.sample.rows.as_given, fit.family
    eta, outcome = fit.coefficients.linear(rows.values, len(rows))[:, 0], rows.outcome
    trials = outcome.count if "non_events" in fit.design.roles and outcome.count is not None else 1.0
    columns = {
        "deviance": family.deviance_residuals(outcome, eta) * np.sqrt(trials),
        "pearson": family.pearson_residuals(outcome, eta) * np.sqrt(trials),
        "curvature": family.derivatives(outcome.per_person(), eta).curvature * trials,
        "linear": eta + outcome.offset,
    }
    return pd.DataFrame({name: rows.sampling.mean_of_copies(own) for name, own in columns.items()}, rows.subjects)


def influence(fit: Fit, run: ProcedureResult) -> pd.DataFrame:
    """`scaled_residuals`, with each row's `leverage` and its `cook` distance (Pregibon 1981)."""
    rows, loss, table = fit.sample.rows, run.cv.losses[0], scaled_residuals(fit)
    solution, family = run.solution(), fit.family
    with one_blas_thread:
        eta = loss.matrix.predict(solution.coefficients)[0]
        hat = Hat(loss, Layout(loss.matrix, run.tuned.penalties[0]), solution.point(0), fit.lam, eta)
        leverage = hat.leverage() / (1 if "non_events" in fit.design.roles else np.maximum(rows.sampling.counts, 1))
    by_row = np.bincount(rows.source, leverage, len(rows.index))[rows.as_given.source[: rows.nobs]]
    h, squares, df = np.minimum(by_row, 1 - 1e-6), table["pearson"] ** 2, hat.df().sum() + family.has_intercept
    dispersion = squares.sum() / max(len(table) - df, 1) if family.has_free_dispersion else 1.0
    return table.assign(leverage=h, cook=squares * h / (1 - h) ** 2 / max(dispersion * df, 1e-300))


def score(fit: Fit, table: Any) -> pd.Series:
    design = fit.design
    rows = read_validation(design, as_table(design, table), "table", design.variables_of(fit.coefficients.used_blocks))
    fit.coefficients.warn_if_extrapolating(rows.values, fit.coefficients.used_blocks)
    return pd.Series(fit.family.measures(rows.outcome, fit.coefficients.linear(rows.values, len(rows))[:, 0]))
