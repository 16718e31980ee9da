"""Exposures of several columns: a sum of numbers, and a mixture."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels.data.table import Values
from sailmodels.errors import SailError, listing
from sailmodels.formula.functions import Names
from sailmodels.formula.mixtures import MIXTURE
from sailmodels.formula.terms import Term

from .orthonormal import independent_columns


def check_parts_are_numbers(parts: Sequence[str], values: Values) -> None:
    if factors := [name for name in parts if name in values and isinstance(values[name], pd.Categorical)]:
        raise SailError(
            f"Several exposures must each be a number, and {listing(factors)} has levels. Write it as a comparison, "
            f"such as I({factors[0]} == 'yes'), or put it before the bar."
        )


def as_written(exposure: Term, parts: Sequence[str]) -> Term:
    """A sum of exposures has the label that it was written with, and its columns have its parts'."""
    if not parts:
        return exposure
    (factor,) = exposure.factors
    if len(factor.names) != len(parts):
        raise SailError("Each of several exposures must be one column, with no spline or factor. Study those singly.")
    return Term(" + ".join(parts), [replace(factor, names=list(parts))])


def check_parts_differ(exposure: Term, values: Values, names: Names) -> None:
    columns = exposure.evaluate(values, names)
    is_new = independent_columns(np.column_stack([np.ones(len(columns)), columns]))[1:]
    if not is_new.all():
        parts = exposure.mixture["parts"] if exposure.mixture else exposure.column_names
        raise SailError(
            f"In {exposure.label}, {listing(itertools.compress(parts, ~is_new))} is constant or follows from the "
            "others, so their effects cannot be told apart. Leave one out."
        )


def check_mixtures(exposure: Term, others: list[Term]) -> None:
    for term in [exposure, *others]:
        for factor in (factor for factor in term.factors if MIXTURE in factor.state):
            is_whole = len(term.factors) == 1 and factor.expression.template.startswith(f"{MIXTURE}(")
            if term is not exposure or not is_whole or term.width != len(factor.state[MIXTURE]["parts"]):
                raise SailError(f"In {term.label}: mixture() must stand alone after the bar, as the exposure.")
