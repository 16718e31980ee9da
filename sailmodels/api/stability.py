"""The public face of resampling."""

from typing import TYPE_CHECKING, Generic

import pandas as pd

from sailmodels._checks import count
from sailmodels.resampling.stability import Stability

from .path import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailStability(Generic[Results]):
    """The selection across resamples, from `SailResults.stability`.

    Attributes
    ----------
    frequencies : Series
        By label, the share of resamples that selected each effect.
    selections : DataFrame
        Booleans, with a row for each resample and a column for each label.
    results : SailResults
    n_resamples, seed : int
    method : str
    """

    def __init__(self, results: Results, record: Stability) -> None:
        self.results, self._record = results, record
        self.n_resamples, self.method, self.seed = record.n_resamples, record.method, record.seed
        self.selections, self.frequencies = record.selections.copy(), record.frequencies

    def __repr__(self) -> str:
        return f"<SailStability: {self.n_resamples} {self.method} resamples>"

    @property
    def sets(self) -> pd.DataFrame:
        """Each set of effects that was selected, with its `frequency`, commonest first."""
        return self._record.sets

    def summary(self) -> "Summary":
        """The effects that were selected most often."""
        from sailmodels.report.tables.inference_summary import summarise_stability

        return summarise_stability(self._record)

    def plot(self, *, max_effects: int = 20, ax: "Axes | None" = None) -> "Figure":
        """The highest selection frequencies, as bars."""
        from sailmodels.report.plots.resampling_plots import plot_frequencies

        return plot_frequencies(self._record, count("max_effects", max_effects, 1), ax)

    def plot_sets(self, *, max_sets: int = 10) -> "Figure":
        """The commonest selected sets, and the effects in each."""
        from sailmodels.report.plots.resampling_plots import plot_sets

        return plot_sets(self._record, count("max_sets", max_sets, 1))

    def plot_curves(self, term: str, *, ax: "Axes | None" = None) -> "Figure":
        """A main effect's curve in each resample; for a label such as "x1:E", the curve of the interaction."""
        from sailmodels.report.plots.resampling_plots import plot_curves

        return plot_curves(self._record, term, ax)
