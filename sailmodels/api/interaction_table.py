"""The table of an interaction on both scales."""

from typing import TYPE_CHECKING

import pandas as pd

from sailmodels.analysis.analysis import Analysis

from .including import Includable

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from sailmodels.report.render.content import Block


class InteractionTable(Includable, pd.DataFrame):
    """A DataFrame that prints its `notes` below it. `summary()` renders it as text, HTML, LaTeX or CSV."""

    @classmethod
    def _of(cls, table: pd.DataFrame, analysis: Analysis | None = None) -> "InteractionTable":
        own = cls(table)
        own.attrs.update(table.attrs)
        own._analysis = analysis
        return own

    @property
    def notes(self) -> list[str]:
        """The sentences that are printed below the table."""
        return list(self.attrs.get("notes", []))

    def summary(self) -> "Summary":
        """The table as a paper has it, with its notes."""
        from sailmodels.report.tables.inference_summary import summarise_interaction

        return summarise_interaction(self)

    def _section(self, analysis: Analysis) -> "list[Block]":
        from sailmodels.report.render.content import summarised
        from sailmodels.report.tables.inference_summary import summarise_interaction

        return summarised(f"Interaction with {self.attrs['modifier']}", summarise_interaction(self))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
