"""A dose in categories."""

from sailmodels._rounding import fixed, level_of, p_equals, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.doses.questions import categories_table
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.design.naming import outcome_name
from sailmodels.fitted.estimand import show
from sailmodels.report.text.naming import dose_name

from .document import Table


def dose_categories_table(analysis: Analysis, scale: str) -> tuple[Table, str]:
    """With its note."""
    table = categories_table(analysis, 4, None, scale, analysis.options.alpha)
    measure = analysis.measure_on(scale)
    columns = {dose_name(analysis): table["category"], "Median": [show(dose, 3) for dose in table["median"]]}
    counts = {"n": analysis.plan.units.heading, "events": "Events"}
    columns |= {
        heading: [fixed(count, 0) for count in table[name]] for name, heading in counts.items() if name in table
    }
    cells = [
        ["reference", *(str(measure.shown(row)) for row in table[BOUNDS].to_numpy()[1:])],
        list(map(pvalue, table["pvalue"])),
    ]
    header = [*columns, f"{measure.heading.capitalize()} ({level_of(analysis.options.alpha)} CI)", "P"]
    title = f"The effect on {outcome_name(analysis.design)} by category of {dose_name(analysis)}"
    note = f"The test of trend over the categories' medians has {p_equals(table['trend_pvalue'].iloc[0])}."
    return Table(title, header, list(zip(*columns.values(), *cells)), "l" + "r" * (len(header) - 1)), note
