"""The smooth part of the problem: an outcome on columns, in the solver's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sailmodels._types import Array
from sailmodels.families.family import Family
from sailmodels.families.gaussian import GAUSSIAN
from sailmodels.families.outcome import Outcome
from sailmodels.families.response import Response

from .columns import Columns
from .kernels.structures import Data
from .layout import Layout
from .moments import Moments


@dataclass(frozen=True)
class Loss:
    """A least-squares outcome is centred, and divided by `unit`. With `moments`, sweeps never read the rows."""

    matrix: Columns
    family: Family
    outcome: Outcome
    standardize: bool
    moments: Moments | None = None  # Over the rows of positive weight.
    hessian: Array | None = None  # Of the expanded design, as a first estimate. With it, sweeps seldom read the rows.

    @cached_property
    def null_intercept(self) -> float:
        return self.family.null_intercept(self.outcome)

    @cached_property
    def _null_mean_deviance(self) -> float:
        return float(self.family.null_deviance(self.outcome) / self.outcome.weight.sum())

    @cached_property
    def unit(self) -> float:
        """The SD of a standardised least-squares outcome, and otherwise 1."""
        return (self._null_mean_deviance**0.5 or 1.0) if self.standardize and self.family.is_least_squares else 1.0

    @property
    def centre(self) -> float:
        return self.null_intercept if self.family.is_least_squares else 0.0

    @property
    def null_loss(self) -> float:
        return max(self._null_mean_deviance / (2 * self.unit**2), 1e-300)

    def for_kernels(self, layout: Layout) -> tuple[Data, Response]:
        outcome = self.outcome
        response = self.family.response(outcome)._replace(weight=outcome.shares)
        if self.moments is None:
            if self.family.is_least_squares:
                y = (outcome.y - outcome.offset - self.centre) / self.unit
                response = response._replace(y=y, offset=np.zeros(len(y)))
            return self.matrix.for_kernels(layout.blocks, layout.scale), response
        share, nothing = layout.scale / outcome.weight.sum(), np.empty((0, 0))
        gram = self.moments.products.take(layout.expanded, axis=0).take(layout.expanded, axis=1)
        gram *= share[:, None]
        gram *= layout.scale
        correlations = self.moments.with_outcome(self.centre)[layout.expanded] * share / self.unit
        response = response._replace(family=GAUSSIAN, y=correlations, weight=np.empty(0))
        return Data(nothing, nothing, gram, layout.scale), response
