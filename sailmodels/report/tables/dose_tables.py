"""A dose in categories."""

import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.doses.questions import categories_table
from sailmodels.fitted.estimand import show
from sailmodels.report.text.measures import shown_effect
from sailmodels.report.text.naming import dose_name, level_of, outcome_name
from sailmodels.report.text.rounding import fixed, p_equals, pvalue

from .document import Table


def dose_categories_table(analysis: Analysis, scale: str) -> tuple[Table, str]:
    """With its note."""
    table: pd.DataFrame = categories_table(analysis, 4, None, scale, analysis.options.alpha)
    shown = [shown_effect(analysis, row) for _, row in table.iterrows()]
    columns = {dose_name(analysis): table["category"], "Median": [show(dose, 3) for dose in table["median"]]}
    counts = {"n": "Cells" if analysis.design.is_aggregated else "No.", "events": "Events"}
    columns |= {
        heading: [fixed(count, 0) for count in table[name]] for name, heading in counts.items() if name in table
    }
    cells = [["reference", *(str(own.interval) for own in shown[1:])], list(map(pvalue, table["pvalue"]))]
    header = [*columns, f"{shown[0].heading.capitalize()} ({level_of(analysis.options.alpha)} CI)", "P"]
    title = f"The effect on {outcome_name(analysis.design)} by category of {dose_name(analysis)}"
    note = f"The test of trend over the categories' medians has {p_equals(table['trend_pvalue'].iloc[0])}."
    return Table(title, header, list(zip(*columns.values(), *cells)), "l" + "r" * (len(header) - 1)), note
