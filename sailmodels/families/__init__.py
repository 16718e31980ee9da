"""All that differs between kinds of outcome. Other code asks a `Family`, and never tests its name."""

import warnings
from typing import Any

from sailmodels.errors import SailError, check_choice

from .binomial import Binomial
from .cox import Cox
from .family import Family
from .gamma import Gamma
from .gaussian import Gaussian
from .negbin import NegativeBinomial
from .ordinal import Ordinal
from .poisson import Poisson

_FAMILIES = {
    family.name: family for family in (Gaussian(), Binomial(), Poisson(), NegativeBinomial(), Gamma(), Ordinal(), Cox())
}


def exposure_family(has_levels: bool) -> Family:
    """For a model whose outcome is one level of the exposure, or a dose."""
    return Binomial() if has_levels else Gaussian()


def find_family(given: Any) -> Family:
    """The family that is given by its name, or as statsmodels'."""
    if isinstance(given, type):
        with warnings.catch_warnings(action="ignore"):  # Of a default that is not used here.
            given = given()
    if hasattr(given, "link"):
        name, link = type(given).__name__, type(given.link).__name__.lower()
        given = next((family.name for family in _FAMILIES.values() if family.statsmodels_name == name), name)
        if given in _FAMILIES and link != _FAMILIES[given].link.name:
            raise SailError(
                f"The {given} family is fitted with the {_FAMILIES[given].link.name} link only, not {link}."
            )
    given = given.lower() if isinstance(given, str) else given
    check_choice("family", given, _FAMILIES)
    return _FAMILIES[given]
