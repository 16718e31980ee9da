"""The record of an analysis: what was asked for, and what was chosen. Every result follows from it and the rows."""

from dataclasses import dataclass

from sailmodels.fitted.fit import Fit

from .adjustment.adjustment_set import AdjustmentSet
from .exposure.exposure import Exposure
from .options import AnalysisOptions


@dataclass(frozen=True)
class AnalysisRecord:
    fit: Fit  # The sparse fit of the outcome, which has the rows if there are any.
    options: AnalysisOptions
    exposure: Exposure
    adjustment_set: AdjustmentSet

    @property
    def follows_protocol(self) -> bool:
        """A trial's effects are adjusted for `adjust` alone. Only a marginal effect stays the same whatever is adjusted
        for, so only there may the data choose, where `adjust` is not given."""
        design = self.fit.design
        return design.is_randomized and bool(design.adjuster_labels or not design.family.standardized_scales)
