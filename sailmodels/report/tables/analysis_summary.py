"""The summary of an analysis, and the tables that it shares with the report."""

from collections.abc import Callable

import pandas as pd

from sailmodels._rounding import level_of, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.topics import all_cautions, settings_of
from sailmodels.analysis.weighting.weighted import WEIGHTED, leads
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.design.naming import adjuster_names, outcome_name
from sailmodels.errors import in_words
from sailmodels.report.text import wording
from sailmodels.report.text.findings import answer, assumptions
from sailmodels.report.text.naming import shown_value

from .document import Document, Table

_MOST_TERMS = 15


def summarise_analysis(analysis: Analysis) -> Document:
    tables = [effects_table(analysis), *modifiers_table(analysis), Table("Settings", None, settings(analysis), "ll")]
    lead = [*answer(analysis), *(f"Warning: {caution.for_caller()}" for caution in all_cautions(analysis))]
    advice = wording.dispersion_advice(analysis.fit.statistics.dispersion)
    if analysis.family.has_risks and not analysis.fit.statistics.survey_df:
        advice = [*advice, *filter(None, [analysis.plan.assignment.words.of_risks])]
    return Document(tables, [estimators_note(analysis), *advice, assumptions(analysis)], lead)


def effects_table(analysis: Analysis, in_report: bool = False) -> Table:
    """A summary names the contrasts as `effects` does. A report names a lone one just once."""
    rows = []
    for _, row in pd.concat([analysis.effects, *_weighted_rows(analysis, in_report)]).iterrows():
        if row["estimator"] == "prespecified" and not analysis.design.adjuster_labels:  # It repeats the crude one.
            continue
        measure, estimator = analysis.measure(row["measure"]), row["estimator"].replace("ized", "ised")
        contrast = shown_value(analysis, row["contrast"]) if in_report else row["contrast"]
        rows.append([estimator, contrast, measure.heading, *measure.shown(row[BOUNDS]), pvalue(row["pvalue"])])
    title = f"Effect of {analysis.exposure.name} on {outcome_name(analysis.design)}"
    header = ["Estimator", "Contrast", "Measure", "Estimate", f"{level_of(analysis.options.alpha)} CI", "P"]
    if in_report and len({row[1] for row in rows}) == 1:
        return Table(f"{title}: {rows[0][1]}", [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows], "llrrr")
    return Table(title, header, rows, "lllrrr")


def _weighted_rows(analysis: Analysis, in_report: bool) -> list[pd.DataFrame]:
    """A summary has them only where they lead."""
    is_shown = analysis.has(WEIGHTED) if in_report else leads(analysis)
    return [analysis[WEIGHTED].calibrated] if is_shown else []


def estimators_note(analysis: Analysis, in_report: bool = False) -> str:
    design, words, sentences = analysis.design, analysis.plan.assignment.words, ["Crude: the exposure alone."]
    if design.adjuster_labels:
        sentences.append(f"Prespecified: with {adjuster_names(design, 12)}.")
    sentences.append(f"Adjusted: with {words.adjusted}.")
    if design.family.standardized_scales:
        population = analysis.options.population
        sentences.append(
            f"Standardised: predictions of {words.standardized} at each exposure, averaged over {population}."
        )
    if _weighted_rows(analysis, in_report):
        sizes = in_words([f"{size:,.0f}" for size in analysis[WEIGHTED].effective_sizes])
        sentences.append(
            f"Weighted: the exposure alone, with weights that make each group like {analysis.options.population}; the "
            f"groups then count as {sizes} people."
        )
    return " ".join(sentences)


def modifiers_table(analysis: Analysis, name: Callable[[Design, str], str] = named) -> list[Table]:
    tests = analysis.heterogeneity.sort_values("pvalue", kind="stable")
    rows = [
        [name(analysis.design, label), *map(pvalue, (own, holm, fdr))]
        for label, own, holm, fdr, *_ in tests.head(_MOST_TERMS).itertuples()
    ]
    title = "Tests of effect modification" + (
        f": the {_MOST_TERMS} strongest of {len(tests):,}" if len(tests) > len(rows) else ""
    )
    return [Table(title, ["Term", "P", "Holm", "FDR"], rows, "lrrr")] * bool(rows)


def settings(analysis: Analysis) -> list[tuple[str, str]]:
    fit, design = analysis.fit, analysis.design
    controls = [
        f"({named(design, label)})" if form == "joint function" else named(design, label)
        for label, form in analysis.adjustment_set.reasons[["term", "form"]].to_numpy()
    ]
    return [
        ("Outcome:", wording.describe_outcome(fit)),
        ("Family:", design.family.description),
        ("Rows:", wording.describe_rows(fit).removesuffix(", stacked")),
        *wording.describe_roles(design),
        ("Adjustment:", wording.short_list(controls)),
        *((heading, phrase) for heading, phrase in settings_of(analysis)),
    ]
