"""Leaps: moves of one term that no descent on a single group can make, found on the quadratic model of the loss.

Under heredity τ is a product, so where a factor is zero the others have no gradient, however strong the interaction.
Under a concave penalty a group can be stationary both at zero and far from it.

The model of block j is ½z'Hz − v'z in its linear coefficients z = (θ, τ), and likewise for βE.
"""

import math

from sailmodels._types import Array
from sailmodels.compiled.compiling import kernel
from sailmodels.compiled.vectors import clear, is_zero, norm
from sailmodels.solver.blocks import EXPOSURE

from .heredity import has_gamma
from .penalties import penalty_of, penalty_value
from .products import correlate, prepare_hessian
from .steps import best_rescaling, cholesky, cholesky_solve
from .structures import LASSO, NONE, STRONG, Blocks, Data, State

# τ/θ is tried at 0, and with either sign at these many doublings of the least ratio, in units of the columns' sizes.
N_RATIOS, _LEAST_RATIO = 17, 2.0**-7
# θ is tried along the free τ's ridge estimates, with these shares of its mean curvature as the ridge.
_RIDGES = (1.0, 0.03)


@kernel
def model_block(data: Data, blocks: Blocks, state: State, j: int, linear: Array) -> None:
    """Write v = Hz − ∇L for block j, and leave −∇L in scratch.gradient."""
    size, at, base = blocks.width[j] * blocks.levels[j], blocks.start[j], state.curvature.start[j]
    prepare_hessian(data, blocks, j, blocks.levels[j], state.curvature, state.scratch)
    correlate(data, blocks, j, 0, blocks.levels[j], state.fit.residual, state.scratch)
    for a in range(size):
        total = state.scratch.gradient[a]
        for b in range(size):
            total += state.curvature.hessians[base + a * size + b] * state.fit.point[at + b]
        linear[a] = total


@kernel
def propose_leap(data: Data, blocks: Blocks, state: State, j: int) -> float:
    """Write block j's best leap into `state.leap`, and return the fall in the model's Q; 0 if it has none."""
    leap, point, interaction = state.leap, state.fit.point, len(blocks.width) + j
    model_block(data, blocks, state, j, leap.linear)
    best = 0.0
    if not has_gamma(blocks, j, point):
        for part in range(2 if blocks.heredity[j] == NONE else 1):
            group = interaction if part else j
            if penalty_of(blocks, group) != LASSO and blocks.weight[group] > 0:
                best = _switch_group(blocks, state, j, group, best)
    if blocks.heredity[j] != NONE and blocks.weight[interaction] > 0:
        best = _switch_interaction(blocks, state, j, best)
    return best


@kernel
def _penalty(blocks: Blocks, state: State, group: int, h: float) -> float:
    return penalty_value(penalty_of(blocks, group), blocks.concavity, state.control.lam * blocks.weight[group], h)


@kernel
def _is_clear(state: State, gain: float, change_in_penalty: float) -> bool:
    """Whether a gain is more than the tolerance has left to any group that is about to enter or leave."""
    return gain > state.control.tol * abs(change_in_penalty) + 1e-9 * state.control.null_loss


@kernel
def _switch_group(blocks: Blocks, state: State, j: int, group: int, best: float) -> float:
    """Take a group from zero to its unpenalised minimum, or from anywhere else to zero."""
    leap, scratch, point, hessians = state.leap, state.scratch, state.fit.point, state.curvature.hessians
    span, size, first = blocks.width[j] * blocks.levels[j], blocks.size[group], blocks.start[group] - blocks.start[j]
    step, corner = scratch.pulled, state.curvature.start[j] + first * span + first
    h = norm(point, blocks.start[group], size)
    for a in range(size):
        step[a] = -point[blocks.start[group] + a] if h else scratch.gradient[first + a]
        for b in range(size):
            scratch.matrix[a, b] = hessians[corner + a * span + b]
    if h == 0:
        cholesky(scratch.matrix, size, 1.0, 0.0, scratch.factor)
        cholesky_solve(scratch.factor, size, step)
    change = _penalty(blocks, state, group, norm(step, 0, size)) * (-1 if h else 1)
    gain = -change
    for a in range(size):
        gain += step[a] * scratch.gradient[first + a]
        for b in range(size):
            gain -= 0.5 * step[a] * scratch.matrix[a, b] * step[b]
    if not (gain > best and _is_clear(state, gain, change)):
        return best
    for a in range(span):
        leap.block[a] = point[blocks.start[j] + a]
    for a in range(size):
        leap.block[first + a] += step[a]
    clear(leap.gamma)
    for k in range(len(leap.beta)):
        leap.beta[k] = point[blocks.start[EXPOSURE] + k]
    return gain


@kernel
def _switch_interaction(blocks: Blocks, state: State, j: int, best: float) -> float:
    """Move θⱼ, γⱼ and under strong heredity βE together, to where another of them is zero, or τ/θ has the other sign.

    For unit vectors u and b, take θ = h·u and τₖ = t·bₖ·(θ + oₖ), where oₖ is 0 under strong heredity and βEₖ·anchor
    under weak. Given t, the best h has a closed form, and so has the best βE along b. So only t is searched.
    """
    leap, point, hessians = state.leap, state.fit.point, state.curvature.hessians
    width, at, base, n_exposure = blocks.width[j], blocks.start[j], state.curvature.start[j], blocks.levels[j] - 1
    span, is_strong, gamma = width * blocks.levels[j], blocks.heredity[j] == STRONG, blocks.start[len(blocks.width) + j]
    side, vectors, products = leap.side, leap.vectors, leap.products
    _choose_side(blocks, state, j)
    of_main, of_product = _mean_curvatures(blocks, state, j)
    if not (of_main > 0 and of_product > 0):
        return best
    least_ratio = _LEAST_RATIO * math.sqrt(of_main / of_product)
    price_now = _price_ratios(blocks, state, j, least_ratio)

    h_now, t_now, value_now = norm(point, at, width), 0.0, price_now
    for k in range(n_exposure):
        t_now += side[k] * (point[gamma] * point[blocks.start[EXPOSURE] + k] if is_strong else point[gamma + k])
    for a in range(span):
        value_now -= 0.5 * point[at + a] * (leap.linear[a] + state.scratch.gradient[a])
    penalty_now, threshold = _penalty(blocks, state, j, h_now), state.control.lam * blocks.weight[j]
    value_now += penalty_now

    for start in range(1 + len(_RIDGES) if width > 1 else 1):
        if not _choose_direction(blocks, state, j, _RIDGES[start - 1] * of_product if start else 0.0):
            continue
        for row in range(3):  # The model's terms in h·vectors[0] + t·h·vectors[1] + t·vectors[2].
            clear(products[row])
            for a in range(span):
                products[row, 3] += vectors[row, a] * leap.linear[a]
                for b in range(span if vectors[row, a] else 0):
                    entry = vectors[row, a] * hessians[base + a * span + b]
                    for other in range(row + 1):
                        products[row, other] += entry * vectors[other, b]
        for place in range(-N_RATIOS, N_RATIOS + 1):
            t = math.copysign(leap.ratios[abs(place)], place)
            curvature = products[0, 0] + t * (2 * products[1, 0] + t * products[1, 1])
            pull = products[0, 3] + t * (products[1, 3] - products[2, 0] - t * products[2, 1])
            fixed = t * (0.5 * t * products[2, 2] - products[2, 3]) + leap.prices[abs(place)]
            for is_unshrunk in range(1 + (penalty_of(blocks, j) != LASSO)):
                h = 0.0
                if blocks.size[j] and curvature > 0:
                    h = math.copysign(max(abs(pull) - threshold * (1 - is_unshrunk), 0.0), pull) / curvature
                if (h != 0) == (h_now != 0) and (t * t_now > 0 or t == t_now):
                    continue  # The sweeps can get there by themselves.
                penalty = _penalty(blocks, state, j, abs(h))
                gain = value_now - (h * (0.5 * h * curvature - pull) + fixed + penalty)
                if gain > best and _is_clear(state, gain, penalty - penalty_now + leap.prices[abs(place)] - price_now):
                    best = gain
                    _write_leap(blocks, state, j, h, t, leap.lengths[abs(place)])
    return best


@kernel
def _write_leap(blocks: Blocks, state: State, j: int, h: float, t: float, length: float) -> None:
    leap = state.leap
    for a in range(blocks.width[j] * blocks.levels[j]):
        leap.block[a] = h * leap.vectors[0, a] + t * (h * leap.vectors[1, a] + leap.vectors[2, a])
    for k in range(len(leap.beta)):
        if blocks.heredity[j] == STRONG:
            leap.beta[k], leap.gamma[k] = length * leap.side[k], t / length if t else 0.0
        else:
            leap.beta[k], leap.gamma[k] = state.fit.point[blocks.start[EXPOSURE] + k], t * leap.side[k]


@kernel
def _choose_side(blocks: Blocks, state: State, j: int) -> None:
    """b: under strong heredity βE's direction, if it has one. Otherwise about the free τ's first singular vector."""
    side, linear, width, beta = state.leap.side, state.leap.linear, blocks.width[j], blocks.start[EXPOSURE]
    follows_beta = blocks.heredity[j] == STRONG and not is_zero(state.fit.point, beta, len(side))
    strongest = width
    for k in range(1, len(side)):
        if norm(linear, (k + 1) * width, width) > norm(linear, strongest, width):
            strongest = (k + 1) * width
    for k in range(len(side)):
        side[k] = state.fit.point[beta + k] if follows_beta else 0.0
        for a in range(0 if follows_beta else width):
            side[k] += linear[(k + 1) * width + a] * linear[strongest + a]
    length = norm(side, 0, len(side))
    for k in range(len(side)):
        side[k] = side[k] / length if length else k == 0


@kernel
def _mean_curvatures(blocks: Blocks, state: State, j: int) -> tuple[float, float]:
    """Of θ's columns, and of their products with E·b. The latter's Hessian is left in scratch.matrix."""
    width, side, matrix, hessians = blocks.width[j], state.leap.side, state.scratch.matrix, state.curvature.hessians
    span, base, of_main, of_product = width * blocks.levels[j], state.curvature.start[j], 0.0, 0.0
    for a in range(width):
        for b in range(a + 1):
            total = 0.0
            for k in range(len(side)):
                for other in range(len(side)):
                    total += (
                        side[k] * side[other] * hessians[base + ((k + 1) * width + a) * span + (other + 1) * width + b]
                    )
            matrix[a, b] = total
        of_main += hessians[base + a * span + a]
        of_product += matrix[a, a]
    return of_main / width, of_product / width


@kernel
def _choose_direction(blocks: Blocks, state: State, j: int, ridge: float) -> bool:
    """Write the three vectors for one u: θ's own direction, or with a ridge the free τ's. Say if there is one."""
    leap, point, scratch, width, at = state.leap, state.fit.point, state.scratch, blocks.width[j], blocks.start[j]
    u, side = leap.vectors[0], leap.side
    for row in range(3):
        clear(leap.vectors[row])
    for a in range(width):
        u[a] = 0.0 if ridge else point[at + a] if width > 1 else 1.0
        for k in range(len(side) if ridge else 0):
            u[a] += side[k] * leap.linear[(k + 1) * width + a]
    if ridge:
        cholesky(scratch.matrix, width, 1.0, ridge, scratch.factor)
        cholesky_solve(scratch.factor, width, u)
    length = norm(u, 0, width)
    for a in range(width if length else 0):
        u[a] /= length
        for k in range(len(side)):
            leap.vectors[1, (k + 1) * width + a] = side[k] * u[a]
            if blocks.heredity[j] != STRONG:
                leap.vectors[2, (k + 1) * width + a] = (
                    side[k] * point[blocks.start[EXPOSURE] + k] * blocks.anchor[at + a]
                )
    return length > 0


@kernel
def _price_ratios(blocks: Blocks, state: State, j: int, least_ratio: float) -> float:
    """Write each |t| that is tried, and the least that it costs outside block j. Return that cost as things stand.

    Under weak heredity that is γⱼ's penalty. Under strong, γⱼ = t/c for βE = c·b, and every other γ goes as 1/c to
    keep its τ. So it is the least over c of βE's model and penalty, and of the penalties on all γ.
    """
    leap, point, lam, n = state.leap, state.fit.point, state.control.lam, len(blocks.width)
    threshold = lam * blocks.weight[n + j]
    price_now = threshold * norm(point, blocks.start[n + j], blocks.size[n + j])
    for place in range(N_RATIOS + 1):
        leap.ratios[place] = least_ratio if place == 1 else 2 * leap.ratios[place - 1] if place else 0.0
        leap.prices[place] = threshold * leap.ratios[place]
    if blocks.heredity[j] != STRONG:
        return price_now
    size, base, curvature, pull = len(leap.side), state.curvature.start[EXPOSURE], 0.0, 0.0
    for k in range(size):
        pull += leap.side[k] * leap.exposure_linear[k]
        for other in range(size):
            curvature += leap.side[k] * leap.side[other] * state.curvature.hessians[base + k * size + other]
    c_now, direct = norm(point, blocks.start[EXPOSURE], size), lam * blocks.weight[EXPOSURE]
    on_others = max(state.control.gamma_penalty - price_now, 0.0) * c_now
    for place in range(N_RATIOS + 1):
        inverse = on_others + leap.prices[place]
        c = c_now if place == 0 else best_rescaling(curvature, pull - curvature, direct, inverse)
        leap.lengths[place] = c
        leap.prices[place] = c * (0.5 * c * curvature - pull) + direct * abs(c) + (inverse / abs(c) if inverse else 0.0)
    return c_now * (0.5 * c_now * curvature - pull + direct) + state.control.gamma_penalty
