"""Turns a finished run into a record in the user's units."""

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._parallel import one_blas_thread
from sailmodels._types import Array
from sailmodels.design.sample import Sample
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM
from sailmodels.solver.hat import Hat
from sailmodels.solver.layout import Layout
from sailmodels.solver.path import Path
from sailmodels.tuning.criteria import Information
from sailmodels.tuning.cross_validation import to_length
from sailmodels.tuning.procedure import ProcedureResult

from .cautions import warn_of_outliers, warn_of_paths, warn_of_solution, warn_of_ties
from .coefficients import Coefficients
from .contributions import curved_terms, outliers
from .fit import Fit, FittedPath
from .solutions import Solutions
from .statistics import Likelihood, Statistics, Validation


def coefficients_of(run: ProcedureResult, path: Path) -> Coefficients:
    coordinates = run.cv.coordinates
    return Coefficients(run.sample.design, coordinates.centres, coordinates.to_user(path.coefficients))


def path_of(run: ProcedureResult) -> FittedPath:
    warn_of_paths(run)
    return FittedPath(_solutions(run, run.tuned.paths[0]), run.procedure, run.sample, {}, None)


def fit_of(run: ProcedureResult, path: Solutions | None = None, validation: Validation | None = None) -> Fit:
    """Polish the chosen fit. `path` and `validation` are those of the same tuned path, where they are known."""
    is_new, path = path is None, path or path_of(run).path
    solution = run.solution()
    warn_of_solution(run, solution, is_new)
    if is_new:
        warn_of_ties(run, solution)
    fit = record_of_run(run, solution, path, validation)
    if fit.statistics.swayed:
        warn_of_outliers(run, solution)
    return fit


def record_of_run(
    run: ProcedureResult, solution: Path, path: Solutions | None = None, validation: Validation | None = None
) -> Fit:
    """The record alone, with no warning."""
    with one_blas_thread:
        path = path or _solutions(run, run.tuned.paths[0])
        solutions = _solutions(run, solution)
        statistics = _statistics(run, solution, solutions.coefficients)
        validation = validation or _validation(run, path)
    tables = validation, run.leaderboard, run.tests
    return Fit(path, run.procedure, run.sample, {}, None, solutions, statistics, *tables, {})


def _solutions(run: ProcedureResult, path: Path) -> Solutions:
    cv, design = run.cv, run.sample.design
    layout = Layout(cv.matrix, run.tuned.penalties[0])
    gamma = path.points[:, layout.n_linear + FIRST_TERM * layout.gamma_size :]
    if run.tuned.options.heredity == "strong":
        gamma = gamma / cv.losses[0].unit
    elif design.index.widths[EXPOSURE] == 1:
        gamma = gamma * cv.coordinates.transform[[design.index.starts[EXPOSURE]]].sum()
    entries = path.coefficients.tocoo()
    effect = design.index.effect_of(entries.col)
    kept = effect >= 0
    squares = (entries.data[kept] ** 2, (entries.row[kept], effect[kept]))
    return Solutions(
        options=run.tuned.options,
        coefficients=coefficients_of(run, path),
        gamma=sparse.csr_array(gamma),
        sizes=sparse.csr_array(squares, shape=(len(path), len(design.effects))).sqrt(),
        lambdas=path.lambdas,
        objective=path.objective,
        kkt=path.violation,
        converged=path.converged,
        deviance_ratio=path.deviance_ratio,
        stop_reason=path.stop_reason,
    )


def _statistics(run: ProcedureResult, solution: Path, coefficients: Coefficients) -> Statistics:
    sample = run.sample
    rows, outcome, design = sample.rows, sample.rows.outcome, sample.design
    eta, sizes = run.sizes(solution)
    event_times, event_strata, hazard = design.family.baseline_hazard(outcome, eta) or (None, None, None)
    layout = Layout(run.cv.matrix, run.tuned.penalties[0])
    is_in = coefficients.is_nonzero[0, np.minimum(layout.level, 1), layout.block] | (layout.block == 0)
    return Statistics(
        nobs=rows.nobs,
        n_dropped=len(rows.index) - rows.nobs,
        fingerprint=rows.fingerprint,
        n_copies=rows.n_copies,
        n_clusters=rows.sampling.n_units if rows.sampling.is_clustered else None,
        n_events=outcome.n_events if design.family.counts_events else None,
        deviance=design.family.deviance(outcome, eta),
        null_deviance=design.family.null_deviance(outcome),
        df_model=int(is_in.sum()) - 1,
        choice=run.tuned.choice,
        n_adaptive=run.tuned.n_adaptive,
        refinement=run.tuned.refinement,
        sizes=sizes,
        follow_up=0.0 if outcome.time is None else float(outcome.time.max()),
        event_times=event_times,
        cumulative_hazard=hazard,
        event_strata=event_strata,
        strata=rows.strata,
        n_people=_n_people(sample),
        n_strata=None if outcome.stratum is None else len(np.unique(outcome.stratum[: rows.n_records])),
        survey_df=rows.sampling.design_df,
        dispersion=_dispersion(sample, eta, int(is_in.sum())),
        dropped=rows.dropped,
        thresholds=design.family.thresholds(outcome, eta),
        likelihood=_likelihood(run, layout, solution, eta),
        swayed=[design.effects[outlier.effect] for outlier in outliers(run, solution, eta)],
    )


def _likelihood(run: ProcedureResult, layout: Layout, solution: Path, eta: Array) -> Likelihood:
    loss = run.cv.losses[0]
    df = Hat(loss, layout, solution.point(0), solution.lambdas[0], eta).df()
    whole = Information(loss, eta, float(df.sum()))
    return Likelihood(
        llf=whole.llf,
        aic=whole.criterion("aic"),
        bic=whole.criterion("bic"),
        df_resid=whole.df_resid,
        df=np.append(run.sample.design.index.by_effect(*df), df[0, ADJUSTERS]),
        is_curved=curved_terms(run, solution, eta, df),
    )


def _n_people(sample: Sample) -> float:
    sampling = sample.rows.sampling
    return float(np.round(sampling.people @ sampling.first_of_each_person(), 6))


def _dispersion(sample: Sample, eta: Array, n_columns: int) -> float | None:
    family, outcome, people = sample.design.family, sample.rows.outcome, sample.rows.sampling.n_people
    if not family.can_be_overdispersed or people <= n_columns:
        return None
    return family.derivatives(outcome, eta).pearson / outcome.weight.sum() * people / (people - n_columns)


def _validation(run: ProcedureResult, path: Solutions) -> Validation | None:
    tuned, cv, scores = run.tuned, run.cv, run.tuned.scores
    if scores is None:
        return None
    table = pd.DataFrame({"lam": np.array(path.lambdas), "mean": scores.mean, "se": scores.se})
    table["n_terms"] = path.coefficients.n_terms
    if measure := cv.family.discrimination_name:
        table[measure.lower()] = cv.discrimination(tuned.paths)
    table["converged"] = np.all([to_length(fit.converged, len(table)) for fit in tuned.paths], axis=0)
    held_out = cv.tuning.validation
    return Validation(
        table=table,
        lambda_min=float(path.lambdas[scores.best("min")]),
        lambda_1se=float(path.lambdas[scores.best("1se")]),
        n_folds=len(cv.folds),
        n_rows=0 if held_out is None else held_out.nobs,
    )
