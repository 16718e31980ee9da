"""Allocates what the kernels work in."""

import numpy as np

from sailmodels._types import Array
from sailmodels.families.gaussian import GAUSSIAN
from sailmodels.families.response import Response
from sailmodels.solver.blocks import EXPOSURE

from .kernels.extrapolation import DEPTH
from .kernels.leaps import N_RATIOS
from .kernels.structures import (
    CONTROL,
    Anchor,
    Curvature,
    Data,
    History,
    Iterate,
    Leap,
    Records,
    Scratch,
    State,
    WholePass,
    WorkingSet,
)
from .layout import Layout


def new_state(data: Data, response: Response, layout: Layout, intercept: float, has_means: bool) -> State:
    """A state at the model with the intercept alone."""
    blocks, size, has_gram = layout.blocks, layout.size, len(data.gram) > 0
    n_rows, n_anchored = (0, data.columns.shape[1]) if has_gram else (len(response.y), 0)
    n_blocks, n_exposure = len(blocks.width), blocks.width[EXPOSURE]
    length = layout.n_linear if has_gram else n_rows
    n_etas = 0 if response.family == GAUSSIAN and not has_gram else length
    fit = Iterate(np.zeros(size), _aligned(np.full(n_etas, intercept)), _aligned(np.zeros(length)))
    if not n_etas:
        fit.residual[:] = response.weight * (response.y - intercept)
    fit.point[0] = intercept
    anchor = Anchor(
        point=np.zeros(size * has_gram),
        gradient=np.zeros(length * has_gram),
        eta=np.zeros(n_anchored),
        vectors=np.empty((2, length * has_gram)),
    )
    if has_gram and not n_anchored:  # Least squares: `y` holds the columns' products with the outcome.
        fit.residual[:] = anchor.gradient[:] = response.y

    span = blocks.width * blocks.levels
    room = max(int(span.max()), DEPTH)
    curvature = Curvature(
        weight=_aligned(response.weight[:n_rows]),
        latest=np.empty(n_rows),
        hessians=np.empty((span**2).sum()),
        start=np.cumsum(span**2) - span**2,
        ready=np.zeros(n_blocks, np.int64),
        means=np.zeros(layout.n_linear * (has_means and not has_gram)),
    )
    working = WorkingSet(
        np.zeros(2 * n_blocks, bool), np.zeros(2 * n_blocks), np.empty(n_blocks, np.int64), np.empty(size, np.int64)
    )
    is_whole = len(data.columns) > 0 and not len(data.cache.slot)
    n_listed = (len(data.columns) + 3) * is_whole
    whole = WholePass(
        rows=np.zeros((n_exposure + 3, data.columns.shape[1] * is_whole)),
        listed=np.zeros(n_listed, np.int64),
        by_level=np.zeros((n_exposure + 2, n_listed)),
        products=np.empty(layout.n_linear * is_whole),
    )
    scratch = Scratch(
        gradient=np.zeros(room),
        before=np.empty(room),
        change=np.empty(room),
        variable=np.empty(room, np.int64),
        slope=np.empty(room),
        pulled=np.empty(room),
        vectors=np.empty((3, room)),
        matrix=np.empty((room, room)),
        factor=np.empty((room, room)),
        row=np.empty((2, n_rows)),
        eta=np.empty((n_exposure, length)),
        residual=np.empty((n_exposure, length)),
    )
    history = History(
        saved=Iterate(np.zeros(size), np.empty(n_etas), np.empty(length)),
        direction=np.zeros(size),
        previous=np.zeros(size),
        outputs=np.empty((DEPTH, size)),
        steps=np.empty((DEPTH, size)),
        products=np.empty((DEPTH, DEPTH)),
    )
    leap = _new_leap(room, n_exposure, n_blocks)
    return State(fit, curvature, anchor, working, scratch, whole, history, leap, np.zeros(1, CONTROL)[0])


def _new_leap(room: int, n_exposure: int, n_blocks: int) -> Leap:
    return Leap(
        block=np.zeros(room),
        gamma=np.zeros(n_exposure),
        beta=np.zeros(n_exposure),
        gains=np.zeros(n_blocks),
        steepness=np.zeros(n_blocks),
        linear=np.zeros(room),
        exposure_linear=np.zeros(n_exposure),
        side=np.zeros(n_exposure),
        vectors=np.zeros((3, room)),
        products=np.zeros((3, 4)),
        ratios=np.zeros(N_RATIOS + 1),
        prices=np.zeros(N_RATIOS + 1),
        lengths=np.zeros(N_RATIOS + 1),
    )


def new_records(ceiling: Array, size: int) -> Records:
    n_lambdas = len(ceiling)
    capacity = min(n_lambdas * size, 200_000) + size
    loss, objective, violation = np.empty((3, n_lambdas))
    counts, separated = np.zeros(n_lambdas, np.int64), np.zeros(n_lambdas, bool)
    positions, values = np.empty(capacity, np.int64), np.empty(capacity)
    return Records(positions, values, counts, loss, objective, violation, separated, ceiling)


def _aligned(values: Array) -> Array:
    """A copy that begins at a cache line, so that no vector store spans two."""
    room = np.empty(len(values) + 8)
    first = -room.ctypes.data % 64 // 8
    room[first : first + len(values)] = values
    return room[first : first + len(values)]
