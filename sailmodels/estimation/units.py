"""What a row is: a person, or a cell of a table of counts and person-time."""

from sailmodels._types import Array
from sailmodels.design.design import Design
from sailmodels.errors import NotApplicable
from sailmodels.sampling.sampling import Sampling

from .variance import TableVariance, VarianceRule, variance_of_people


class People:
    heading = "No."
    note = ""  # Of Table 1.
    most_paired_lines = 150  # It bounds the time that wide studies spend on products.
    propensity_degree = 4  # A quartic in its rank is about as flexible as the classic five strata.
    fewest_in_a_level = 5  # In its smallest arm. Rarer levels are pooled, as for Pearson's χ² (Cochran 1954).
    fewest_residual_df = 2
    sampled_share = 1.0  # Of a row's influence as a member of the target.

    def variance_rule(self, sampling: Sampling, cluster: str | None) -> VarianceRule:
        return variance_of_people(sampling, cluster)

    def max_columns(self, n_rows: float, rows_per_column: float) -> float:
        return n_rows / rows_per_column

    def weighted_by(self, weights: Array | None) -> Array | None:
        """The weights of a refit, from those of the propensity."""
        return weights

    def check_are_people(self, asker: str) -> None:
        """They are."""


class TableCells(People):
    """Each sums many people, so it may have nearly a column to itself. It is no sample from a population of cells, and
    the model of a full table leaves nothing for products or a propensity to mend."""

    heading = "Cells"
    note = "The cells of the table are counted, not people."
    most_paired_lines = propensity_degree = fewest_in_a_level = 0
    fewest_residual_df = 1
    sampled_share = 0.0

    def variance_rule(self, sampling: Sampling, cluster: str | None) -> VarianceRule:
        return TableVariance(sampling, cluster)

    def max_columns(self, n_rows: float, rows_per_column: float) -> float:
        return n_rows - 2

    def weighted_by(self, weights: Array | None) -> None:
        """None."""

    def check_are_people(self, asker: str) -> None:
        raise NotApplicable(f"{asker} needs people, and the rows are the cells of a table.")


def units_of(design: Design) -> People:
    return TableCells() if design.is_aggregated else People()
