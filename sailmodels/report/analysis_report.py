"""The content of an analysis's report, in the order of a paper's results."""

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.placebo.check import PlaceboCheck
from sailmodels.analysis.survival.curves import SurvivalCurves
from sailmodels.design.labels import named
from sailmodels.report.plots.effect_plots import plot_curve
from sailmodels.report.plots.forest import plot_forest
from sailmodels.report.plots.overlap_plots import plot_balance, plot_overlap
from sailmodels.report.plots.placebo_plot import plot_placebo
from sailmodels.report.plots.survival_plot import plot_survival
from sailmodels.report.render.content import Block, Content, Heading, Paragraph, Picture, blocks_of, notes
from sailmodels.report.tables.analysis_summary import (
    ASSUMPTIONS,
    effects_table,
    estimators_note,
    modifiers_table,
    settings,
)
from sailmodels.report.tables.document import Table
from sailmodels.report.tables.placebo_summary import summarise_placebo
from sailmodels.report.tables.study_tables import characteristics, flow_table
from sailmodels.report.text import wording
from sailmodels.report.text.findings import TARGET_WORDS, answer, cautions, sensitivity
from sailmodels.report.text.methods import MOST_CURVES, account_of, references
from sailmodels.report.text.naming import outcome_name
from sailmodels.report.text.reproducing import reproducing_analysis
from sailmodels.report.text.rounding import interval, p_equals

_MOST_CONTROLS = 40


def analysis_report(analysis: Analysis, title: str | None, check: PlaceboCheck | None) -> Content:
    design, account = analysis.design, account_of(analysis).methods
    blocks: list[Block] = [
        Heading("Findings"),
        *(Paragraph(text, "lead") for text in answer(analysis)),
        *(Paragraph(f"Warning: {text}", "warning") for text in cautions(analysis)),
        Paragraph(ASSUMPTIONS),
    ]
    for section in (_participants, _effect, _survival, _modifiers, _confounding):
        blocks += section(analysis)
    blocks += _placebo(check) if check else []
    blocks += [Heading("Methods"), Paragraph(account), *notes(*references(account))]
    blocks += [Table("Settings", None, settings(analysis), "ll"), Paragraph(reproducing_analysis(analysis), "code")]
    return Content(str(title or f"{analysis.exposure.name} and {outcome_name(design)}"), blocks)


def _placebo(check: PlaceboCheck) -> list[Block]:
    summary = summarise_placebo(check)
    caption = "False findings with a placebo exposure. The dashed lines show what exact tests would give."
    return [
        Heading("Placebo check"),
        *map(Paragraph, summary.lead),
        *blocks_of(summary),
        Picture(plot_placebo(check), caption),
    ]


def _participants(analysis: Analysis) -> list[Block]:
    table, note = characteristics(analysis)
    return [Heading("Participants"), table, *notes(note), flow_table(analysis)]


def _effect(analysis: Analysis) -> list[Block]:
    advice = wording.dispersion_advice(analysis.fit.statistics.dispersion)
    return [Heading("The average effect"), effects_table(analysis), *notes(estimators_note(analysis), *advice)]


def _survival(analysis: Analysis) -> list[Block]:
    if analysis.result("proportional_hazards") is None:
        return []
    test, curves = p_equals(analysis.result("proportional_hazards")["pvalue"]), analysis.result("survival")
    blocks: list[Block] = [
        Heading("Survival"),
        Paragraph(f"Schoenfeld's test of proportional hazards for the exposure: {test}."),
    ]
    if isinstance(curves, str):
        return [*blocks, Paragraph(f"There are no survival curves. {curves}")]
    caption = (
        f"Survival under each exposure, standardised to {TARGET_WORDS[analysis.options.target]}, with pointwise 95% "
        f"intervals."
    )
    if "entry" in analysis.design.roles:
        caption += f" It is to a first event, among those free of one at {curves.times[0]:g}."
    blocks.append(Picture(plot_survival(analysis, 0.05, None), caption))
    # Where few are left at risk, a risk is too rough to quote.
    is_followed = (curves.at_risk >= 0.1 * curves.at_risk.max(axis=1, keepdims=True)).all(axis=0)
    times = curves.ticks[is_followed & (curves.ticks > curves.times[1]) & (curves.ticks <= curves.ends.min())]
    if len(times):
        note = "RMST: restricted mean survival time, the mean time without an event up to that time."
        blocks += [_risk_table(analysis, curves, times[::-1][:: -(-len(times) // 3)][::-1]), *notes(note)]
    return blocks


def _risk_table(analysis: Analysis, curves: SurvivalCurves, times: Array) -> Table:
    usual, rows = analysis.usual, []
    words = {"risk": "risk, %", "risk difference": "risk difference, percentage points"}
    for row in pd.concat([curves.risk(usual, times, 0.05), curves.rmst(usual, times[-1:], 0.05)]).itertuples():
        estimate, lower, upper = np.array([row.estimate, row.ci_lower, row.ci_upper]) * (
            100 if row.measure in words else 1
        )
        measure = words.get(row.measure, row.measure.replace("rmst", "RMST"))
        rows.append(
            [
                f"{row.time:,g}",
                measure,
                row.contrast,
                *interval(estimate, lower, upper, row.measure.endswith("ratio")),
            ]
        )
    header = [named(analysis.design, analysis.design.roles["time"].label), "Measure", "Exposure", "Estimate", "95% CI"]
    return Table("Standardised risks and mean survival times", header, rows, "lllrr")


def _modifiers(analysis: Analysis) -> list[Block]:
    if np.isnan(analysis.heterogeneity_pvalue):
        return []
    design = analysis.design
    note = (
        f"Each term is tested for modifying the {analysis.family.effect_name('link')}. Holm's P allows for the number "
        f"of tests, and FDR is the false discovery rate. Selected: the sparse fit kept the interaction."
    )
    caption = (
        "The effect overall and in subgroups, adjusted for the controls. P is for the covariate's whole term, and is "
        "not corrected for the number of tests. The most striking subgroup is likely to be exaggerated."
    )
    blocks: list[Block] = [Heading("Whether the effect varies"), *modifiers_table(analysis), *notes(note)]
    blocks.append(Picture(plot_forest(analysis, None), caption))
    leading = [name for name in analysis.leading_variables[:MOST_CURVES] if not np.isnan(analysis.pvalue_of(name))]
    numbers = [name for name in leading if analysis.fit.variable(name).levels is None]
    n_tests = len(analysis.heterogeneity)
    uncorrected = f", not corrected for {n_tests:,} tests" if n_tests > 1 else ""
    for name in numbers:
        figure = plot_curve(analysis, analysis.estimand(name, None, None, "link"), 0.05, False, None, None)
        figure.set_size_inches(6.4, 3.5)
        caption = (
            f"The effect along {named(design, name)} ({p_equals(analysis.pvalue_of(name))} for interaction"
            f"{uncorrected}), with pointwise 95% intervals. Grey bars show where the data lie."
        )
        blocks.append(Picture(figure, caption))
    return blocks


def _confounding(analysis: Analysis) -> list[Block]:
    design, controls = analysis.design, analysis.record.adjustment_set.reasons.set_index("term")
    blocks: list[Block] = [Heading("Confounding"), *map(Paragraph, sensitivity(analysis))]
    if len(controls):
        shown = controls.iloc[np.argsort(controls["reason"].str.startswith("not "), kind="stable")].head(_MOST_CONTROLS)
        rows = [[named(design, label), form, reason] for label, form, reason in shown.itertuples()]
        some = f": {len(rows)} of {len(controls):,}" if len(rows) < len(controls) else ""
        blocks.append(Table(f"What was adjusted for{some}", ["Term", "Form", "Reason"], rows, "lll"))
    if len(analysis.balance) and not analysis.design.is_aggregated:
        words = analysis.exposure.words
        score, after = f"{words.score} in {words.each_group}", words.balancing
        blocks.append(
            Picture(plot_overlap(analysis, None), f"The {score}. Groups can be compared only where they overlap.")
        )
        blocks.append(Picture(plot_balance(analysis, None), f"Balance before and {after}. The dashed line is at 0.1."))
    return blocks
