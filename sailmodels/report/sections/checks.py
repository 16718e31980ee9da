"""How far the result can be trusted: confounding, other analyses, and the placebo check."""

from collections.abc import Iterator, Mapping

import numpy as np

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.balance import OVERLAP
from sailmodels.analysis.description.table_one import CONTROLS
from sailmodels.analysis.effects.unmeasured import Unmeasured
from sailmodels.analysis.placebo.check import PlaceboCheck
from sailmodels.analysis.weighting.weighted import WEIGHTED
from sailmodels.design.naming import in_prose
from sailmodels.report.plots.overlap_plots import plot_balance, plot_overlap
from sailmodels.report.plots.placebo_plot import plot_placebo
from sailmodels.report.plots.several_plots import plot_effects_of
from sailmodels.report.plots.unmeasured_plot import plot_unmeasured
from sailmodels.report.render.content import Block, Heading, Paragraph, Picture, blocks_of, summarised
from sailmodels.report.tables.document import Table
from sailmodels.report.tables.placebo_summary import summarise_placebo
from sailmodels.report.tables.reviewer_tables import summarise_unmeasured
from sailmodels.report.tables.several import compared_rows, summarise_comparison
from sailmodels.report.text.findings import sensitivity

from .options import ReportOptions

_MOST_TERMS = 25
_FORMS = {"whole": "as given", "whole, shrunk": "as given, shrunk"}
_REASONS = {"named in adjust": "prespecified", "listed in the formula": "a possible confounder"}


def evalues(analysis: Analysis, options: ReportOptions) -> list[Block]:
    design, reasons = analysis.design, analysis[CONTROLS]
    blocks: list[Block] = [Heading("Confounding"), *map(Paragraph, sensitivity(analysis))]
    if len(reasons):
        shown = reasons.iloc[np.argsort(reasons["reason"].str.match("not |listed"), kind="stable")].head(_MOST_TERMS)
        rows = [
            [
                in_prose(design, label).replace(":", " × " if form == "product" else ":"),
                _FORMS.get(form, form),
                _REASONS.get(reason, reason),
            ]
            for label, form, reason in shown.itertuples(index=False)
        ]
        some = f": {len(rows)} of {len(reasons):,} terms" if len(rows) < len(reasons) else ""
        blocks.append(Table(f"What was adjusted for{some}", ["Covariate", "Form", "Reason"], rows, "lll"))
    return blocks


def overlap(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    if len(analysis[OVERLAP]) and analysis.plan.units.propensity_degree:
        words, balancing = analysis.exposure.words, analysis.exposure.balancing(analysis.options.target)
        caption = f"The {words.score} in {words.each_group}. Groups can be compared only where they overlap."
        yield Picture(plot_overlap(analysis, None), caption)
        if analysis.applies(WEIGHTED) and WEIGHTED.name in analysis.failures:  # The report has said why.
            return
        balancing += ", with calibration" * analysis.has(WEIGHTED)
        yield Picture(plot_balance(analysis, None), f"Balance before and after {balancing}. The dashed line is at 0.1.")


def unmeasured(analysis: Analysis, found: Unmeasured) -> list[Block]:
    caption = "The estimate that an unmeasured confounder of each strength would leave, at the worst."
    return [
        *summarised("An unmeasured confounder", summarise_unmeasured(analysis, found)),
        Picture(plot_unmeasured(analysis, found, None), caption),
    ]


def sensitivity_analyses(analysis: Analysis, others: Mapping[str, Analysis], scale: str | None) -> list[Block]:
    if not others:
        return []
    is_listed = any(other is analysis for other in others.values())
    name = "Main analysis" if "Main analysis" not in others else "This analysis"
    rows = compared_rows(others if is_listed else {name: analysis, **others}, scale)
    figure = plot_effects_of(rows, rows["analysis"])
    summary = summarise_comparison(rows, "Sensitivity analyses")
    return [Heading("Sensitivity analyses"), *blocks_of(summary), Picture(figure, "The effect in each analysis.")]


def placebo(check: PlaceboCheck) -> list[Block]:
    caption = "False findings with a placebo exposure. The dashed lines show what exact tests would give."
    return [*summarised("Placebo check", summarise_placebo(check)), Picture(plot_placebo(check), caption)]
