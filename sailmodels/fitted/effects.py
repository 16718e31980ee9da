"""Effects: a fit's predictions with the exposure, and perhaps a modifier, set to chosen values in every row."""

import math
from typing import Any, NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.data.matrices import joined_values
from sailmodels.data.rows import Rows
from sailmodels.data.table import Values
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.errors import DataWarning, SailError, warn
from sailmodels.solver.kernels.structures import EXPOSURE

from .coefficients import Coefficients
from .estimand import Estimand, versus
from .standardization import link_for, standardize


class Average(NamedTuple):
    """A mean prediction, on the scale where it is compared by subtraction: the log, for a ratio."""

    value: float
    gradient: Array  # In the expanded coefficients; empty unless asked for.
    influence: Array  # Each row's weighted share of its deviation.


class Counterfactuals:
    """Averages over the rows. Only the blocks that hold the modifier are evaluated again for each of its values.

    With `gradient_in`, a list of blocks, averages come with their gradients in those too, though they may be zero.
    """

    def __init__(
        self, coefficients: Coefficients, rows: Rows, modifier: Variable | None, gradient_in: list[int] | None = None
    ) -> None:
        self._coefficients, self._rows, self._modifier = coefficients, rows, modifier
        self._design, self._with_gradient = coefficients.design, gradient_in is not None
        self._weight = rows.outcome.shares
        used = [block for block in sorted({*coefficients.used_blocks, *(gradient_in or ())}) if block != EXPOSURE]
        self._weights = {block: coefficients.of_block(block)[0] for block in [EXPOSURE, *used]}
        self._moving = [b for b in used if modifier and b in self._design.blocks_of_variable[modifier.name]]
        self._columns: dict[int, Array] = {}
        # η = fixed[:, 0] + fixed[:, 1:]·E + the moving blocks' share.
        self._fixed = np.zeros((len(rows), len(self._weights[EXPOSURE])))
        self._fixed[:, 0], self._fixed[:, 1:] = rows.outcome.offset, self._weights[EXPOSURE][0]
        for block in used:
            if block not in self._moving:
                self._fixed += self._curves(block, rows.values, len(rows))
        self._current = self._fixed

    def _curves(self, block: int, values: Values, n_rows: int) -> Array:
        columns = self._coefficients.centred(block, values, n_rows)
        if self._with_gradient:
            self._columns[block] = columns
        return columns @ self._weights[block].T

    def set_modifier(self, value: Any) -> None:
        """Set the modifier in every row; None leaves it as observed."""
        self._current = self._fixed
        for block in self._moving:
            assert self._modifier is not None
            values, n_rows = self._rows.values, len(self._rows)
            if value is not None:
                if self._design.variables_of([block]) == [self._modifier.name]:
                    n_rows = 1
                values = joined_values(
                    values, {self._modifier.name: self._modifier.column([value])[np.zeros(n_rows, int)]}
                )
            self._current = self._current + self._curves(block, values, n_rows)

    def average(self, exposure: Array, scale: str) -> Average:
        """`exposure` is centred: (K,) for every row alike, or without the gradient (n, K)."""
        eta = self._current[:, 0] + (self._current[:, 1:] * exposure).sum(axis=1)
        standardized = standardize(link_for(scale, self._design.family.link), eta[:, None], self._weight)
        mean = float(standardized.means[0])
        if scale == "ratio" and not mean > 0:
            raise SailError("A ratio needs positive means, and one is not. Use scale='difference'.")
        value, divisor = (np.log(mean), mean) if scale == "ratio" else (mean, 1.0)
        if not self._with_gradient:
            return Average(value, np.empty(0), np.empty(0))
        slope = standardized.slopes[:, 0] / divisor
        gradient = np.zeros((len(exposure) + 1, len(self._coefficients.centres)))
        for block, columns in self._columns.items():
            gradient[0, self._design.index.span(block)] = (
                slope @ columns if len(columns) > 1 else slope.sum() * columns[0]
            )
        gradient[1:] = np.outer(exposure, gradient[0])
        gradient[0, self._design.index.span(EXPOSURE)] = slope.sum() * exposure
        return Average(value, gradient.ravel(), standardized.influence[:, 0] / divisor)


def exposure_columns(coefficients: Coefficients, estimand: Estimand) -> dict[Any, Array]:
    """The centred exposure columns at each value that an estimand compares."""
    return {
        value: coefficients.centred(EXPOSURE, estimand.exposure_at(value), 1)[0] for value in estimand.exposure_values
    }


def check_estimand(coefficients: Coefficients, estimand: Estimand, is_usual: bool) -> None:
    """Refuse levels that were never seen and contrasts of nothing, and warn once of values beyond the fitted range."""
    columns = exposure_columns(coefficients, estimand)
    for a, b in [] if is_usual else estimand.pairs:
        if a != b and len(estimand.exposures) == 1 and np.array_equal(columns[a], columns[b]):
            raise SailError(
                f"The exposure {coefficients.design.exposure.label} is the same on both sides of {versus(a, b)}. "
                f"Give contrast= two values of the column {estimand.exposures[0].name!r} that it tells apart."
            )
    values = [estimand.exposure_at(value) for value in estimand.exposure_values]
    merged = {v.name: v.column([row[v.name][0] for row in values]) for v in estimand.exposures}
    blocks, modifier, design = [EXPOSURE], estimand.modifier, coefficients.design
    if modifier is not None:
        merged[modifier.name] = modifier.column(estimand.at)
        own = [b for b in design.blocks_of_variable[modifier.name] if design.variables_of([b]) == [modifier.name]]
        for block in own:
            design.evaluate(block, merged, len(estimand.at))
        blocks += own
    coefficients.warn_if_extrapolating(merged, blocks)


def warn_if_ratio_of_logs(design: Design, estimand: Estimand) -> None:
    if estimand.scale == "ratio" and (base := design.log_base):
        warn(
            f"The outcome {design.roles['outcome'].label} is a logarithm, so this is a ratio of mean logs, which "
            f"changes with the units. The ratio of geometric means is "
            f"{'exp(d)' if base == math.e else f'{base:g} ** d'}, for the d of scale='difference'.",
            DataWarning,
        )


def exposure_effects(coefficients: Coefficients, rows: Rows, estimand: Estimand) -> Array:
    """The answers, (pairs, at)."""
    model, exposures = Counterfactuals(coefficients, rows, estimand.modifier), exposure_columns(coefficients, estimand)
    effects = np.empty((len(estimand.pairs), len(estimand.at)))
    for column, point in enumerate(estimand.at):
        model.set_modifier(point)
        means = {value: model.average(exposure, estimand.scale).value for value, exposure in exposures.items()}
        effects[:, column] = [means[a] - means[b] for a, b in estimand.pairs]
    return np.exp(effects) if estimand.scale == "ratio" else effects


def covariate_effects(coefficients: Coefficients, rows: Rows, variable: Variable, at: list[Any], scale: str) -> Array:
    """The mean prediction with a covariate set to each value, against the mean prediction as observed."""
    model = Counterfactuals(coefficients, rows, variable)
    exposure = coefficients.centred(EXPOSURE, rows.values, len(rows))
    means = []
    for point in [None, *at]:
        model.set_modifier(point)
        means.append(model.average(exposure, scale).value)
    effects = np.array(means[1:]) - means[0]
    return np.exp(effects) if scale == "ratio" else effects


def term_curves(coefficients: Coefficients, block: int, variables: list[Variable], at: list[Any]) -> Array:
    """(at, K + 1): a term's Ψθ and each Ψτₖ along its first variable, with any others at typical values."""
    along, *others = variables
    values = {along.name: along.column(at)} | {other.name: other.column([other.typical] * len(at)) for other in others}
    curves = coefficients.centred(block, values, len(at)) @ coefficients.of_block(block)[0].T
    coefficients.warn_if_extrapolating(values, [block])
    return curves
