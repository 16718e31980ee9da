"""Exact minimisers of small problems."""

import math

from sailmodels._types import Array
from sailmodels.compiled.compiling import kernel

# Keeps a singular block solvable. It damps the step, not the coefficient, so it moves no solution.
_RIDGE = 1e-11


@kernel
def cholesky(matrix: Array, size: int, multiple: float, shift: float, factor: Array) -> None:
    """Factor multiple·matrix + shift·I. The diagonal is stored inverted, and is 0 for an empty direction."""
    for a in range(size):
        for b in range(a + 1):
            total = multiple * matrix[a, b]
            if a == b:
                total += shift + _RIDGE * total
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if a == b:
                factor[a, a] = 1.0 / math.sqrt(total) if total > 0 else 0.0
            else:
                factor[a, b] = total * factor[b, b]


@kernel
def cholesky_solve(factor: Array, size: int, vector: Array) -> None:
    for a in range(size):
        total = vector[a]
        for b in range(a):
            total -= factor[a, b] * vector[b]
        vector[a] = total * factor[a, a]
    for a in range(size - 1, -1, -1):
        total = vector[a]
        for b in range(a + 1, size):
            total -= factor[b, a] * vector[b]
        vector[a] = total * factor[a, a]


@kernel
def minimise_group(hessian: Array, pulled: Array, x: Array, t: float, factor: Array, vectors: Array) -> None:
    """Replace x by the z that minimises ½(z − x)'H(z − x) − pulled'(z − x) + t‖z‖.

    With v = pulled + Hx, z is 0 if ‖v‖ ≤ t. Otherwise z = h·u, where u = (hH + tI)⁻¹v has length 1.
    Newton's method on 1/‖u‖ finds h. It starts from ‖x‖, so one factorisation usually does, and H, which
    changes with γ and with the row weights, never needs its eigenvalues.
    """
    size = len(x)
    v, u, turn = vectors[0], vectors[1], vectors[2]
    h = length = 0.0
    for a in range(size):
        total = pulled[a]
        for b in range(size):
            total += hessian[a, b] * x[b]
        v[a] = total
        length += total * total
        h += x[a] * x[a]
    h = math.sqrt(h)
    if length <= t * t:
        for a in range(size):
            x[a] = 0.0
        return
    if t == 0:
        cholesky(hessian, size, 1.0, 0.0, factor)
        cholesky_solve(factor, size, pulled)
        for a in range(size):
            x[a] += pulled[a]
        return
    for _ in range(60):
        cholesky(hessian, size, h, t, factor)
        for a in range(size):
            u[a] = v[a] + _RIDGE * hessian[a, a] * x[a]
        cholesky_solve(factor, size, u)
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += hessian[a, b] * u[b]
            turn[a] = total
        cholesky_solve(factor, size, turn)  # −∂u/∂h
        length = slope = 0.0
        for a in range(size):
            length += u[a] * u[a]
            slope += u[a] * turn[a]
        if not slope > 0:
            return
        step = max((math.sqrt(length) - 1.0) * length / slope, -h)
        h += step
        if step * step * slope <= 1e-4 * h * length:
            break
    for a in range(size):
        x[a] = h * (u[a] - step * turn[a])


@kernel
def best_rescaling(curvature: float, pull: float, direct: float, inverse: float) -> float:
    """The c that minimises ½·curvature·(c − 1)² − pull·(c − 1) + direct·|c| + inverse/|c|.

    This is the move along (θ·c, γ/c) or (βE·c, γ/c), which leaves τ as it is. A negative c crosses the
    ridge at 0, which no step on one group can.
    """
    linear = curvature + pull
    if not curvature > 0:
        return 1.0
    target = (abs(linear) - direct) / curvature
    if inverse == 0:
        return math.copysign(target, linear) if target > 1e-6 else 1.0
    # Solve c²(c − target) = ratio from above, where Newton's method descends to the root.
    ratio = inverse / curvature
    c = max(target, 0.0) + ratio ** (1 / 3)
    for _ in range(100):
        step = (c * c * (c - target) - ratio) / (c * (3 * c - 2 * target))
        c -= step
        if step <= 1e-9 * c:
            break
    return math.copysign(c, linear)
