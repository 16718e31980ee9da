"""The two sparse fits of double selection: of the outcome, and of the exposure."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.data.order import thirds
from sailmodels.design.sample import Sample
from sailmodels.families import exposure_family
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.assemble import record_of_run
from sailmodels.fitted.fit import Fit
from sailmodels.formula.terms import NO_EXPOSURE
from sailmodels.solver.kernels.structures import FIRST_TERM
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.options import PathOptions
from sailmodels.tuning.procedure import Procedure, ProcedureResult
from sailmodels.tuning.search import Search

from .lines import as_line
from .workbench import Workbench

_N_LAMBDAS, LAMBDAS_PER_ROUND = 25, 2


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
    options = PathOptions(heredity="none", penalty_factor=factors, n_lambdas=_N_LAMBDAS)
    tuning = replace(tuning, lambdas_per_round=LAMBDAS_PER_ROUND)
    return ProcedureResult(sample, Procedure(Search((options,), (True,), False), tuning), Runner())


def exposure_outcomes(bench: Workbench) -> list[Array]:
    """What the exposure's models predict: the second of two levels, each level of more, or a dose."""
    exposure = bench.design.exposure
    if bench.arm is not None:
        n_arms = int(bench.arm.max()) + 1
        return [(bench.arm == arm).astype(float) for arm in range(n_arms == 2, n_arms)]
    return list(bench.part(as_line(exposure)).columns.T)


def select(bench: Workbench, tuning: LambdaChoice, runner: Runner) -> tuple[Fit, Selection]:
    design, rows = bench.design, bench.sample.rows
    family, outcomes = exposure_family(bench.arm is not None), []
    if len(design.adjusted) < len(design.terms):
        outcomes = [
            Outcome(y, rows.outcome.weight, 0 * y, n_copies=rows.n_copies, count=rows.outcome.count)
            for y in exposure_outcomes(bench)
        ]
    without = replace(design, family=family, exposure=NO_EXPOSURE, stratum_terms=[])
    samples = [bench.sample, *(Sample(without, replace(rows, outcome=outcome)) for outcome in outcomes)]
    fits, sizes, bends = zip(*runner.map(_fit, (samples, tuning), range(len(samples)), "Selecting"))
    exposure = np.max([np.zeros(len(sizes[0])), *sizes[1:]], axis=0)
    by_term = design.index.by_term
    selection = Selection(*by_term(sizes[0]), by_term(exposure)[0], np.max(bends, axis=0))
    return replace(fits[0], data=bench.sample.with_family(fits[0].family), leaderboard=None), selection


def _fit(shared: tuple[list[Sample], LambdaChoice], number: int) -> tuple[Fit | None, Array, Array]:
    """The record of the outcome's fit; each effect's size; and each term's bend."""
    run = tuned_fit(shared[0][number], shared[1])
    solution, index = run.solution(), run.sample.design.index
    sizes, squares = run.standardised_sizes(solution), solution.coefficients.toarray().reshape(-1, index.n_columns) ** 2
    whole = np.add.reduceat(squares.sum(axis=0), index.starts[FIRST_TERM:]) if index.n_terms else np.zeros(0)
    curved_share = 1 - squares[:, index.starts[FIRST_TERM:]].sum(axis=0) / np.maximum(whole, 1e-300)
    bends = np.nan_to_num(np.hypot(*index.by_term(sizes)), posinf=0.0) * np.sqrt(np.maximum(curved_share, 0))
    return None if number else record_of_run(run, solution), sizes, bends


def exposure_groups(bench: Workbench) -> Array:
    """Each row's level of the exposure, or its third of a dose."""
    return thirds(exposure_outcomes(bench)[0], bench.sampling.count)[0] if bench.arm is None else bench.arm
