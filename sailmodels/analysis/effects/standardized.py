"""An adjustment's means over its target, with a modifier set to each of some values."""

from collections.abc import Sequence

from sailmodels.analysis.adjustment import Adjustment
from sailmodels.data.matrices import stored_values
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.standardized import Standardization
from sailmodels.families.family import Family
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimates import DeferredEstimates, Estimates


def standardized(
    adjustment: Adjustment,
    regression: Regression,
    coefficients: Estimates | DeferredEstimates,
    estimand: Estimand,
    scales: Sequence[str],
) -> Standardization:
    rows, modifier = adjustment.rows, estimand.modifier
    asked = regression, coefficients, scales, rows.exposure_columns(estimand), adjustment.membership
    if modifier is None:
        return Standardization(*asked)
    setting, stored = adjustment.with_variable_set(modifier), stored_values(rows.values)
    changed = {name for name, own in stored_values(setting(estimand.at[0])).items() if own is not stored.get(name)}
    moving = {
        number: block for number, block in enumerate(regression.blocks) if not changed.isdisjoint(block.variables)
    }
    points = {modifier.name: modifier.column(estimand.at)}
    alone = {number: block.at(points) for number, block in moving.items() if block.variables == (modifier.name,)}
    moved = (
        {k: alone[k][place : place + 1] if k in alone else block.at(values) for k, block in moving.items()}
        for place, values in enumerate(map(setting, estimand.at))
    )
    return Standardization(*asked, moved=moved, n_moved=len(estimand.at))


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
