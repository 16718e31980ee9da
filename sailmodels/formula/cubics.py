"""Cubic pieces at many points, several times as fast as SciPy's B-splines."""

from sailmodels._types import Array
from sailmodels.compiled.compiling import entry_point


@entry_point
def cubic_pieces(x: Array, breaks: Array, powers: Array, out: Array) -> None:
    """out[c, i] = Σₖ powers[s, c, k]·(x[i] − breaks[s])ᵏ, for the last of the breaks, s, that x[i] has reached."""
    for i in range(len(x)):
        piece = 0
        for s in range(1, len(breaks)):
            piece += x[i] >= breaks[s]
        t = x[i] - breaks[piece]
        for c in range(len(out)):
            out[c, i] = powers[piece, c, 0] + t * (
                powers[piece, c, 1] + t * (powers[piece, c, 2] + t * powers[piece, c, 3])
            )
