"""A spline as polynomial pieces. That is several times as fast as SciPy's B-splines."""

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point, kernel

MOST_DEGREE = 7  # Powers lose about half a digit for each degree.


@entry_point
def by_pieces(x: Array, knots: Array, degree: int, coefficients: Array, powers: Array, out: Array) -> bool:
    """out[c, i] = Σₖ powers[s, c, k]·tᵏ, where s is the last piece that x[i] has reached, and t the share of it behind.

    The knots are clamped. One more piece starts at the last, so that a column that is 0 there is exactly so.
    `powers` is room, (pieces + 2, columns, 4 or 8). Return whether all of x lay within the knots.
    """
    n_pieces = len(powers) - 2
    starts = knots[degree : degree + n_pieces + 1]
    for piece in range(n_pieces + 1):
        span = degree + min(piece, n_pieces - 1)
        for c in range(len(out)):
            for a in range(degree + 1):
                powers[piece, c, a] = coefficients[span - degree + a, c]
            _to_powers(knots, span, degree, starts[piece], powers[piece, c], powers[-1, c])
    is_within = True
    for i in range(len(x)):
        piece = 0
        for s in range(1, len(starts)):
            piece += x[i] >= starts[s]
        span, own = min(piece, n_pieces - 1), powers[piece]
        t = (x[i] - starts[piece]) / (starts[span + 1] - starts[span])
        is_within &= starts[0] <= x[i] <= starts[-1]
        for c in range(len(out)):
            rest = own[c, 3]
            if degree > 3:
                rest += t * (own[c, 4] + t * (own[c, 5] + t * (own[c, 6] + t * own[c, 7])))
            out[c, i] = own[c, 0] + t * (own[c, 1] + t * (own[c, 2] + t * rest))
    return is_within


@kernel
def _to_powers(knots: Array, span: int, degree: int, at: float, values: Array, room: Array) -> None:
    """Replace the coefficients of a span's B-splines by Taylor's at a point (de Boor 2001, chapter X).

    Those of each derivative are differences of the ones before, and are one fewer, which leaves room for the result.
    """
    for order in range(degree + 1):
        for a in range(order, degree + 1):
            room[a] = values[a]
        for a in range(degree, order, -1):
            share = (knots[span + 1] - knots[span]) / (knots[span + a - order] - knots[span + a - degree])
            values[a] = (degree - order) / (order + 1) * share * (values[a] - values[a - 1])
        for step in range(order + 1, degree + 1):
            for a in range(degree, step - 1, -1):
                left, right = knots[span + a - degree], knots[span + a + 1 - step]
                share = (at - left) / (right - left)
                room[a] = room[a] if share == 1 else room[a - 1] + share * (room[a] - room[a - 1])
        values[order] = room[degree]
    for order in range(degree + 1, len(values)):
        values[order] = 0.0
