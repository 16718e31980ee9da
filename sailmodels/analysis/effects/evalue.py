"""How strong an unmeasured confounder would have to be to explain an effect away (VanderWeele and Ding 2017)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels.analysis.description.table_one import DESCRIPTION
from sailmodels.analysis.outcomes import Conversion
from sailmodels.analysis.topic import Answers, DerivedTopic
from sailmodels.analysis.weighting.weighted import leading_rows

from .estimators import BOUNDS, EFFECTS, effect_table


def evalue_of(ratio: float) -> float:
    """RR + √(RR·(RR − 1)), for a risk ratio above 1, or for the inverse of one below.

    Examples
    --------
    >>> round(evalue_of(3.9), 2)
    7.26
    """
    ratio = max(ratio, 1 / ratio) if ratio else np.inf
    return float(ratio + np.sqrt(ratio) * np.sqrt(ratio - 1))


def conversion(answers: Answers) -> Conversion:
    description = answers[DESCRIPTION]
    everyone = description.totals.iloc[0]
    risk = description.risk or everyone.get("events", 0) / everyone["people"]
    return answers.plan.outcome.conversion(description.outcome_sd, risk)


def _evalues(answers: Answers) -> pd.DataFrame:
    """For each contrast, that of the estimate and that of its limit nearer the null. A ratio is its last row."""
    headline, convert, found = leading_rows(answers), conversion(answers).to_risk_ratio, {}
    with np.errstate(all="ignore"):
        if answers.family.has_risks and "ratio" not in answers.family.standardized_scales:
            estimand = replace(answers.usual, scale="ratio")
            ratios = answers[EFFECTS].cells["ratio"].effects(estimand)
            headline = effect_table("standardized", estimand, ratios, answers.options.alpha)
        for _, row in headline[headline["measure"] == headline["measure"].iloc[-1]].iterrows():
            estimate, lower, upper = map(convert, row[BOUNDS])
            found[row["contrast"]] = evalue_of(estimate), evalue_of(float(np.clip(1.0, lower, upper)))
    return pd.DataFrame(list(found.values()), list(found), ["estimate", "limit"])


EVALUES = DerivedTopic(
    "evalues",
    "The E-value",
    pd.DataFrame,
    _evalues,
    lambda plan: plan.assignment.check_may_be_confounded("E-value"),
    lambda answers: [f"E-values (VanderWeele and Ding 2017) were computed {conversion(answers).words}."],
)
