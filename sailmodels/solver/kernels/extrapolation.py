"""Directions that skip ahead: Anderson's over recent sweeps, and the path's own over recent lambdas."""

from typing import Any

from sailmodels._types import Array
from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.vectors import dot

from .steps import cholesky, cholesky_solve
from .structures import History, Scratch

DEPTH = 8
_PERIOD = 2


@kernel
def anderson(history: History, point: Array, positions: Array, control: Any, scratch: Scratch) -> bool:
    """Remember the last sweep. Now and then, point to the mix of recent sweeps whose steps best cancel.

    Steps are measured in the linear coefficients alone, since γ has other units.
    """
    slot = control.n_remembered % DEPTH
    control.n_remembered += 1
    count = min(control.n_remembered, DEPTH)
    for a in range(control.n_positions):
        history.outputs[slot, a] = point[positions[a]]
        history.steps[slot, a] = point[positions[a]] - history.saved.point[positions[a]]
    for other in range(count):
        product = dot(history.steps[slot][: control.n_linear], history.steps[other])
        history.products[slot, other] = history.products[other, slot] = product
    if count < 2 or control.n_remembered % _PERIOD:
        return False
    mix = scratch.pulled
    for other in range(count):
        mix[other] = 1.0
    cholesky(history.products, count, 1.0, 0.0, scratch.factor)
    cholesky_solve(scratch.factor, count, mix)
    total = 0.0
    for other in range(count):
        total += mix[other]
    if not total > 0:
        return False
    for a in range(control.n_positions):
        step = 0.0
        for other in range(count):
            step += mix[other] * (history.outputs[other, a] - history.outputs[slot, a])
        history.direction[positions[a]] = step / total
    return True


@kernel
def continue_path(history: History, point: Array, control: Any) -> bool:
    """Point along the line through the last two solutions, to where it meets the new λ."""
    gap = control.earlier_lam - control.last_lam
    ratio = (control.last_lam - control.lam) / gap if gap and control.earlier_lam and control.last_lam else 0.0
    for a in range(len(point)):
        history.direction[a] = ratio * (point[a] - history.previous[a])
        history.previous[a] = point[a]
    return 1e-3 < ratio < 2
