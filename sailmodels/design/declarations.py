"""What the user says that the data are, so that it need not be guessed."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import count
from sailmodels.data.events import looks_like_reference
from sailmodels.data.levels import find_level
from sailmodels.data.table import Values, observed_levels, plain
from sailmodels.errors import SailError, check_choice, listing, suggestion
from sailmodels.formula.factors import Coding
from sailmodels.formula.functions import Names
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Term

IMPUTATIONS, _MOST_IMPUTATIONS = 20, 1000
COVARIANCES = ("unstructured", "toeplitz", "ar1", "exchangeable", "slopes", "independent")


@dataclass(frozen=True)
class Declarations:
    """None is for what was not said."""

    event: Any = None
    reference: Any = None
    aggregated: Any = None
    randomized: Any = None
    censored: Any = None
    visit: Any = None
    time: Any = None
    covariance: Any = None
    missing: Any = None  # "impute", and then with the next two.
    imputations: Any = None
    seed: Any = None

    def __post_init__(self) -> None:
        for name in ("aggregated", "randomized"):
            if not isinstance(getattr(self, name), bool | np.bool_ | None):
                raise SailError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        for name in ("event", "reference"):
            if getattr(self, name) is not None and (np.ndim(getattr(self, name)) or pd.isna(getattr(self, name))):
                raise SailError(f"{name} must be one value of its column, not {getattr(self, name)!r}.")
        for name in ("visit", "time"):
            if not isinstance(getattr(self, name), str | None):
                raise SailError(f"{name} must be a column's name. Put those values in the data first.")
        if self.covariance is not None:
            check_choice("covariance", self.covariance, COVARIANCES)
        if self.censored is not None and pd.isna(self.censoring_values).any():
            raise SailError(
                f"censored must be a value of the event's column, or a list of them, not {self.censored!r}. For "
                "rows that are blank, pass censored=''."
            )

    def imputing(self, missing: Any, imputations: Any, seed: Any) -> "Declarations":
        check_choice("missing", missing, ("drop", "raise", "impute"))
        if missing == "impute":
            return replace(
                self,
                missing=missing,
                imputations=count("imputations", imputations, 2, _MOST_IMPUTATIONS),
                seed=count("seed", seed, 0),
            )
        if (imputations, seed) != (IMPUTATIONS, 0):
            raise SailError("imputations= and seed= are for missing='impute'. The folds have their seed in fit().")
        return self

    @property
    def schedule(self) -> str | None:
        """The column of visits or times."""
        return None if self.visit is None and self.time is None else str(self.visit or self.time)

    @property
    def censoring_values(self) -> list[Any] | None:
        if self.censored is None:
            return None
        return list(self.censored) if pd.api.types.is_list_like(self.censored) else [self.censored]

    @property
    def said(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: list(map(plain, value)) if pd.api.types.is_list_like(value) else plain(value)
            for name, value in values.items()
            if value is not None
        }


def with_reference(exposure: Term, reference: Any, values: Values, names: Names) -> Term:
    """The exposure with treatment contrasts against one of its levels."""
    factor, label = exposure.factors[0], exposure.label
    if len(exposure.factors) > 1 or isinstance(factor.basis, Spline) or (factor.basis is None and exposure.width > 1):
        raise SailError(
            f"reference= needs an exposure that is one column with levels, and {label!r} is not. Use contrast=."
        )
    levels = factor.basis.levels if factor.basis else observed_levels(factor.argument(values, names).ravel())
    if factor.basis is None and len(levels) > 2:
        raise SailError(
            f"reference= names a level, and the exposure {label!r} is a dose with {len(levels)} values. If they are "
            f"levels, write C({label}). For a dose, choose the values to compare with contrast=."
        )
    if (level := find_level(reference, levels)) is None:
        raise SailError(f"reference={reference!r} is no level of {label!r}. {suggestion(reference, levels)}")
    first = levels.index(level)
    suffixes = [f"[T.{level}]" for number, level in enumerate(levels) if number != first]
    coding = Coding(levels, np.delete(np.eye(len(levels)), first, axis=1), suffixes)
    return Term(label, [replace(factor, basis=coding, names=[label + suffix for suffix in suffixes])])


def doubt_of_treated(exposure: Term, is_order_chosen: bool) -> str | None:
    """Why the second of two levels may not be the treated, unless no reader could doubt it."""
    basis = exposure.basis
    if is_order_chosen or not isinstance(basis, Coding) or len(basis.levels) != 2 or basis.reference != basis.levels[0]:
        return None
    first, second = basis.levels
    if not isinstance(first, str) or "Treatment" in exposure.label:
        return None
    if looks_like_reference(first) and not looks_like_reference(second):
        return None
    return (
        f"The treated level of {exposure.label!r} is taken to be {listing([second])}, only because it sorts last. If "
        f"the treated are {first!r}, this answers another question. Say which it is: reference={second!r} or "
        f"reference={first!r}."
    )
