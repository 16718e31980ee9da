"""The public face of a mediation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.mediation.mediation import Mediation
from sailmodels.errors import SailError

from .including import Includable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from sailmodels.report.render.content import Block


class SailMediation(Includable):
    """How much of the effect goes through a mediator, from `SailAnalysis.mediation`.

    Attributes
    ----------
    table : DataFrame
        For each `estimator`, `effect` and `contrast`: the `estimate`, `se`, `ci_lower`, `ci_upper` and `pvalue`, as
        differences in means, risks or rates. The proportion mediated is NaN where the total effect may be none.
    at : dict
        The value at which each mediator is held, for the controlled direct effect.
    """

    _analysis: Analysis

    def __init__(self, record: Mediation, analysis: Analysis) -> None:
        self._record, self._analysis = record, analysis
        self.table, self.at = record.table.copy(), dict(zip(record.mediators, record.at))

    def __repr__(self) -> str:
        total, _, indirect = self._record.leading["estimate"].iloc[:3]
        return f"<SailMediation: {', '.join(self.at)}, indirect {indirect:.3g} of a total {total:.3g}>"

    @property
    def ratios(self) -> pd.DataFrame:
        """As `table`, with ratios of risks, rates or costs. Their `se` is that of the log."""
        if self._record.ratios is None:
            raise SailError("A numeric outcome has differences alone. They are in `table`.")
        return self._record.ratios.copy()

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The adjusted indirect effect and its limits, were the errors of the mediator and the outcome to correlate at
        `rho`."""
        if self._record.sensitivity is None:
            raise SailError("The sensitivity to confounding is for one mediator. Ask for each by itself.")
        return self._record.sensitivity.copy()

    def summary(self) -> "Summary":
        """The effects in sentences, what they assume, and the tables."""
        from sailmodels.report.tables.mediation_summary import summarise_mediation

        return summarise_mediation(self._analysis, self._record)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The adjusted effects with their intervals."""
        from sailmodels.report.plots.parts_plots import plot_mediation

        return plot_mediation(self._analysis, self._record, ax)

    def plot_sensitivity(self, *, ax: "Axes | None" = None) -> "Figure":
        """`sensitivity`, as a curve with its band."""
        from sailmodels.report.plots.parts_plots import plot_sensitivity

        return plot_sensitivity(self._analysis, self._record, self.sensitivity, ax)

    def _section(self, analysis: Analysis) -> "Iterable[Block]":
        from sailmodels.report.sections.parts import mediation

        return mediation(analysis, self._record)
