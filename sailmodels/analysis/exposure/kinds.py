"""Tells which kind an exposure is."""

from sailmodels.design.sample import Sample
from sailmodels.fitted.estimand import ask

from .dose import Dose
from .exposure import Exposure
from .levels import SeveralLevels, TwoLevels, levels_of_rows
from .mixture import Mixture

KINDS: dict[str, type[Exposure]] = {kind.kind: kind for kind in (TwoLevels, SeveralLevels, Dose, Mixture)}


def exposure_of(sample: Sample) -> Exposure:
    usual = ask(sample.design, sample.variable, None, None, None, "link")
    if sample.design.exposure.mixture:
        return Mixture(sample.design, usual)
    if (levels_of_rows(sample.design, usual, sample.rows.values) < 0).any():
        return Dose(sample.design, usual)
    return (TwoLevels if len(usual.exposure_values) == 2 else SeveralLevels)(sample.design, usual)
