"""How strong an unmeasured confounder would have to be to explain an effect away (VanderWeele and Ding 2017)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels.analysis import settings
from sailmodels.analysis.description.table_one import Description
from sailmodels.families.family import Family

_LOG_RATIO_PER_SD = 0.91


class Conversion(NamedTuple):
    to_risk_ratio: Callable[[float], float]
    words: str


def evalue_of(ratio: float) -> float:
    """RR + √(RR·(RR − 1)), for a risk ratio above 1, or for the inverse of one below.

    Examples
    --------
    >>> round(evalue_of(3.9), 2)
    7.26
    """
    ratio = max(ratio, 1 / ratio) if ratio else np.inf
    return float(ratio + np.sqrt(ratio) * np.sqrt(ratio - 1))


def conversion(family: Family, description: Description) -> Conversion:
    if not family.link.gives_ratios:
        words = "after converting the standardised difference d to a risk ratio of exp(0.91 d)"
        return Conversion(lambda value: np.exp(min(_LOG_RATIO_PER_SD * value / description.outcome_sd, 700)), words)
    everyone = description.totals.iloc[0]
    if family.has_time and (description.risk or everyone["events"] / everyone["people"]) >= settings.RARE_OUTCOME:
        words = "after converting the hazard ratio of this common outcome to a risk ratio"
        return Conversion(
            lambda value: (1 - 0.5 ** np.sqrt(value)) / (1 - 0.5 ** np.sqrt(1 / np.float64(value))), words
        )
    if family.has_ordered_levels:
        return Conversion(np.sqrt, "taking the square root of the odds ratio as a risk ratio, as for a common outcome")
    if family.has_matched_sets:
        return Conversion(
            float, "taking the odds ratio as a risk ratio, which needs an outcome that is rare in the population"
        )
    return Conversion(
        float,
        "from the standardised risk ratio" if family.has_risks else f"taking the {family.ratio_name} as a risk ratio",
    )


def evalues_of(headline: pd.DataFrame, converted: Conversion) -> pd.DataFrame:
    """For each contrast, that of the estimate and that of its limit nearer the null. A ratio is its last row."""
    found = {}
    with np.errstate(all="ignore"):
        for row in headline.itertuples():
            if row.measure == headline["measure"].iloc[-1]:
                estimate, lower, upper = map(converted.to_risk_ratio, (row.estimate, row.ci_lower, row.ci_upper))
                found[row.contrast] = evalue_of(estimate), evalue_of(float(np.clip(1.0, lower, upper)))
    return pd.DataFrame(list(found.values()), list(found), ["estimate", "limit"])
