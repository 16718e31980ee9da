"""The content of an analysis's report, in the order of a paper's results."""

from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis import questions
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
    effects_table,
    estimators_note,
    modifiers_table,
    settings,
)
from sailmodels.report.tables.document import Table
from sailmodels.report.tables.placebo_summary import summarise_placebo
from sailmodels.report.tables.study_tables import characteristics, flow_table
from sailmodels.report.tables.trial_tables import flow_by_arm, outcomes_by_arm, risk_groups_table
from sailmodels.report.text import wording
from sailmodels.report.text.favours import arm_names
from sailmodels.report.text.findings import TARGET_WORDS, adjusted_names, answer, assumptions, cautions, sensitivity
from sailmodels.report.text.methods import account_of, curves_shown
from sailmodels.report.text.naming import level_of, outcome_name
from sailmodels.report.text.references import references
from sailmodels.report.text.reproducing import reproducing_analysis
from sailmodels.report.text.rounding import interval, number_needed, p_equals

_MOST_TERMS = 40


def analysis_report(
    analysis: Analysis, title: str | None, check: PlaceboCheck | None, by: Any, better: str | None
) -> Content:
    design, methods = analysis.design, account_of(analysis).methods
    blocks: list[Block] = [
        Heading("Findings"),
        *(Paragraph(text, "lead") for text in answer(analysis)),
        *(Paragraph(f"Warning: {text}", "warning") for text in cautions(analysis)),
        Paragraph(assumptions(analysis)),
        *_participants(analysis),
        *_effect(analysis),
        *_survival(analysis),
        *_modifiers(analysis, by, better),
        *(_baseline_risk(analysis) if design.is_randomized else _confounding(analysis)),
        *(_placebo(check) if check else ()),
        Heading("Methods"),
        *map(Paragraph, methods.split("\n\n")),
        *notes(*references(methods)),
        Table("Settings", None, settings(analysis), "ll"),
        Paragraph(reproducing_analysis(analysis), "code"),
    ]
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
    if analysis.design.is_randomized:
        return [Heading("Participants"), flow_by_arm(analysis), table, *notes(note)]
    return [Heading("Participants"), table, *notes(note), flow_table(analysis)]


def _effect(analysis: Analysis) -> list[Block]:
    blocks: list[Block] = [Heading("The average effect")]
    if analysis.design.is_randomized:
        blocks = [Heading("The primary effect"), outcomes_by_arm(analysis)]
    advice = wording.dispersion_advice(analysis.fit.statistics.dispersion)
    return [*blocks, effects_table(analysis), *notes(estimators_note(analysis), *advice)]


def _survival(analysis: Analysis) -> list[Block]:
    if not analysis.family.has_time:
        return []
    test, curves, alpha = (
        p_equals(analysis.result("proportional_hazards")["pvalue"]),
        analysis.result("survival"),
        analysis.options.alpha,
    )
    blocks: list[Block] = [
        Heading("Survival"),
        Paragraph(f"Schoenfeld's test of proportional hazards for the exposure: {test}."),
    ]
    if isinstance(curves, str):
        return [*blocks, Paragraph(f"There are no survival curves. {curves}")]
    blocks += [Paragraph(f"Warning: {caution}", "warning") for caution in curves.cautions]
    caption = (
        f"Survival under each exposure, standardised to {TARGET_WORDS[analysis.options.target]}, with pointwise "
        f"{level_of(alpha)} intervals."
    )
    if "entry" in analysis.design.roles:
        caption += f" It is to a first event, among those free of one at {curves.times[0]:g}."
    blocks.append(Picture(plot_survival(analysis, alpha, None), caption))
    # Where few are left at risk, a risk is too rough to quote.
    is_followed = (curves.at_risk >= 0.1 * curves.at_risk.max(axis=1, keepdims=True)).all(axis=0)
    times = curves.ticks[is_followed & (curves.ticks > curves.times[1]) & (curves.ticks <= curves.ends.min())]
    if len(times):
        note = "RMST: restricted mean survival time, the mean time without an event up to that time."
        blocks += [_risk_table(analysis, curves, times[::-1][:: -(-len(times) // 3)][::-1]), *notes(note)]
    return blocks


def _risk_table(analysis: Analysis, curves: SurvivalCurves, times: Array) -> Table:
    alpha, rows = analysis.options.alpha, []
    in_percent = {"risk": "risk, %", "risk difference": "risk difference, percentage points"}
    for row in pd.concat(
        [questions.risks(analysis, times, alpha), curves.rmst(analysis.usual, times[-1:], alpha)]
    ).itertuples():
        estimate, lower, upper = np.array([row.estimate, row.ci_lower, row.ci_upper]) * (
            100 if row.measure in in_percent else 1
        )
        if row.measure != "nnt":
            measure = in_percent.get(row.measure, row.measure.replace("rmst", "RMST"))
            rows.append(
                [
                    f"{row.time:,g}",
                    measure,
                    row.contrast,
                    *interval(estimate, lower, upper, row.measure.endswith("ratio")),
                ]
            )
        elif upper > 0:
            rows.append(
                [f"{row.time:,g}", "number needed to treat", row.contrast, *number_needed(estimate, lower, upper)]
            )
    time = named(analysis.design, analysis.design.roles["time"].label)
    return Table(
        "Standardised risks and mean survival times",
        [time, "Measure", "Exposure", "Estimate", f"{level_of(alpha)} CI"],
        rows,
        "lllrr",
    )


def _modifiers(analysis: Analysis, by: Any, better: str | None) -> list[Block]:
    if np.isnan(analysis.heterogeneity_pvalue) and by is None:
        return []
    alpha, n_tests = analysis.options.alpha, len(analysis.heterogeneity)
    note = (
        f"Each term is tested for modifying the {analysis.family.effect_name('link')}. Holm's P allows for the number "
        f"of tests, and FDR is the false discovery rate. Selected: the sparse fit kept the interaction."
    )
    caption = (
        f"The effect overall and in subgroups{', adjusted as above' if adjusted_names(analysis) else ''}. P is not "
        f"corrected for the number of tests. The most striking subgroup is likely to be exaggerated."
    )
    blocks: list[Block] = [
        Heading("Whether the effect varies"),
        *modifiers_table(analysis),
        *notes(note if n_tests else ""),
    ]
    blocks.append(Picture(plot_forest(analysis, by, None, better), caption))
    uncorrected = f", not corrected for {n_tests:,} tests" if n_tests > 1 else ""
    for name in curves_shown(analysis):
        figure = plot_curve(analysis, analysis.estimand(name, None, None, "link"), alpha, False, None, None)
        figure.set_size_inches(6.4, 3.5)
        caption = (
            f"The effect along {named(analysis.design, name)} ({p_equals(analysis.pvalue_of(name))} for interaction"
            f"{uncorrected}), with pointwise {level_of(alpha)} intervals. Grey bars show where the data lie."
        )
        blocks.append(Picture(figure, caption))
    return blocks


def _baseline_risk(analysis: Analysis) -> list[Block]:
    groups = analysis.result_if_any("risk_groups")
    if groups is None:
        return []
    note = (
        f"The groups are as equal as ties allow, by the prediction for {arm_names(analysis)[1]}. The test that the "
        f"{analysis.family.effect_name('link')} differs among them has {p_equals(groups['pvalue'].iloc[0])}."
    )
    if groups["scale"].nunique() > 1:
        note += " A constant ratio still means a difference that changes with the baseline."
    return [Heading("Benefit by baseline risk"), risk_groups_table(analysis, groups), *notes(note)]


def _confounding(analysis: Analysis) -> list[Block]:
    design, reasons = analysis.design, analysis.record.adjustment_set.reasons
    blocks: list[Block] = [Heading("Confounding"), *map(Paragraph, sensitivity(analysis))]
    if len(reasons):
        shown = reasons.iloc[np.argsort(reasons["reason"].str.match("not |listed"), kind="stable")].head(_MOST_TERMS)
        rows = [[named(design, label), form, reason] for label, form, reason in shown.itertuples(index=False)]
        some = f": {len(rows)} of {len(reasons):,}" if len(rows) < len(reasons) else ""
        blocks.append(Table(f"What was adjusted for{some}", ["Term", "Form", "Reason"], rows, "lll"))
    if len(analysis.balance) and not design.is_aggregated:
        words, balancing = analysis.exposure.words, analysis.exposure.balancing(analysis.options.target)
        overlap = f"The {words.score} in {words.each_group}. Groups can be compared only where they overlap."
        blocks.append(Picture(plot_overlap(analysis, None), overlap))
        blocks.append(
            Picture(plot_balance(analysis, None), f"Balance before and after {balancing}. The dashed line is at 0.1.")
        )
    return blocks
