"""The two sparse fits of double selection (Belloni, Chernozhukov and Hansen 2014): of the outcome, and of the
exposure.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.design.sample import Sample
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.assemble import record_of_run
from sailmodels.fitted.fit import Fit
from sailmodels.formula.terms import NO_EXPOSURE
from sailmodels.solver.kernels.structures import FIRST_TERM
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.options import PathOptions
from sailmodels.tuning.procedure import Procedure, ProcedureResult
from sailmodels.tuning.search import Search


class Selection(NamedTuple):
    """Each term's size in standard errors; 0 where it was not selected."""

    main: Array
    interaction: Array
    exposure: Array
    bend: Array  # The largest of those three, without their straight lines.

    @property
    def strength(self) -> Array:
        return np.asarray(np.max([self.main, self.interaction, self.exposure], axis=0))


def tuned_fit(sample: Sample, tuning: LambdaChoice) -> ProcedureResult:
    """An adaptive fit without heredity, and with the exposure unpenalised."""
    factors = (0.0, *[1.0] * (2 * len(sample.design.terms)))
    options = PathOptions(heredity="none", penalty_factor=factors, n_lambdas=settings.N_LAMBDAS)
    tuning = replace(tuning, lambdas_per_round=settings.LAMBDAS_PER_ROUND)
    return ProcedureResult(sample, Procedure(Search((options,), (True,), False), tuning), Runner())


def select(rows: AnalysedRows, tuning: LambdaChoice, runner: Runner) -> tuple[Fit, Selection]:
    design, sample, outcome, outcomes = rows.design, rows.sample, rows.outcome, []
    if len(design.adjusted) < len(design.terms):
        outcomes = [
            Outcome(y, outcome.weight, 0 * y, n_copies=outcome.n_copies, count=outcome.count)
            for y in rows.observed.modelled.T
        ]
    without = replace(design, family=rows.exposure.model_family, exposure=NO_EXPOSURE, stratum_terms=[])
    samples = [sample, *(Sample(without, replace(sample.rows, outcome=modelled)) for modelled in outcomes)]
    fits, sizes, bends = zip(*runner.map(_fit, (samples, tuning), range(len(samples)), "Selecting"))
    exposure = np.max([np.zeros(len(sizes[0])), *sizes[1:]], axis=0)
    by_term = design.index.by_term
    selection = Selection(*by_term(sizes[0]), by_term(exposure)[0], np.max(bends, axis=0))
    return replace(fits[0], data=sample.with_family(fits[0].family), leaderboard=None), selection


def _fit(shared: tuple[list[Sample], LambdaChoice], number: int) -> tuple[Fit | None, Array, Array]:
    """The record of the outcome's fit; each effect's size; and each term's bend."""
    run = tuned_fit(shared[0][number], shared[1])
    solution, index = run.solution(), run.sample.design.index
    sizes, squares = run.standardised_sizes(solution), solution.coefficients.toarray().reshape(-1, index.n_columns) ** 2
    whole = np.add.reduceat(squares.sum(axis=0), index.starts[FIRST_TERM:]) if index.n_terms else np.zeros(0)
    curved_share = 1 - squares[:, index.starts[FIRST_TERM:]].sum(axis=0) / np.maximum(whole, 1e-300)
    bends = np.nan_to_num(np.hypot(*index.by_term(sizes)), posinf=0.0) * np.sqrt(np.maximum(curved_share, 0))
    return None if number else record_of_run(run, solution), sizes, bends
