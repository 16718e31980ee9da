"""The content of a scan's report."""

from sailmodels._version import __version__
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose, outcome_name
from sailmodels.errors import in_words
from sailmodels.report.plots.scan_plots import plot_manhattan, plot_qq
from sailmodels.report.render.content import Block, Content, Heading, Paragraph, Picture, notes
from sailmodels.report.tables.scan_summary import small_pvalue, summarise_scan, threshold
from sailmodels.report.text.references import references
from sailmodels.scan.scan import Scan


def scan_report(scan: Scan, title: str | None) -> Content:
    design, summary, methods = scan.design, summarise_scan(scan), _methods(scan)
    exposure, line = (
        in_prose(design, design.exposure.label),
        f"The dashed line is at p = {small_pvalue(threshold(scan))}.",
    )
    *leading, counts = summary.tables
    blocks: list[Block] = [
        Heading("Findings"),
        *(Paragraph(text, "warning" if text.startswith("Warning") else "lead") for text in summary.lead),
        Picture(plot_manhattan(scan, "interaction", None), f"Each marker's interaction with {exposure}. {line}"),
        Picture(plot_manhattan(scan, "marginal", None), f"Each marker's own effect on {outcome_name(design)}. {line}"),
        *leading,
        *notes(*summary.notes),
        Heading("Checks"),
        Picture(
            plot_qq(scan, None), "The p-values against those that no effect would give. λ is the genomic inflation."
        ),
        counts,
        Heading("Methods"),
        *map(Paragraph, methods),
        Heading("References"),
        *notes(*references(" ".join(methods))),
    ]
    return Content(str(title or f"A scan for interaction with {exposure} in {outcome_name(design)}"), blocks)


def _methods(scan: Scan) -> list[str]:
    design, family = scan.design, scan.design.family
    covariates = [named(design, name) for name in design.variables if name not in design.exposure.variables]
    adjusted = f" We adjusted for {in_words(covariates, 20)}" if covariates else ""
    adjusted += (", and for their products with the exposure (Keller 2014)." if scan.interacts else ".") * bool(
        covariates
    )
    step = "" if family.is_least_squares else " Each estimate is one Newton step from the model without markers."
    filled = " A missing call was given the marker's mean." if scan.counts["missing calls"] else ""
    unit = (
        f", clustered by {named(design, design.cluster.label)} ({scan.n_clusters:,} clusters)"
        if scan.n_clusters and design.cluster
        else ""
    )
    return [
        f"We related {outcome_name(design)} to each marker, to {in_prose(design, design.exposure.label)} and to their "
        f"product by {family.regression_name}.{adjusted}{step}{_filtered(scan)}{filled}",
        f"Standard errors and score tests use a sandwich variance{unit} (Westerman et al. 2021). Where a rare allele "
        f"or a skewed outcome left too little information for that, p-values come from a saddlepoint approximation "
        f"(Ma et al. 2025). The threshold is 0.05 over the number of markers, but no less than 5e-8. P-values were "
        f"not corrected for genomic inflation. We used sailmodels {__version__}.",
    ]


def _filtered(scan: Scan) -> str:
    frequency, calls = scan.filters.least_frequency, scan.filters.least_calls
    reasons = [f"a minor allele frequency below {frequency:g}"] * bool(frequency)
    reasons += [f"calls in fewer than {f'{calls:,.0f}' if calls > 1 else f'{100 * calls:g}% of'} people"] * bool(calls)
    return f" We left out markers with {' or '.join(reasons)}." if reasons else ""
