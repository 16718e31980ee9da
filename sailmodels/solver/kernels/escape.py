"""Leaves a stationary point by the terms' leaps, the most promising first. Each is kept only if the true Q falls."""

from sailmodels._types import Array
from sailmodels.compiled.addresses import call_at
from sailmodels.compiled.compiling import addressed, kernel
from sailmodels.compiled.vectors import clear, is_zero, norm
from sailmodels.families.response import Response
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM

from .heredity import derive_tau
from .leaps import model_block, propose_leap
from .objective import copy_fit, evaluate
from .products import move
from .structures import ABSENT, INFINITE_LAMBDA, NONE, STRONG, Blocks, Data, State
from .working_set import list_members

# Beside the working set, so many terms are tried: those with the steepest gradient in θ and a free τ.
_N_OUTSIDERS = 8


@addressed
def escape(data: Data, response: Response, blocks: Blocks, state: State) -> int:
    """Return how many leaps were made. The point has just passed its check, so every gradient is at hand."""
    gains, n_leaps = state.leap.gains, 0
    _nominate(data, blocks, state)
    _model_exposure(data, blocks, state)
    for j in range(FIRST_TERM, len(gains)):
        gains[j] = propose_leap(data, blocks, state, j) if gains[j] > 0 else 0.0
    for _ in range(len(gains)):
        j = _largest(gains)
        if gains[j] == 0:
            break
        gains[j] = 0.0
        if propose_leap(data, blocks, state, j) > 0:  # An earlier leap may have taken its gain.
            n_leaps += _try_leap(data, response, blocks, state, j)
            _model_exposure(data, blocks, state)
    return n_leaps


@kernel
def _largest(values: Array) -> int:
    largest = 0
    for place in range(len(values)):
        if values[place] > values[largest]:
            largest = place
    return largest


@kernel
def _nominate(data: Data, blocks: Blocks, state: State) -> None:
    """Give a positive gain to each term that is to be tried."""
    gains, steepness, working, n = state.leap.gains, state.leap.steepness, state.working, len(blocks.width)
    for j in range(FIRST_TERM, n):
        gains[j] = working.member[j] or working.member[n + j]
        weight, total = blocks.weight[j] if blocks.size[j] else blocks.weight[n + j], 0.0
        for a in range(blocks.start[j], blocks.start[j] + blocks.width[j] * blocks.levels[j]):
            if len(data.gram):
                total += state.fit.residual[a] ** 2
            elif len(data.cache.products):
                total += (data.cache.products[a] * data.scale[a]) ** 2
            else:
                total += state.whole.products[a] ** 2
        steepness[j] = total / weight**2 if weight > 0 and not gains[j] else 0.0
    for _ in range(_N_OUTSIDERS):
        j = _largest(steepness)
        if steepness[j] > 0 and blocks.column[j] == ABSENT:  # The next λ's working set brings its columns.
            working.score[j if blocks.size[j] else n + j] = INFINITE_LAMBDA
        elif steepness[j] > 0:
            gains[j] = 1.0
        steepness[j] = 0.0


@kernel
def _model_exposure(data: Data, blocks: Blocks, state: State) -> None:
    """What every leap under strong heredity needs: βE's model, and the penalty on all γ."""
    control, n = state.control, len(blocks.width)
    if blocks.heredity[EXPOSURE] == STRONG and blocks.size[EXPOSURE]:
        model_block(data, blocks, state, EXPOSURE, state.leap.exposure_linear)
        control.gamma_penalty = 0.0
        for position in range(control.n_blocks):
            group = n + state.working.blocks[position]
            if blocks.heredity[group - n] == STRONG:
                size = norm(state.fit.point, blocks.start[group], blocks.size[group])
                control.gamma_penalty += control.lam * blocks.weight[group] * size


@kernel
def _try_leap(data: Data, response: Response, blocks: Blocks, state: State, j: int) -> bool:
    control, fit, member, n = state.control, state.fit, state.working.member, len(blocks.width)
    member[j], member[n + j], member[EXPOSURE] = blocks.size[j] > 0, blocks.size[n + j] > 0, blocks.size[EXPOSURE] > 0
    list_members(blocks, state)
    objective, is_estimate = control.objective, len(state.anchor.eta) > 0
    copy_fit(fit, state.history.saved, state.working.positions, control.n_positions)
    _make_leap(data, blocks, state, j)
    for is_undone in range(2):
        evaluate(data, response, blocks, state)
        is_true = not is_estimate or call_at(control.anchor_kernel, (data, response, blocks, state)) == 1
        if is_undone or (is_true and control.objective < objective):
            return not is_undone
        copy_fit(state.history.saved, fit, state.working.positions, control.n_positions)
        control.is_anchored = 0
    return False


@kernel
def _make_leap(data: Data, blocks: Blocks, state: State, j: int) -> None:
    leap, point, n, beta = state.leap, state.fit.point, len(blocks.width), blocks.start[EXPOSURE]
    if blocks.heredity[j] == STRONG and blocks.size[EXPOSURE]:
        along = squares = 0.0
        for k in range(len(leap.beta)):
            along += point[beta + k] * leap.beta[k]
            squares += leap.beta[k] ** 2
        for position in range(state.control.n_blocks if along else 0):  # Every other τ stays as it is.
            other = state.working.blocks[position]
            if blocks.heredity[other] == STRONG and blocks.size[n + other]:
                point[blocks.start[n + other]] *= along / squares
        _set_block(data, blocks, state, EXPOSURE, leap.beta)
    _set_block(data, blocks, state, j, leap.block)
    for k in range(blocks.size[n + j] if blocks.heredity[j] != NONE else 0):
        point[blocks.start[n + j] + k] = leap.gamma[k]
    derive_tau(blocks, j, point)


@kernel
def _set_block(data: Data, blocks: Blocks, state: State, j: int, values: Array) -> None:
    """With uncentred columns the intercept follows, as the block's Hessian assumes."""
    fit, scratch, means, width, drift = state.fit, state.scratch, state.curvature.means, blocks.width[j], 0.0
    for k in range(blocks.levels[j]):
        at = blocks.start[j] + k * width
        for a in range(width):
            scratch.change[a], fit.point[at + a] = values[k * width + a] - fit.point[at + a], values[k * width + a]
            drift += means[at + a] * scratch.change[a] if len(means) else 0.0
        if not is_zero(scratch.change, 0, width):
            move(data, blocks, j, k, state.curvature.weight, fit.eta, fit.residual, scratch)
    if drift:
        clear(scratch.change)
        scratch.change[0] = -drift
        fit.point[0] -= drift
        move(data, blocks, ADJUSTERS, 0, state.curvature.weight, fit.eta, fit.residual, scratch)
