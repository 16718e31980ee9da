"""The table of hazard ratios by period."""

from typing import TYPE_CHECKING

import pandas as pd

from sailmodels.analysis.analysis import Analysis

from .including import Includable

if TYPE_CHECKING:
    from sailmodels.report.render.content import Block


class PeriodTable(Includable, pd.DataFrame):
    """A DataFrame that a report can include."""

    @classmethod
    def _of(cls, table: pd.DataFrame, analysis: Analysis) -> "PeriodTable":
        own = cls(table.copy())
        own._analysis = analysis
        return own

    def _section(self, analysis: Analysis) -> "list[Block]":
        from sailmodels.report.render.content import Heading
        from sailmodels.report.sections.effects import periods

        return [Heading("The effect by period"), *periods(analysis, self)]
