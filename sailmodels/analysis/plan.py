"""What kind of study an analysis is. Code asks these parts, and tests no flag."""

from dataclasses import dataclass

from sailmodels._types import Array
from sailmodels.estimation.units import People, units_of

from .assignment import Assignment, assignment_kind
from .exposure.exposure import Exposure
from .options import AnalysisOptions
from .outcomes import OutcomeSummary, summary_of


@dataclass(frozen=True)
class AnalysisPlan:
    """It holds no rows, so a loaded analysis has one too. Its `units` give the rows their `VarianceRule`."""

    options: AnalysisOptions
    exposure: Exposure
    assignment: Assignment
    outcome: OutcomeSummary
    units: People

    @staticmethod
    def of(exposure: Exposure, options: AnalysisOptions) -> "AnalysisPlan":
        design = exposure.design
        assignment = assignment_kind(design)(exposure, options)
        return AnalysisPlan(options, exposure, assignment, summary_of(design), units_of(design))

    def compares_empty_arms(self, is_empty: Array) -> bool:
        """Whether an arm without events still has a difference from the others. No model can say what it would be
        among other people, so its own must be like everyone."""
        return (
            self.assignment.has_like_arms
            and bool(self.exposure.design.family.standardized_scales)
            and not is_empty.all()
        )
