"""The parts of an effect: a mixture's components, and mediation."""

from collections.abc import Iterator

from sailmodels._rounding import fixed, level_of, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.components import COMPONENTS
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.mediation.mediation import Mediation
from sailmodels.design.labels import named
from sailmodels.report.plots.parts_plots import plot_components, plot_mediation, plot_sensitivity
from sailmodels.report.render.content import Block, Heading, Picture, notes, summarised
from sailmodels.report.tables.document import Table
from sailmodels.report.tables.mediation_summary import mediator_names, summarise_mediation

from .options import ReportOptions


def components(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    parts, measure, level = analysis[COMPONENTS], analysis.measure_on("link"), level_of(analysis.options.alpha)
    margin = (parts["ci_upper"] - parts["ci_lower"]).median() / 2
    rows = [
        [
            named(analysis.design, row["component"]),
            *measure.shown(row[BOUNDS], margin),
            pvalue(row["pvalue"]),
            fixed(row["weight"], 2),
        ]
        for _, row in parts.iterrows()
    ]
    yield Heading("The parts of the mixture")
    title = f"A rise of one {analysis.exposure.step} in each part alone ({measure.heading})"
    yield Table(title, ["Part", "Estimate", f"{level} CI", "P", "Weight"], rows, "lrrrr")
    yield from notes(
        "A weight is the part's share of all effects in its direction; it has no interval, and is unstable where parts "
        "correlate. P is not corrected for the number of parts."
    )
    yield Picture(
        plot_components(analysis, None), "The joint effect, and that of each part with the others held fixed."
    )


def mediation(analysis: Analysis, found: Mediation) -> Iterator[Block]:
    yield from summarised(f"Mediation by {mediator_names(analysis, found)}", summarise_mediation(analysis, found))
    yield Picture(plot_mediation(analysis, found, None), "The adjusted total effect, in two parts and in four.")
    if found.sensitivity is not None:
        caption = "The indirect effect, were the mediator and the outcome confounded. The analysis assumes 0."
        yield Picture(plot_sensitivity(analysis, found, found.sensitivity, None), caption)
