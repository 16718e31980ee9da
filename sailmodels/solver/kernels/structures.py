"""The arrays that kernels work on.

Columns come in B blocks: the adjusters with the intercept, the exposure (K columns), then the terms.
A block of m columns has `levels` × m linear coefficients: level 0 multiplies Ψ, and level k multiplies Eₖ∘Ψ.
The *point* holds the D linear coefficients, block by block, and then every γ.

A *group* is a run of the point that is penalised as one. Group j is block j's main effect. Group B + j is
its interaction: τ under no heredity, and otherwise γ, from which τ is derived.
"""

from typing import Any, NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.families.response import Response

HEREDITIES = ("strong", "weak", "none")
STRONG, WEAK, NONE = range(3)

PENALTIES = ("lasso", "mcp", "scad")
LASSO, MCP, SCAD = range(3)

# Why the compiled loop handed control back.
SOLVED, SATURATED, NO_GAIN, TOO_MANY_TERMS, SEPARATED, NO_LOWER = range(6)
PAUSED, WANTS_NEWTON, WANTS_HESSIAN, WANTS_COLUMNS, WANTS_PRODUCTS = range(6, 11)
ABSENT = -1
INFINITE_LAMBDA = 1e100  # Every penalised group is zero there.


class Cache(NamedTuple):
    """For a matrix of which only the working blocks are at hand. Otherwise its arrays are empty."""

    codes: Array  # (slots, n) int8 columns
    coding: Array  # (slots, 3) each one's centre, the value of a missing call, and the factor that standardises it
    slot: Array  # (B,) of each block in `codes`, or ABSENT. Such a block's `column` is a spare row, to decode into.
    products: Array  # (D,) of the absent blocks with the residual, before `scale`
    kernel: int = 0  # The address of `use_codes`.


NO_CACHE = Cache(np.empty((0, 0), np.int8), np.empty((0, 3)), np.empty(0, np.int64), np.empty(0))


class Data(NamedTuple):
    """The design. Where `gram` is not empty, sweeps read that in place of the rows.

    With `columns` too, `gram` is only an estimate of the Hessian, and the rows correct it now and then.
    """

    columns: Array  # (C, n)
    exposure: Array  # (K, n)
    gram: Array  # (D, D)
    scale: Array  # (D,) multiplies each coefficient's column; `gram` has it already.
    cache: Cache = NO_CACHE


class Blocks(NamedTuple):
    """Where each block and group lies, and how it is penalised."""

    heredity: Array  # (B,) NONE for a block whose τ is free
    penalty: int
    concavity: float
    column: Array  # (B,) first row in Data.columns, or ABSENT
    width: Array  # (B,)
    levels: Array  # (B,) 1 without an interaction, else K + 1
    start: Array  # (2B,) first position in the point
    size: Array  # (2B,) 0 for an excluded group
    weight: Array  # (2B,) the group's threshold at λ = 1
    anchor: Array  # (D,) the vector that weak heredity multiplies by βE


class Iterate(NamedTuple):
    """A point and what follows from it.

    By rows, `eta` is the linear predictor without the offset, and `residual` is −∂L/∂η. Least squares needs only
    the residual, so there `eta` is empty.
    By cross-products, they are the linear coefficients and minus the gradient in them.
    """

    point: Array
    eta: Array
    residual: Array


class Curvature(NamedTuple):
    """The quadratic model of the loss: row weights, and each block's Hessian under them."""

    weight: Array  # (n,) in use; may lag behind the point
    latest: Array  # (n,) at the point
    hessians: Array  # flat
    start: Array  # (B,) first position in `hessians`
    ready: Array  # (B,) how many levels of the block's Hessian are computed
    means: Array  # (D,) of the terms' columns, whose Hessians are then about these; or empty. See `sweep`.


class Anchor(NamedTuple):
    """Where the quadratic model of `Data.gram` touches the loss. For least squares, that is at 0."""

    point: Array
    gradient: Array  # (D,) minus the loss's
    eta: Array  # (n,)
    vectors: Array  # (2, D) room


class WorkingSet(NamedTuple):
    """The groups that sweeps visit. Every non-zero group is among them."""

    member: Array  # (2B,)
    score: Array  # (2B,) the λ below which a zero group would enter, at the last check
    blocks: Array  # the blocks with a member, in sweep order
    positions: Array  # their positions in the point, with γ last


class Scratch(NamedTuple):
    """Room for one block's algebra."""

    gradient: Array
    before: Array
    change: Array
    variable: Array
    slope: Array
    pulled: Array
    vectors: Array  # (3, size)
    matrix: Array
    factor: Array
    row: Array  # (2, n)
    eta: Array  # (K, n)
    residual: Array  # (K, n)


class WholePass(NamedTuple):
    """Room for a pass over all rows and columns. It is empty unless they are all at hand."""

    rows: Array  # (K + 3, n)
    listed: Array  # (C + 3,) the columns in use
    by_level: Array  # (K + 2, C + 3) a number for each of those
    products: Array  # (D,)


class History(NamedTuple):
    """What extrapolation needs."""

    saved: Iterate  # to return to after a bad step
    direction: Array
    previous: Array  # the solution before last
    outputs: Array  # (depth, size) the working coefficients after recent sweeps
    steps: Array  # (depth, size) how those sweeps moved them
    products: Array  # (depth, depth) inner products of the steps


class Leap(NamedTuple):
    """A move to another minimum, and room to find it in. See `leaps` for the symbols."""

    block: Array  # the term's new linear coefficients
    gamma: Array  # (K,)
    beta: Array  # (K,)
    gains: Array  # (B,) how far each term's leap would lower Q
    steepness: Array  # (B,) of the terms outside the working set
    linear: Array  # the term's v
    exposure_linear: Array  # (K,) βE's v
    side: Array  # (K,) b
    vectors: Array  # (3, size)
    products: Array  # (3, 4) of those vectors with each other under H, and with v
    ratios: Array  # each |t|
    prices: Array  # what each costs outside the term
    lengths: Array  # βE's length for each


class Records(NamedTuple):
    """Solutions as sparse rows, and a value for each λ."""

    positions: Array
    values: Array
    n_nonzero: Array
    loss: Array
    objective: Array
    violation: Array
    separated: Array
    ceiling: Array  # The path ends before a solution whose Q is above this.


class State(NamedTuple):
    """All that the solver changes. `control` is a record of type CONTROL."""

    fit: Iterate
    curvature: Curvature
    anchor: Anchor
    working: WorkingSet
    scratch: Scratch
    whole: WholePass
    history: History
    leap: Leap
    control: Any


class Problem(NamedTuple):
    """Everything that the compiled loop is given."""

    data: Data
    response: Response
    blocks: Blocks
    state: State


CONTROL = np.dtype(
    [
        # Settings.
        ("tol", "f8"),
        ("max_sweeps", "i8"),
        ("max_terms", "i8"),
        ("ends_early", "i8"),
        ("main_share", "f8"),  # 1 − α
        ("fixed_unit", "f8"),  # the scale of violations where λ gives none
        ("null_loss", "f8"),
        ("hessian_cost", "f8"),  # in passes over the rows
        ("loss_kernel", "i8"),  # The addresses of the family's kernel, of `sweep` and of `move_anchor`.
        ("sweep_kernel", "i8"),
        ("anchor_kernel", "i8"),
        ("escape_kernel", "i8"),  # That of `escape`; 0 where no other minimum is sought.
        # The λ being solved.
        ("index", "i8"),
        ("lam", "f8"),
        ("last_lam", "f8"),
        ("earlier_lam", "f8"),
        ("escaped_at", "f8"),  # the last λ at which another minimum was sought
        ("unit", "f8"),  # the scale of an unpenalised group's violation
        ("sweeps", "i8"),
        ("loss", "f8"),
        ("objective", "f8"),
        ("violation", "f8"),
        ("swept_violation", "f8"),  # as the last sweep estimated it
        ("damping", "f8"),
        ("tries", "i8"),  # step lengths to try along History.direction
        ("is_begun", "i8"),
        ("has_products", "i8"),  # Cache.products is that of the present residual
        ("resting", "i8"),  # for how many more sweeps the zero groups are passed over
        ("n_absent", "i8"),  # working blocks that are not at hand
        ("residual_sum", "f8"),  # within a sweep, where `Curvature.means` are in use
        ("weight_sum", "f8"),
        ("gamma_penalty", "f8"),  # within an escape
        # The anchor.
        ("is_anchored", "i8"),
        ("anchor_loss", "f8"),
        ("anchor_penalty", "f8"),
        ("misses", "i8"),  # passes over the rows that found the model's solution wanting, since the last Hessian
        # Sizes.
        ("n_blocks", "i8"),
        ("n_linear", "i8"),
        ("n_positions", "i8"),
        ("n_remembered", "i8"),
        ("n_stored", "i8"),
        # Multiplications done; counted and not timed, so that results repeat exactly.
        ("work_since_pause", "f8"),
        ("work_since_newton", "f8"),
    ],
    align=True,
)
