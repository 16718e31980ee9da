"""Standardisation, or the g-formula (Robins 1986): the mean over a population of each row's predicted outcome."""

from typing import NamedTuple

from sailmodels._types import Array
from sailmodels.families.links import Identity, Link


class Standardized(NamedTuple):
    """μ = Σᵢ sᵢ·g⁻¹(ηᵢ), for the rows' shares s of the population."""

    means: Array  # (k,)
    slopes: Array  # (n, k): ∂μ/∂ηᵢ. Their product with the columns is the gradient in the coefficients.
    influence: Array  # (n, k): sᵢ·(g⁻¹(ηᵢ) − μ), what each row adds as a member of the population.


def standardize(link: Link, eta: Array, shares: Array) -> Standardized:
    """`eta` has a column for each mean, and `shares` add up to 1."""
    predicted = link.inverse(eta)
    means = shares @ predicted
    influence = predicted - means
    influence *= shares[:, None]
    return Standardized(means, shares[:, None] * link.mean_slope(predicted), influence)


def link_for(scale: str, link: Link) -> Link:
    """On the link scale it is η itself that is averaged."""
    return Identity() if scale == "link" else link
