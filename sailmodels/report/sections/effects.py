"""The average effect, and the curves and tables of each kind of exposure and outcome."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sailmodels._rounding import level_of, p_equals
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.doses.categories import DOSE_CATEGORIES
from sailmodels.analysis.doses.curve import DOSE_CURVE
from sailmodels.analysis.doses.questions import dose_response
from sailmodels.analysis.doses.tests import DOSE_TESTS
from sailmodels.analysis.effects.ordered import LEVEL_CHANCES, PROPORTIONAL_ODDS
from sailmodels.analysis.repeated.visits import VISITS
from sailmodels.analysis.survival.curves import SurvivalCurves
from sailmodels.analysis.survival.hazards import PROPORTIONAL_HAZARDS
from sailmodels.analysis.survival.periods import USUAL_PERIODS, are_not_proportional
from sailmodels.analysis.survival.questions import cautions_until
from sailmodels.analysis.survival.standardized import SURVIVAL
from sailmodels.design.naming import outcome_name
from sailmodels.errors import DataWarning, in_words, warn
from sailmodels.fitted.estimand import show
from sailmodels.fitted.survival import checked_times
from sailmodels.report.plots.dose_plot import plot_dose_response
from sailmodels.report.plots.levels_plot import plot_levels
from sailmodels.report.plots.survival_plot import plot_survival
from sailmodels.report.render.content import Block, Heading, Paragraph, Picture, absence, notes
from sailmodels.report.tables.analysis_summary import effects_table, estimators_note
from sailmodels.report.tables.dose_tables import dose_categories_table
from sailmodels.report.tables.outcome_tables import competing_table, levels_table, outcomes_by_exposure, risk_table
from sailmodels.report.tables.reviewer_tables import periods_table
from sailmodels.report.tables.study_tables import is_weighted
from sailmodels.report.text import wording
from sailmodels.report.text.naming import dose_name

from .options import ReportOptions

_MOST_LEVELS_IN_A_TABLE = 15
_STILL_FOLLOWED = 0.1  # Where a smaller share is left at risk, a risk is too rough to quote.


def dose_curve(analysis: Analysis, options: ReportOptions) -> list[Block]:
    tests, alpha, scale = analysis[DOSE_TESTS], analysis.options.alpha, options.scale_for(analysis)
    median = show(analysis[DOSE_CURVE].percentiles[2], 3)
    bend = "" if np.isnan(tests["nonlinear"]) else f", and {p_equals(tests['nonlinear'])} for a bend"
    caption = (
        f"The effect of {dose_name(analysis)} on {outcome_name(analysis.design)} against its median of {median}, with "
        f"pointwise {level_of(alpha)} intervals; {p_equals(tests['overall'])} for any effect{bend}. Grey bars show "
        f"where the doses lie."
    )
    figure = plot_dose_response(analysis, None, None, None, scale, alpha, False, None)
    return [Heading("The dose-response curve"), Picture(figure, caption), *notes(_support(analysis))]


def dose_categories(analysis: Analysis, options: ReportOptions) -> list[Block]:
    table, note = dose_categories_table(analysis, options.scale_for(analysis))
    return [table, *notes(note)]


def _support(analysis: Analysis) -> str:
    table, least = dose_response(analysis, None, None, None, None, 0.05, False), 1 - settings.MOST_EXTREME_SHARE
    doses, supported = table["dose"], table.loc[table["support"] >= least, "dose"]
    if len(supported) >= len(doses) - 1:
        return ""
    where = "At every dose"
    if len(supported):
        sides = {f"below {show(supported.min(), 3)}": supported.min() > doses.min()}
        sides[f"above {show(supported.max(), 3)}"] = supported.max() < doses.max()
        where = f"At doses {in_words([side for side in sides if sides[side]]) or 'that are hatched'}"
    return (
        f"{where}, the covariates all but rule that dose out for more than {1 - least:.0%} of people, so their part of "
        "the curve is extrapolated."
    )


def effects(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    yield Heading(analysis.plan.assignment.words.effect)
    is_described = analysis.applies(LEVEL_CHANCES) or (analysis.has(DOSE_CATEGORIES) and not analysis.applies(SURVIVAL))
    if not (is_described or analysis.applies(VISITS)):
        yield outcomes_by_exposure(analysis)
        yield from notes("Counts are unweighted; shares and means are weighted." * is_weighted(analysis))
    yield effects_table(analysis, in_report=True)
    yield from notes(
        estimators_note(analysis, in_report=True), *wording.dispersion_advice(analysis.fit.statistics.dispersion)
    )


def level_chances(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    caption = (
        f"The share at each level of {outcome_name(analysis.design)}, standardised to {analysis.options.population}. "
        f"The test of proportional odds for the exposure has {p_equals(analysis[PROPORTIONAL_ODDS]['pvalue'])}."
    )
    yield Picture(plot_levels(analysis, None), caption)
    if len(analysis.design.outcome_coding.levels or ()) <= _MOST_LEVELS_IN_A_TABLE:
        yield levels_table(analysis)


def proportional_hazards(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    yield Heading(analysis.plan.outcome.curve_words.heading)
    test = p_equals(analysis[PROPORTIONAL_HAZARDS]["pvalue"])
    yield Paragraph(f"Schoenfeld's test of proportional hazards for the exposure has {test}.")
    if are_not_proportional(analysis):
        obstacle = analysis.obstacle(USUAL_PERIODS)
        yield from [absence(USUAL_PERIODS.title, obstacle)] if obstacle else periods(analysis, analysis[USUAL_PERIODS])


def periods(analysis: Analysis, table: pd.DataFrame) -> list[Block]:
    note = (
        "Each period compares those who reached it without the event. An exposure that takes the frail early can thus "
        "seem harmless later (Hernán 2010)."
    )
    return [periods_table(analysis, table), *notes(note)]


def competing(analysis: Analysis, options: ReportOptions) -> list[Block]:
    note = (
        "A cause-specific ratio compares those who have had no event of any kind. A subdistribution ratio follows the "
        "cumulative incidence, which the exposure can also change through a competing event."
    )
    return [competing_table(analysis), *notes(note)]


def survival(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    curves, alpha, words = analysis[SURVIVAL], analysis.options.alpha, analysis.plan.outcome.curve_words
    times = _usual_times(curves) if options.horizon is None else np.unique(checked_times(options.horizon, True))
    for caution, _ in cautions_until(analysis, times, "a horizon"):
        warn(caution.for_caller(), DataWarning)
        yield Paragraph(f"Warning: {caution.for_reader(analysis.design)}", "warning")
    caption = (
        f"{words.curve} under each exposure, standardised to {analysis.options.population}, with pointwise "
        f"{level_of(alpha)} intervals."
    )
    if "entry" in analysis.design.roles:
        caption += f" It is to a first event, among those free of one at {curves.times[0]:g}."
    yield Picture(plot_survival(analysis, curves, alpha, None), caption)
    if len(times):
        yield risk_table(analysis, times)
        yield from notes(
            f"RMST: restricted mean survival time, the mean time without the event up to that time.{words.mean_time}"
        )


def _usual_times(curves: SurvivalCurves) -> Array:
    """Up to three round ones."""
    is_followed = (curves.at_risk >= _STILL_FOLLOWED * curves.at_risk.max(axis=1, keepdims=True)).all(axis=0)
    times = curves.ticks[is_followed & (curves.ticks > curves.times[1]) & (curves.ticks <= curves.ends.min())]
    return np.asarray(times[::-1][:: max(-(-len(times) // 3), 1)][::-1])
