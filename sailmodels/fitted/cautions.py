"""The warnings that a finished run calls for."""

from sailmodels.design.design import Design
from sailmodels.errors import ConvergenceWarning, DataWarning, SailWarning, SeparationWarning, counted, listing, warn
from sailmodels.families.grouped_times import REMEDY, doubt_of_ties
from sailmodels.solver.path import Path
from sailmodels.solver.path_solver import SEPARATION
from sailmodels.tuning.procedure import ProcedureResult

from .contributions import outliers
from .estimand import show


def warn_of_solution(run: ProcedureResult, solution: Path, is_new: bool) -> None:
    """`is_new` says that its path has just been warned of."""
    if solution.separated[0] and not (is_new and run.tuned.paths[0].separated.any()):
        _warn_of_separation(solution, run.sample.design)
    elif not solution.converged[0] and not solution.separated[0]:
        warn(
            f"The fit at lambda {solution.lambdas[0]:.4g} did not converge: its optimality violation is "
            f"{solution.violation[0]:.2g}. Raise max_iter.",
            ConvergenceWarning,
        )
    if run.tuned.options.max_terms is not None and solution.lambdas[0] < run.tuned.paths[0].lambdas[-1]:
        warn(
            f"Lambda {solution.lambdas[0]:.4g} lies beyond the path, so max_terms does not bound this fit.", SailWarning
        )


def warn_of_ties(run: ProcedureResult, solution: Path) -> None:
    design, outcome = run.sample.design, run.sample.rows.outcome
    if design.family.has_time and (doubt := doubt_of_ties(design.family, outcome, run.sizes(solution)[0])):
        warn(f"{design.roles['time'].label!r} is coarse. {doubt} {REMEDY}", DataWarning)


def warn_of_outliers(run: ProcedureResult, solution: Path) -> None:
    design, rows = run.sample.design, run.sample.rows
    found = outliers(run, solution, run.sizes(solution)[0])
    for row in dict.fromkeys(outlier.row for outlier in found):
        effects = [outlier.effect for outlier in found if outlier.row == row]
        names = design.variables_of(map(design.index.block_of, effects))
        values = ", ".join(f"{name} is {show(rows.values[name][row])}" for name in names[:3])
        warn(
            f"One row makes most of {listing(design.effects[effect] for effect in effects)}: the row "
            f"{show(rows.index[rows.source[row]])}, where {values}. Its part there is over twice the whole range of "
            "the other rows' predictions, so sizes and plots describe that row. Check the value; or transform or clip "
            "the column.",
            DataWarning,
        )


def warn_of_paths(run: ProcedureResult) -> None:
    whole, *folds = run.tuned.paths
    # With more columns than rows every path separates in the end. That is no news if tuning stops well short of it.
    is_wide = run.sample.rows.outcome.n_people < run.cv.matrix.n_expanded
    is_harmless = (
        is_wide and run.tuned.scores is not None and run.tuned.lam > 2 * whole.lambdas[whole.separated.argmax()]
    )
    if whole.separated.any() and not is_harmless:
        _warn_of_separation(whole, run.sample.design, whole.separated[0] and run.tuned.options.lambdas is None)
    failed = whole.lambdas[~whole.converged & ~whole.separated]
    in_folds = sum(bool((~fold.converged & ~fold.separated).any()) for fold in folds)
    if len(failed) or in_folds:
        where = [f"at {len(failed)} of {len(whole)} lambdas"] * bool(len(failed)) + [
            f"in {counted(in_folds, 'fold')}"
        ] * bool(in_folds)
        warn(
            f"The solver did not converge {' and '.join(where)}. Those fits are kept, and flagged in `converged`. "
            "Raise max_iter or tol.",
            ConvergenceWarning,
        )
    blocks = sorted({int(block) for constant in run.cv.constant_blocks for block in constant})
    if blocks and not run.tuned.n_adaptive:
        labels = listing(run.sample.design.blocks[block][0].label for block in blocks)
        warn(
            f"The term {labels} is constant in a training fold, and stays zero there. Very few rows inform it.",
            DataWarning,
        )


def _warn_of_separation(path: Path, design: Design, is_from_the_start: bool = False) -> None:
    lam = path.lambdas[path.separated.argmax()]
    if is_from_the_start and design.adjuster_labels:
        message = (
            f"Separation: the adjusters {listing(design.adjuster_labels)}, or other unpenalised terms, predict some "
            "rows perfectly. Their coefficients are infinite, and only shown as large. Merge such levels."
        )
    else:
        ending = "The path ends there" if path.stop_reason == SEPARATION else "Coefficients from there on mean little"
        message = (
            f"Separation at lambda {lam:.4g}: some rows are predicted perfectly. {ending}. Use a larger lambda, or "
            "merge or remove the terms that split the outcome."
        )
    warn(message, SeparationWarning)
