"""The summary of an analysis, and the tables that it shares with the report."""

from sailmodels.analysis.analysis import Analysis
from sailmodels.design.labels import named
from sailmodels.report.text import wording
from sailmodels.report.text.findings import TARGET_WORDS, answer, cautions, shown_effect
from sailmodels.report.text.methods import account_of
from sailmodels.report.text.naming import in_words, outcome_name
from sailmodels.report.text.rounding import pvalue

from .document import Document, Table

_MOST_TERMS = 15
ASSUMPTIONS = (
    "These are effects of the exposure only if every confounder was measured, and if no term was affected by the "
    "exposure. In a randomised trial, only the second is needed."
)


def summarise_analysis(analysis: Analysis) -> Document:
    tables = [effects_table(analysis), *modifiers_table(analysis), Table("Settings", None, settings(analysis), "ll")]
    lead = [*answer(analysis), *(f"Warning: {caution}" for caution in cautions(analysis))]
    return Document(
        tables,
        [estimators_note(analysis), *wording.dispersion_advice(analysis.fit.statistics.dispersion), ASSUMPTIONS],
        lead,
    )


def effects_table(analysis: Analysis) -> Table:
    rows = []
    for _, row in analysis.effects.iterrows():
        measure, shown, unit = shown_effect(analysis, row)
        label = ", ".join(filter(None, [measure, unit.replace(" of person-time", "")]))
        rows.append([row["estimator"].replace("ized", "ised"), row["contrast"], label, *shown, pvalue(row["pvalue"])])
    title = f"Effect of {analysis.exposure.name} on {outcome_name(analysis.design)}"
    return Table(title, ["Estimator", "Contrast", "Measure", "Estimate", "95% CI", "P"], rows, "lllrrr")


def estimators_note(analysis: Analysis) -> str:
    design = analysis.design
    adjusters = in_words([named(design, label) for label in design.adjuster_labels])
    prespecified = f"with {adjusters}" if adjusters else "the same, as no adjuster was named"
    note = f"Crude: the exposure alone. Prespecified: {prespecified}. Adjusted: with all controls, and no interaction."
    if not design.family.standardized_scales:
        return note
    target = TARGET_WORDS[analysis.options.target]
    note += f" Standardised: predictions at each exposure, with any selected interactions, averaged over {target}."
    has_risks = design.family.has_risks
    return note + (
        " In a case-control study, risks reflect the sampling, and only the odds ratios hold." if has_risks else ""
    )


def modifiers_table(analysis: Analysis) -> list[Table]:
    tests = analysis.heterogeneity.sort_values("pvalue", kind="stable")
    rows = [
        [named(analysis.design, label), *map(pvalue, (own, holm, fdr)), "yes" if selected else "no"]
        for label, own, holm, fdr, selected in tests.head(_MOST_TERMS).itertuples()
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
        ("Controls:", wording.short_list(controls)),
        *((heading, phrase) for heading, phrase in account_of(analysis).settings),
    ]
