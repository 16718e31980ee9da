"""From the counterfactual means to the direct and indirect effects, with their intervals and tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals
from sailmodels.sampling.sampling import Sampling

from .means import Mean

TOTAL, DIRECT, INDIRECT, PROPORTION = "total", "natural direct", "natural indirect", "proportion mediated"
# In μ(1, 1), μ(1, 0), μ(0, 1), μ(0, 0), and the controlled means of the exposed and the others (VanderWeele 2014).
EFFECTS = {
    TOTAL: (1, 0, 0, -1, 0, 0),
    DIRECT: (0, 1, 0, -1, 0, 0),
    INDIRECT: (1, -1, 0, 0, 0, 0),
    "controlled direct": (0, 0, 0, 0, 1, -1),
    "reference interaction": (0, 1, 0, -1, -1, 1),
    "mediated interaction": (1, -1, -1, 1, 0, 0),
    "pure indirect": (0, 0, 1, -1, 0, 0),
}
_PRODUCTS = (INDIRECT, "mediated interaction", "pure indirect")  # Of the effect on the mediator, and one of its own.
_ANGLES = np.linspace(0, 2 * np.pi, 2000)


@dataclass(frozen=True)
class Sources:
    """The same values as they vary with each model: the outcome's first."""

    parts: list[Estimates]

    @staticmethod
    def of(sampling: Sampling, by_copy: list[list[Mean]]) -> "Sources":
        of_copies = (zip(*([mean.outcome, *mean.mediators] for mean in means)) for means in by_copy)
        return Sources([Estimates(sampling, list(map(Estimate.side_by_side, own))) for own in zip(*of_copies)])

    def mapped(self, function: Callable[[Estimate], Estimate]) -> "Sources":
        return Sources([part.mapped(function) for part in self.parts])

    def combined(self, contrasts: Array) -> "Sources":
        return self.mapped(lambda estimate: estimate.combined(contrasts))

    def _spreads(self) -> tuple[Array, Array]:
        """Each part's variance within the copies, and its degrees of freedom."""
        variances = list(map(_within, self.parts))
        return np.maximum(variances, 1e-300), np.array([part.df for part in self.parts])

    def intervals(self) -> Intervals:
        """By the delta method, with Welch's degrees of freedom."""
        variances, df = self._spreads()
        shares = variances / variances.sum(axis=0)
        with np.errstate(divide="ignore"):
            welch = 1 / np.sum(np.where(shares > 1e-12, shares**2 / df, 0.0), axis=0)
        welch = np.minimum(welch, self.parts[0].sampling.residual_df(0)) if self.parts[0].sampling.has_units else welch
        each = [
            replace(
                own[0],
                influence=sum(part.influence for part in own),
                other_errors=np.vstack([part.other_errors for part in own]),
            )
            for own in zip(*(part.each for part in self.parts))
        ]
        return Estimates(self.parts[0].sampling, each).intervals(welch)

    def as_products(self, alpha: float) -> tuple[Array, Array]:
        """The bounds and the p-values of values a·b, where one mediator's model gives a and the outcome's gives b.

        The test asks that both differ from 0 (MacKinnon et al. 2002). The interval is that of the profile likelihood,
        the range of a·b over their confidence ellipse, so it leaves out 0 just where the test rejects.
        """
        whole, (variances, df) = self.intervals(), self._spreads()
        ses = whole.se * np.sqrt(variances / variances.sum(axis=0))
        paths = Intervals(np.broadcast_to(whole.value, ses.shape), np.maximum(ses, 1e-300), np.fmin(df, whole.df))
        reach = paths.bounds(alpha)[2] - whole.value
        first, second = reach[0][:, None] * np.cos(_ANGLES), reach[1][:, None] * np.sin(_ANGLES)
        # The last term is the product of the two errors. The floor bounds it near 0, where a value is not quite a·b.
        value = np.copysign(np.maximum(np.abs(whole.value), paths.se.max(axis=0)), whole.value)[:, None]
        around = whole.value[:, None] + first + second + first * second / value
        return np.array([whole.value, around.min(axis=1), around.max(axis=1)]), paths.pvalues.max(axis=0)


def _within(estimates: Estimates) -> Array:
    pairs = zip(estimates.sampling.copies, estimates.each)
    return np.asarray(np.mean([np.sum(copy.error_roots(own) ** 2, axis=0) for copy, own in pairs], axis=0))


def table_of(effects: Sources, names: list[str], alpha: float) -> pd.DataFrame:
    """Several mediators' products may cancel, so their sum gets Wald's interval and test."""
    intervals = effects.intervals()
    bounds, pvalues = intervals.bounds(alpha), intervals.pvalues
    if len(effects.parts) == 2:
        is_product, (of_products, joint) = np.isin(names, _PRODUCTS), effects.as_products(alpha)
        bounds, pvalues = np.where(is_product, of_products, bounds), np.where(is_product, joint, pvalues)
    numbers = {"estimate": bounds[0], "se": intervals.se, "ci_lower": bounds[1], "ci_upper": bounds[2]}
    return pd.DataFrame({"effect": names, **numbers, "pvalue": pvalues})


def differences(means: Sources, alpha: float) -> pd.DataFrame:
    table = table_of(means.combined(np.array(list(EFFECTS.values()), float)), list(EFFECTS), alpha)
    return pd.concat([table[:3], _proportion(table.set_index("effect"), alpha), table[3:]], ignore_index=True)


def ratios(means: Sources, alpha: float) -> pd.DataFrame:
    """The direct and the indirect one multiply to the total. Their `se` is that of the log."""
    names = [name for name in EFFECTS if "interaction" not in name]
    logs = means.mapped(Estimate.logarithm).combined(np.array([EFFECTS[name] for name in names], float))
    table = table_of(logs, names, alpha)
    return table.assign(**np.exp(table[["estimate", "ci_lower", "ci_upper"]].clip(upper=700)))


def _proportion(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """With Fieller's (1954) interval. Where the total may be 0, that is boundless, and the ratio means nothing."""
    total, indirect = table.loc[TOTAL], table.loc[INDIRECT]
    row = {"effect": PROPORTION, **dict.fromkeys(table.columns, np.nan)}
    if total["pvalue"] < alpha:
        share, squared = (
            indirect["estimate"] / total["estimate"],
            ((total["ci_upper"] - total["estimate"]) / total["se"]) ** 2,
        )
        crossed = (total["se"] ** 2 + indirect["se"] ** 2 - table.loc[DIRECT, "se"] ** 2) / 2
        a = total["estimate"] ** 2 - squared * total["se"] ** 2
        b = total["estimate"] * indirect["estimate"] - squared * crossed
        c = indirect["estimate"] ** 2 - squared * indirect["se"] ** 2
        reach = np.sqrt(max(b**2 - a * c, 0.0))
        variance = indirect["se"] ** 2 - 2 * share * crossed + share**2 * total["se"] ** 2
        row |= {"estimate": share, "se": np.sqrt(max(variance, 0.0)) / abs(total["estimate"])}
        row |= {"ci_lower": (b - reach) / a, "ci_upper": (b + reach) / a}
    return pd.DataFrame([row])
