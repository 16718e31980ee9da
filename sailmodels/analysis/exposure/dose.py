"""An exposure that is an amount. Its propensity is the expected dose, from a linear model (Imai and van Dyk 2004)."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.classes import named_thirds
from sailmodels.data.order import ranks, thirds, weighted_quantiles
from sailmodels.data.table import as_numbers
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.design.sample import Sample
from sailmodels.errors import NotApplicable
from sailmodels.families import exposure_family
from sailmodels.formula.splines import Spline

from .exposure import Exposure, Observed, Words


class Dose(Exposure):
    kind, model_family = "dose", exposure_family(has_levels=False)
    words = Words(
        score="expected dose",
        each_group="each group of doses",
        balanced="After adjustment",
        baseline_hazards="under proportional hazards",
    )

    @property
    def contrast_note(self) -> str:
        dose = self.usual.exposures[0]
        is_between_quartiles = dose.levels is None and self.usual.pairs == [(dose.quartiles[3], dose.quartiles[1])]
        if dose.beyond_mode is not None and self.usual.pairs == [dose.low_and_high[::-1]]:
            return " (its commonest value, and the median of the others)"
        return " (its quartiles)" if is_between_quartiles else ""

    def group_headings(self, thirds: list[str]) -> list[str]:
        are_ranges = thirds[0].startswith("≤")
        return [f"{self.name} {third}" for third in thirds] if are_ranges else super().group_headings(thirds)

    @property
    def description(self) -> str:
        return "is a dose"

    @property
    def arm_values(self) -> list[object]:
        return []

    @property
    def arm_of_value(self) -> Array:
        return np.zeros(len(self.usual.exposure_values), int)

    @property
    def propensity_name(self) -> str:
        return f"Expected {self.name}"

    def observe(self, sample: Sample) -> Observed:
        design, rows, line = self.design, sample.rows, self.design.exposure.line
        columns, shares, count = line.evaluate(rows.values, design.names), rows.outcome.shares, rows.sampling.count
        modelled = orthonormal_columns(columns, shares)[0]
        amount = line.factors[0].argument(rows.values, design.names) if line.basis else columns
        if len(line.variables) == 1 and line.variables[0] not in design.factor_columns:
            group, names = named_thirds(as_numbers(rows.values[line.variables[0]], line.variables[0]), count)
        else:
            group = thirds(modelled[:, 0], count)[0]
            names = ["lowest third", "middle third", "highest third"][:: 1 if group.max() == 2 else 2]
        amount = amount.reshape(len(rows), -1)[:, 0]
        return Observed(0 * group, group, names, modelled, amount, shares, rows.sampling.people)

    def expected(self, scores: Array) -> Array:
        return scores

    def propensity(self, observed: Observed, scores: Array) -> Array:
        mean, sd = observed.shares @ observed.amount, observed.shares @ (observed.amount * observed.modelled[:, 0])
        return np.asarray(mean + sd * scores[:, 0])

    def propensity_range(self, propensity: Array) -> None:
        return None

    def inverse_weights(self, observed: Observed, scores: Array, target: str) -> None:
        """None: weights from a dose's density are too unstable."""

    def donors(self, arm: Array, scores: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """The other rows that are nearest in expected dose, which keeps a dose's skew, its zeros and its bounds."""
        n = len(scores)
        order, k = np.lexsort([random.random(n), scores[:, 0]]), min(settings.DOSE_NEIGHBOURS, n - 1)
        rank = np.argsort(order)[:, None]
        neighbours = np.clip(rank - k // 2, 0, n - k - 1) + np.arange(k)
        return order[neighbours + (neighbours >= rank)], np.full((n, k), 1 / k)

    def check_has_a_curve(self) -> None:
        term = self.design.exposure
        if len(term.factors) > 1 or not (isinstance(term.basis, Spline) or (term.basis is None and term.width == 1)):
            raise NotApplicable(
                f"This needs one dose, and the exposure {self.label!r} has several. Use exposure_effect(contrast=...)."
            )

    def support(self, observed: Observed, scores: Array, amounts: Array) -> Array:
        """A dose is out of someone's reach if it is far less likely for them than for people at large, by the rule for
        levels. Its density is that of a normal copula with the expected dose."""
        own = special.ndtri(ranks(observed.amount, observed.shares))
        expected = special.ndtri(ranks(scores[:, 0].round(10), observed.shares))
        if np.ptp(expected) < 1e-9:
            return np.ones(len(amounts))
        expected = orthonormal_columns(expected[:, None], observed.shares)[0][:, 0]
        mean, spread = observed.shares @ own, np.sqrt(observed.shares @ (own - observed.shares @ own) ** 2)
        correlation = np.clip(observed.shares @ (own * expected) / spread, 0, 0.9999)
        distinct, first = np.unique(observed.amount, return_index=True)
        at, left = (np.interp(amounts, distinct, own[first]) - mean) / spread, 1 - correlation**2
        reach = np.sqrt(left * (at**2 - np.log(left) - 2 * np.log(settings.EXTREME_CHANCE)))
        return np.array([observed.shares @ (np.abs(z - correlation * expected) <= far) for z, far in zip(at, reach)])

    def balancing(self, target: str) -> str:
        return "adjusting for the expected dose"

    def varies_within(self, observed: Observed, level: Array) -> Array:
        return np.array([len(np.unique(observed.amount[level == number])) > 1 for number in range(level.max() + 1)])

    def overlap_cautions(self, observed: Observed, scores: Array, target: str) -> Iterator[Caution]:
        predicted = orthonormal_columns(scores, observed.shares)[0]
        crossed = predicted.T @ (observed.modelled * observed.shares[:, None])
        explained = np.linalg.eigvalsh(crossed.T @ crossed).max()
        quartiles = weighted_quantiles(observed.amount, [0.25, 0.75], observed.shares)
        if 1 - explained <= settings.LEAST_UNEXPLAINED_DOSE:
            yield Caution(f"Poor overlap: the covariates explain {explained:.0%} of the variance of $exposure.")
        elif (lacking := 1 - self.support(observed, scores, quartiles).min()) > 2 * settings.MOST_EXTREME_SHARE:
            yield Caution(
                f"Poor overlap: the covariates all but rule out one of the quartiles of $exposure for {lacking:.0%} of "
                "people.",
                "Their part of the effect rests on extrapolation. $pointer",
                values={"pointer": ["dose_response() has the support at each dose.", ""]},
            )
