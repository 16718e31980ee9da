"""An exposure with levels. Its propensity is each level's chance, from logistic models."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.caution import Caution, as_targets
from sailmodels.analysis.options import TARGETS
from sailmodels.data.table import Values, is_missing
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.families import exposure_family
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.weight_cap import weight_cap

from .exposure import Exposure, Observed, Words


def levels_of_rows(design: Design, usual: Estimand, values: Values) -> Array:
    """Each row's position among the values that are compared, or −1 if it is at none of them."""
    columns = design.exposure.evaluate(values, design.names)
    patterns = np.vstack(
        [design.exposure.evaluate(usual.exposure_at(value), design.names) for value in usual.exposure_values]
    )
    spread = np.maximum(np.ptp(patterns, axis=0), 1e-300)
    with np.errstate(over="ignore"):
        distances = np.column_stack([(np.abs(columns - pattern) / spread).max(axis=1) for pattern in patterns])
    return np.where(distances.min(axis=1) < 1e-8, distances.argmin(axis=1), -1)


class SeveralLevels(Exposure):
    """Each level is modelled against all others, and the chances are scaled to add up to 1."""

    kind, model_family = "levels", exposure_family(has_levels=True)
    words = Words(
        score="propensity score",
        each_group="each group",
        balanced="After weighting",
        baseline_hazards="with a baseline hazard for each level of the exposure",
    )

    @property
    def description(self) -> str:
        return f"has {len(self.arm_values)} levels"

    @property
    def arm_values(self) -> list[object]:
        return self.usual.exposure_values

    @property
    def arm_of_value(self) -> Array:
        return np.arange(len(self.arm_values))

    @property
    def propensity_name(self) -> str:
        return f"Chance of a row's own level of {self.name}"

    @property
    def _modelled_arms(self) -> Array:
        return self.arm_of_value

    def observe(self, sample: Sample) -> Observed:
        arm, rows = levels_of_rows(self.design, self.usual, sample.rows.values), sample.rows
        modelled = (arm[:, None] == self._modelled_arms).astype(float)
        return Observed(arm, arm, [], modelled, arm, rows.outcome.shares, rows.sampling.people)

    def check_has_weights(self) -> None:
        """It has."""

    def chances(self, scores: Array) -> Array:
        """Of each level, (n, levels)."""
        each = expit(scores)
        return np.asarray(np.clip(each / each.sum(axis=1, keepdims=True), 1e-12, 1.0))

    def expected(self, scores: Array) -> Array:
        return self.chances(scores)[:, self._modelled_arms]

    def propensity(self, observed: Observed, scores: Array) -> Array:
        return np.asarray(self.chances(scores)[np.arange(len(scores)), observed.arm])

    def propensity_range(self, propensity: Array) -> tuple[float, float]:
        return 0.0, min(1.02 * float(propensity.max()), 1.0)

    def _tilt(self, chances: Array, target: str) -> Array:
        """The target's density over the sample's, up to a constant: the h(x) of Li, Morgan and Zaslavsky (2018)."""
        return np.ones(len(chances))

    def isotonic_weights(self, observed: Observed, scores: Array, target: str) -> Array:
        """From each level's isotonic regression on its fitted chance (van der Laan et al. 2024).

        A logistic model overshoots where the true chance levels off. This makes a weight large only where few such
        people had the level.
        """
        calibrated = np.empty((len(scores), len(observed.sizes)))
        for arm, fitted in enumerate(self.chances(scores).T):
            tie = np.unique(fitted.round(12), return_inverse=True)[1]
            total, with_level = (np.bincount(tie, observed.shares * flag) for flag in (1, observed.arm == arm))
            calibrated[:, arm] = isotonic_regression(with_level / total, weights=total).x[tie]
        return self._weights(observed, np.maximum(calibrated, 1e-12), target)

    def _weights(self, observed: Observed, chances: Array, target: str) -> Array:
        return _keeping_totals(self.plain_weights(observed, chances, target), observed)

    def plain_weights(self, observed: Observed, chances: Array, target: str) -> Array:
        """The textbook's: neither scaled nor capped."""
        return np.asarray(self._tilt(chances, target) / chances[np.arange(len(chances)), observed.arm])

    def inverse_weights(self, observed: Observed, scores: Array, target: str) -> Array:
        """h(x) over the chance of the row's own level, scaled so that each level keeps its total weight.

        The cap grows with the smallest level's size.
        """
        sizes = observed.sizes
        cap = weight_cap(max(2 * sizes.min(), 10)) * (sizes / sizes.min())[observed.arm]
        return _keeping_totals(np.minimum(self._weights(observed, self.chances(scores), target), cap), observed)

    def donors(self, arm: Array, scores: Array, random: np.random.Generator) -> tuple[Array, Array]:
        chances = self.chances(scores)
        return np.broadcast_to(np.unique(arm, return_index=True)[1], chances.shape), chances

    def count_by_arm(self, values: Values) -> list[int]:
        if not values:
            return []
        is_known = ~np.any([is_missing(column) for column in values.values()], axis=0)
        known = {name: column[is_known] for name, column in values.items()}
        try:
            arm = levels_of_rows(self.design, self.usual, known) if is_known.any() else np.zeros(0, int)
        except SailError:  # They are of an arm that is not analysed.
            return []
        return np.bincount(arm[arm >= 0], minlength=len(self.arm_values)).tolist()

    def balancing(self, target: str) -> str:
        return {
            "all": "weighting by the inverse of the propensity score",
            "treated": "weighting the unexposed by their odds of exposure",
            "overlap": "weighting each person by their chance of the other exposure",
        }[target]

    def varies_within(self, observed: Observed, level: Array) -> Array:
        return np.ones(level.max() + 1, bool)

    def overlap_cautions(self, observed: Observed, scores: Array, target: str) -> Iterator[Caution]:
        """Extreme chances, and a small effective size (Σw)²/Σw² (Kish 1965)."""
        arm, people, sizes, causes = observed.arm, observed.people, observed.sizes, []
        relative = self.chances(scores) / np.bincount(arm, observed.shares)
        needed = relative[:, :1] if target == "treated" else relative
        members = self.membership(observed, scores, target)
        extreme = np.average(needed.min(axis=1) < settings.EXTREME_CHANCE, weights=observed.shares * members)
        if extreme > settings.MOST_EXTREME_SHARE:
            causes.append(f"the propensity is near 0 or 1 in {extreme:.0%} of the target")
        weights = self.isotonic_weights(observed, scores, target)
        effective = np.bincount(arm, people * weights) ** 2 / np.bincount(arm, people * weights**2)
        worst, others = int(effective.argmin()), self._easier_targets(target)
        if effective[worst] < settings.LEAST_EFFECTIVE_SHARE * sizes.min():
            causes.append(f"after weighting, the {sizes[worst]:,.0f} rows at $level count as {effective[worst]:,.0f}")
        if causes:
            yield Caution(
                f"Poor overlap of $exposure for $target: {', and '.join(causes)}.",
                f"The effect then rests on extrapolation. {'Consider $others, or restrict' if others else 'Restrict'} "
                "the study to those who could have had each exposure.",
                values={
                    "target": as_targets(target),
                    "others": as_targets(*others),
                    "level": [self.value_names[worst]] * 2,
                },
            )

    def _easier_targets(self, target: str) -> tuple[str, ...]:
        return ()


class TwoLevels(SeveralLevels):
    """One model gives e(x), the chance of the second level."""

    kind = "two levels"

    def check_target(self, target: str) -> None:
        """It has them all."""

    def check_has_two_arms(self, asker: str) -> None:
        """It has."""

    @property
    def propensity_name(self) -> str:
        return f"Chance of {self.name} = {self.value_names[1]}"

    @property
    def _modelled_arms(self) -> Array:
        return np.array([1])

    def chances(self, scores: Array) -> Array:
        return super().chances(np.hstack([-scores, scores]))

    def propensity(self, observed: Observed, scores: Array) -> Array:
        return self.chances(scores)[:, 1]

    def _tilt(self, chances: Array, target: str) -> Array:
        """1 for everyone, e for the treated, and e·(1 − e) for the overlap."""
        if target == "all":
            return super()._tilt(chances, target)
        return np.asarray(chances[:, 1] if target == "treated" else chances.prod(axis=1))

    def membership(self, observed: Observed, scores: Array, target: str) -> Array:
        """h(e) + h′(e)·(E − e), which allows for the estimation of e in the target's definition (Crump et al. 2006).

        That is E for the treated, and (E − e)² for the overlap.
        """
        exposed = observed.modelled[:, 0]
        if target == "all":
            return np.ones(len(exposed))
        return exposed if target == "treated" else np.asarray((exposed - self.chances(scores)[:, 1]) ** 2)

    def _easier_targets(self, target: str) -> tuple[str, ...]:
        return tuple(TARGETS)[list(TARGETS).index(target) + 1 :]


def _keeping_totals(weights: Array, observed: Observed) -> Array:
    arm, shares = observed.arm, observed.shares
    return np.asarray(weights * (np.bincount(arm, shares) / np.bincount(arm, shares * weights))[arm])
