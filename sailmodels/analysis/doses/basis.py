"""The columns in which the effect of a dose may bend."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.data.table import Values, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.estimation.rows import ColumnBlock
from sailmodels.estimation.smoother import FEW_VALUES, Smoother
from sailmodels.formula.splines import Spline

AMOUNT = "(amount)"


def check_is_dose(plan: AnalysisPlan) -> None:
    plan.exposure.check_has_a_curve()


def amounts_of(design: Design, doses: Array) -> Array:
    """The exposure as it is written, such as log(dose), before any spline. One of several columns is its own dose."""
    (factor,), names = design.exposure.factors, design.exposure.variables
    return factor.argument({names[0]: doses}, design.names).ravel() if len(names) == 1 else doses


@dataclass(frozen=True)
class DoseBasis:
    """A spline exposure keeps the user's columns. A plain number gets bends, and where many have none of it, a step."""

    adjustment: Adjustment

    @staticmethod
    def of(adjustment: Adjustment) -> "DoseBasis":
        return DoseBasis(adjustment.primary.with_values({AMOUNT: adjustment.rows.observed.amount}))

    @property
    def rows(self) -> AnalysedRows:
        return self.adjustment.rows

    @cached_property
    def doses(self) -> Array:
        """Of each row, in the units that the user measured."""
        names = self.rows.design.exposure.variables
        return as_numbers(self.rows.values[names[0]], names[0]) if len(names) == 1 else self.rows.observed.amount

    @property
    def is_penalised(self) -> bool:
        return len(self.rows.exposure_block) == 1

    @cached_property
    def has_step(self) -> bool:
        """Those with none of an exposure often differ from those with a little (Royston et al. 2010)."""
        share = np.average(self.doses == self.doses.min(), weights=self.rows.sampling.counts)
        return bool(
            self.rows.exposure.may_be_absent and share >= settings.SPIKE and len(np.unique(self.doses)) > FEW_VALUES
        )

    @cached_property
    def step(self) -> ColumnBlock:
        """It has no columns where there is no step."""
        least = self.rows.observed.amount[self.doses.argmin()] if self.has_step and self.is_penalised else np.inf
        return self.rows.block_from((AMOUNT,), partial(_is_at, least))

    @cached_property
    def bends(self) -> Smoother:
        """Beyond the straight line, from the smoothest."""
        rows, prior = self.rows, settings.DOSE_SMOOTHNESS
        if not self.is_penalised:
            return Smoother(rows.block_from((AMOUNT,), partial(_is_at, np.inf)), np.empty(0), prior, [])
        spanned = self.doses > self.doses.min() if self.has_step else np.ones(len(rows), bool)
        counts = None if rows.sampling.count is None else rows.sampling.count[spanned]
        variable = Variable.describe(AMOUNT, rows.observed.amount[spanned], False, counts)
        return Smoother.of(rows, variable, prior, self.adjustment.information, spanned).bends

    @cached_property
    def line(self) -> ColumnBlock:
        return self.rows.block_from((AMOUNT,), lambda values: np.asarray(values[AMOUNT])[:, None])

    def exposure_columns(self, amounts: Array) -> Array:
        block, basis = self.rows.exposure_block, self.rows.design.exposure.basis
        columns = basis(amounts) if isinstance(basis, Spline) else amounts[:, None]
        return np.asarray((columns - block.centre) @ block.transform)


def _is_at(amount: float, values: Values) -> Array:
    return np.isclose(values[AMOUNT], amount, rtol=1e-12, atol=0)[:, None].astype(float)
