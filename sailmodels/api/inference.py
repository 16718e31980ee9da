"""The public face of sample splitting."""

from typing import TYPE_CHECKING, Any, Generic

import pandas as pd

from sailmodels._types import Truth
from sailmodels.estimation.interaction_table import build_table, table_estimand, table_transform
from sailmodels.resampling.split_inference import SplitInference

from .interaction_table import InteractionTable
from .path import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailInference(Generic[Results]):
    """P-values and intervals that allow for the selection, from `SailResults.infer`.

    Attributes
    ----------
    pvalues : Series
        By label, adjusted for the number of tests: twice the median over splits. A main effect is tested at the
        average exposure, and the exposure at the average covariates.
    frequencies : Series
        The share of splits that selected each effect.
    results : SailResults
    n_splits, seed : int
    """

    def __init__(self, results: Results, record: SplitInference) -> None:
        self.results, self._record = results, record
        self.n_splits, self.seed = len(record.splits), record.seed
        self.pvalues, self.frequencies = record.pvalues.copy(), record.frequencies.copy()

    def __repr__(self) -> str:
        return f"<SailInference: {self.n_splits} splits, {(self.pvalues < 0.05).sum()} effects with p < 0.05>"

    def summary(self) -> "Summary":
        """The exposure's effect with its interval, the p-values, and what they assume."""
        from sailmodels.report.tables.inference_summary import summarise_inference

        return summarise_inference(self._record)

    def exposure_effect(
        self,
        *,
        by: str | None = None,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """As `SailResults.exposure_effect`, but unpenalised, and with `ci_lower` and `ci_upper` at level 1 − alpha.

        The modifier's main effect and interaction are in every refit, whether or not a split selected them.
        """
        estimand = self._record.fit.estimand(by, at, contrast, scale)
        return estimand.table(self._record.effect(estimand, alpha))

    def plot_exposure_effect(
        self,
        by: str,
        *,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        truth: Truth = None,
    ) -> "Figure":
        """The exposure's effect along a modifier, with a band of pointwise intervals."""
        from sailmodels.report.plots.effect_plots import plot_banded_effect

        return plot_banded_effect(self._record, by, at, contrast, scale, alpha, ax, truth)

    def interaction_table(
        self, modifier: str, *, at: Any = None, contrast: Any = None, scale: str = "link", alpha: float = 0.05
    ) -> InteractionTable:
        """Each cell against one reference, the effect in each stratum, and interaction on both scales.

        Parameters
        ----------
        modifier : str
        at : sequence, optional
            The strata, with the reference first. By default the levels, or the outer quartiles.
        contrast : (a, b), optional
            The exposure's values, with the reference last.
        scale : {"link", "ratio"}
            Odds, rate or hazard ratios; or ratios of the average predictions, such as risks. A Gaussian outcome
            has differences, and only the additive scale.

        Returns
        -------
        InteractionTable

        Notes
        -----
        The layout is the one that Knol and VanderWeele (2012) recommend.
        """
        estimand = table_estimand(self._record.fit.design, self._record.fit.estimand, modifier, at, contrast, scale)
        bounds = self._record.bounds(estimand, table_transform(estimand), alpha)
        return InteractionTable._of(
            build_table(self._record.fit.design, estimand, bounds, alpha, "the terms that each split selected")
        )
