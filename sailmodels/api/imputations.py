"""The public face of the separate fits of imputed copies."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sailmodels.resampling.imputations import sizes_by_copy

from .path import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailImputations(Sequence[Results]):
    """A `SailResults` for each imputed copy, from `SailResults.per_imputation`. It indexes like a list.

    Attributes
    ----------
    fits : list of SailResults
    params : DataFrame
        A row for each copy.
    table : DataFrame
        Each effect that any copy selected, with its size in each copy (0 where it was not selected).
    """

    def __init__(self, fits: list[Any]) -> None:
        self.fits = fits
        self.table = sizes_by_copy([results._fit for results in fits])
        self.params = pd.DataFrame([fit.params for fit in fits], self.table.columns)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, index: Any) -> Any:
        return self.fits[index]

    def summary(self) -> "Summary":
        """`table`, with each copy's lambda."""
        from sailmodels.report.tables.inference_summary import summarise_imputations

        return summarise_imputations(self.fits[0]._fit.design, self.table, [fit.lam for fit in self.fits])

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """A heat map of `table`."""
        from sailmodels.report.plots.resampling_plots import plot_imputations

        return plot_imputations(self.fits[0]._fit.design, self.table, ax)
