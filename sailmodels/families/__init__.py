"""All that differs between kinds of outcome. Other code asks a `Family`, and never tests its name."""

import warnings
from typing import Any

from sailmodels.errors import SailError, check_choice, in_words

from .binomial import Binomial
from .cox import Cox
from .family import Family
from .gamma import Gamma
from .gaussian import Gaussian
from .negbin import NegativeBinomial
from .ordinal import Ordinal
from .outcome import Outcome
from .poisson import Poisson
from .risks import PoissonOfFlags, RiskDifferences, RiskRatios

_FAMILIES = {
    family.name: family for family in (Gaussian(), Binomial(), Poisson(), NegativeBinomial(), Gamma(), Ordinal(), Cox())
}
_FORMS = {family.form: family for family in (RiskRatios(), RiskDifferences(), PoissonOfFlags())}


def exposure_family(has_levels: bool) -> Family:
    """For a model whose outcome is one level of the exposure, or a dose."""
    return Binomial() if has_levels else Gaussian()


def find_family(given: Any, link: Any = None) -> Family:
    """The family that is given by its name, or as statsmodels'."""
    if isinstance(given, type):
        with warnings.catch_warnings(action="ignore"):  # Of a default that is not used here.
            given = given()
    if hasattr(given, "link"):
        if link is not None:
            raise SailError("The link is given twice, in the statsmodels family and as link=. Keep one.")
        name, link = type(given).__name__, type(given.link).__name__.lower()
        given = next((family.name for family in _FAMILIES.values() if family.statsmodels_name == name), name)
    given = given.lower() if isinstance(given, str) else given
    check_choice("family", given, _FAMILIES)
    if link is None:
        return _FAMILIES[given]
    links = {family.link.name: family for family in (*_FORMS.values(), _FAMILIES[given]) if family.name == given}
    if not isinstance(link, str) or link.lower() not in links:
        offered = f"{in_words(list(links))} links" if len(links) > 1 else f"{next(iter(links))} link"
        raise SailError(f"The {given} family is fitted with the {offered} only, not {link}.")
    return links[link.lower()]


def saved_family(name: str) -> Family:
    return _FORMS.get(name) or find_family(name)


def suited_to(family: Family, outcome: Outcome, has_offset: bool) -> Family:
    """Counts that are all 0 or 1, with no time at risk, are events. Their means are risks."""
    is_of_flags = type(family) is Poisson and not has_offset and outcome.y.max(initial=0) == 1
    return PoissonOfFlags() if is_of_flags else family
