"""Everything that was done to reach a fit, in a form that can be done again on other rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels._types import Array
from sailmodels.design.sample import Sample
from sailmodels.solver.path import Path

from .criteria import CRITERIA
from .cross_validation import CrossValidation, LambdaChoice
from .options import PathOptions
from .pilot import with_parameter
from .search import Search, run_search
from .selection import Selection
from .tuned_path import TunedPath, adaptive_path, first_path, inclusive_path

ADAPTIVE = "adaptive"
DEFAULT_FOLDS = 10
Start = PathOptions | Search | Selection


@dataclass(frozen=True)
class Procedure:
    """A first fit, a search or a selection, and then `steps`: each ADAPTIVE, or a rule or lambda to move to."""

    start: Start
    tuning: LambdaChoice
    steps: tuple[float | str, ...] = ()

    @property
    def fdr(self) -> float | None:
        """That of a selection."""
        return self.start.fdr if isinstance(self.start, Selection) else None

    def for_resample(self, seed: int | None, n_units: int) -> "Procedure":
        """The same on other rows, which get folds of their own."""
        cv = None if self.tuning.cv is None else min(self.tuning.n_folds, n_units)
        return replace(self, tuning=replace(self.tuning, cv=cv, seed=seed))


class ProcedureResult:
    """A procedure carried out on a sample."""

    def __init__(self, sample: Sample, procedure: Procedure, runner: Runner) -> None:
        self.runner = runner
        self.procedure = replace(procedure, steps=())
        self.leaderboard: pd.DataFrame | None = None
        self.tests: pd.DataFrame | None = None
        self._cvs: dict[tuple[bool, bool], CrossValidation] = {}
        self._tuning, start = procedure.tuning, procedure.start
        with one_blas_thread:
            if isinstance(start, Selection):
                start, self.tests = start.narrowed(sample, runner)
            self.sample = with_parameter(sample, start.candidates[0], procedure.tuning, runner)
            if isinstance(start, Search):
                for options in start.candidates:
                    self._cv_for(options)
                self.tuned, self.leaderboard = run_search(start, self._cvs, runner)
            else:
                trace = first_path if self.tests is None else inclusive_path
                self.tuned = trace(self._cv_for(start), start, runner)
        for step in procedure.steps:
            self._take(step)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cvs": {}}

    def _cv_for(self, options: PathOptions) -> CrossValidation:
        key = (options.standardize, options.center)
        if key not in self._cvs:
            self._cvs[key] = CrossValidation(self.sample, options, self._tuning, self.runner)
        return self._cvs[key]

    @property
    def cv(self) -> CrossValidation:
        return self._cv_for(self.tuned.options)

    def _take(self, step: float | str) -> None:
        with one_blas_thread:
            if step == ADAPTIVE and not self._tuning.holds_out and self._tuning.rule not in CRITERIA:
                self._add_folds()
            tuned: TunedPath = self.tuned
            self.tuned = adaptive_path(self.cv, tuned, self.runner) if step == ADAPTIVE else tuned.at(self.cv, step)
        self.procedure = replace(self.procedure, steps=(*self.procedure.steps, step))

    def _add_folds(self) -> None:
        """So that a fit which was given its lambda can be tuned from here on."""
        first, n_folds = self.tuned, min(DEFAULT_FOLDS, self.sample.rows.sampling.n_independent)
        self._tuning, self._cvs = replace(self._tuning, lam=first.lam, cv=n_folds), {}
        self.tuned = first_path(self._cv_for(first.options), first.options, self.runner)
        self._tuning, self._cvs = replace(self._tuning, lam=None), {}

    def then(self, step: float | str) -> "ProcedureResult":
        """A new run that goes one step further."""
        further = object.__new__(ProcedureResult)
        vars(further).update(vars(self))
        further._take(step)
        return further

    def parts(self, solution: Path) -> Iterator[tuple[int, Array]]:
        """Each effect that is in, with its part of η. The intercept and the adjusters are effect −1."""
        index, matrix = self.sample.design.index, self.cv.matrix
        coefficients = solution.coefficients.toarray().reshape(-1, matrix.n_columns)
        for block in np.unique(index.block_of_column[coefficients.any(axis=0)]).tolist():
            curves = coefficients[:, index.span(block)] @ matrix.take(index.span(block))
            if curves[0].any():
                yield index.main_of(block), curves[0]
            if curves[1:].any():
                yield index.interaction_of(block), np.einsum("ki,ki->i", curves[1:], matrix.exposure)

    def sizes(self, solution: Path) -> tuple[Array, Array]:
        """η without the offset, and the SD over the rows of each effect's part of it."""
        weight = self.cv.outcome.shares
        eta, sizes = np.zeros(len(weight)), np.zeros(len(self.sample.design.effects) + 1)
        for effect, part in self.parts(solution):
            eta += part
            sizes[effect] = np.sqrt(weight @ (part - weight @ part) ** 2)
        return eta, sizes[:-1]

    def standardised_sizes(self, solution: Path) -> Array:
        """By `Design.effects`, in standard errors of one coefficient; infinite where unpenalised."""
        eta, sizes = self.sizes(solution)
        design, outcome, penalty = self.sample.design, self.sample.rows.outcome, self.tuned.penalties[0]
        weights = design.index.by_effect(penalty.main, penalty.interaction)
        sizes[(sizes > 0) & ((weights == 0) | (solution.lambdas[0] == 0))] = np.inf
        return sizes / max(design.family.derivatives(outcome, eta).standard_error(outcome), 1e-100)

    def solution(self) -> Path:
        with one_blas_thread:
            return self.tuned.solution(self.cv)
