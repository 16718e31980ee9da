"""What an analysis found, in sentences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels.analysis import questions
from sailmodels.analysis.analysis import Analysis
from sailmodels.design.labels import named
from sailmodels.errors import counted

from .naming import in_words, level_of, outcome_name
from .rounding import Interval, fixed, interval, number_needed, p_equals, ratio

_MOST_NAMED = 12
TARGET_WORDS = {
    "all": "the whole study population",
    "treated": "the exposed",
    "overlap": "those who could have had either exposure",
}


class Shown(NamedTuple):
    """A row of `effects` as it is printed."""

    measure: str
    interval: Interval
    unit: str


def absolute_units(analysis: Analysis) -> tuple[int, str]:
    """A difference of risks is in percentage points, and one of small rates is per 1,000 or 100,000."""
    family, effects = analysis.family, analysis.effects
    if family.has_risks:
        return 100, "percentage points"
    if not (family.has_rates and "offset" in analysis.design.roles):
        return 1, ""
    size = (
        effects.loc[effects["measure"] == family.effect_name("difference"), ["ci_lower", "ci_upper"]]
        .abs()
        .max(axis=None)
    )
    times = 1 if not size <= 0.1 else 1000 if size > 1e-4 else 100_000
    return times, f"per {'unit' if times == 1 else f'{times:,} units'} of person-time"


def shown_effect(analysis: Analysis, row: Any) -> Shown:
    is_ratio = row["measure"].endswith("ratio")
    times, unit = (1, "") if is_ratio else absolute_units(analysis)
    estimate, lower, upper = times * np.array([row["estimate"], row["ci_lower"], row["ci_upper"]], float)
    return Shown(row["measure"], interval(estimate, lower, upper, is_ratio), unit)


def answer(analysis: Analysis) -> list[str]:
    """The effect with its interval, and then whether it varies."""
    effects = [
        _effect(analysis, str(contrast), rows) for contrast, rows in analysis.headline.groupby("contrast", sort=False)
    ]
    extras = [*_geometric_means(analysis), *(_by_arm(analysis) if analysis.design.is_randomized else ())]
    return [" ".join([*effects, _adjusted_for(analysis), *extras]), variation(analysis)]


def _effect(analysis: Analysis, contrast: str, rows: pd.DataFrame) -> str:
    phrases: list[str] = []
    for _, row in rows.iterrows():
        measure, (estimate, limits), unit = shown_effect(analysis, row)
        details = limits if np.isnan(row["ci_lower"]) else f"{level_of(analysis.options.alpha)} CI {limits}"
        if not phrases:
            measure += f" {'for' if analysis.family.link.gives_ratios else 'in'} {outcome_name(analysis.design)} was"
            details += "" if np.isnan(row["pvalue"]) else f"; {p_equals(row['pvalue'])}"
        phrases.append(f"the {measure} {f'{estimate} {unit}'.strip()} ({details})")
    return f"For {analysis.exposure.name}, {contrast}{analysis.exposure.contrast_note}, {' and '.join(phrases)}."


def adjusted_names(analysis: Analysis) -> list[str]:
    """Of the covariates that the headline is adjusted for."""
    design, chosen = analysis.design, analysis.record.adjustment_set
    terms = [adjusted.term for adjusted in chosen.terms]
    if analysis.record.follows_protocol:
        terms = [*design.adjusters, *(design.terms[index] for index in design.adjusted)]
    names = dict.fromkeys(name for term in terms for name in term.variables if name in design.blocks_of_variable)
    return [named(design, name) for name in names]


def _adjusted_for(analysis: Analysis) -> str:
    design, names, these = (
        analysis.design,
        adjusted_names(analysis),
        "This is" if len(analysis.headline) == 1 else "These are",
    )
    adjusted = f"adjusted for {in_words(names) if len(names) <= _MOST_NAMED else counted(len(names), 'covariate')}"
    if design.is_randomized and names:
        adjusted += (
            ", as prespecified" if analysis.record.follows_protocol else ", as far as each predicted the outcome"
        )
    if not names:
        return f"{these} not adjusted for any covariate."
    standardised = (
        f", and standardised to {TARGET_WORDS[analysis.options.target]}" if design.family.standardized_scales else ""
    )
    return f"{these} {adjusted}{standardised}."


def _geometric_means(analysis: Analysis) -> Iterator[str]:
    if base := analysis.design.log_base:
        for row in analysis.headline.itertuples():
            estimate, lower, upper = base ** np.clip([row.estimate, row.ci_lower, row.ci_upper], -100, 100)
            which = f" for {row.contrast}" if len(analysis.headline) > 1 else ""
            yield f"The ratio of geometric means{which} is {interval(estimate, lower, upper, True)}."


def _by_arm(analysis: Analysis) -> Iterator[str]:
    if not analysis.family.has_risks:
        return
    means = analysis.result("means")
    risks = [f"{fixed(100 * row.estimate, 1)}% with {row.level}" for row in means.itertuples()]
    yield f"The standardised risks were {in_words(risks)}."
    for row in questions.nnt(analysis).itertuples():
        if row.ci_upper > 0:  # Otherwise the number may be infinite, and says no more than the difference does.
            which = f" for {row.contrast}" if len(analysis.usual.pairs) > 1 else ""
            yield (
                f"The number needed to treat{which}, for {row.direction}, is "
                f"{number_needed(row.estimate, row.ci_lower, row.ci_upper)}."
            )


def variation(analysis: Analysis) -> str:
    design, tests, overall = analysis.design, analysis.heterogeneity, analysis.heterogeneity_pvalue
    if np.isnan(overall):
        return "No term could be tested as a modifier of the effect."
    effect, alpha = design.family.ratio_name or "effect", analysis.options.alpha
    found = [named(design, label) for label in tests[tests["holm"] < alpha].sort_values("pvalue").index]
    test = f"global test of {counted(len(tests), 'term')}, {p_equals(overall)}"
    if overall < alpha:
        which = f"It varies with {in_words(found, 6)}" if found else "No single term stands out"
        return f"There is evidence that the {effect} varies ({test}). {which}, after Holm's correction."
    alone = f" By itself, {in_words(found, 6)} passed Holm's correction." if found else ""
    return f"There is no clear evidence that the {effect} varies ({test}); that does not show it to be constant.{alone}"


def cautions(analysis: Analysis) -> list[str]:
    test, found = analysis.result("proportional_hazards"), list(analysis.result("cautions"))
    if test and test["pvalue"] < analysis.options.alpha:
        found.append(
            f"The hazard ratio is not constant over time (Schoenfeld's test, {p_equals(test['pvalue'])}), so it is an "
            f"average over this study's follow-up. Risks at set times, and restricted mean survival, do not assume it "
            f"is."
        )
    return found


def assumptions(analysis: Analysis) -> str:
    if not analysis.design.is_randomized:
        return (
            "These are effects of the exposure only if every confounder was measured, and if no covariate was "
            "affected by the exposure."
        )
    text = "The exposure was assigned at random. Every covariate must have been measured before that."
    if analysis.fit.statistics.dropped.get("missing values"):
        text += " Those who lack an outcome are taken to be like the others in their arm."
    return text


def sensitivity(analysis: Analysis) -> list[str]:
    """What each E-value means."""
    sentences, names = [], analysis.usual.contrasts
    for contrast, estimate, limit in questions.evalues(analysis).itertuples():
        reach = (
            "The interval already includes no effect"
            if limit == 1
            else f"For its limit nearer the null it is {ratio(limit)}"
        )
        sentences.append(f"The E-value{f' for {contrast}' if len(names) > 1 else ''} is {ratio(estimate)}.")
        if not np.isnan(limit):
            sentences.append(f"{reach}.")
    meaning = (
        "To explain an estimate away, an unmeasured confounder would need a risk ratio of at least its E-value with "
        "the exposure or with the outcome, beyond the covariates. That ratio with both could be enough."
    )
    return [" ".join([*sentences, meaning])]
