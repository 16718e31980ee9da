"""What every family provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.errors import SailError, check_choice

from .links import Link, Log
from .outcome import Outcome
from .response import Response

_ROWS_AT_ONCE = 4096  # A copy of so many stays in the cache.


def weighted_squares(x: Array, weights: Array) -> Array:
    """x′·diag(weights)·x, for weights of 0 or more."""
    scale, total = np.sqrt(weights)[:, None], np.zeros((x.shape[1], x.shape[1]))
    for first in range(0, len(x), _ROWS_AT_ONCE):
        roots = x[first : first + _ROWS_AT_ONCE] * scale[first : first + _ROWS_AT_ONCE]
        total += roots.T @ roots
    return total


class Derivatives:
    """The loss at one linear predictor, for independent rows. Everything includes the rows' weights."""

    def __init__(self, losses: Array, residual: Array, curvature: Array) -> None:
        self.deviance, self.residual, self.curvature = 2 * float(losses.sum()), residual, curvature

    def hessian_times(self, x: Array) -> Array:
        """∂²L/∂η² times columns, (n, k)."""
        return self.curvature[:, None] * x

    def information(self, x: Array) -> Array:
        """The loss's Hessian in the coefficients of x."""
        return weighted_squares(x, self.curvature)

    def information_roots(self, x: Array) -> Array:
        """Rows, (n, k), whose outer products are each row's share of the information. They give leverages."""
        return x * np.sqrt(self.curvature)[:, None]

    @property
    def baseline_leverage(self) -> Array | float:
        """Each row's leverage on what the loss has profiled out, such as a baseline hazard."""
        return 0.0

    def scores(self, x: Array) -> Array:
        """Each row's contribution to the score, (n, k)."""
        return x * self.residual[:, None]

    @property
    def pearson(self) -> float:
        return float(np.sum(self.residual**2 / np.maximum(self.curvature, 1e-300)))

    @property
    def pull(self) -> Array:
        """The residual over the total curvature. Its product with an orthonormal column is about that column's step."""
        return self.residual / max(self.curvature.sum(), 1e-300)

    def standard_error(self, outcome: Outcome) -> float:
        """About that of one orthonormal coefficient. Imputed copies add rows, but no information."""
        return float(np.linalg.norm(self.pull / np.sqrt(outcome.independent_people)))


class CoupledDerivatives(Derivatives):
    """Where rows are compared with each other, so that all follows from `hessian_times`."""

    def information(self, x: Array) -> Array:
        product = x.T @ self.hessian_times(x)
        return np.asarray(product + product.T) / 2

    def information_roots(self, x: Array) -> Array:
        """Their outer products add up to only about the information."""
        return self.hessian_times(x) / np.sqrt(np.maximum(self.curvature, 1e-300))[:, None]


@dataclass(frozen=True)
class Family(ABC):
    """A kind of outcome. η never includes the offset, except where the link takes it."""

    parameter: float | None = None  # One beside the coefficients, where `parameter_name` says that there is one.

    name: ClassVar[str]
    regression_name: ClassVar[str]  # For a manuscript.
    form: ClassVar[str | None] = None  # Its name in a saved file, where several families share a `name`.
    parameter_name: ClassVar[str | None] = None
    code: ClassVar[int]  # For the solver's kernels.
    loss_kernel: ClassVar[Any]  # See `Response`.
    link: ClassVar[Link] = Log()
    statsmodels_name: ClassVar[str | None] = None

    is_least_squares: ClassVar[bool] = False  # The loss is quadratic in η, so one Newton step solves it.
    has_free_dispersion: ClassVar[bool] = False  # The variance has a factor, such as σ², that the residuals estimate.
    counts_events: ClassVar[bool] = True  # y is an event's flag, or a number of events.
    has_intercept: ClassVar[bool] = True  # Without one, predictions have no absolute level.
    has_event_flag: ClassVar[bool] = False  # y marks one of two levels.
    has_matched_sets: ClassVar[bool] = False
    has_time: ClassVar[bool] = False
    has_independent_rows: ClassVar[bool] = True  # The loss is a sum over rows.
    shares_a_baseline: ClassVar[bool] = False  # It is profiled out, so held-out rows have no loss of their own.
    has_ordered_levels: ClassVar[bool] = False
    has_competing_events: ClassVar[bool] = False

    has_known_variance: ClassVar[bool] = False  # It follows from the mean, so tests need no sandwich.
    is_working_model: ClassVar[bool] = False  # Its own variance is known to be wrong, so even the textbook's is robust.
    can_be_overdispersed: ClassVar[bool] = False
    has_risks: ClassVar[bool] = False  # The mean is a probability.
    has_rates: ClassVar[bool] = False  # The offset is the log of person-time.

    # What an analysis calls the standardised mean, and the scales on which it compares two of them.
    standardized_name: ClassVar[str] = ""
    standardized_scales: ClassVar[tuple[str, ...]] = ()
    ratio_name: ClassVar[str] = ""  # What exp() of a difference in η is called.
    former_ratio_names: ClassVar[tuple[str, ...]] = ()  # Columns that were released under them stay in tables.
    means_name: ClassVar[str]
    scales: ClassVar[tuple[str, ...]] = ("difference", "ratio", "link")  # Those on which effects have a meaning.
    summary_scales: ClassVar[tuple[str, ...]]  # The first is the default for plots.
    nothing_seen: ClassVar[str] = "no events"  # Of rows whose y are all 0.
    discrimination_name: ClassVar[str | None] = None

    @abstractmethod
    def null_intercept(self, outcome: Outcome) -> float: ...

    @abstractmethod
    def link_units(self, outcome_label: str) -> str:
        """What η measures."""

    def stratified(self) -> "Family":
        """The family that compares rows only within their strata."""
        raise SailError(
            f"strata= has no meaning under family={self.name!r}: it is for Cox's baseline hazards, and for matched "
            f"sets under 'binomial'. Put a factor in adjust=, or give a survey's strata as survey_strata=."
        )

    def competing(self) -> "Family":
        """The family in which other events may come first."""
        return self

    def estimated(self, outcome: Outcome, eta: Array) -> "Family":
        """With the likeliest `parameter` for a linear predictor."""
        return self

    @property
    def canonical(self) -> "Family":
        """With the same means, and a fit whose predictions average to the outcomes even where the model is wrong."""
        return self

    @property
    def likelihood(self) -> "Family":
        """One that the outcomes could have been drawn from."""
        return self

    @property
    def arguments(self) -> dict[str, str]:
        """Those of `sail` that ask for it."""
        return {"family": self.name}

    def is_multinomial(self, outcome: Outcome) -> bool:
        """Whether the loss is that of drawing each event from a set of rows."""
        return False

    def is_near(self, other: "Family") -> bool:
        """Whether another estimate of `parameter` is as good as this one."""
        return bool(np.isclose(1 / (self.parameter or np.inf), 1 / (other.parameter or np.inf), rtol=1e-7, atol=1e-9))

    def check_scale(self, scale: str) -> None:
        check_choice("scale", scale, Family.scales)

    def excess_kurtosis(self, outcome: Outcome, here: Derivatives) -> Array | float:
        """Of each row's score, which makes a sandwich noisy. An event of variance v has 1/v − 6, and a count more."""
        if not self.counts_events:
            return 0.0
        return np.asarray(np.maximum(outcome.weight / np.maximum(here.curvature, 1e-100) - 6, 0))

    def firth_residual(self, eta: Array) -> Array | None:
        """What Firth's (1993) correction adds to a row's residual for each unit of its leverage, where it is used."""
        return None

    def response(self, outcome: Outcome) -> Response:
        return Response.of(self.code, outcome)

    def evaluate(self, response: Response, eta: Array) -> Array:
        """The losses, residual and curvature, (3, n)."""
        found = np.empty((3, len(eta)))
        type(self).loss_kernel(response, np.require(eta, float, ["C", "W"]), *found)
        return found

    def derivatives(self, outcome: Outcome, eta: Array) -> Derivatives:
        return Derivatives(*self.evaluate(self.response(outcome), eta))

    def shifted_losses(self, outcome: Outcome, eta: Array, rows: Array, shifts: Array) -> Array:
        """The loss of one person in each of some rows, up to a constant, were its η alone to move by each of its
        `shifts`, (rows, C)."""
        repeated = np.repeat(rows, shifts.shape[1])
        own = Outcome(outcome.y[repeated], np.ones(len(repeated)), outcome.offset[repeated])
        return self.evaluate(self.response(own), (eta[rows, None] + shifts).ravel())[0].reshape(shifts.shape)

    def row_deviances(self, outcome: Outcome, etas: Array) -> Array:
        """Each row's weighted deviance, (L, n), for L linear predictors."""
        response, deviances = self.response(outcome), np.empty(etas.shape)
        for row, eta in zip(deviances, etas):
            np.multiply(self.evaluate(response, eta)[0], 2, out=row)
        return deviances

    def deviance(self, outcome: Outcome, eta: Array) -> float:
        return float(self.row_deviances(outcome, eta[None]).sum())

    def null_deviance(self, outcome: Outcome) -> float:
        return self.deviance(outcome, np.full(len(outcome), self.null_intercept(outcome)))

    def log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        """As statsmodels has it. Imputed copies each stand alone, or they would crowd each other's risk sets."""
        return float(np.mean([self.whole_log_likelihood(own, eta[rows], df_resid) for rows, own in outcome.apart()]))

    def whole_log_likelihood(self, outcome: Outcome, eta: Array, df_resid: float) -> float:
        """With the weights as they are. Here that of the saturated model is 0."""
        return -self.deviance(outcome, eta) / 2

    def n_intercepts(self, outcome: Outcome) -> int:
        return int(self.has_intercept)

    def bic_size(self, outcome: Outcome) -> float:
        """The n of BIC's log n."""
        return outcome.size

    def deviance_residuals(self, outcome: Outcome, eta: Array) -> Array:
        """Of one person in each row, with the weights scaled to a mean of 1."""
        outcome = outcome.per_person()
        losses, residual, _ = self.evaluate(self.response(outcome), eta)
        return np.asarray(np.sign(residual) * np.sqrt(2 * np.maximum(losses, 0)))

    def pearson_residuals(self, outcome: Outcome, eta: Array) -> Array:
        here = self.derivatives(outcome.per_person(), eta)
        return np.asarray(here.residual / np.sqrt(np.maximum(here.curvature, 1e-300)))

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        """How well some rows are predicted. The `deviance` is a weighted mean."""
        return {"deviance": self.deviance(outcome, eta) / outcome.weight.sum()}

    def effective_size(self, n_rows: float, n_events: float) -> float:
        """How many observations a fit learns from."""
        return n_events

    def check_values(self, y: Array, label: str, name_rows: Callable[[Array], str]) -> None:  # noqa: B027
        """Refuse numbers that cannot be this family's outcome."""

    def check_varies(self, y: Array, label: str) -> None:
        if self.counts_events and not y.any():
            raise SailError(f"The outcome {label!r} has no events, so there is nothing to fit. Check its coding.")
        if not self.has_time and y.min() == y.max():
            raise SailError(f"The outcome {label!r} is constant, always {y[0]:g}, so there is nothing to fit.")

    def baseline_hazard(self, outcome: Outcome, eta: Array) -> tuple[Array, Array, Array] | None:
        """The event times, their strata, and the cumulative hazard at η = 0, where there is one."""
        return None

    def thresholds(self, outcome: Outcome, eta: Array) -> Array | None:
        """Between ordered levels, where there are any."""
        return None

    @property
    def description(self) -> str:
        return f"{self.name} ({self.link.name} link)"

    @property
    def leading_scale(self) -> str:
        """That of a report, unless the user chooses."""
        is_ratio = "ratio" in self.standardized_scales and not self.has_risks
        return "link" if not self.standardized_scales else "ratio" if is_ratio else "difference"

    def measure_name(self, scale: str) -> str:
        if scale == "link" and self.ratio_name:
            return f"log {self.ratio_name}"
        return f"ratio of {self.means_name}" if scale == "ratio" else f"difference in {self.means_name}"

    def effect_name(self, scale: str) -> str:
        """As a paper has it: "risk difference", or on the link scale the ratio itself."""
        if scale == "link":
            return self.ratio_name or self.effect_name("difference")
        return f"{self.standardized_name} {scale}" if self.standardized_name else self.measure_name(scale)

    def interaction_note(self, scale: str) -> str | None:
        """What a reader of RERI, AP and S should know."""
        return None

    @property
    def statsmodels_options(self) -> Mapping[str, object]:
        return {}

    def statsmodels_fit(self, outcome: Outcome, labels: Mapping[str, str], exog: Any, groups: Any, start: Any) -> Any:
        """statsmodels' results for a table of columns. `labels` names the roles in use; `start` is the solution."""
        import statsmodels.api as sm

        endog = pd.Series(outcome.y, exog.index, name=labels["outcome"])
        each = outcome.weight / (1 if outcome.count is None else outcome.count)
        weights = each * outcome.n_people / outcome.weight.sum() if "weights" in labels else None
        distribution = getattr(sm.families, str(self.statsmodels_name))(**self.statsmodels_options)
        model = sm.GLM(
            endog, exog, distribution, offset=outcome.offset, var_weights=weights, freq_weights=outcome.count
        )
        return model.fit(start, maxiter=25, **clustered_by(groups))


def clustered_by(groups: Array | None) -> dict[str, Any]:
    """The arguments of statsmodels' `fit`."""
    return {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
