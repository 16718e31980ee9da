"""How much was missing, and what was done about it."""

from sailmodels._rounding import fixed, percent
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.missing import MISSING
from sailmodels.design.labels import named

from .document import Table, digits

_MOST_COLUMNS = 30


def missing_table(analysis: Analysis) -> Table:
    table = analysis[MISSING]
    table = table[table["missing"] > 0].sort_values("missing", ascending=False, kind="stable")
    rows = [
        [
            named(analysis.design, row.column),
            f"{fixed(row.missing, 0)} ({percent(row.share)})",
            row.handling,
            digits(row.observed_mean),
            digits(row.imputed_mean),
        ]
        for row in table.head(_MOST_COLUMNS).itertuples()
    ]
    width = 5 if table["imputed_mean"].notna().any() else 3
    title = "Missing values" + (
        f": the {len(rows)} least complete of {len(table):,} columns" if len(rows) < len(table) else ""
    )
    header = ["Column", "Missing", "Handling", "Observed mean", "Imputed mean"]
    return Table(title, header[:width], [row[:width] for row in rows], "lrlrr"[:width])
