"""What is adjusted for, and why."""

from dataclasses import dataclass

import pandas as pd

from sailmodels.formula.terms import Term

from .propensity import Propensity


@dataclass(frozen=True)
class AdjustedTerm:
    label: str  # Of the user's term, where `term` is only a piece of it, such as its straight line.
    term: Term
    is_chosen: bool  # By the user or by the data; and not just because there were rows enough.
    ridge: float = 0.0  # See `ColumnBlock`.


@dataclass(frozen=True)
class AdjustmentSet:
    """All that the analysis chose. With the rows, every refit follows from it."""

    terms: list[AdjustedTerm]
    interactions: list[AdjustedTerm]  # With the exposure. They are part of the standardised effect.
    products: list[Term]  # Of two covariates. They are among the terms too.
    propensity: Propensity
    reasons: pd.DataFrame  # term, form, reason
    n_left_out: int  # Selected terms that there were too few rows for.

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(adjusted.label for adjusted in self.terms))
