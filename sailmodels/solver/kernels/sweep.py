"""One pass of block descent over the working set, on the quadratic model of the loss.

Uncentred columns are nearly parallel to the intercept, which would make the descent crawl. So their steps are the
best ones once the intercept has followed, and it follows after the last term, as glmnet's does for sparse columns
(Friedman et al. 2010).
"""

from sailmodels.compiled.compiling import addressed, kernel
from sailmodels.compiled.vectors import add_multiple, add_up, clear, dot, is_zero, norm
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM

from .heredity import derive_tau, has_gamma, pull_back, tau_per_beta
from .penalties import local_threshold, violation
from .products import correlate, move, prepare_hessian
from .steps import best_rescaling, minimise_group
from .structures import STRONG, Blocks, Data, State

# A zero group stays zero while its violation is below this share of the tolerance.
_ENTRY_SHARE = 0.01


@addressed
def sweep(data: Data, blocks: Blocks, state: State) -> int:
    """Minimise over each working group in turn. Note the largest violation met on the way."""
    worst, coupled, has_means = 0.0, False, len(state.curvature.means) > 0
    if has_means:
        state.control.residual_sum, state.control.weight_sum = (
            add_up(state.fit.residual),
            add_up(state.curvature.weight),
        )
    for position in range(state.control.n_blocks):
        j = state.working.blocks[position]
        if has_means and j == EXPOSURE:
            _step_block(data, blocks, state, ADJUSTERS, False)
        is_coupled_exposure = coupled and j == EXPOSURE and blocks.size[EXPOSURE] > 0
        if is_coupled_exposure:
            worst = max(worst, _step_exposure(data, blocks, state))
        if not is_coupled_exposure or blocks.heredity[j] == STRONG:
            worst = max(worst, _step_block(data, blocks, state, j, is_coupled_exposure))
        coupled = coupled or has_gamma(blocks, j, state.fit.point)
    state.control.swept_violation = worst
    return 0


@kernel
def _step_block(data: Data, blocks: Blocks, state: State, j: int, only_rescale: bool) -> float:
    """Step on block j's groups from its own gradient and Hessian, so that the rows are read just twice."""
    fit, scratch, control = state.fit, state.scratch, state.control
    point, gradient, hessians = fit.point, scratch.gradient, state.curvature.hessians
    interaction, width, at = len(blocks.width) + j, blocks.width[j], blocks.start[j]
    low = 0 if state.working.member[j] else 1
    high = blocks.levels[j] if state.working.member[interaction] else 1
    if control.resting and j >= FIRST_TERM:
        high = 1 if is_zero(point, blocks.start[interaction], blocks.size[interaction]) else high
        if high == 1 and is_zero(point, at, width):
            return 0.0
    stride, base = width * blocks.levels[j], state.curvature.start[j]
    correlate(data, blocks, j, low, high, fit.residual, scratch)
    for a in range(high * width):
        scratch.before[a] = point[at + a]
    means, has_means = state.curvature.means, len(state.curvature.means) > 0 and j >= FIRST_TERM
    if has_means:
        prepare_hessian(data, blocks, j, high, state.curvature, scratch)
        for a in range(low * width, high * width):
            gradient[a] -= means[at + a] * control.residual_sum

    worst, moved = 0.0, False
    for part in range(low, 0 if only_rescale else min(high, 2)):
        group = interaction if part else j
        start, size = blocks.start[group], blocks.size[group]
        first, last = pull_back(blocks, j, group, point, scratch)
        off = violation(blocks, group, point, scratch.pulled, control.lam, control.unit)
        worst = max(worst, off)
        if off <= _ENTRY_SHARE * control.tol and is_zero(point, start, size):
            continue
        moved = True
        prepare_hessian(data, blocks, j, high, state.curvature, scratch)
        for a in range(size):
            for b in range(size):
                scratch.matrix[a, b] = 0.0
        for a in range(first, last):
            scratch.change[a] = point[at + a]
            for b in range(first, last):
                entry = scratch.slope[a] * scratch.slope[b] * hessians[base + a * stride + b]
                scratch.matrix[scratch.variable[a], scratch.variable[b]] += entry
        threshold = local_threshold(blocks, group, point, control.lam)
        x = point[start : start + size]
        minimise_group(scratch.matrix, scratch.pulled, x, threshold, scratch.factor, scratch.vectors)
        if high > 1:
            derive_tau(blocks, j, point)
            for a in range(first, last):
                change = point[at + a] - scratch.change[a]
                for b in range(low * width, high * width):
                    gradient[b] -= hessians[base + a * stride + b] * change

    if only_rescale or (blocks.heredity[j] == STRONG and has_gamma(blocks, j, point)):
        moved = True
        prepare_hessian(data, blocks, j, high, state.curvature, scratch)
        _rescale(blocks, state, j)
    for k in range(low, high if moved else low):
        for a in range(width):
            scratch.change[a] = point[at + k * width + a] - scratch.before[k * width + a]
            if has_means:
                control.residual_sum -= control.weight_sum * means[at + k * width + a] * scratch.change[a]
        if not is_zero(scratch.change, 0, width):
            move(data, blocks, j, k, state.curvature.weight, fit.eta, fit.residual, scratch)
    return worst


@kernel
def _rescale(blocks: Blocks, state: State, j: int) -> None:
    """Under strong heredity, move exactly along (θⱼ·c, γⱼ/c), or for the exposure along (βE·c, every γ/c)."""
    point, lam, n = state.fit.point, state.control.lam, len(blocks.width)
    width, at = blocks.width[j], blocks.start[j]
    stride, base = width * blocks.levels[j], state.curvature.start[j]
    curvature = pull = inverse = 0.0
    for a in range(width):
        pull += point[at + a] * state.scratch.gradient[a]
        for b in range(width):
            curvature += point[at + a] * point[at + b] * state.curvature.hessians[base + a * stride + b]
    count = state.control.n_blocks if j == EXPOSURE else 1
    for position in range(count):
        group = n + (state.working.blocks[position] if j == EXPOSURE else j)
        if blocks.heredity[group - n] == STRONG:
            inverse += lam * blocks.weight[group] * norm(point, blocks.start[group], blocks.size[group])
    direct = local_threshold(blocks, j, point, lam) * norm(point, at, width)
    c = best_rescaling(curvature, pull, direct, inverse)
    for a in range(width):
        point[at + a] *= c
    for position in range(count):
        group = n + (state.working.blocks[position] if j == EXPOSURE else j)
        if blocks.size[group] and blocks.heredity[group - n] == STRONG:
            point[blocks.start[group]] /= c


@kernel
def _step_exposure(data: Data, blocks: Blocks, state: State) -> float:
    """Step on βE where some γ is not zero, so that βE also moves those terms' τ."""
    fit, scratch, control = state.fit, state.scratch, state.control
    point, size, at = fit.point, blocks.size[EXPOSURE], blocks.start[EXPOSURE]
    # What a unit step in each column of βE does to η and to the residual.
    for k in range(size):
        eta, residual = scratch.eta[k], scratch.residual[k]
        clear(eta)
        clear(residual)
        for position in range(control.n_blocks):
            j = state.working.blocks[position]
            if j == EXPOSURE or has_gamma(blocks, j, point):
                for a in range(blocks.width[j]):
                    scratch.change[a] = (a == k) if j == EXPOSURE else tau_per_beta(blocks, j, k, a, point)
                move(data, blocks, j, 0 if j == EXPOSURE else k + 1, state.curvature.weight, eta, residual, scratch)
        scratch.pulled[k] = dot(eta, fit.residual)
        scratch.before[k] = point[at + k]
        for other in range(k + 1):
            scratch.matrix[k, other] = scratch.matrix[other, k] = -dot(eta, scratch.residual[other])
    off = violation(blocks, EXPOSURE, point, scratch.pulled, control.lam, control.unit)
    threshold = control.lam * blocks.weight[EXPOSURE]
    minimise_group(scratch.matrix, scratch.pulled, point[at : at + size], threshold, scratch.factor, scratch.vectors)
    for k in range(size):
        add_multiple(fit.eta, point[at + k] - scratch.before[k], scratch.eta[k])
        add_multiple(fit.residual, point[at + k] - scratch.before[k], scratch.residual[k])
    for position in range(control.n_blocks):
        if state.working.blocks[position] >= FIRST_TERM:
            derive_tau(blocks, state.working.blocks[position], point)
    return off
