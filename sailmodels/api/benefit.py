"""The public face of the check of predicted effects."""

from typing import TYPE_CHECKING

import pandas as pd

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.benefit.validation import Benefit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailBenefit:
    """Whether predicted effects hold on rows that the model has not seen, from `SailAnalysis.benefit`.

    Effects are differences: in means, risks or rates, or for a survival outcome in the risk by `time`.

    Attributes
    ----------
    groups : DataFrame
        For each quarter of the held-out rows by predicted effect: the mean `predicted` effect, the `estimate` from
        their outcomes with its `ci_lower` and `ci_upper`, and their number `n`.
    autoc, autoc_se : float
        How far the effect in those who are ranked highest exceeds the average, over all cut-offs, and its error.
    pvalue : float
        The one-sided test that the ranking is no better than chance.
    time : float or None
    """

    def __init__(self, record: Benefit, analysis: Analysis) -> None:
        self._record, self._analysis, autoc = record, analysis, record.autoc
        self.groups, self.pvalue, self.time = record.groups, record.pvalue, record.time
        self.autoc, self.autoc_se = float(autoc.value[0]), float(autoc.se[0])

    def __repr__(self) -> str:
        return f"<SailBenefit: AUTOC {self.autoc:.3g} (SE {self.autoc_se:.2g}), p = {self.pvalue:.2g}>"

    def rule(self, threshold: float = 0.0, *, below: bool = False) -> pd.DataFrame:
        """Treating only those whose predicted effect is above a threshold; or `below` it, where less is better.

        The rows are the mean outcome under the rule ("value"), and its differences from that with everyone treated
        ("against all") and with no one ("against none"). `treated` is the share that the rule treats.
        """
        return self._record.rule(threshold, below)

    def summary(self) -> "Summary":
        """The test, and the quarters."""
        from sailmodels.report.tables.benefit_summary import summarise_benefit

        return summarise_benefit(self._record, self._analysis)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each quarter's estimated effect against its predicted one."""
        from sailmodels.report.plots.benefit_plot import plot_benefit

        return plot_benefit(self._record, self._analysis, ax)
