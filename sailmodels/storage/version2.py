"""Version 2 of the saved format. It adds analyses, labels and the study designs; the rest is as in version 1."""

from typing import Any

from numpy import ndarray
from pandas import DataFrame

from . import version1
from .schema import Record, Section
from .version1 import Coding, Expression, Factor, Options, Role, Search, Spline, Term, Validation, Variable


class Statistics(version1.Statistics):
    pass


class Design(version1.Design):
    labels: dict[str, str]


class Additive(Record):
    terms: list[Term]
    weights: list[ndarray]
    intercept: ndarray


class Propensity(Record):
    score: Additive
    knots: ndarray
    degree: int


class Control(Record):
    label: str
    term: Term
    reason: str
    is_chosen: bool
    interaction: float


class Plan(Record):
    controls: list[Control]
    pairs: list[Term]
    propensity: Propensity
    n_left_out: int


class Cells(Record):
    points: list[Any]
    means: ndarray
    within: ndarray
    between: ndarray
    df: float


class Individual(Record):
    baseline: Additive
    outcome: Additive


class Answers(Record):
    cells: dict[Any, Cells]  # By (modifier, scale).
    subgroups: DataFrame | None
    baseline: Variable | None
    individual: Individual | None


class Analysis(Section):
    target: str
    seeks_pairs: bool
    plan: Plan
    effects: DataFrame
    usual_errors: str
    heterogeneity: DataFrame
    heterogeneity_pvalue: float
    balance: DataFrame
    cautions: list[str]
    answers: Answers


class File(version1.File):
    design: Design
    statistics: Statistics
    analysis: Analysis | None


RECORDS = (
    *(Expression, Spline, Coding, Factor, Term, Role, Variable, Statistics, Validation, Options, Search),
    *(Additive, Propensity, Control, Plan, Cells, Individual, Answers),
)


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """From the content of version 1."""
    statistics = Statistics(old["statistics"])
    return old | {"design": old["design"] | {"labels": {}}, "statistics": statistics, "analysis": None}
