"""The public face of the sensitivity to dropout."""

from typing import TYPE_CHECKING

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.repeated.sensitivity import DropoutSensitivity

from .including import Includable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sailmodels.report.render.content import Block


class SailDropoutSensitivity(Includable):
    """The effect under other assumptions about those who left, from `SailAnalysis.dropout_sensitivity`.

    Attributes
    ----------
    table : DataFrame
        For each `assumption`, `shift` and `contrast`: the `estimate`, `ci_lower`, `ci_upper`, `pvalue` and `se`.
    tipping_point : float
        The least shift, in the outcomes of the exposed who left, at which the first contrast's interval holds 0. It is
        NaN if the interval holds 0 already, and infinite if no one left.
    tipping_points : Series
        The same for each contrast.
    """

    _analysis: Analysis

    def __init__(self, record: DropoutSensitivity, analysis: Analysis) -> None:
        self._record, self._analysis = record, analysis
        self.table, self.tipping_points = record.table.copy(), record.tipping_points.copy()
        self.tipping_point = float(record.tipping_points.iloc[0])

    def __repr__(self) -> str:
        return f"<SailDropoutSensitivity: tipping point {self.tipping_point:.3g}>"

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The effect and its interval at each shift, beside a jump to the reference."""
        from sailmodels.report.plots.visit_plots import plot_dropout

        return plot_dropout(self._analysis, self._record, ax)

    def _section(self, analysis: Analysis) -> "list[Block]":
        from sailmodels.report.render.content import Heading, Picture
        from sailmodels.report.sections.visits import dropout

        caption = "The effect under other assumptions about those who left."
        return [Heading("Dropout"), *dropout(analysis, self._record), Picture(self.plot(), caption)]
