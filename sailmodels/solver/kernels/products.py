"""The three products with a block's columns. Only they tell rows from cross-products; E∘Ψ is never stored."""

from sailmodels._types import Array
from sailmodels.compiled.addresses import call_at
from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.vectors import add_rows, add_up, clear, dot_rows, multiply, take_step
from sailmodels.solver.blocks import FIRST_TERM

from .coded import CORRELATE, DECODE, MOVE
from .structures import ABSENT, Blocks, Curvature, Data, Scratch


@kernel
def _is_coded(data: Data, j: int) -> bool:
    return len(data.cache.slot) > 0 and data.cache.slot[j] != ABSENT


@kernel
def correlate(data: Data, blocks: Blocks, j: int, low: int, high: int, residual: Array, scratch: Scratch) -> None:
    """scratch.gradient = (Eₖ∘Ψⱼ)'·residual for the levels low ≤ k < high."""
    width, at, out = blocks.width[j], blocks.start[j], scratch.gradient
    if len(data.gram):
        for a in range(low * width, high * width):
            out[a] = residual[at + a]
        return
    if blocks.column[j] == ABSENT:
        for a in range(low * width, high * width):
            out[a] = data.cache.products[at + a]
    elif _is_coded(data, j):
        call_at(data.cache.kernel, (CORRELATE, data, j, high, out, residual, residual, residual))
    else:
        for k in range(low, high):
            vector = residual
            if k:
                vector = scratch.row[0]
                multiply(residual, data.exposure[k - 1], vector)
            dot_rows(data.columns, blocks.column[j], width, vector, out, k * width)
    for a in range(low * width, high * width):
        out[a] *= data.scale[at + a]


@kernel
def move(
    data: Data, blocks: Blocks, j: int, k: int, weight: Array, eta: Array, residual: Array, scratch: Scratch
) -> None:
    """Update η and the quadratic model's residual for scratch.change[:m], a change in block j's level k."""
    width, change = blocks.width[j], scratch.change
    at = blocks.start[j] + k * width
    if len(data.gram):
        for a in range(width):
            eta[at + a] += change[a]
            change[a] = -change[a]
        add_rows(data.gram, at, width, change, 0, residual)
        return
    for a in range(width):
        change[a] *= data.scale[at + a]
    if _is_coded(data, j):
        call_at(data.cache.kernel, (MOVE, data, j, k, change, weight, eta, residual))
        return
    step = scratch.row[0]
    clear(step)
    add_rows(data.columns, blocks.column[j], width, change, 0, step)
    if k:
        multiply(step, data.exposure[k - 1], scratch.row[1])
        step = scratch.row[1]
    take_step(step, weight, eta, residual)


@kernel
def prepare_hessian(data: Data, blocks: Blocks, j: int, high: int, curvature: Curvature, scratch: Scratch) -> None:
    """Compute block j's Hessian, (Eₖ∘Ψⱼ)'W(Eₗ∘Ψⱼ), for the levels below `high` that lack it."""
    width, at = blocks.width[j], blocks.start[j]
    stride, base = width * blocks.levels[j], curvature.start[j]
    weighted, crossed, sums = scratch.row[0], scratch.row[1], scratch.change
    if curvature.ready[j] < high and _is_coded(data, j):
        call_at(data.cache.kernel, (DECODE, data, j, high, data.columns[blocks.column[j]], sums, sums, sums))
    total = add_up(curvature.weight) if len(curvature.means) and curvature.ready[j] < high else 0.0
    for a in range(curvature.ready[j] * width, high * width):
        if len(data.gram):
            for b in range(a + 1):
                sums[b] = data.gram[at + a, at + b]
        else:
            k = a // width
            multiply(curvature.weight, data.columns[blocks.column[j] + a - k * width], weighted)
            if k:
                multiply(weighted, data.exposure[k - 1], crossed)
                weighted, crossed = crossed, weighted
            for level in range(k + 1):
                if level:
                    multiply(weighted, data.exposure[level - 1], crossed)
                count = min(width, a + 1 - level * width)
                dot_rows(data.columns, blocks.column[j], count, crossed if level else weighted, sums, level * width)
            for b in range(a + 1):
                sums[b] *= data.scale[at + a] * data.scale[at + b]
            if len(curvature.means) and j >= FIRST_TERM:
                curvature.means[at + a] = data.scale[at + a] * add_up(weighted) / total
                for b in range(a + 1):
                    sums[b] -= total * curvature.means[at + a] * curvature.means[at + b]
        for b in range(a + 1):
            curvature.hessians[base + a * stride + b] = curvature.hessians[base + b * stride + a] = sums[b]
    curvature.ready[j] = max(curvature.ready[j], high)
