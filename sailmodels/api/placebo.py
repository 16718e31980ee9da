"""The public face of the placebo check."""

from typing import TYPE_CHECKING

from sailmodels.analysis.placebo.check import PlaceboCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailPlaceboCheck:
    """A study's own rate of false findings, from `SailAnalysis.placebo_check`.

    Attributes
    ----------
    table : DataFrame
        For the "effect", for "heterogeneity" and for "any term" after Holm's correction: the `rate` of false findings,
        its 95% `ci_lower` and `ci_upper`, and the `nominal` rate.
    draws : DataFrame
        Each draw's headline `estimate`, `ci_lower`, `ci_upper` and `pvalue`, its `heterogeneity_pvalue`, and the
        `least_holm` of its terms. A draw that `analyze()` refused has the message in `error`.
    """

    def __init__(self, record: PlaceboCheck) -> None:
        self._record, self.table, self.draws = record, record.table, record.draws.copy()

    def __repr__(self) -> str:
        return f"<SailPlaceboCheck: {len(self.draws)} draws, {self.table['rate'].iloc[0]:.1%} false effects>"

    def summary(self) -> "Summary":
        """Whether the rates agree with the nominal one, and what the check cannot see."""
        from sailmodels.report.tables.placebo_summary import summarise_placebo

        return summarise_placebo(self._record)

    def plot(self) -> "Figure":
        """The rates with their intervals, and the distribution of the p-values."""
        from sailmodels.report.plots.placebo_plot import plot_placebo

        return plot_placebo(self._record)
