"""Drives the compiled solver down a path."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.compiled.addresses import address_of, signature_of
from sailmodels.compiled.together import compile_together, is_compiled
from sailmodels.solver.kernels.anchoring import move_anchor

from .hessians import scaled_hessian
from .kernels import structures
from .kernels.escape import escape
from .kernels.structures import INFINITE_LAMBDA, PAUSED, Blocks, Data, Problem, Records, State
from .kernels.sweep import sweep
from .kernels.trace import trace
from .layout import Layout, Penalty
from .loss import Loss
from .newton import newton_direction
from .path import Path
from .state import new_records, new_state

COMPLETE = "all lambdas were fitted"
SEPARATION = "separation: some rows are predicted perfectly"
_STOP_REASONS = {
    structures.SOLVED: COMPLETE,
    structures.SATURATED: "99.9% of the deviance is explained",
    structures.NO_GAIN: "the gain in deviance explained fell below 1e-5",
    structures.TOO_MANY_TERMS: "the next lambda would exceed max_terms",
    structures.SEPARATED: SEPARATION,
    structures.NO_LOWER: "another solution is lower",
}
_NEWTON_STEP_LENGTHS = 12
_NULL_TOL = 1e-6
# A Hessian costs about as much as this many passes over the rows, and one more for each so many columns.
_LEAST_HESSIAN_COST, _COLUMNS_PER_PASS = 12, 12
_MOST_HESSIANS = 3  # For one λ.
_NO_HESSIAN = np.empty((0, 0))
_LONG_GAP, _WALKING_STEP = 0.6, 0.93


class PathSolver:
    """Solves one penalised problem at lambda after lambda, each from the solution before.

    It begins at the fit of the unpenalised part, which gives `lambda_max`, or at `start`, a λ and its solution.
    Without `escapes` it stays in the minimum that it begins in.
    """

    def __init__(
        self,
        loss: Loss,
        penalty: Penalty,
        max_sweeps: int,
        start: tuple[float, Array] | None = None,
        escapes: bool = True,
    ) -> None:
        self.loss = loss
        self.on_progress: Callable[[int], object] = lambda n_solved: None
        self.layout = Layout(loss.matrix, penalty)
        self._data, self._response = loss.for_kernels(self.layout)
        self._has_means = loss.family.has_intercept and not loss.matrix.is_centred
        self._state = self._new_state(loss.null_intercept - loss.centre)
        control = self._state.control
        control["main_share"], control["null_loss"] = 1 - penalty.alpha, loss.null_loss
        control["fixed_unit"] = 1e-4 * np.sqrt(2 * loss.null_loss) * loss.matrix.magnitude
        control["max_sweeps"], control["anchor_loss"] = max(max_sweeps, 1000), loss.null_loss
        control["hessian_cost"] = _LEAST_HESSIAN_COST + loss.matrix.n_expanded / _COLUMNS_PER_PASS
        escapes = escapes and not self.layout.is_convex
        if not is_compiled(trace):
            self._compile(escapes)
        control["sweep_kernel"] = address_of(sweep, *self._swept, references=[*map(type, self._swept)])
        control["loss_kernel"] = address_of(type(loss.family).loss_kernel, self._response, *[np.empty(0)] * 4)
        if loss.hessian is not None:
            control["anchor_kernel"] = self._address_of(move_anchor)
        self._refreshed = (np.nan, 0)  # The λ that last wanted a new Hessian, and how many times.
        self.lambda_max, self._always_separated = np.inf, False
        if start is None:
            self._solve(np.array([INFINITE_LAMBDA]), _NULL_TOL, None, False)
            largest = float(self._state.working.score.max())
            self.lambda_max = largest if largest > _NULL_TOL * control["fixed_unit"] else 0.0
            self._always_separated = self._is_diverging()
        point = self._state.fit.point if start is None else start[1]
        if loss.hessian is not None and not self._always_separated:
            self._sweep_on(scaled_hessian(loss, self.layout, None), point)
        elif start is not None:
            self._jump_to(point)
        control = self._state.control
        self._reached = self.lambda_max if start is None else start[0]
        control["max_sweeps"] = max_sweeps
        control["lam"] = control["last_lam"] = 0.0
        if escapes:
            control["escape_kernel"] = self._address_of(escape)
            control["escaped_at"] = np.inf

    @property
    def _problem(self) -> Problem:
        return Problem(self._data, self._response, self.layout.blocks, self._state)

    @property
    def _swept(self) -> tuple[Data, Blocks, State]:
        return self._data, self.layout.blocks, self._state

    def _compile(self, escapes: bool) -> None:
        references, lambdas = [*map(type, self._problem)], np.zeros(1)
        signatures = {
            trace: signature_of(self._problem, lambdas, new_records(lambdas, self.layout.size)),
            sweep: signature_of(*self._swept, references=references),
        }
        compile_together(
            signatures | ({escape: signature_of(*self._problem, references=references)} if escapes else {})
        )

    def _address_of(self, kernel: Callable[..., int]) -> int:
        return address_of(kernel, *self._problem, references=[*map(type, self._problem)])

    def _new_state(self, intercept: float) -> State:
        return new_state(self._data, self._response, self.layout, intercept, self._has_means)

    def _jump_to(self, point: Array) -> None:
        fit, layout = self._state.fit, self.layout
        fit.point[:] = point
        self._state.working.member[:] = True  # Screening keeps those that are not zero.
        linear = point[: layout.n_linear]
        if len(self._state.anchor.eta):
            fit.eta[:], self._state.control["is_anchored"] = linear, 0
        elif len(self._data.gram):
            fit.eta[:], fit.residual[:] = linear, self._response.y - self._data.gram @ linear
        elif len(fit.eta):
            fit.eta[:] = self._eta_at(point)
        else:
            fit.residual[:] = self._response.weight * (self._response.y - self._eta_at(point))

    def _eta_at(self, point: Array) -> Array:
        layout, matrix = self.layout, self.loss.matrix
        used = np.flatnonzero(point[: layout.n_linear])
        entries = (point[used] * layout.scale[used], layout.expanded[used], [0, len(used)])
        return matrix.predict(sparse.csr_array(entries, shape=(1, matrix.n_expanded)))[0]

    def _sweep_on(self, hessian: Array, point: Array) -> None:
        """Go on from a point with another estimate of the Hessian, or if that is empty, on the rows themselves."""
        old, self._data = self._state, self._data._replace(gram=hessian)
        self._state = self._new_state(0.0)._replace(control=old.control)
        self._state.working.score[:], self._state.history.previous[:] = old.working.score, old.history.previous
        self._jump_to(point)
        control = old.control
        if control["is_begun"]:  # The same λ is begun again.
            control["lam"], control["last_lam"], control["is_begun"] = control["last_lam"], 0.0, 0
        control["misses"] = 0

    def _refresh_hessian(self) -> None:
        """Go back to the anchor. Where even true Hessians keep failing, as near separation, sweep on the rows."""
        anchor, control = self._state.anchor, self._state.control
        self._refreshed = control["lam"], 1 + self._refreshed[1] * (control["lam"] == self._refreshed[0])
        if self._refreshed[1] > _MOST_HESSIANS:
            return self._sweep_on(_NO_HESSIAN, anchor.point)
        was_refused = (
            control["misses"] <= control["hessian_cost"]
        )  # Then `anchor.eta` is that of the step on which Q rose.
        eta = self._eta_at(anchor.point) if was_refused else anchor.eta
        return self._sweep_on(scaled_hessian(self.loss, self.layout, eta), anchor.point)

    def _supply(self, status: int) -> None:
        """What the compiled loop stopped to ask for."""
        state, matrix, layout = self._state, self.loss.matrix, self.layout
        if status == structures.WANTS_NEWTON:
            state.history.direction[:] = newton_direction(self.loss, self._data, layout, state)
            state.control["tries"] = _NEWTON_STEP_LENGTHS
        elif status == structures.WANTS_HESSIAN:
            self._refresh_hessian()
        elif status == structures.WANTS_COLUMNS:
            self._data = matrix.with_blocks(
                self._data, layout.blocks, state.working.blocks[: state.control["n_blocks"]]
            )
            state.control["n_absent"] = 0
        elif status == structures.WANTS_PRODUCTS:
            # The null fit's products give λ_max, so they must be exact.
            products = matrix.products(state.fit.residual, as_bounds=state.control["lam"] < INFINITE_LAMBDA)
            self._data.cache.products[:] = products.ravel()[layout.expanded]
            state.control["has_products"] = 1

    def follow(self, lambdas: Array, tol: float, max_terms: int | None = None, ends_early: bool = False) -> Path:
        """Solve at each of some decreasing lambdas, until a rule ends the path."""
        self._approach(lambdas[0])
        self._reached = lambdas[-1]
        return self._path(lambdas, tol, *self._solve(lambdas, tol, max_terms, ends_early))

    @property
    def point(self) -> Array:
        return self._state.fit.point.copy()

    @property
    def objective(self) -> float:
        """Q of the last solution."""
        return float(self._state.control["objective"])

    def restart(self, lam: float, point: Array) -> None:
        """Begin a new path near some λ, from a point."""
        self._jump_to(point)
        control, self._reached = self._state.control, lam
        control["lam"], control["last_lam"], control["escaped_at"] = 0.0, 0.0, np.inf

    def undercut(self, point: Array, lambdas: Array, ceiling: Array, tol: float, max_terms: int | None) -> Path:
        """Follow the minimum of some point along lambdas that rise or fall, for as long as Q stays below a ceiling."""
        self.restart(lambdas[0], point)
        self._state.control["lam"] = lambdas[0]  # This is no path's first λ, so max_terms holds for it.
        return self._path(lambdas, tol, *self._solve(lambdas, tol, max_terms, False, ceiling))

    def _path(self, lambdas: Array, tol: float, status: int, records: Records, positions: Array, values: Array) -> Path:
        count = int(self._state.control["index"])
        separated = records.separated[:count] | self._always_separated
        converged = records.violation[:count] <= tol
        if count and lambdas[count - 1] == 0 and self._is_diverging():
            separated[-1], converged[-1] = True, False
        boundaries = np.concatenate([[0], np.cumsum(records.n_nonzero[:count])])
        return Path(
            lambdas=np.array(lambdas[:count], float),
            points=sparse.csr_array((values, positions, boundaries), shape=(count, self.layout.size)),
            coefficients=self._coefficients(positions, values, boundaries),
            objective=records.objective[:count],
            violation=records.violation[:count],
            converged=converged,
            deviance_ratio=1 - records.loss[:count] / self.loss.null_loss,
            separated=separated,
            stop_reason=_STOP_REASONS[status],
        )

    def _approach(self, lam: float) -> None:
        """Walk down a long gap. Under heredity or a concave penalty, a leap could land in a worse minimum."""
        if lam < _LONG_GAP * self._reached:
            lowest = max(lam, 1e-4 * self._reached)
            steps = int(np.log(lowest / self._reached) / np.log(_WALKING_STEP))
            self._solve(self._reached * _WALKING_STEP ** np.arange(1, steps + 1), 1e-2, None, True)
            self._state.control["lam"] = 0.0  # What follows is the start of a path.

    def _solve(
        self, lambdas: Array, tol: float, max_terms: int | None, ends_early: bool, ceiling: Array | None = None
    ) -> tuple[int, Records, Array, Array]:
        control = self._state.control
        control["index"], control["tol"], control["ends_early"] = 0, tol, ends_early
        control["max_terms"] = len(self.layout.blocks.width) if max_terms is None else max_terms
        lambdas = np.array(lambdas, float)
        records = new_records(np.full(len(lambdas), np.inf) if ceiling is None else ceiling, self.layout.size)
        positions, values = [], []
        status = PAUSED
        while status not in _STOP_REASONS:
            checkpoint()
            self._supply(status)
            control["n_stored"] = control["work_since_pause"] = 0
            index = int(control["index"])
            status = trace(self._problem, lambdas, records)
            self.on_progress(int(control["index"]) - index)
            positions.append(records.positions[: control["n_stored"]].copy())
            values.append(records.values[: control["n_stored"]].copy())
        return status, records, np.concatenate(positions), np.concatenate(values)

    def _coefficients(self, positions: Array, values: Array, boundaries: Array) -> sparse.csr_array:
        """The points' linear coefficients, with the scaling of columns and of the outcome undone."""
        layout, loss, count = self.layout, self.loss, len(boundaries) - 1
        is_slope = (positions > 0) & (positions < layout.n_linear)
        intercept = np.full(count, loss.centre)
        if loss.family.has_intercept:
            stored = np.flatnonzero(positions == 0)
            intercept[np.searchsorted(boundaries, stored, side="right") - 1] += loss.unit * values[stored]
        slopes, ends = positions[is_slope], np.concatenate([[0], np.cumsum(is_slope)])[boundaries]
        data = np.insert(loss.unit * values[is_slope] * layout.scale[slopes], ends[:-1], intercept)
        columns = np.insert(layout.expanded[slopes], ends[:-1], 0)
        return sparse.csr_array((data, columns, ends + np.arange(count + 1)), shape=(count, loss.matrix.n_expanded))

    def _is_diverging(self) -> bool:
        """Whether an unpenalised fit separates: its gradient vanishes, yet Newton's step still moves η by about 1."""
        if len(self._state.anchor.eta):  # This needs the true curvature of each row.
            self._sweep_on(_NO_HESSIAN, self._state.fit.point)
            _, self._state.fit.residual[:], self._state.curvature.latest[:] = self.loss.family.evaluate(
                self._response, self._state.fit.eta
            )
        fit, layout, outcome = self._state.fit, self.layout, self.loss.outcome
        if self.loss.family.is_least_squares or np.abs(fit.eta - fit.point[0])[outcome.weight > 0].max() < 8:
            return False
        step = newton_direction(self.loss, self._data, layout, self._state)[: layout.n_linear] * layout.scale
        moved = np.flatnonzero(step)
        change = step[moved] @ self.loss.matrix.expanded(layout.expanded[moved], slice(None))
        return bool(np.abs(change[outcome.weight > 0]).max() > 0.3)
