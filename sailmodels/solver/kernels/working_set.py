"""The optimality check over every group, and the working set that it feeds."""

from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.vectors import is_zero, norm
from sailmodels.solver.blocks import EXPOSURE

from .all_rows import correlate_all
from .heredity import has_gamma, pull_back, tau_per_beta
from .penalties import violation
from .products import correlate
from .structures import ABSENT, NONE, STRONG, Blocks, Data, State


@kernel
def check_optimality(data: Data, blocks: Blocks, state: State) -> bool:
    """Set control.violation and the scores. Admit the groups that break the tolerance; say if any was new."""
    point, scratch, control, working = state.fit.point, state.scratch, state.control, state.working
    n, through_tau = len(blocks.width), scratch.before
    for k in range(blocks.width[EXPOSURE]):
        through_tau[k] = 0.0
    worst, admitted, is_whole = 0.0, False, len(state.whole.products) > 0 and not len(data.gram)
    if is_whole:
        correlate_all(data, blocks, state.fit.residual, state.whole)
    for j in range(n - 1, -1, -1):  # The exposure needs the terms' gradients first.
        width, high = blocks.width[j], blocks.levels[j]
        if width == 0 or (blocks.column[j] == ABSENT and not control.has_products):
            continue
        coupled = has_gamma(blocks, j, point)
        if blocks.heredity[j] == STRONG and not coupled and is_zero(point, blocks.start[j], width):
            high = 1
            working.score[n + j] = 0.0
        if is_whole:
            for a in range(high * width):
                scratch.gradient[a] = state.whole.products[blocks.start[j] + a]
        else:
            correlate(data, blocks, j, 0, high, state.fit.residual, scratch)
        for k in range(1, high if coupled else 1):
            for a in range(width):
                through_tau[k - 1] += scratch.gradient[k * width + a] * tau_per_beta(blocks, j, k - 1, a, point)
        for a in range(width if j == EXPOSURE else 0):
            scratch.gradient[a] += through_tau[a]
        for part in range(min(high, 2)):
            group = part * n + j
            if blocks.size[group] == 0:
                continue
            if blocks.weight[group] > 0 and not coupled and (part == 0 or blocks.heredity[j] == NONE):
                working.score[group] = norm(scratch.gradient, part * width, blocks.size[group]) / blocks.weight[group]
                if not working.member[group] and working.score[group] <= control.lam:  # As most are.
                    continue
            pull_back(blocks, j, group, point, scratch)
            if blocks.weight[group] > 0:
                working.score[group] = norm(scratch.pulled, 0, blocks.size[group]) / blocks.weight[group]
            off = violation(blocks, group, point, scratch.pulled, control.lam, control.unit)
            if not off <= worst:
                worst = off
            if off > control.tol and not working.member[group]:
                working.member[group] = admitted = True
    control.violation = worst
    return admitted


@kernel
def screen(blocks: Blocks, state: State, cutoff: float) -> None:
    """Start a working set from the non-zero groups, the unpenalised, and those whose score passes the cutoff."""
    working = state.working
    for group in range(len(blocks.size)):
        size = blocks.size[group]
        working.member[group] = size > 0 and (
            blocks.weight[group] == 0
            or working.score[group] > cutoff
            or (working.member[group] and not is_zero(state.fit.point, blocks.start[group], size))
        )


@kernel
def list_members(blocks: Blocks, state: State) -> None:
    """List the working blocks and their positions. The adjusters come last, so that sweeps leave them exact."""
    working, control, n = state.working, state.control, len(blocks.width)
    n_blocks = n_positions = control.n_absent = 0
    for j in range(n - 1, -1, -1):
        if working.member[j] or working.member[n + j]:
            working.blocks[n_blocks] = j
            n_blocks += 1
            control.n_absent += blocks.column[j] == ABSENT
            for a in range(blocks.width[j] * (blocks.levels[j] if working.member[n + j] else 1)):
                working.positions[n_positions] = blocks.start[j] + a
                n_positions += 1
    control.n_blocks, control.n_linear = n_blocks, n_positions
    for position in range(n_blocks):
        group = n + working.blocks[position]
        for a in range(blocks.size[group] if working.member[group] and blocks.heredity[group - n] != NONE else 0):
            working.positions[n_positions] = blocks.start[group] + a
            n_positions += 1
    control.n_positions, control.n_remembered = n_positions, 0
