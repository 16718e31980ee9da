"""Repeated outcomes: who was seen at each visit, the trajectories, the effect by visit, and dropout."""

from collections.abc import Iterator

import numpy as np

from sailmodels._rounding import decimals_for, fixed, level_of, p_equals, percent, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.repeated.moments import fitted_outcome, visit_name
from sailmodels.analysis.repeated.sensitivity import SHIFT, DropoutSensitivity, check_has_dropouts, dropout_sensitivity
from sailmodels.analysis.repeated.visits import VISITS
from sailmodels.errors import NotApplicable
from sailmodels.report.plots.visit_plots import plot_visits
from sailmodels.report.render.content import Block, Heading, Picture, notes
from sailmodels.report.tables.document import Table
from sailmodels.report.text.naming import group_headings, shown_value

from .options import ReportOptions


def visits(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    design, found = analysis.design.as_declared, analysis[VISITS]
    caption = (
        f"The course of {fitted_outcome(design)} under each exposure, standardised to {analysis.options.population}, "
        f"with pointwise {level_of(analysis.options.alpha)} intervals."
    )
    yield Heading("The effect by visit" if design.visits else "The effect over time")
    yield _attendance(analysis)
    yield from notes("Left: with no outcome at that visit or any later one." * bool(design.visits))
    yield Picture(plot_visits(analysis, None), caption)
    yield _effects(analysis)
    if not np.isnan(found.pvalue):
        yield from notes(f"The test that the effect is the same at all times has {p_equals(found.pvalue)}.")
    yield from _dropout(analysis)


def _attendance(analysis: Analysis) -> Table:
    design, found = analysis.design.as_declared, analysis[VISITS]
    groups = analysis.exposure.group_headings(found.thirds) if found.thirds else group_headings(analysis)
    rows = [["In the study", *(fixed(n, 0) for n in (found.enrolled.sum(), *found.enrolled))]]
    for visit, seen, left in zip(found.visits, found.seen, found.enrolled - found.still_in):
        pairs = [(seen.sum(), left.sum()), *zip(seen, left)]
        cells = (f"{n:,} ({gone:,})" if design.visits else f"{n:,}" for n, gone in pairs)
        rows.append([visit_name(design, visit), *cells])
    title = "People seen at each visit (and those who had left)" if design.visits else "People who were still followed"
    return Table(title, ["", "All", *groups], rows, "l" + "r" * (1 + len(groups)))


def _effects(analysis: Analysis) -> Table:
    design, table = analysis.design.as_declared, analysis[VISITS].table
    estimator = analysis.plan.assignment.conditional_estimator if analysis.family.link.gives_ratios else "standardized"
    table, measure = table[table["estimator"] == estimator], analysis.measure_on("link")
    margin = np.nan_to_num(table["ci_upper"] - table["ci_lower"]).mean() / 2
    rows = [
        [
            visit_name(design, row["visit"]),
            shown_value(analysis, row["contrast"]),
            *measure.shown(row[BOUNDS], margin),
            pvalue(row["pvalue"]),
        ]
        for _, row in table.iterrows()
    ]
    title = f"The {estimator.replace('ized', 'ised')} {measure.name} for {fitted_outcome(design)}"
    return Table(title, ["", "Contrast", "Estimate", f"{level_of(analysis.options.alpha)} CI", "P"], rows, "llrrr")


def _dropout(analysis: Analysis) -> Iterator[Block]:
    try:
        check_has_dropouts(analysis)
    except NotApplicable:
        return
    found = dropout_sensitivity(analysis, None, analysis.options.alpha)
    if found.left.any():
        yield from dropout(analysis, found)


def dropout(analysis: Analysis, found: DropoutSensitivity) -> Iterator[Block]:
    measure = analysis.measure_on("link")
    margin, rows = (found.table["ci_upper"] - found.table["ci_lower"]).min() / 2, []
    for _, row in found.table.iterrows():
        name = (
            f"shift of {fixed(row['shift'], decimals_for(abs(row['shift'])))}"
            if row["assumption"] == SHIFT
            else row["assumption"]
        )
        rows.append(
            [
                name.capitalize(),
                shown_value(analysis, row["contrast"]),
                *measure.shown(row[BOUNDS], margin),
                pvalue(row["pvalue"]),
            ]
        )
    header = ["Assumption", "Contrast", "Estimate", f"{level_of(analysis.options.alpha)} CI", "P"]
    yield Table("Sensitivity to dropout among the exposed", header, rows, "llrrr")
    tipping = [
        f"For {shown_value(analysis, str(contrast))}, {percent(found.left[contrast])} of the exposed had left, and "
        f"the interval reaches 0 at a shift of {fixed(point, decimals_for(abs(point)))}."
        for contrast, point in found.tipping_points.items()
        if np.isfinite(point)
    ]
    meaning = "After a jump, those who left have the mean of the reference arm. A shift is added to their outcomes."
    yield from notes(" ".join([meaning, *tipping]))
