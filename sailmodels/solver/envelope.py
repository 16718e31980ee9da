"""Where Q has several minima, a path may find one late. Then its solutions are tried at each other's lambdas."""

import numpy as np

from sailmodels._types import Array

from .kernels.rivals import add_penalties
from .layout import Layout, Penalty
from .loss import Loss
from .path import Path
from .path_solver import COMPLETE, SEPARATION, PathSolver

# As shares of the null model's Q: a rival that is lower by the first is followed, while it is lower by the second.
_BEATEN, _LOWER = 2e-4, 1e-5
_SEQUEL = np.array([0.9, 0.8])
_RISES = np.geomspace(1, 100, 100)


def objectives(loss: Loss, layout: Layout, path: Path, lambdas: Array) -> Array:
    """Q, (solutions, lambdas)."""
    points, blocks = path.points, layout.blocks
    found = np.repeat((1 - path.deviance_ratio[:, None]) * loss.null_loss, len(lambdas), axis=1)
    groups, ends = layout.group_of_position[points.indices], points.indptr.astype(np.int64)
    lambdas = np.array(lambdas, float)
    add_penalties(groups, points.data, ends, layout.penalty_kinds, blocks.weight, blocks.concavity, lambdas, found)
    return found


def lower_envelope(solver: PathSolver, path: Path, tol: float, max_terms: int | None) -> Path:
    """Where one solution beats another at the latter's λ, follow its minimum from there for as long as it is lower."""
    loss, layout, lambdas = solver.loss, solver.layout, path.lambdas
    if layout.is_convex or len(path) < 2:
        return path
    rivals, lowest = objectives(loss, layout, path, lambdas), path.objective.copy()
    pieces, sources = [path], [(0, row) for row in range(len(path))]  # Each λ's solution, as a piece and a row of it.
    while (is_beaten := rivals.min(axis=0) < lowest - _BEATEN * loss.null_loss).any():
        first = int(np.flatnonzero(is_beaten)[-1])
        rival = int(rivals[:, first].argmin())
        rivals[rival, first] = np.inf  # It is not tried twice, though max_terms may refuse it.
        walk = np.arange(first, -1, -1) if rival > first else np.arange(first, len(path))
        point, ceiling = pieces[sources[rival][0]].point(sources[rival][1]), lowest[walk] - _LOWER * loss.null_loss
        piece = solver.undercut(point, lambdas[walk], ceiling, tol, max_terms)
        walk = walk[: len(piece)]
        lowest[walk], rivals[walk] = piece.objective, objectives(loss, layout, piece, lambdas)
        for row, index in enumerate(walk.tolist()):
            sources[index] = len(pieces), row
        pieces.append(piece)
    if len(pieces) == 1:
        return path
    starts = np.cumsum([0, *map(len, pieces)])
    joined = Path.joined(pieces, path.stop_reason)
    rows = np.array([starts[piece] + row for piece, row in sources])
    if path.stop_reason == SEPARATION and not path.separated[0]:  # It may now come sooner.
        rows = rows[np.cumsum(joined.separated[rows]) - joined.separated[rows] == 0]
    return joined.take(rows)


def lower_envelope_with_sequel(solver: PathSolver, path: Path, tol: float, max_terms: int | None) -> Path:
    """For a path whose last λ matters. The solver goes a little beyond it, to find what a longer path would."""
    if solver.layout.is_convex or path.stop_reason != COMPLETE or not path.lambdas[-1]:
        return lower_envelope(solver, path, tol, max_terms)
    longer = Path.joined([path, solver.follow(path.lambdas[-1] * _SEQUEL, tol, max_terms)], COMPLETE)
    lowest = lower_envelope(solver, longer, tol, max_terms)
    return path if lowest is longer else lowest.take(np.arange(len(path)))


def first_lambda(solver: PathSolver, tol: float) -> float:
    """λmax. The null model is stationary down to `solver.lambda_max`, but another minimum may be lower before that."""
    lam = solver.lambda_max
    if solver.layout.is_convex or not lam:
        return lam
    loss, null, null_objective = solver.loss, solver.point, solver.objective
    ceiling, start = np.array([null_objective - _LOWER * loss.null_loss]), null
    while len(lower := solver.undercut(start, np.array([lam]), ceiling, tol, None)) or start is not null:
        start = lower.point(0) if len(lower) else null
        if len(lower):  # Go to where it ties with the null model, as Dinkelbach (1967) does.
            lambdas = lam * _RISES
            lam = float(np.interp(null_objective, objectives(loss, solver.layout, lower, lambdas)[0], lambdas))
    solver.restart(lam, null)
    return lam


def solve_at(loss: Loss, penalty: Penalty, path: Path, lam: float, tol: float, max_sweeps: int) -> Path:
    """At one of the path's own lambdas, its solution is only polished, since that is the one that was scored."""
    layout, start = Layout(loss.matrix, penalty), path.start_for(lam)
    is_new = start is None or start[0] > lam * (1 + 1e-12)
    if is_new and start is not None and not layout.is_convex:
        best = int(objectives(loss, layout, path, np.array([lam])).argmin())
        start = path.lambdas[best], path.point(best)
    return PathSolver(loss, penalty, max_sweeps, start, escapes=is_new).follow(np.array([lam]), tol)
