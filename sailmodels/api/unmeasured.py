"""The public face of the bounds for an unmeasured confounder."""

from typing import TYPE_CHECKING

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.unmeasured import Unmeasured

from .including import Includable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from sailmodels.report.render.content import Block


class SailUnmeasured(Includable):
    """How far a confounder that was not measured could move each estimate, from `SailAnalysis.unmeasured`.

    Attributes
    ----------
    robustness_value : float
        The share of what the covariates leave, of both the exposure and the outcome, that a confounder would have to
        explain to take the first adjusted estimate to no effect.
    robustness_values : DataFrame
        That of the `estimate`, and of its `limit` nearer the null, for each `estimator`, `contrast` and `measure`.
    table : DataFrame
        Each of those with a confounder so many `times` as strong as the benchmark: the `estimate`, `ci_lower` and
        `ci_upper`, moved toward no effect by the greatest `bias`; and the confounder's `r2_exposure` and `r2_outcome`.
        The bias of a ratio is a factor.
    benchmark : list of str
    """

    _analysis: Analysis

    def __init__(self, record: Unmeasured, analysis: Analysis) -> None:
        self._record, self._analysis = record, analysis
        self.table, self.benchmark = record.table.query("times > 0").reset_index(drop=True), list(record.benchmark)
        self.robustness_values = record.estimates[["estimator", "contrast", "measure", "estimate", "limit"]].copy()
        self.robustness_value = float(record.leading["estimate"].iloc[0])

    def __repr__(self) -> str:
        return f"<SailUnmeasured: robustness value {self.robustness_value:.3g}>"

    def summary(self) -> "Summary":
        """The robustness value in words, and the table."""
        from sailmodels.report.tables.reviewer_tables import summarise_unmeasured

        return summarise_unmeasured(self._analysis, self._record)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Contours of the first adjusted estimate over a confounder's two strengths, with the benchmark's multiples."""
        from sailmodels.report.plots.unmeasured_plot import plot_unmeasured

        return plot_unmeasured(self._analysis, self._record, ax)

    def _section(self, analysis: Analysis) -> "list[Block]":
        from sailmodels.report.sections.checks import unmeasured

        return unmeasured(analysis, self._record)
