"""What every kind of exposure provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.caution import Caution
from sailmodels.data.table import Values
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose
from sailmodels.design.sample import Sample
from sailmodels.errors import NotApplicable, SailError
from sailmodels.families.family import Family
from sailmodels.fitted.estimand import Estimand


class Observed(NamedTuple):
    """The exposure in the analysed rows."""

    arm: Array  # Each row's level, with the reference as 0. A dose has one arm.
    group: Array  # What tables describe it by: its level, or its third of a dose.
    thirds: list[str]  # Their names, for a dose.
    modelled: Array  # (n, L): what the exposure's models predict.
    amount: Array  # In the user's units, for a dose.
    shares: Array  # The weights, adding up to 1.
    people: Array  # Without weights. Imputed copies share them.

    @property
    def sizes(self) -> Array:
        """The people in each arm."""
        return np.bincount(self.arm, self.people)


class Words(NamedTuple):
    """What a report calls things."""

    score: str
    each_group: str
    balanced: str  # In the key of the plot of balance.
    baseline_hazards: str


@dataclass(frozen=True)
class Exposure(ABC):
    """It holds no rows, so a loaded analysis has one too. `scores`, (n, L), are the η of its models."""

    design: Design
    usual: Estimand  # The contrasts that are reported, on the link scale.

    kind: ClassVar[str]  # Its name in a saved file.
    words: ClassVar[Words]
    model_family: ClassVar[Family]
    may_be_absent: ClassVar[bool] = True  # Its least amount may be none at all, which is unlike a little.

    @property
    def label(self) -> str:
        return self.design.exposure.label

    @property
    def name(self) -> str:
        """For readers. Contrasts are between values of its columns, so those are named, unless it has classes."""
        if self.usual.classes:
            return in_prose(self.design, self.label)
        return ", ".join(named(self.design, name) for name in self.design.exposure.variables)

    @property
    def value_names(self) -> list[str]:
        """Of the values that are compared."""
        return self.usual.value_names

    @property
    def contrast_note(self) -> str:
        """Why those values are compared, where a reader could not tell."""
        return ""

    @property
    def step(self) -> str:
        """What its parts are raised by."""
        return "unit"

    @property
    def usual_change(self) -> str:
        """The opening of a sentence on its contrast, where that is not a comparison of two values."""
        return ""

    def group_headings(self, thirds: list[str]) -> list[str]:
        return [f"{self.name} = {name}" for name in thirds or self.value_names]

    def check_target(self, target: str) -> None:
        if target != "all":
            raise SailError(
                f"target={target!r} needs an exposure of two levels, and {self.label!r} {self.description}. Use "
                "target='all'."
            )

    @property
    @abstractmethod
    def description(self) -> str:
        """A predicate, such as "is a dose"."""

    @property
    @abstractmethod
    def arm_values(self) -> list[object]:
        """The value of each arm, where rows are compared between arms. Otherwise empty."""

    @property
    @abstractmethod
    def arm_of_value(self) -> Array:
        """For each value that is compared, the arm whose rows inform it."""

    @property
    @abstractmethod
    def propensity_name(self) -> str: ...

    @abstractmethod
    def observe(self, sample: Sample) -> Observed: ...

    @abstractmethod
    def expected(self, scores: Array) -> Array:
        """What the covariates predict of `Observed.modelled`."""

    @abstractmethod
    def propensity(self, observed: Observed, scores: Array) -> Array:
        """The one number that is shown for each row."""

    @abstractmethod
    def propensity_range(self, propensity: Array) -> tuple[float, float] | None:
        """For a histogram, where that is not the range of the values."""

    def count_by_arm(self, values: Values) -> list[int]:
        """How many of some other rows are in each arm. Empty where that is not known."""
        return []

    def check_has_two_arms(self, asker: str) -> None:
        raise NotApplicable(
            f"{asker} needs an exposure of two levels, and {self.label!r} {self.description}. Use subset=, or I()."
        )

    def check_has_weights(self) -> None:
        raise NotApplicable(
            f"Weights need an exposure with levels, and {self.label!r} {self.description}. Those from a density are "
            "too unstable, so use the standardised effect."
        )

    def check_has_parts(self) -> None:
        raise NotApplicable(f"Components are those of a mixture(), and the exposure {self.label!r} {self.description}.")

    def check_has_a_curve(self) -> None:
        raise NotApplicable(
            f"This needs a dose, and the exposure {self.label!r} {self.description}. Its contrasts are in `effects`."
        )

    def support(self, observed: Observed, scores: Array, amounts: Array) -> Array:
        """At some amounts of a dose, the share of people whose covariates would allow it."""
        return np.ones(len(amounts))

    @abstractmethod
    def balancing(self, target: str) -> str:
        """How the covariates are balanced, for a sentence."""

    def membership(self, observed: Observed, scores: Array, target: str) -> Array:
        """How much each row counts in a mean over the target."""
        return np.ones(len(scores))

    @abstractmethod
    def inverse_weights(self, observed: Observed, scores: Array, target: str) -> Array | None:
        """Weights that make each arm look like the target, where there are any."""

    def isotonic_weights(self, observed: Observed, scores: Array, target: str) -> Array | None:
        """The same, from chances that agree with the shares that were seen."""
        return self.inverse_weights(observed, scores, target)

    @abstractmethod
    def donors(self, arm: Array, scores: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """For a placebo: some rows whose exposure each row might have had, and the chance of each, both (n, K)."""

    @abstractmethod
    def varies_within(self, observed: Observed, level: Array) -> Array:
        """For each class of rows, whether its arms have what a contrast needs, beyond having rows."""

    @abstractmethod
    def overlap_cautions(self, observed: Observed, scores: Array, target: str) -> Iterator[Caution]:
        """They call it $exposure."""
