"""The sparse fits of double selection (Belloni, Chernozhukov and Hansen 2014): of the outcome, and the exposure."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.design.sample import Sample
from sailmodels.estimation.rows import RefitRows
from sailmodels.fitted.assemble import record_of_run
from sailmodels.fitted.fit import Fit
from sailmodels.formula.terms import NO_EXPOSURE
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.options import PathOptions
from sailmodels.tuning.procedure import Procedure, ProcedureResult
from sailmodels.tuning.search import Search

from . import settings
from .propensity import ExposureModels


def tuned_fit(sample: Sample, tuning: LambdaChoice, n_jobs: int | None = 1) -> ProcedureResult:
    """An adaptive fit without heredity, and with the exposure unpenalised."""
    factors = (0.0, *[1.0] * (2 * len(sample.design.terms)))
    tol = float(np.interp(len(sample.rows), settings.TALL_ROWS, settings.TALL_TOLS))
    options = PathOptions(heredity="none", penalty_factor=factors, n_lambdas=settings.N_LAMBDAS, tol=tol)
    tuning = replace(tuning, lambdas_per_round=settings.LAMBDAS_PER_ROUND)
    return ProcedureResult(sample, Procedure(Search((options,), (True,), False), tuning), Runner(n_jobs))


class Strengths(NamedTuple):
    """Of each term."""

    sizes: Array  # The largest in any sparse fit, in standard errors; 0 if none selected it.
    is_prognostic: Array  # Whether the outcome's fit did.


# It waits for the sparse fits. Only a crowded study needs them before the end, so in others they run meanwhile.
Selected = Callable[[], Strengths]


def select(
    rows: RefitRows, exposure: ExposureModels | None, tuning: LambdaChoice, runner: Runner
) -> tuple[Fit, Strengths]:
    """With the outcome's fit."""
    sample, samples = rows.sample, [rows.sample]
    if exposure:
        design = replace(rows.design, family=exposure.family, exposure=NO_EXPOSURE, stratum_terms=[])
        samples += [Sample(design, replace(sample.rows, outcome=rows.outcome.with_y(y))) for y in exposure.outcomes.T]
    shared = samples, tuning, runner.within(len(samples)).n_jobs
    fits, sizes = zip(*runner.map(_fit, shared, range(len(samples)), "Selecting"))
    largest = np.max([part for of_fit in sizes for part in rows.design.index.by_term(of_fit)], axis=0)
    fit = replace(fits[0], data=sample.with_family(fits[0].family), leaderboard=None)
    return fit, Strengths(largest, fit.terms[["main", "interaction"]].any(axis=1).to_numpy())


def _fit(shared: tuple[list[Sample], LambdaChoice, int | None], number: int) -> tuple[Fit | None, Array]:
    """The record of the outcome's fit, and each effect's size."""
    run = tuned_fit(shared[0][number], *shared[1:])
    solution = run.solution()
    return None if number else record_of_run(run, solution), run.standardised_sizes(solution)
