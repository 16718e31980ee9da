"""Draws a new exposure from the covariates alone, in the way that the study assigned the real one.

The members of a matched set draw theirs one by one. Keeping the set's real number of exposed would let the real
exposure, and so its effect, shape the placebo.
"""

from dataclasses import dataclass, replace

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.exposure.exposure import Exposure
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.data.matrices import joined_values
from sailmodels.data.rows import Rows
from sailmodels.design.sample import Sample


@dataclass(frozen=True)
class Lottery:
    """The arrays are those of one imputed copy. A drawn exposure is that of a *donor* row, in every copy alike."""

    sample: Sample
    exposure: Exposure
    arm: Array
    scores: Array
    unit: Array | None  # The clusters or people that are each given one exposure; None for rows.
    is_baseline: Array  # Each person's first row. Their later ones would tell how long they were followed.

    @staticmethod
    def of(adjustment: Adjustment) -> "Lottery":
        if origin := adjustment.rows.sample.origin:  # All of a person's visits get the placebo.
            adjustment = Adjustment(AnalysedRows(origin), adjustment.fit, adjustment.set, adjustment.runner)
        rows, n = adjustment.rows, adjustment.rows.sample.rows.n_records
        columns, unit = rows.exposure_block.columns[:n], None
        for labels in rows.sampling.nestings:
            _, first, member = np.unique(labels[:n], return_index=True, return_inverse=True)
            if unit is None and len(first) < n and np.allclose(columns, columns[first[member]]):
                unit = member
        # A mixture's expected dose follows the differences among its parts too, and those have real effects.
        profile = adjustment.propensity.score.through(rows.design.exposure.variables[0])
        scores = rows.sampling.mean_of_copies(adjustment.scores - profile(rows.values, rows.design.names, len(rows)))
        is_baseline = rows.sampling.first_of_each_person(order=rows.outcome.entry)[:n]
        return Lottery(rows.sample, rows.exposure, rows.observed.arm[:n], scores, unit, is_baseline)

    @property
    def description(self) -> str:
        if self.unit is not None and self.unit.max() + 1 < self.is_baseline.sum():
            return "for whole clusters"
        return "for each person"

    def draw(self, random: np.random.Generator) -> Sample:
        design, rows = self.sample.design, self.sample.rows
        if self.unit is not None:
            first = np.unique(self.unit, return_index=True)[1]
            totals = np.column_stack([np.bincount(self.unit, score * self.is_baseline) for score in self.scores.T])
            scores = totals / np.bincount(self.unit, self.is_baseline)[:, None]
            donor = first[_one_of(*self.exposure.donors(self.arm[first], scores, random), random)][self.unit]
        else:
            donors, chances = self.exposure.donors(self.arm, self.scores, random)
            if rows.sampling.is_aggregated or rows.outcome.count is not None:
                rows, donor = _parted(rows, donors, chances, random)
            else:
                donor = _one_of(donors, chances, random)
        donor = rows.sampling.in_each_copy(donor)
        drawn = {name: self.sample.rows.values[name][donor] for name in design.exposure.variables}
        return Sample(design, replace(rows, values=joined_values(rows.values, drawn)))


def _one_of(donors: Array, chances: Array, random: np.random.Generator) -> Array:
    chosen = (np.log(chances) + random.gumbel(size=chances.shape)).argmax(axis=1)
    return np.asarray(donors[np.arange(len(donors)), chosen])


def _parted(rows: Rows, donors: Array, chances: Array, random: np.random.Generator) -> tuple[Rows, Array]:
    """Each person of a row draws their own exposure. A table's cell has its events parted, and its person-time."""
    n, outcome, chances = rows.n_records, rows.outcome, chances / chances.sum(axis=1, keepdims=True)
    amounts = outcome.y if outcome.count is None else outcome.count
    drawn = random.multinomial(amounts[:n].astype(np.int64), chances)
    row, choice = np.nonzero(chances if outcome.count is None else drawn)
    positions = np.arange(len(rows)).reshape(-1, n)[:, row].ravel()
    part, chance = (rows.sampling.in_each_copy(of_choice[row, choice]) for of_choice in (drawn, chances))
    if outcome.count is not None:
        return rows.parted(positions, part / amounts[positions]), donors[row, choice]
    cells = rows.parted(positions, np.ones(len(positions)))
    outcome = replace(cells.outcome, y=part * 1.0, offset=cells.outcome.offset + np.log(chance))
    return replace(cells, outcome=outcome), donors[row, choice]
