"""The penalty on a group's norm h, given its threshold t = λ·weight, and the optimality violation."""

from sailmodels._types import Array
from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.vectors import norm
from sailmodels.solver.blocks import FIRST_TERM

from .structures import LASSO, MCP, NONE, SCAD, Blocks


@kernel
def penalty_of(blocks: Blocks, group: int) -> int:
    """MCP and SCAD apply to θ and to a free τ. βE and γ keep the lasso."""
    is_concave = group >= FIRST_TERM and (
        group < len(blocks.width) or blocks.heredity[group - len(blocks.width)] == NONE
    )
    return blocks.penalty if is_concave else LASSO


@kernel
def penalty_value(penalty: int, concavity: float, t: float, h: float) -> float:
    flat_from = concavity * t
    if penalty == MCP:
        return t * h - h * h / (2 * concavity) if h < flat_from else flat_from * t / 2
    if penalty == SCAD and h > t:
        h = min(h, flat_from)
        return (2 * flat_from * h - h * h - t * t) / (2 * (concavity - 1))
    return t * h


@kernel
def penalty_slope(penalty: int, concavity: float, t: float, h: float) -> float:
    """The threshold of the group lasso that touches the penalty from above at h."""
    if penalty == MCP:
        return max(t - h / concavity, 0.0)
    if penalty == SCAD and h > t:
        return max(concavity * t - h, 0.0) / (concavity - 1)
    return t


@kernel
def local_threshold(blocks: Blocks, group: int, point: Array, lam: float) -> float:
    h = norm(point, blocks.start[group], blocks.size[group])
    return penalty_slope(penalty_of(blocks, group), blocks.concavity, lam * blocks.weight[group], h)


@kernel
def violation(blocks: Blocks, group: int, point: Array, pulled: Array, lam: float, unit: float) -> float:
    """The distance from 0 to the group's subdifferential, over its threshold. `pulled` is −∇L in the group."""
    start, size, t = blocks.start[group], blocks.size[group], lam * blocks.weight[group]
    h = norm(point, start, size)
    if h == 0:
        distance = max(norm(pulled, 0, size) - t, 0.0)
    else:
        shrink = penalty_slope(penalty_of(blocks, group), blocks.concavity, t, h) / h
        distance = 0.0
        for a in range(size):
            distance += (pulled[a] - shrink * point[start + a]) ** 2
        distance **= 0.5
    return distance / (t if t > 0 else unit)
