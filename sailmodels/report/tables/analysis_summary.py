"""The summary of an analysis, and the tables that it shares with the report."""

from collections.abc import Callable

from sailmodels.analysis.analysis import Analysis
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.report.text import wording
from sailmodels.report.text.findings import TARGET_WORDS, answer, assumptions, cautions
from sailmodels.report.text.measures import shown_effect
from sailmodels.report.text.methods import account_of
from sailmodels.report.text.naming import exposure_name, in_prose, in_words, level_of, outcome_name, shown_value
from sailmodels.report.text.rounding import pvalue

from .document import Document, Table

_MOST_TERMS = 15


def summarise_analysis(analysis: Analysis) -> Document:
    tables = [effects_table(analysis), *modifiers_table(analysis), Table("Settings", None, settings(analysis), "ll")]
    lead = [*answer(analysis), *(f"Warning: {caution}" for caution in cautions(analysis))]
    return Document(
        tables,
        [
            estimators_note(analysis),
            *wording.dispersion_advice(analysis.fit.statistics.dispersion),
            assumptions(analysis),
        ],
        lead,
    )


def effects_table(analysis: Analysis, in_report: bool = False) -> Table:
    """A summary names the contrasts as `effects` does. A report names a lone one just once."""
    rows = []
    for _, row in analysis.effects.iterrows():
        if row["estimator"] == "prespecified" and not analysis.design.adjuster_labels:  # It repeats the crude one.
            continue
        shown, contrast = (
            shown_effect(analysis, row),
            shown_value(analysis, row["contrast"]) if in_report else row["contrast"],
        )
        rows.append(
            [row["estimator"].replace("ized", "ised"), contrast, shown.heading, *shown.interval, pvalue(row["pvalue"])]
        )
    title = f"Effect of {exposure_name(analysis)} on {outcome_name(analysis.design)}"
    header = ["Estimator", "Contrast", "Measure", "Estimate", f"{level_of(analysis.options.alpha)} CI", "P"]
    if in_report and len({row[1] for row in rows}) == 1:
        return Table(f"{title}: {rows[0][1]}", [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows], "llrrr")
    return Table(title, header, rows, "lllrrr")


def estimators_note(analysis: Analysis) -> str:
    design, sentences = analysis.design, ["Crude: the exposure alone."]
    if design.adjuster_labels:
        sentences.append(
            f"Prespecified: with {in_words([in_prose(design, label) for label in design.adjuster_labels])}."
        )
    if design.is_randomized:
        role = ", as a secondary analysis" if analysis.record.follows_protocol else ""
        sentences.append(f"Adjusted: with any covariates that predicted the outcome{role}.")
    else:
        sentences.append("Adjusted: with the whole adjustment set, and no interaction.")
    if design.family.standardized_scales:
        model = "the prespecified model" if analysis.record.follows_protocol else "that model with any interactions"
        sentences.append(
            f"Standardised: predictions of {model} at each exposure, averaged over "
            f"{TARGET_WORDS[analysis.options.target]}."
        )
    if design.family.has_risks and not (design.is_randomized or analysis.fit.statistics.survey_df):
        sentences.append("In a case-control study, risks reflect the sampling, and only the odds ratios hold.")
    return " ".join(sentences)


def modifiers_table(analysis: Analysis, name: Callable[[Design, str], str] = named) -> list[Table]:
    tests = analysis.heterogeneity.sort_values("pvalue", kind="stable")
    rows = [
        [name(analysis.design, label), *map(pvalue, (own, holm, fdr)), "yes" if selected else "no"]
        for label, own, holm, fdr, selected, *_ in tests.head(_MOST_TERMS).itertuples()
    ]
    title = "Tests of effect modification" + (
        f": the {_MOST_TERMS} strongest of {len(tests):,}" if len(tests) > len(rows) else ""
    )
    return [Table(title, ["Term", "P", "Holm", "FDR", "Selected"], rows, "lrrrr")] * bool(rows)


def settings(analysis: Analysis) -> list[tuple[str, str]]:
    fit, design = analysis.fit, analysis.design
    controls = [named(design, label) for label in analysis.record.adjustment_set.reasons.set_index("term").index]
    return [
        ("Outcome:", wording.describe_outcome(fit)),
        ("Family:", design.family.description),
        ("Rows:", wording.describe_rows(fit).removesuffix(", stacked")),
        *wording.describe_roles(design),
        ("Adjustment:", wording.short_list(controls)),
        *((heading, phrase) for heading, phrase in account_of(analysis).settings),
    ]
