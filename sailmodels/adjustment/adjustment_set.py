"""What is adjusted for, and why."""

from dataclasses import dataclass, replace

import pandas as pd

from sailmodels.estimation.rows import ColumnBlock, RefitRows
from sailmodels.formula.terms import Term

from .propensity import Propensity
from .shrunk_model import PROPENSITY


@dataclass(frozen=True)
class AdjustedTerm:
    label: str  # Of the user's term, where `term` is only a piece of it, such as its straight line.
    term: Term
    is_chosen: bool  # By the user or by the data; and not just because there were rows enough.
    ridge: float = 0.0  # See `ColumnBlock`.
    is_curved: bool = False
    unlearned: float = 0.0  # See `ColumnBlock`.

    @property
    def is_tangle(self) -> bool:
        return self.unlearned > 0

    def block(self, rows: RefitRows) -> ColumnBlock:
        return replace(rows.block(self.term).shrunk(self.ridge), unlearned=self.unlearned)


@dataclass(frozen=True)
class AdjustmentSet:
    """All that the analysis chose. With the rows, every refit follows from it."""

    terms: list[AdjustedTerm]
    interactions: list[AdjustedTerm]  # With the exposure. They are part of the standardised effect.
    products: list[Term]  # Of two covariates, and tangles of several. They are among the terms too.
    propensity: Propensity
    reasons: pd.DataFrame  # term, form, reason
    n_left_out: int  # Selected terms that there were too few rows for.
    is_exposure_predicted: bool = True  # Clearly, by some term.
    unselected_share: float = 1.0  # How much of their coefficients the unselected terms keep.
    shared_signal: float = 0.0  # The z of a test that those terms confound the effect, where they are too many.

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(adjusted.label for adjusted in self.terms if adjusted.label != PROPENSITY))
