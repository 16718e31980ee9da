"""Who was studied, and what was missing."""

import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.report.render.content import Block, Heading, Paragraph, notes
from sailmodels.report.tables.missing_tables import missing_table
from sailmodels.report.tables.several import effect_rows, summarise_comparison
from sailmodels.report.tables.study_tables import characteristics, flow_table
from sailmodels.report.tables.trial_tables import flow_by_arm


def participants(analysis: Analysis) -> list[Block]:
    table, note = characteristics(analysis)
    if analysis.design.is_randomized:
        return [Heading("Participants"), flow_by_arm(analysis), table, *notes(note)]
    return [
        Heading("Participants"),
        table,
        *notes(note),
        *[flow_table(analysis)] * bool(analysis.fit.statistics.dropped),
    ]


def missing_values(analysis: Analysis, scale: str) -> list[Block]:
    """Table 1 has the counts too, and they are enough where rows were only dropped or filled."""
    if not analysis.design.imputes or (table := missing_table(analysis)) is None:
        return []
    blocks: list[Block] = [Heading("Missing values"), table]
    if isinstance(plain := analysis.result("complete_cases"), str):
        return [*blocks, Paragraph(plain)]
    name = "Without imputation or weights" if analysis.design.is_randomized else "Complete cases"
    theirs = effect_rows(analysis, scale, plain.effects).assign(
        analysis=name, n=round(plain.n_people), events=plain.n_events
    )
    rows = pd.concat([effect_rows(analysis, scale).assign(analysis="Main analysis"), theirs], ignore_index=True)
    return [*blocks, *summarise_comparison(rows.astype({"events": float}), "Beside the complete cases").tables]
