"""An adjustment's means over its target, with a modifier set to each of some values."""

from collections.abc import Sequence

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.data.matrices import stored_values
from sailmodels.data.table import Values
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.estimation.standardized import Standardization
from sailmodels.families.family import Family
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimates import Estimates


def standardized(
    adjustment: Adjustment, regression: Regression, coefficients: Estimates, estimand: Estimand, scales: Sequence[str]
) -> Standardization:
    rows, modifier = adjustment.rows, estimand.modifier
    found, exposures = Standardization(regression, coefficients, scales), rows.exposure_columns(estimand)
    if modifier is None:
        return found.add_point(exposures, adjustment.membership)
    stored = stored_values(rows.values)
    for values in map(adjustment.with_variable_set(modifier), estimand.at):
        changed = {name for name, column in stored_values(values).items() if column is not stored.get(name)}
        moved = {
            number: _columns_at(block, values, block.variables == (modifier.name,))
            for number, block in enumerate(regression.blocks)
            if changed.intersection(block.variables)
        }
        found.add_point(exposures, adjustment.membership, moved)
    return found


def _columns_at(block: ColumnBlock, values: Values, is_constant: bool) -> Array:
    if not is_constant:
        return block.at(values)
    return np.broadcast_to(block.at({name: values[name][:1] for name in block.variables}), block.columns.shape)


def scales_by_refit(family: Family) -> list[tuple[list[str], bool]]:
    """The scales that each refit serves, and whether its predictions are averaged. An odds ratio is conditional."""
    averaged = list(family.standardized_scales if family.link.gives_ratios else family.scales)
    conditional = [scale for scale in family.scales if scale not in averaged]
    return [(scales, scales is averaged) for scales in (conditional, averaged) if scales]


def arm_df(adjustment: Adjustment) -> float:
    """Arms with baselines of their own differ by about as many units as inform the exposure's weighted coefficient."""
    weighted = Regression(adjustment.rows, adjustment.blocks(), adjustment.inverse_weights, is_averaged=True)
    return float(adjustment.effect_of(weighted, weighted.estimates(adjustment.start)).df.min())


def how_averaged(adjustment: Adjustment) -> str:
    """The end of a sentence on what was standardised, and another on how its model was fitted."""
    details, target = [], adjustment.options.target
    if adjustment.primary.interactions:
        details.append("with the exposure's interactions shrunk in the same way")
    if adjustment.standardizing_weights is not None:
        source = "" if target == "all" else " (Li et al. 2018)"
        details.append(f"after {adjustment.rows.exposure.balancing(target)}{source}, with large weights capped")
    fitted = f" It was fitted {', and '.join(details)}." if details else ""
    return f"averaged over {adjustment.options.population}.{fitted}"
