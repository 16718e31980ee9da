"""A binary outcome whose coefficients are risk ratios or risk differences.

The binomial likelihood with those links often has no maximum inside the risks that are possible. So they are fitted
with the score of a Poisson model (Zou 2004) or of least squares (Cheung 2007). Both are unbiased, and need a sandwich.
"""

from collections.abc import Callable

from sailmodels._types import Array
from sailmodels.errors import SailError

from .binomial import Binomial
from .concordance import discrimination
from .family import Family
from .gaussian import Gaussian
from .outcome import Outcome
from .poisson import Poisson


class _OfRisks(Family):
    name = "binomial"
    has_event_flag = has_risks = counts_events = is_working_model = True
    has_rates = can_be_overdispersed = False
    standardized_name, means_name, discrimination_name = "risk", "risks", "AUC"

    @property
    def likelihood(self) -> Family:
        return Binomial()

    @property
    def arguments(self) -> dict[str, str]:
        return {"family": self.name, "link": self.link.name}

    def stratified(self) -> Family:
        raise SailError(
            f"Matched sets give odds ratios alone, so strata= cannot go with link={self.link.name!r}. Drop link=; or "
            "in a matched cohort, give the sets as cluster=."
        )

    def effective_size(self, n_rows: float, n_events: float) -> float:
        return min(n_events, n_rows - n_events)

    def measures(self, outcome: Outcome, eta: Array) -> dict[str, float]:
        brier = outcome.shares @ (outcome.y - self.link.inverse(eta + outcome.offset)) ** 2
        return Family.measures(self, outcome, eta) | {"auc": discrimination(outcome, eta[None]).item(), "brier": brier}

    def measure_name(self, scale: str) -> str:
        return f"log {self.ratio_name}" if scale == "link" and self.ratio_name else self.effect_name(scale)


class RiskRatios(_OfRisks, Poisson):
    form, regression_name, ratio_name = "risk ratios", "modified Poisson regression (Zou 2004)", "risk ratio"

    def link_units(self, outcome_label: str) -> str:
        return f"log risk of {outcome_label}"

    def check_values(self, y: Array, label: str, name_rows: Callable[[Array], str]) -> None:
        """A share of cases is no count."""


class PoissonOfFlags(RiskRatios):
    """What family="poisson" is, where every count is 0 or 1 and there is no offset."""

    name, form, has_event_flag = "poisson", "poisson of flags", False
    former_ratio_names = ("rate ratio",)

    @property
    def arguments(self) -> dict[str, str]:
        return {"family": self.name}

    def check_values(self, y: Array, label: str, name_rows: Callable[[Array], str]) -> None:
        Poisson.check_values(self, y, label, name_rows)


class RiskDifferences(_OfRisks, Gaussian):
    form, regression_name = "risk differences", "linear regression of the risk (Cheung 2007)"

    def link_units(self, outcome_label: str) -> str:
        return f"risk of {outcome_label}"

    def excess_kurtosis(self, outcome: Outcome, here: object) -> float:
        """That of an event at the mean risk."""
        risk = float(outcome.shares @ outcome.y)
        return max(1 / max(risk * (1 - risk), 1e-12) - 6, 0.0)
