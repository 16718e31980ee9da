"""The loop over lambdas. It hands control back to Python often, and takes up where it left off."""

import math

from sailmodels._types import Array
from sailmodels.compiled.addresses import call_at
from sailmodels.compiled.compiling import entry_point, kernel, spliced
from sailmodels.compiled.references import by_reference
from sailmodels.compiled.vectors import is_zero
from sailmodels.families.binomial import BINOMIAL
from sailmodels.families.correlated import CORRELATED
from sailmodels.families.gaussian import GAUSSIAN
from sailmodels.families.response import Response
from sailmodels.solver.blocks import FIRST_TERM

from .extrapolation import anderson, continue_path
from .objective import copy_fit, evaluate, refresh_curvature, rounding, shift, total_penalty
from .structures import (
    INFINITE_LAMBDA,
    NO_GAIN,
    NO_LOWER,
    NONE,
    PAUSED,
    SATURATED,
    SEPARATED,
    SOLVED,
    TOO_MANY_TERMS,
    WANTS_COLUMNS,
    WANTS_HESSIAN,
    WANTS_NEWTON,
    WANTS_PRODUCTS,
    Blocks,
    Data,
    Problem,
    Records,
    State,
)
from .working_set import check_optimality, list_members, screen

# Work is counted in multiplications, of which a core does a few billion a second.
_WORK_PER_PAUSE = 2e8
_WORK_PER_BLOCK = 1500.0
_WORK_PER_PYTHON_CALL = 2e6
_LARGEST_NEWTON = 2500
# Most zero groups of a large working set stay zero. As the sweeps for one λ go on, they are passed over more often.
_BLOCKS_PER_REST, _MOST_RESTS = 25, 4
UNSOLVED, ADMITTED = -1, -2  # Beside the reasons to hand control back.
# An estimated model is solved to this share of the tolerance, which leaves the rest for its own error.
_MODEL_SHARE = 0.25
_ESCAPE_STEP = 0.7  # Other minima are sought each time that λ has fallen by this factor, and at the last λ.


@entry_point
def trace(problem: Problem, lambdas: Array, into: Records) -> int:
    """Solve and record lambdas[control.index:], each from the solution before. Return why it stopped."""
    whole, records = by_reference(problem), by_reference(into)
    data, response, blocks, state = whole.data, whole.response, whole.blocks, whole.state
    control = state.control
    while control.index < len(lambdas):
        if control.n_stored + len(state.fit.point) > len(records.values):
            return PAUSED
        if not control.is_begun:
            _begin(blocks, state, lambdas[control.index])
            if control.index == len(lambdas) - 1:
                control.escaped_at = control.lam
        status = _descend(data, response, blocks, state)
        if status == SOLVED:
            status = _record(response, blocks, state, records)
        if status != SOLVED:
            return status
    return SOLVED


@kernel
def _begin(blocks: Blocks, state: State, lam: float) -> None:
    control = state.control
    control.earlier_lam, control.last_lam, control.lam = control.last_lam, control.lam, lam
    control.unit = lam * control.main_share if 0 < lam < INFINITE_LAMBDA else control.fixed_unit
    control.work_since_newton, control.damping, control.is_begun, control.resting = 0.0, 1.0, 1, 0
    screen(blocks, state, max(2 * lam - control.last_lam, 0.9 * lam))  # The sequential strong rule.
    list_members(blocks, state)
    control.tries = continue_path(state.history, state.fit.point, control)
    control.anchor_penalty = total_penalty(blocks, state.fit.point, state.working.blocks, control.n_blocks, lam)


@spliced
def _descend(data: Data, response: Response, blocks: Blocks, state: State) -> int:
    """Sweep until the violation is within the tolerance, and no leap leads lower.

    Each round is an optional jump along a proposed direction and then a sweep. Either is undone if the
    true objective rises; a sweep is then repeated on a more cautious quadratic model.
    """
    control, fit, saved, positions = state.control, state.fit, state.history.saved, state.working.positions
    is_estimate, rows = len(state.anchor.eta) > 0, len(fit.residual)
    is_quadratic = response.family == GAUSSIAN or is_estimate
    length, estimate, is_kept = 1.0, math.inf, False
    evaluate(data, response, blocks, state)
    while not control.n_absent:
        # A call that brings new products, or a new Hessian, goes straight to the check.
        is_resumed = control.has_products or (is_estimate and not control.is_anchored)
        if not is_resumed:
            jumps, objective = control.tries > 0, control.objective
            copy_fit(fit, saved, positions, control.n_positions)
            if jumps:
                shift(data, blocks, state, length)
            else:
                allowed_drift = 0.1 if control.sweeps % 16 < 15 else 1e-9
                if not is_quadratic and refresh_curvature(state.curvature, control.damping, allowed_drift):
                    control.n_remembered = 0
                call_at(control.sweep_kernel, (data, blocks, state))
                estimate = control.swept_violation
            evaluate(data, response, blocks, state)
            slack = rounding(len(state.curvature.weight)) * (control.null_loss + objective)
            is_kept = control.objective <= objective + slack or (is_quadratic and not jumps)
            if not is_kept:
                copy_fit(saved, fit, positions, control.n_positions)
                evaluate(data, response, blocks, state)
            if jumps:
                control.tries = 0 if is_kept else control.tries - 1
                length = length / 2 if control.tries else 1.0
                continue

            control.sweeps += 1
            control.damping = max(control.damping / 2, 1.0) if is_kept else control.damping * 4
            work = 2.0 * rows * control.n_linear + _WORK_PER_BLOCK * control.n_blocks
            control.work_since_pause += work
            control.work_since_newton += work

        gives_up = control.sweeps >= control.max_sweeps or (not is_estimate and _runaway(response, state) > 2)
        is_near = estimate <= control.tol * (_MODEL_SHARE if is_estimate else 1.0)
        if control.resting:  # The zero groups have yet to be heard.
            control.resting, is_near = 0 if is_near else control.resting - 1, False
        elif control.sweeps and not is_near:
            control.resting = min(control.sweeps - 1, control.n_blocks // _BLOCKS_PER_REST, _MOST_RESTS)
        admitted = False
        if is_near or gives_up or is_resumed or control.sweeps % 64 == 0:
            status = _check(data, response, blocks, state, gives_up)
            if status == SOLVED and not gives_up and _escape_is_due(state):
                control.escaped_at = control.lam
                if call_at(control.escape_kernel, (data, response, blocks, state)):
                    status, estimate = ADMITTED, math.inf
            if status != UNSOLVED and status != ADMITTED:
                return status
            admitted, control.resting = status == ADMITTED, 0
        if admitted:
            list_members(blocks, state)
        elif _newton_is_due(state):
            control.work_since_newton, control.n_remembered = 0.0, 0
            return WANTS_NEWTON
        elif is_kept and not is_resumed and control.n_remembered >= 0:
            control.tries = anderson(state.history, fit.point, positions, control, state.scratch)
        control.n_remembered = max(control.n_remembered, 0)
        if control.work_since_pause > _WORK_PER_PAUSE:
            return PAUSED
    return WANTS_COLUMNS


@spliced
def _check(data: Data, response: Response, blocks: Blocks, state: State, gives_up: bool) -> int:
    """Check optimality: first with what is at hand, and only if that passes, with all the rows and columns."""
    control, is_estimate = state.control, len(state.anchor.eta) > 0
    is_blind = is_estimate and not control.is_anchored
    admitted = False if is_blind else check_optimality(data, blocks, state)
    control.work_since_pause += len(state.fit.point) * len(state.curvature.weight)
    had_products, control.has_products = control.has_products, 0
    passes = control.violation <= control.tol or gives_up
    if passes and len(data.cache.products) and not had_products:
        return WANTS_PRODUCTS
    if is_estimate and (passes or is_blind):
        if not call_at(control.anchor_kernel, (data, response, blocks, state)):
            return WANTS_HESSIAN
        admitted = check_optimality(data, blocks, state) or admitted
        passes = control.violation <= control.tol or gives_up or _runaway(response, state) > 2
        control.misses += not passes
        control.n_remembered = -1  # The last sweep was of another model.
        if not passes and control.misses > control.hessian_cost:
            return WANTS_HESSIAN
    return SOLVED if passes else ADMITTED if admitted else UNSOLVED


@kernel
def _escape_is_due(state: State) -> bool:
    """A minimum that is found a few lambdas late is carried back to them by `lower_envelope`."""
    control = state.control
    is_due = control.lam == control.escaped_at or control.lam <= _ESCAPE_STEP * control.escaped_at
    return control.escape_kernel != 0 and control.lam > 0 and is_due


@kernel
def _newton_is_due(state: State) -> bool:
    """Ask for a Newton step once sweeps have cost what it would, so that neither can waste more than half."""
    size, rows = float(state.control.n_linear), len(state.curvature.weight)
    cost = _WORK_PER_PYTHON_CALL + size * (size * (rows / 3 + size / 6 + 100) + 10 * rows)
    return size <= _LARGEST_NEWTON and state.control.work_since_newton > cost


@kernel
def _runaway(response: Response, state: State) -> float:
    """Above 1 where the fit is running off to infinity. It goes by η's mean deviation, which no one outlier moves.

    Counts and hazards go by the events alone, since a group without any may sink for ever and harm no other.
    """
    rows = 0 if response.family in (GAUSSIAN, CORRELATED) else len(response.y)
    is_binomial = response.family == BINOMIAL
    eta = state.anchor.eta if len(state.anchor.eta) else state.fit.eta
    total, mean, spread = 1e-300, 0.0, 0.0
    for i in range(rows):
        weight = response.weight[i] * (is_binomial or response.y[i] > 0)
        total, mean = total + weight, mean + weight * eta[i]
    for i in range(rows):
        spread += response.weight[i] * (is_binomial or response.y[i] > 0) * abs(eta[i] - mean / total)
    return spread / total / (30.0 if is_binomial else 8.0)


@kernel
def _record(response: Response, blocks: Blocks, state: State, records: Records) -> int:
    """Store the solution, and say whether the path ends with it."""
    control, point, index, n = state.control, state.fit.point, state.control.index, len(blocks.width)
    control.sweeps = control.is_begun = 0
    n_terms, some_wait = 0, False
    for j in range(1, n):
        is_selected = False
        for part in range(2):
            group = part * n + j
            if blocks.size[group] and blocks.weight[group] > 0:
                if state.working.member[group] and not is_zero(point, blocks.start[group], blocks.size[group]):
                    is_selected = j >= FIRST_TERM
                elif part == 0 or blocks.heredity[j] == NONE:
                    some_wait = True
        n_terms += is_selected
    if n_terms > control.max_terms and control.last_lam > 0:
        return TOO_MANY_TERMS
    if control.objective > records.ceiling[index]:
        return NO_LOWER

    first = control.n_stored
    for a in range(control.n_positions):
        position = state.working.positions[a]
        if point[position] != 0:
            records.positions[control.n_stored], records.values[control.n_stored] = position, point[position]
            control.n_stored += 1
    records.n_nonzero[index] = control.n_stored - first
    records.loss[index], records.objective[index] = control.loss, control.objective
    records.violation[index] = control.violation
    unexplained = control.loss / control.null_loss
    is_perfect = response.family == BINOMIAL and unexplained < 0.005
    records.separated[index] = is_perfect or _runaway(response, state) > 1
    control.index += 1

    if not control.ends_early:
        return SOLVED
    if records.separated[index]:
        return SEPARATED
    if unexplained < 0.001:
        return SATURATED
    # While a term still waits to enter, a flat stretch is only a pause: MCP and unequal weights make long ones.
    if index >= 5 and not some_wait:
        gain = records.loss[index - 1] - control.loss
        if 0 <= gain < 1e-5 * (control.null_loss - control.loss):
            return NO_GAIN
    return SOLVED
