"""One pass over a matrix as the user stored it: out[k, c] = Σᵢ vectors[k, i]·x[i, c], or the same of x², for k < 2."""

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, kernel
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.compiled.widest import use_widest_vectors


@kernel
def _value(stored: float, fill: float, has_gaps: bool, squares: bool) -> float:
    """In the precision of `fill`."""
    value = fill if has_gaps and (stored == MISSING_CALL or stored != stored) else type(fill)(stored)
    return value * value if squares else value


@entry_point
def pass_by_columns(x: Array, first: int, last: int, fill: Array, squares: bool, vectors: Array, out: Array) -> None:
    """`x` is (p, n). Two columns share each load of the vectors. `fill` is empty if nothing is missing."""
    use_widest_vectors()
    u, v, has_gaps = vectors[0], vectors[1], len(fill) > 0
    zero = vectors.dtype.type(0)
    for c in range(first, last, 2):
        d = min(c + 1, last - 1)
        left, right = x[c], x[d]
        left_fill, right_fill = (fill[c], fill[d]) if has_gaps else (zero, zero)
        left_u = left_v = right_u = right_v = zero
        for i in range(len(u)):
            a, b = _value(left[i], left_fill, has_gaps, squares), _value(right[i], right_fill, has_gaps, squares)
            left_u, left_v = left_u + a * u[i], left_v + a * v[i]
            right_u, right_v = right_u + b * u[i], right_v + b * v[i]
        out[0, c], out[1, c], out[0, d], out[1, d] = left_u, left_v, right_u, right_v


@entry_point
def pass_by_rows(x: Array, first: int, last: int, fill: Array, squares: bool, vectors: Array, out: Array) -> None:
    """`x` is (n, p), and `out` begins as zeros. Four rows share each store, and `vectors` is padded to suit."""
    use_widest_vectors()
    n, has_gaps, zero = len(x), len(fill) > 0, vectors.dtype.type(0)
    on_u, on_v, fills = out[0][first:last], out[1][first:last], fill[first:last]
    for i in range(0, n, 4):
        p, q = x[i][first:last], x[min(i + 1, n - 1)][first:last]
        r, s = x[min(i + 2, n - 1)][first:last], x[min(i + 3, n - 1)][first:last]
        up, uq, ur, us = vectors[0, i], vectors[0, i + 1], vectors[0, i + 2], vectors[0, i + 3]
        vp, vq, vr, vs = vectors[1, i], vectors[1, i + 1], vectors[1, i + 2], vectors[1, i + 3]
        for k in range(len(on_u)):
            own = fills[k] if has_gaps else zero
            a, b = _value(p[k], own, has_gaps, squares), _value(q[k], own, has_gaps, squares)
            c, d = _value(r[k], own, has_gaps, squares), _value(s[k], own, has_gaps, squares)
            on_u[k] += a * up + b * uq + c * ur + d * us
            on_v[k] += a * vp + b * vq + c * vr + d * vs
