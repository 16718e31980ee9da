"""Answers to a user's questions about the average effect."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.errors import SailError, check_choice, in_words
from sailmodels.sampling.pooling import Intervals

from .estimators import BOUNDS, effect_table
from .means import numbers_needed


def coefficients(analysis: Analysis) -> tuple[pd.Index, Intervals]:
    """Of each contrast on the link scale."""
    rows = effect_on(analysis, "link")
    values = np.log(rows["estimate"]) if analysis.family.link.gives_ratios else rows["estimate"]
    names = pd.Index([f"{analysis.design.exposure.label}[{contrast}]" for contrast in rows["contrast"]])
    return names, Intervals(values.to_numpy(), rows["se"].to_numpy(), rows["df"].to_numpy(float))


def subgroup_scale(analysis: Analysis, scale: str | None) -> str:
    """A difference in means is on the link scale already."""
    family = analysis.family
    family.check_scale("link" if scale is None else scale)
    if scale in (None, "link") or (scale == "difference" and not family.link.gives_ratios):
        return "link"
    if not family.standardized_scales:
        raise SailError(
            f"A survival outcome's effect is a {family.ratio_name}, with scale='link'. For differences in risk, "
            f"use risk(times) or predict_effect(time=...)."
        )
    return str(scale)


def overall(analysis: Analysis, scale: str) -> pd.DataFrame:
    """The effect in the whole target, on a scale of the subgroups."""
    is_by_protocol = analysis.plan.assignment.protocol is not None and analysis.family.link.gives_ratios
    if scale == "link" and is_by_protocol:
        return effect_on(analysis, scale)
    estimand = replace(analysis.usual, scale=scale)
    return effect_table("overall", estimand, analysis.cells(estimand).effects(estimand), analysis.options.alpha)


def effect_on(analysis: Analysis, scale: str) -> pd.DataFrame:
    """The rows of `effects` that lead on a scale. An odds, rate or hazard ratio is conditional."""
    family, effects = analysis.family, analysis.effects
    scale = subgroup_scale(analysis, scale) if family.standardized_scales or scale != "ratio" else "link"
    if scale == "link" and not (family.link.gives_ratios and family.standardized_scales):
        return analysis.headline
    if scale == "link":
        return effects[effects["estimator"] == analysis.plan.assignment.conditional_estimator]
    rows = analysis.headline[analysis.headline["measure"] == family.effect_name(scale)]
    return rows if len(rows) else overall(analysis, scale)


def effect_by(analysis: Analysis, estimator: str, scale: str | None) -> pd.DataFrame:
    """The rows of `effects` from one estimator. Only the standardised one has a choice of scales."""
    family, effects = analysis.family, analysis.effects
    estimator = "standardized" if estimator == "standardised" else estimator
    check_choice("estimator", estimator, tuple(effects["estimator"].unique()))
    rows = effects[effects["estimator"] == estimator]
    scale = subgroup_scale(analysis, scale) if scale and (family.standardized_scales or scale != "ratio") else None
    measure = family.effect_name(scale) if scale else rows["measure"].iloc[0]
    if measure not in set(rows["measure"]):
        raise SailError(
            f"The {estimator} estimator gives no {measure}, only the {in_words(list(rows['measure'].unique()))}. Drop "
            "scale=, or choose another estimator."
        )
    return rows[rows["measure"] == measure]


def nnt(analysis: Analysis) -> pd.DataFrame:
    analysis.plan.outcome.check_has_risks("A number needed to treat")
    rows = effect_on(analysis, "difference").reset_index(drop=True)
    directions = np.where(rows["estimate"] < 0, "one event fewer", "one event more")
    return numbers_needed(rows[["contrast", *BOUNDS]]).assign(direction=directions)
