"""The columns of the textbook's models, and of the working models that only need to be near the truth."""

from dataclasses import dataclass

import numpy as np

from sailmodels._types import Array
from sailmodels.data.table import Values
from sailmodels.design.design import Design
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.formula.terms import Term

_PEOPLE_PER_COLUMN, _MOST_COLUMNS = 5, 60


@dataclass(frozen=True)
class MeanModel:
    """An intercept; the exposure, any schedule and their products; and some adjusters. They are orthonormal."""

    design: Design
    adjusters: list[Term]
    centre: Array
    transform: Array

    @staticmethod
    def on(design: Design, adjusters: list[Term], values: Values) -> "MeanModel":
        raw = _raw(design, adjusters, values)
        return MeanModel(design, adjusters, *orthonormal_columns(raw, np.full(len(raw), 1 / len(raw)))[1:])

    def columns(self, values: Values) -> Array:
        standardised = (_raw(self.design, self.adjusters, values) - self.centre) @ self.transform
        return np.column_stack([np.ones(len(standardised)), standardised])


def _raw(design: Design, adjusters: list[Term], values: Values) -> Array:
    exposure = design.exposure.evaluate(values, design.names)
    schedule = design.terms[0].evaluate(values, design.names) if design.schedule else exposure[:, :0]
    products = (schedule * column[:, None] for column in exposure.T)
    return np.hstack([exposure, schedule, *products, *(term.evaluate(values, design.names) for term in adjusters)])


def prespecified(design: Design) -> list[Term]:
    """Without the schedule."""
    return [term for term in design.prespecified if not (design.schedule and term is design.terms[0])]


def strongest_lines(design: Design, values: Values, y: Array, n_people: int) -> list[Term]:
    """The candidates as straight lines; or where people are too few for all, those that correlate most with y."""
    lines = [term.line for index, term in enumerate(design.terms) if index not in design.adjusted]
    room, widths = min(n_people / _PEOPLE_PER_COLUMN, _MOST_COLUMNS), np.array([line.width for line in lines])
    if widths.sum() <= room:
        return lines
    shares = np.full(len(y), 1 / len(y))
    blocks = (orthonormal_columns(line.evaluate(values, design.names), shares)[0] for line in lines)
    explained = [np.sum((y @ block) ** 2) / max(block.shape[1], 1) for block in blocks]
    order = np.argsort(-np.array(explained), kind="stable")
    return [lines[index] for index in order[np.cumsum(widths[order]) <= room]]
