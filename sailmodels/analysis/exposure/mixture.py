"""Several exposures that are raised together. That is a dose, their mean quantile, with their differences held fixed.

In Σⱼ βⱼ·qⱼ = ψ·q̄ + Σⱼ βⱼ·(qⱼ − q̄), the coefficient ψ = Σⱼ βⱼ is that of quantile g-computation (Keil et al. 2020).
"""

from sailmodels.analysis.classes import named_thirds
from sailmodels.design.labels import named
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.design.sample import Sample
from sailmodels.errors import in_words

from .dose import Dose
from .exposure import Observed

_QUANTILES = {2: "half", 3: "third", 4: "quartile", 5: "quintile", 10: "decile", 100: "percentile"}


class Mixture(Dose):
    kind, may_be_absent = "mixture", False

    @property
    def parts(self) -> list[str]:
        return list((self.design.exposure.mixture or {})["parts"])

    @property
    def step(self) -> str:
        q = (self.design.exposure.mixture or {})["q"]
        return _QUANTILES.get(q, "quantile")

    @property
    def name(self) -> str:
        return self.design.labels.get(self.label, f"the parts' mean {self.step}")

    @property
    def part_names(self) -> str:
        return in_words([named(self.design, part) for part in self.parts], 15)

    @property
    def usual_change(self) -> str:
        return f"For a rise of one {self.step} in each of {self.part_names}"

    @property
    def description(self) -> str:
        return "is a mixture"

    @property
    def contrast_note(self) -> str:
        return ""

    def observe(self, sample: Sample) -> Observed:
        rows, shares = sample.rows, sample.rows.outcome.shares
        mean = self.design.exposure.joint.evaluate(rows.values, self.design.names).round(10)
        group, names = named_thirds(mean[:, 0], rows.sampling.count)
        modelled = orthonormal_columns(mean, shares)[0]
        return Observed(0 * group, group, names, modelled, mean[:, 0], shares, rows.sampling.people)

    def check_has_a_curve(self) -> None:
        """It has."""

    def check_has_parts(self) -> None:
        """It has."""
