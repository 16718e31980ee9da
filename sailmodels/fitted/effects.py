"""Effects: a fit's predictions with the exposure, and perhaps a modifier, set to chosen values in every row."""

import math
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.data.matrices import joined_values
from sailmodels.data.rows import Rows
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.errors import DataWarning, SailError, warn
from sailmodels.solver.blocks import EXPOSURE

from .coefficients import Coefficients
from .estimand import Estimand, versus
from .standardization import link_for

NEEDS_POSITIVE_MEANS = "A ratio needs positive means, and one is not. Use scale='difference'."


def columns_with(coefficients: Coefficients, block: int, rows: Rows, variable: Variable, value: Any) -> Array:
    """A block's centred columns with a variable set in every row. If it has no other, one row stands for all."""
    n_rows = 1 if coefficients.design.variables_of([block]) == [variable.name] else len(rows)
    values = joined_values(rows.values, {variable.name: variable.column([value])[np.zeros(n_rows, int)]})
    return coefficients.centred(block, values, n_rows)


class _Counterfactuals:
    """η = curves[:, 0] + curves[:, 1:]·E in each row. Only the blocks that hold the modifier are evaluated again."""

    def __init__(self, coefficients: Coefficients, rows: Rows, modifier: Variable | None) -> None:
        self._coefficients, self._rows, self._modifier = coefficients, rows, modifier
        used = [block for block in coefficients.used_blocks if block != EXPOSURE]
        self._moving = [b for b in used if modifier and b in coefficients.design.blocks_of_variable[modifier.name]]
        slopes = coefficients.of_block(EXPOSURE)[0, 0]
        self._fixed = np.vstack([rows.outcome.offset, np.tile(slopes[:, None], len(rows))]).T
        for block in (block for block in used if block not in self._moving):
            self._fixed += self._curves(block, None)

    def _curves(self, block: int, value: Any) -> Array:
        if value is None or self._modifier is None:
            columns = self._coefficients.centred(block, self._rows.values, len(self._rows))
        else:
            columns = columns_with(self._coefficients, block, self._rows, self._modifier, value)
        return np.asarray(self._coefficients.of_block(block)[0] @ columns.T).T

    def means(self, value: Any, exposures: list[Array], scale: str) -> Array:
        """With the modifier at a value, or for None as observed; and for a ratio, their logs.

        Each exposure is centred: (K,) for every row alike, or (n, K).
        """
        curves = self._fixed + sum(self._curves(block, value) for block in self._moving)
        eta = np.array([curves[:, 0] + (curves[:, 1:] * exposure).sum(axis=1) for exposure in exposures])
        link = link_for(scale, self._coefficients.design.family.link)
        means = link.inverse(eta) @ self._rows.outcome.shares
        if scale == "ratio" and not (means > 0).all():
            raise SailError(NEEDS_POSITIVE_MEANS)
        return np.log(means) if scale == "ratio" else means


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
    model = _Counterfactuals(coefficients, rows, estimand.modifier)
    exposures = list(exposure_columns(coefficients, estimand).values())
    effects = estimand.signs @ np.array([model.means(point, exposures, estimand.scale) for point in estimand.at]).T
    return np.exp(effects) if estimand.scale == "ratio" else effects


def covariate_effects(coefficients: Coefficients, rows: Rows, variable: Variable, at: list[Any], scale: str) -> Array:
    """The mean prediction with a covariate set to each value, against the mean prediction as observed."""
    model = _Counterfactuals(coefficients, rows, variable)
    exposure = coefficients.centred(EXPOSURE, rows.values, len(rows))
    means = [model.means(point, [exposure], scale)[0] for point in [None, *at]]
    effects = np.array(means[1:]) - means[0]
    return np.exp(effects) if scale == "ratio" else effects


def term_curves(coefficients: Coefficients, block: int, variables: list[Variable], at: list[Any]) -> Array:
    """(at, K + 1): a term's Ψθ and each Ψτₖ along its first variable, with any others at typical values."""
    along, *others = variables
    values = {along.name: along.column(at)} | {other.name: other.column([other.typical] * len(at)) for other in others}
    curves = coefficients.centred(block, values, len(at)) @ coefficients.of_block(block)[0].T
    coefficients.warn_if_extrapolating(values, [block])
    return curves


def compared(first: Array, second: Array, scale: str) -> Array:
    """Each row's effect, from its two predictions."""
    if scale == "ratio" and (np.minimum(first, second) <= 0).any():
        raise SailError(NEEDS_POSITIVE_MEANS)
    return np.asarray(first / second if scale == "ratio" else first - second)
