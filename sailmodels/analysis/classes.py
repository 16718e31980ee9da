"""Sorts rows into named classes: a factor's levels, or a number's thirds."""

import itertools

import numpy as np

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.order import thirds
from sailmodels.data.table import Column, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.fitted.estimand import show_apart


def classes_of(variable: Variable, column: Column, counts: Array | None) -> tuple[Array, list[str]]:
    if variable.levels is not None:
        return level_numbers(column, variable.levels), show_apart(variable.levels)
    return named_thirds(as_numbers(column, variable.name), counts)


def named_thirds(values: Array, counts: Array | None) -> tuple[Array, list[str]]:
    level, cuts = thirds(values, counts)
    shown = show_apart(cuts.tolist())
    between = [f"> {low} to {high}" for low, high in itertools.pairwise(shown)]
    names = [f"≤ {shown[0]}", *between, f"> {shown[-1]}"]
    members = [values[level == number] for number in range(len(names))]
    if all(len(third) and not np.ptp(third) for third in members):  # Such as 0, 1 and 2 births.
        return level, show_apart([float(third[0]) for third in members])
    return level, names
