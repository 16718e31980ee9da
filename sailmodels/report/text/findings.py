"""What an analysis found, in sentences."""

from typing import Any, NamedTuple

import numpy as np

from sailmodels.analysis import questions
from sailmodels.analysis.analysis import Analysis
from sailmodels.design.labels import named
from sailmodels.errors import counted

from .naming import in_words, outcome_name
from .rounding import Interval, interval, p_equals, ratio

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


def shown_effect(analysis: Analysis, row: Any) -> Shown:
    """A difference of risks is in percentage points, and one of small rates is per 1,000 or 100,000."""
    family, values = analysis.family, np.array([row["estimate"], row["ci_lower"], row["ci_upper"]], float)
    is_ratio, times, unit = row["measure"].endswith("ratio"), 1, ""
    if not is_ratio and family.has_risks:
        times, unit = 100, "percentage points"
    elif not is_ratio and family.has_rates and "offset" in analysis.design.roles:
        size = np.abs(
            analysis.effects.loc[analysis.effects["measure"] == row["measure"], ["ci_lower", "ci_upper"]]
        ).max(axis=None)
        times = 1 if size > 0.1 else 1000 if size > 1e-4 else 100_000
        unit = f"per {'unit' if times == 1 else f'{times:,} units'} of person-time"
    estimate, lower, upper = times * values
    return Shown(row["measure"], interval(estimate, lower, upper, is_ratio), unit)


def answer(analysis: Analysis) -> list[str]:
    """The effect with its interval, and then whether it varies."""
    design, headline, sentences = analysis.design, analysis.headline, []
    for contrast, rows in headline.groupby("contrast", sort=False):
        phrases: list[str] = []
        for _, row in rows.iterrows():
            measure, (estimate, limits), unit = shown_effect(analysis, row)
            subject = (
                f" {'for' if design.family.link.gives_ratios else 'in'} {outcome_name(design)} was"
                if not phrases
                else ""
            )
            tested = f"; {p_equals(row['pvalue'])}" if not phrases else ""
            phrases.append(f"the {measure}{subject} {f'{estimate} {unit}'.strip()} (95% CI {limits}{tested})")
        compared = contrast + analysis.exposure.contrast_note
        sentences.append(f"For {analysis.exposure.name}, {compared}, {' and '.join(phrases)}.")
    n_controls, these = len(analysis.record.adjustment_set.labels), "This is" if len(headline) == 1 else "These are"
    adjusted = f"adjusted for {counted(n_controls, 'term')}" if n_controls else "not adjusted for any covariate"
    standardised = (
        f", and standardised to {TARGET_WORDS[analysis.options.target]}" if design.family.standardized_scales else ""
    )
    return [" ".join([*sentences, f"{these} {adjusted}{standardised}."]), variation(analysis)]


def variation(analysis: Analysis) -> str:
    design, tests, overall = analysis.design, analysis.heterogeneity, analysis.heterogeneity_pvalue
    if np.isnan(overall):
        return "No term could be tested as a modifier of the effect."
    effect = design.family.ratio_name or "effect"
    found = [named(design, label) for label in tests[tests["holm"] < 0.05].sort_values("pvalue").index]
    test = f"global test of {counted(len(tests), 'term')}, {p_equals(overall)}"
    if overall < 0.05:
        which = f"It varies with {in_words(found, 6)}" if found else "No single term stands out"
        return f"There is evidence that the {effect} varies ({test}). {which}, after Holm's correction."
    alone = f" By itself, {in_words(found, 6)} passed Holm's correction." if found else ""
    return f"There is no clear evidence that the {effect} varies ({test}); that does not show it to be constant.{alone}"


def cautions(analysis: Analysis) -> list[str]:
    test, found = analysis.result("proportional_hazards"), list(analysis.result("cautions"))
    if test and test["pvalue"] < 0.05:
        found.append(
            f"The hazard ratio is not constant over time (Schoenfeld's test, {p_equals(test['pvalue'])}), so it is an "
            f"average over this study's follow-up. Risks at set times, and restricted mean survival, do not assume it "
            f"is."
        )
    return found


def sensitivity(analysis: Analysis) -> list[str]:
    """What each E-value means."""
    sentences, names = [], analysis.usual.contrasts
    for contrast, estimate, limit in questions.evalues(analysis).itertuples():
        reach = (
            "The interval already includes no effect"
            if limit == 1
            else f"For its limit nearer the null it is {ratio(limit)}"
        )
        sentences.append(f"The E-value{f' for {contrast}' if len(names) > 1 else ''} is {ratio(estimate)}. {reach}.")
    meaning = (
        "To explain an estimate away, an unmeasured confounder would need a risk ratio of at least its E-value with "
        "the exposure or with the outcome, beyond the controls. That ratio with both could be enough."
    )
    return [" ".join([*sentences, meaning])]
