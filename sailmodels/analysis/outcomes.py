"""What is standardised: a mean, a risk, a rate, each level's chance, or a risk over time. Each has its units, its
checks, its words, and its way to the risk ratio that an E-value needs (VanderWeele and Ding 2017)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sailmodels._rounding import Interval, interval
from sailmodels._types import Array
from sailmodels.design.design import Design
from sailmodels.design.naming import cause_name, outcome_name
from sailmodels.errors import NotApplicable, in_words

from . import settings

_LOG_RATIO_PER_SD = 0.91


@dataclass(frozen=True)
class Measure:
    """Of an effect. To be shown, it is multiplied by `times`, which puts it in its `unit`."""

    name: str
    is_ratio: bool
    times: int = 1
    unit: str = ""

    @property
    def null(self) -> float:
        return float(self.is_ratio)

    @property
    def heading(self) -> str:
        return ", ".join(filter(None, [self.name, self.unit.removesuffix(" of person-time")]))

    def shown(self, bounds: Array, margin: float | None = None) -> Interval:
        """An estimate and its limits. A `margin` makes the digits of several line up."""
        estimate, lower, upper = self.times * np.asarray(bounds, float)
        return interval(estimate, lower, upper, self.is_ratio, margin and self.times * margin)


class Conversion(NamedTuple):
    to_risk_ratio: Callable[[float], float]
    words: str


class CurveWords(NamedTuple):
    heading: str = "Survival"
    curve: str = "Survival"
    risk: str = "risk"
    title: str = "Time to the event ({})"
    axis: str = "Share without the event"
    mean_time: str = ""
    is_falling: bool = True


@dataclass(frozen=True)
class OutcomeSummary:
    """A mean."""

    design: Design

    curve_words: ClassVar[CurveWords] = CurveWords()

    @property
    def name(self) -> str:
        """In the Methods."""
        return outcome_name(self.design)

    @property
    def predicted_name(self) -> str:
        return self.design.family.standardized_name or "relative odds"

    def subject_of(self, measure: Measure) -> str:
        return f"{measure.name} {'for' if measure.is_ratio else 'in'}"

    def units(self, largest: float) -> tuple[int, str]:
        """Of a difference, up to some size: what it is multiplied by, and its unit."""
        return 1, ""

    def conversion(self, sd: float, risk: float) -> Conversion:
        if self.design.family.link.gives_ratios:
            return Conversion(float, f"taking the {self.design.family.ratio_name} as a risk ratio")
        words = "after converting the standardised difference d to a risk ratio of exp(0.91 d)"
        return Conversion(lambda value: np.exp(min(_LOG_RATIO_PER_SD * value / sd, 700)), words)

    def overlaps(self, y: Array, arm: Array, level: Array) -> Array:
        """(arms, classes): whether the outcomes in a cell leave its effect finite, beyond having events."""
        return np.ones((arm.max() + 1, level.max() + 1), bool)

    def notes(self) -> Iterator[str]:
        """On the model, for the Methods."""
        return iter(())

    def meaning(self) -> Iterator[str]:
        """What a reader of the effect must know."""
        return iter(())

    def check_has_means(self, asker: str) -> None:
        """It has."""

    def check_has_risks(self, asker: str) -> None:
        raise NotApplicable(f"{asker} needs risks, and this is {self.design.family.regression_name}.")

    def check_has_times(self, asker: str) -> None:
        raise NotApplicable(f"{asker} family='cox', and this analysis is {self.design.family.name}.")

    def check_has_levels(self, asker: str) -> None:
        raise NotApplicable(f"{asker} family='ordinal', and this analysis is {self.design.family.name}.")

    def check_has_causes(self) -> None:
        raise NotApplicable(
            "This analysis has no competing events. Declare them with Surv(time, status), event= and censored=."
        )

    def check_has_mediation(self) -> None:
        self.check_has_means("Mediation compares means, and this analysis")

    def check_has_differences(self, asker: str) -> None:
        """Between one person's outcomes under two exposures."""


class Risk(OutcomeSummary):
    def subject_of(self, measure: Measure) -> str:
        return f"{measure.name} for"

    def units(self, largest: float) -> tuple[int, str]:
        return 100, "percentage points"

    def conversion(self, sd: float, risk: float) -> Conversion:
        return Conversion(float, "from the standardised risk ratio")

    def check_has_risks(self, asker: str) -> None:
        """It has."""


class Rate(OutcomeSummary):
    def subject_of(self, measure: Measure) -> str:
        return f"{measure.name} for"

    def units(self, largest: float) -> tuple[int, str]:
        return per_person_time(largest) if "offset" in self.design.roles else (1, "")


class SetOdds(OutcomeSummary):
    """Matched sets have odds ratios alone."""

    def conversion(self, sd: float, risk: float) -> Conversion:
        words = "taking the odds ratio as a risk ratio, which needs an outcome that is rare in the population"
        return Conversion(float, words)

    def check_has_means(self, asker: str) -> None:
        raise NotApplicable(
            f"{asker}, by conditional logistic regression, has no standardised means: only odds ratios."
        )

    def check_has_differences(self, asker: str) -> None:
        raise NotApplicable(f"{asker}, since a matched study has no risks to compare. Use subgroups().")


class LevelChances(OutcomeSummary):
    def subject_of(self, measure: Measure) -> str:
        return f"{measure.name} for a higher level of"

    def conversion(self, sd: float, risk: float) -> Conversion:
        return Conversion(np.sqrt, "taking the square root of the odds ratio as a risk ratio, as for a common outcome")

    def overlaps(self, y: Array, arm: Array, level: Array) -> Array:
        """They must be both above and below some of the other arms' in the class."""
        least, most = np.full((2, arm.max() + 1, level.max() + 1), np.array([np.inf, -np.inf])[:, None, None])
        np.minimum.at(least, (arm, level), y)
        np.maximum.at(most, (arm, level), y)
        if len(least) == 1:  # A dose.
            return np.asarray(least < most)
        highest = np.array([np.delete(most, own, axis=0).max(axis=0) for own in range(len(most))])
        lowest = np.array([np.delete(least, own, axis=0).min(axis=0) for own in range(len(least))])
        return np.asarray((least < highest) & (most > lowest))

    def check_has_means(self, asker: str) -> None:
        raise NotApplicable(f"{asker} is of an ordered outcome, which has no mean.")

    def check_has_levels(self, asker: str) -> None:
        """It has."""

    def check_has_differences(self, asker: str) -> None:
        raise NotApplicable(f"{asker}, since an ordered outcome has no mean to compare. Use subgroups().")


class RiskOverTime(OutcomeSummary):
    @property
    def name(self) -> str:
        return f"the time to the event ({outcome_name(self.design)})"

    @property
    def predicted_name(self) -> str:
        return "relative hazard"

    def conversion(self, sd: float, risk: float) -> Conversion:
        if risk < settings.RARE_OUTCOME:
            return super().conversion(sd, risk)
        words = "after converting the hazard ratio of this common outcome to a risk ratio"
        return Conversion(
            lambda ratio: (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / np.float64(ratio))), words
        )

    def notes(self) -> Iterator[str]:
        if self.design.outcome_coding.merged_values:
            yield "Every other kind of event was censored, so the risks are those that would hold if none could occur."

    def meaning(self) -> Iterator[str]:
        if self.design.outcome_coding.merged_values:
            yield "Any other kind of event was censored, so that ratio is cause-specific."

    def check_has_means(self, asker: str) -> None:
        name = self.design.family.regression_name
        raise NotApplicable(f"{asker}, by {name}, has no standardised means. Use risk(times) or rmst(horizon).")

    def check_has_risks(self, asker: str) -> None:
        raise NotApplicable(
            f"{asker} needs risks. For a survival outcome, risk(times) has it at each time, in a trial."
        )

    def check_has_times(self, asker: str) -> None:
        """It has."""

    def check_has_mediation(self) -> None:
        """Of the risk by some time."""


class Incidence(RiskOverTime):
    """With competing events."""

    curve_words = CurveWords(
        heading="Competing events",
        curve="Cumulative incidence",
        risk="cumulative incidence",
        title="Cumulative incidence of {}",
        axis="Share who have had the event",
        mean_time=" Time after a competing event counts as time without the event.",
        is_falling=False,
    )

    @property
    def _others(self) -> list[str]:
        return [cause_name(self.design, value) for value in self.design.outcome_coding.competing_values]

    def notes(self) -> Iterator[str]:
        yield (
            f"Follow-up also ended at a competing event: {in_words(self._others)}. Each kind of event had a model of "
            "its own, and together they gave the cumulative incidence (Ozenne et al. 2020)."
        )

    def meaning(self) -> Iterator[str]:
        predicate = "is a competing event" if len(self._others) == 1 else "are competing events"
        yield f"That is the ratio among those who have had no event of any kind; {in_words(self._others)} {predicate}."

    def check_has_causes(self) -> None:
        """It has."""

    def check_has_mediation(self) -> None:
        raise NotApplicable("Mediation is not offered with competing events. Analyse the first event of any kind.")


def per_person_time(size: float, unit: str = "") -> tuple[int, str]:
    """Small rates are per 1,000 or 100,000."""
    times = 1 if not size <= 0.1 else 1000 if size > 1e-4 else 100_000
    if unit:
        return times, f"per person-{unit}" if times == 1 else f"per {times:,} person-{unit}s"
    return times, f"per {'unit' if times == 1 else f'{times:,} units'} of person-time"


def summary_of(design: Design) -> OutcomeSummary:
    family = design.family
    kinds = {
        Incidence: family.has_competing_events,
        RiskOverTime: family.has_time,
        LevelChances: family.has_ordered_levels,
        SetOdds: family.has_matched_sets,
        Risk: family.has_risks,
        Rate: family.has_rates,
    }
    return next((kind for kind, applies in kinds.items() if applies), OutcomeSummary)(design)
