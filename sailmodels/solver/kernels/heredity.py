"""How τ follows from βE, θ and γ, and the derivatives of that."""

from sailmodels._types import Array
from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.vectors import is_zero
from sailmodels.solver.blocks import EXPOSURE

from .structures import NONE, STRONG, Blocks, Scratch


@kernel
def has_gamma(blocks: Blocks, j: int, point: Array) -> bool:
    group = len(blocks.width) + j
    return blocks.heredity[j] != NONE and not is_zero(point, blocks.start[group], blocks.size[group])


@kernel
def tau_per_gamma(blocks: Blocks, j: int, k: int, a: int, point: Array) -> float:
    """∂τ/∂γ for exposure column k and column a of term j: βE·θ if strong, βE·anchor + θ if weak."""
    beta, at = point[blocks.start[EXPOSURE] + k], blocks.start[j] + a
    return beta * point[at] if blocks.heredity[j] == STRONG else beta * blocks.anchor[at] + point[at]


@kernel
def tau_per_beta(blocks: Blocks, j: int, k: int, a: int, point: Array) -> float:
    """∂τ/∂βE for exposure column k and column a of term j."""
    gamma, at = blocks.start[len(blocks.width) + j], blocks.start[j] + a
    return point[gamma] * point[at] if blocks.heredity[j] == STRONG else point[gamma + k] * blocks.anchor[at]


@kernel
def derive_tau(blocks: Blocks, j: int, point: Array) -> None:
    if blocks.heredity[j] == NONE:
        return
    width, gamma = blocks.width[j], blocks.start[len(blocks.width) + j]
    for k in range(blocks.levels[j] - 1):
        multiple = point[gamma if blocks.heredity[j] == STRONG else gamma + k]
        for a in range(width):
            point[blocks.start[j] + (k + 1) * width + a] = multiple * tau_per_gamma(blocks, j, k, a, point)


@kernel
def follow_valley(blocks: Blocks, j: int, point: Array, saved: Array, direction: Array, length: float) -> None:
    """After a straight step, take the θ that brings both θ and τ closest to their own straight lines.

    Where γ is large the loss has a narrow, curved valley of constant τ, which a straight step in θ and γ leaves.
    """
    width, at, gamma = blocks.width[j], blocks.start[j], blocks.start[len(blocks.width) + j]
    for a in range(width):
        miss, weight = 0.0, 1.0
        for k in range(blocks.levels[j] - 1):
            multiple = point[gamma if blocks.heredity[j] == STRONG else gamma + k]
            slope = multiple * point[blocks.start[EXPOSURE] + k] if blocks.heredity[j] == STRONG else multiple
            tau = at + (k + 1) * width + a
            miss += slope * (saved[tau] + length * direction[tau] - multiple * tau_per_gamma(blocks, j, k, a, point))
            weight += slope * slope
        point[at + a] += miss / weight


@kernel
def follow_tau(blocks: Blocks, j: int, point: Array, saved: Array, direction: Array, length: float) -> None:
    """After a straight step, take the unpenalised γ that brings τ closest to its own straight line.

    Where ∂τ/∂γ passes through 0, γ passes through infinity, which no step in γ itself can do.
    """
    width, gamma = blocks.width[j], blocks.start[len(blocks.width) + j]
    along = size = 0.0
    for k in range(blocks.levels[j] - 1):
        if blocks.heredity[j] != STRONG:
            along = size = 0.0
        for a in range(width):
            tau, slope = blocks.start[j] + (k + 1) * width + a, tau_per_gamma(blocks, j, k, a, point)
            along += slope * (saved[tau] + length * direction[tau])
            size += slope * slope
        if size > 0:
            point[gamma if blocks.heredity[j] == STRONG else gamma + k] = along / size


@kernel
def pull_back(blocks: Blocks, j: int, group: int, point: Array, scratch: Scratch) -> tuple[int, int]:
    """Apply the chain rule from block j's linear coefficients to one of its two groups.

    Each coefficient a in the returned range depends on just one of the group's variables, variable[a], with
    derivative slope[a]. scratch.pulled gets −∇L in the group, from scratch.gradient.
    """
    width, strong = blocks.width[j], blocks.heredity[j] == STRONG
    variable, slope, pulled = scratch.variable, scratch.slope, scratch.pulled
    low = 0 if group == j else 1
    high = 1 if group == j and not has_gamma(blocks, j, point) else blocks.levels[j]
    gamma = blocks.start[len(blocks.width) + j]
    for a in range(blocks.size[group]):
        pulled[a] = 0.0
    for k in range(low, high):
        for a in range(width):
            if k == 0:
                index, derivative = a, 1.0
            elif blocks.heredity[j] == NONE:
                index, derivative = (k - 1) * width + a, 1.0
            elif group != j:
                index, derivative = 0 if strong else k - 1, tau_per_gamma(blocks, j, k - 1, a, point)
            elif strong:
                index, derivative = a, point[gamma] * point[blocks.start[EXPOSURE] + k - 1]
            else:
                index, derivative = a, point[gamma + k - 1]
            variable[k * width + a], slope[k * width + a] = index, derivative
            pulled[index] += derivative * scratch.gradient[k * width + a]
    return low * width, high * width
