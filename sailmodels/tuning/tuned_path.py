"""One penalty's paths on the whole sample and on each fold, with their scores."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.solver.envelope import first_lambda, lower_envelope, lower_envelope_with_sequel, solve_at
from sailmodels.solver.layout import Layout, Penalty
from sailmodels.solver.path import Path
from sailmodels.solver.path_solver import COMPLETE, PathSolver

from .criteria import CRITERIA, best_by
from .cross_validation import CrossValidation
from .options import PathOptions
from .penalty import build_penalty, divided_by_sizes
from .refinement import refined
from .scores import Scores
from .screening import screened

POLISHED_TOL = 1e-6
_FEW_COLUMNS = 500
_LONG_GRID = np.geomspace(1, 1e-5, 40)
_PATIENCE = 0.15  # The share of the lambdas that a path goes past its best before it may stop.


@dataclass(frozen=True)
class TunedPath:
    """`penalties` and `paths` line up with `CrossValidation.losses`. `choice` is a rule, or a lambda."""

    options: PathOptions
    penalties: list[Penalty]
    paths: list[Path]
    scores: Scores | None
    choice: float | str
    n_adaptive: int
    refinement: str = ""  # What the search did after the adaptive step, if anything.
    is_screened: bool = False
    by_criterion: float | None = None  # The lambda, where `choice` is an information criterion.
    keeps_all: bool = False  # A criterion may only choose among the solutions with the most effects.

    @property
    def lam(self) -> float:
        return self._chosen(self.scores)

    @property
    def position(self) -> int:
        """Of the lambda on the path that is nearest to the chosen one."""
        return int(np.abs(self.paths[0].lambdas - self.lam).argmin())

    def at(self, cv: CrossValidation, choice: float | str) -> "TunedPath":
        if choice not in CRITERIA:
            return replace(self, choice=choice, by_criterion=None)
        path, layout = self.paths[0], Layout(cv.matrix, self.penalties[0])
        sizes = np.array([np.count_nonzero(layout.norms(path.point(row))) * self.keeps_all for row in range(len(path))])
        lam = best_by(str(choice), cv.losses[0], layout, path, sizes == sizes.max())
        return replace(self, choice=choice, by_criterion=lam)

    def _chosen(self, scores: Scores | None) -> float:
        if not isinstance(self.choice, str):
            return self.choice
        if self.by_criterion is not None:
            return self.by_criterion
        assert scores is not None
        return float(self.paths[0].lambdas[scores.best(self.choice)])

    def solution(self, cv: CrossValidation, fit: int = 0) -> Path:
        """The solution at the chosen lambda: polished for the whole sample, and for a fold chosen by the others."""
        lam = self._chosen(self.scores.without(fit - 1) if fit and self.scores else self.scores)
        tol = self.options.tol if fit else min(self.options.tol, POLISHED_TOL)
        solution = solve_at(cv.losses[fit], self.penalties[fit], self.paths[fit], lam, tol, self.options.max_iter)
        return replace(solution, separated=solution.separated | self.paths[fit].separated[0])


def first_path(cv: CrossValidation, options: PathOptions, runner: Runner, stops_when_worse: bool = False) -> TunedPath:
    penalty = build_penalty(cv.design, cv.coordinates, options)
    penalties = [cv.penalty_for(fit, penalty) for fit in range(len(cv.losses))]
    return _fit(cv, options, penalties, 0, runner, stops_when_worse)


def inclusive_path(cv: CrossValidation, options: PathOptions, runner: Runner) -> TunedPath:
    """For a model whose effects are all wanted. It goes on until even the faintest is in."""
    largest = first_path(cv, replace(options, n_lambdas=1), runner).paths[0].lambdas[0]
    tuned = first_path(cv, replace(options, lambdas=tuple((largest * _LONG_GRID).tolist())), runner)
    return replace(tuned, keeps_all=True).at(cv, tuned.choice)


def adaptive_path(cv: CrossValidation, first: TunedPath, runner: Runner, stops_when_worse: bool = False) -> TunedPath:
    """Each fold takes its weights from its own first fit, so that no held-out outcome shapes them."""
    solutions = runner.in_threads(partial(first.solution, cv), range(len(first.penalties)), cv.matrix.n_rows)
    penalties = [
        divided_by_sizes(penalty, *Layout(cv.matrix, penalty).norms(solution.point(0)))
        for penalty, solution in zip(first.penalties, solutions)
    ]
    tuned = _fit(cv, first.options, penalties, first.n_adaptive + 1, runner, stops_when_worse)
    return replace(tuned, refinement=first.refinement)


def refined_path(cv: CrossValidation, earlier: TunedPath, reopens: bool) -> TunedPath:
    penalties = [refined(cv, fit, earlier.options, earlier.solution(cv, fit), reopens) for fit in range(len(cv.losses))]
    tuned = _fit(cv, earlier.options, penalties, earlier.n_adaptive, Runner(), stops_when_worse=True)
    return replace(tuned, refinement="reopened" if reopens else "pruned" if earlier.refinement else "resmoothed")


def screened_path(cv: CrossValidation, earlier: TunedPath) -> TunedPath:
    penalties = [screened(cv, fit, own, earlier.solution(cv, fit)) for fit, own in enumerate(earlier.penalties)]
    tuned = _fit(cv, earlier.options, penalties, earlier.n_adaptive, Runner(), stops_when_worse=True)
    return replace(tuned, refinement=earlier.refinement, is_screened=True)


@dataclass(frozen=True)
class _Plan:
    cv: CrossValidation
    options: PathOptions
    penalties: list[Penalty]
    lambdas: Array

    @property
    def is_given(self) -> bool:
        """Whether the user said where the path ends."""
        return self.options.lambdas is not None or self.cv.tuning.lam is not None

    def solver(self, fit: int) -> PathSolver:
        return PathSolver(self.cv.losses[fit], self.penalties[fit], self.options.max_iter)

    def follow(self, solver: PathSolver, fit: int, lambdas: Array) -> Path:
        return solver.follow(lambdas, self.options.tol, None if fit else self.options.max_terms, not self.is_given)

    def finish(self, solver: PathSolver, fit: int, path: Path, deviance: Array | None = None) -> tuple[Path, Array]:
        """The path at its lowest, and its held-out deviance. `deviance` is that of the path as it is, if known."""
        lower = lower_envelope_with_sequel if self.is_given else lower_envelope
        lowest = lower(solver, path, self.options.tol, None if fit else self.options.max_terms)
        return lowest, self.cv.held_out_deviance(fit, lowest) if deviance is None or lowest is not path else deviance


def _fit(
    cv: CrossValidation,
    options: PathOptions,
    penalties: list[Penalty],
    n_adaptive: int,
    runner: Runner,
    stops_when_worse: bool,
) -> TunedPath:
    whole = PathSolver(cv.losses[0], penalties[0], options.max_iter)
    if n_adaptive and not whole.layout.blocks.weight.any():
        penalties = [penalties[0]] * len(penalties)  # Nothing was selected, so it is that model which is scored.
    is_wide = cv.outcome.n_people < whole.layout.n_linear
    plan = _Plan(cv, options, penalties, _grid(whole, options, cv.tuning.lam, is_wide and not n_adaptive))
    has_cheap_tail = cv.family.is_least_squares and whole.layout.n_linear <= min(cv.outcome.n_people, _FEW_COLUMNS)
    if stops_when_worse and not (has_cheap_tail and whole.layout.is_convex):
        traced = _trace_in_rounds(plan, whole, runner)
    elif cv.folds and options.max_terms is None:
        traced = runner.map(_trace, plan, range(len(penalties)), "Cross-validation")
    else:  # The folds need go no further than max_terms lets the whole sample.
        traced = [_trace_whole(plan, whole, runner)]
        if cv.folds:
            shorter = replace(plan, lambdas=traced[0][0].lambdas)
            traced += runner.map(_trace, shorter, range(1, len(penalties)), "Cross-validation")
    paths, deviances = map(list, zip(*traced))
    return TunedPath(options, penalties, paths, cv.scores(deviances), cv.tuning.choice, n_adaptive).at(
        cv, cv.tuning.choice
    )


def _grid(solver: PathSolver, options: PathOptions, lam: float | None, is_short: bool) -> Array:
    if options.lambdas is not None:
        return np.array(options.lambdas)
    ratio = options.lambda_min_ratio or (1e-2 if is_short else 1e-4)
    # Where nothing can enter, every positive lambda gives the same fit.
    largest = first_lambda(solver, options.tol)
    grid = largest * np.geomspace(1, ratio, options.n_lambdas) if largest else np.ones(1)
    return grid if lam is None else np.append(grid[grid > lam * (1 + 1e-12)], lam)


def _trace(plan: _Plan, fit: int) -> tuple[Path, Array]:
    solver = plan.solver(fit)
    return plan.finish(solver, fit, plan.follow(solver, fit, plan.lambdas))


def _trace_whole(plan: _Plan, solver: PathSolver, runner: Runner) -> tuple[Path, Array]:
    with runner.bar(len(plan.lambdas), "Path") as advance:
        solver.on_progress = advance
        path = plan.follow(solver, 0, plan.lambdas)
    solver.on_progress = lambda n_solved: None
    return plan.finish(solver, 0, path)


def _trace_in_rounds(plan: _Plan, whole: PathSolver, runner: Runner) -> list[tuple[Path, Array]]:
    """Take all fits down the path together, and leave off its costly tail once the error is clearly rising."""
    solvers, fits = {0: whole}, range(len(plan.penalties))
    pieces: list[list[tuple[Path, Array]]] = [[] for _ in fits]

    def advance(lambdas: Array, fit: int) -> None:
        if fit not in solvers:
            solvers[fit] = plan.solver(fit)
        if not pieces[fit] or pieces[fit][-1][0].stop_reason == COMPLETE:
            piece = plan.follow(solvers[fit], fit, lambdas)
            pieces[fit].append((piece, plan.cv.held_out_deviance(fit, piece)))

    reason, first, best, step, n_lambdas = COMPLETE, 0, 0, plan.cv.tuning.lambdas_per_round, len(plan.lambdas)
    while reason == COMPLETE and first < n_lambdas:
        # A look that comes too soon after the best so far could not stop the path.
        last = max(first + step, (int(best + _PATIENCE * n_lambdas) // step + 1) * step)
        runner.in_threads(partial(advance, plan.lambdas[first:last]), fits, plan.cv.matrix.n_rows)
        reason = pieces[0][-1][0].stop_reason
        deviances = [np.hstack([deviance for _, deviance in done]) for done in pieces]
        if reason == COMPLETE and (scores := plan.cv.scores(deviances)) is not None:
            best = scores.best("min")
            reason = "the held-out deviance was clearly rising" if _is_past_best(scores, n_lambdas) else reason
        first = last
    paths = [Path.joined([path for path, _ in done], reason) for done in pieces]
    return runner.in_threads(
        lambda fit: plan.finish(solvers[fit], fit, paths[fit], deviances[fit]), fits, plan.cv.matrix.n_rows
    )


def _is_past_best(scores: Scores, n_lambdas: int) -> bool:
    best, mean = scores.best("min"), scores.mean
    rise = scores.deviance[:, -1] - scores.deviance[:, best]
    return (
        _PATIENCE * n_lambdas < len(mean) - best
        and len(mean) < n_lambdas
        and mean[-1] - mean[best] > scores.standard_error(rise)
    )
