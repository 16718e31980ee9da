"""What a training fold never saw: a rare level, or any variation in a term."""

import numpy as np

from sailmodels._types import Array
from sailmodels.design.orthonormal import independent_columns
from sailmodels.solver.blocks import FIRST_TERM
from sailmodels.solver.columns import Columns, row_chunks

from .folds import Fold


def without_unpredictable(folds: list[Fold], matrix: Columns, is_free: Array) -> list[Fold]:
    """Leave unscored the rows that a fold cannot predict: those with an unpenalised level that it never saw."""
    if not folds or is_free.sum() == 1:
        return folds
    free = matrix.take(np.flatnonzero(is_free))
    free /= np.maximum(np.linalg.norm(free, axis=1, keepdims=True), 1e-300)
    total, scored = free @ free.T, []
    for train, test in folds:
        unseen = free[:, train == 0]
        strengths, directions = np.linalg.eigh(total - unseen @ unseen.T)
        is_outside = (np.abs(directions[:, strengths < 1e-11].T @ free[:, test]) > 1e-4).any(axis=0)
        scored.append(Fold(train, test[~is_outside]))
    return scored if sum(len(fold.test) > 0 for fold in scored) > 1 else folds


def constant_blocks(matrix: Columns, rows: Array) -> Array:
    """The terms that vary, but not within these rows."""
    suspects = FIRST_TERM + np.flatnonzero(matrix.width[FIRST_TERM:])
    for count in (6, 60, 600):  # A few rows clear most terms, though not a rare allele.
        some = rows[:: max(len(rows) // count, 1)]
        parts = (matrix.take(matrix.start[suspects[part]], some) for part in row_chunks(len(suspects), len(some)))
        suspects = suspects[np.concatenate([np.empty(0, bool), *(np.ptp(part, axis=1) == 0 for part in parts)])]
    return np.array([own for own in suspects.tolist() if not np.ptp(matrix.block(own)[:, rows], axis=1).any()], int)


def short_blocks(matrix: Columns, blocks: Array, fold: Fold) -> Array:
    """Which of some unpenalised blocks lose rank in a fold. That can only be where rows were left unscored."""

    def is_short(block: int) -> bool:
        columns = np.append(0, matrix.start[block] + np.arange(matrix.width[block]))
        return not independent_columns(matrix.take(columns, np.flatnonzero(fold.train)).T).all()

    return np.array([] if fold.tests_all_other_rows else [block for block in blocks if is_short(block)], int)
