"""The table of an interaction on both scales."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class InteractionTable(pd.DataFrame):
    """A DataFrame that prints its `notes` below it. `summary()` renders it as text, HTML, LaTeX or CSV."""

    @classmethod
    def _of(cls, table: pd.DataFrame) -> "InteractionTable":
        own = cls(table)
        own.attrs.update(table.attrs)
        return own

    @property
    def notes(self) -> list[str]:
        """The sentences that are printed below the table."""
        return list(self.attrs.get("notes", []))

    def summary(self) -> "Summary":
        """The table as a paper has it, with its notes."""
        from sailmodels.report.tables.inference_summary import summarise_interaction

        return summarise_interaction(self)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
