"""Who was studied, and what was missing."""

from collections.abc import Iterator

import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.missing import COMPLETE_CASES, MISSING
from sailmodels.analysis.description.table_one import ARMS
from sailmodels.report.render.content import Block, Heading, notes
from sailmodels.report.tables.missing_tables import missing_table
from sailmodels.report.tables.several import effect_rows, summarise_comparison
from sailmodels.report.tables.study_tables import characteristics, flow_table
from sailmodels.report.tables.trial_tables import flow_by_arm

from .options import ReportOptions


def description(analysis: Analysis, options: ReportOptions) -> Iterator[Block]:
    table, note = characteristics(analysis)
    yield Heading("Participants")
    if analysis.applies(ARMS):
        yield flow_by_arm(analysis)
    yield from [table, *notes(note)]
    if analysis.fit.statistics.dropped and not analysis.applies(ARMS):
        yield flow_table(analysis)


def missing(analysis: Analysis, options: ReportOptions) -> list[Block]:
    """Table 1 has the counts too, and they are enough where rows were only dropped or filled."""
    is_shown = analysis.applies(COMPLETE_CASES) and analysis[MISSING]["missing"].any()
    return [Heading("Missing values"), missing_table(analysis)] if is_shown else []


def complete_cases(analysis: Analysis, options: ReportOptions) -> list[Block]:
    if not analysis[MISSING]["missing"].any():
        return []
    plain, scale, name = (
        analysis[COMPLETE_CASES],
        options.scale_for(analysis),
        analysis.plan.assignment.words.complete_cases,
    )
    theirs = effect_rows(analysis, scale, plain.effects).assign(
        analysis=name, n=round(plain.n_people), events=plain.n_events
    )
    rows = pd.concat([effect_rows(analysis, scale).assign(analysis="Main analysis"), theirs], ignore_index=True)
    return list(summarise_comparison(rows.astype({"events": float}), "Beside the complete cases").tables)
