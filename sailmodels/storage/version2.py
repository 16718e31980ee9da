"""Version 2 of the saved format. It adds analyses, labels and the study designs; the rest is as in version 1."""

from typing import Any

from numpy import ndarray
from pandas import DataFrame

from . import version1
from .schema import Record, Section
from .version1 import Coding, Expression, Factor, Options, Role, Search, Spline, Term, Validation, Variable


class Statistics(version1.Statistics):
    event_strata: ndarray | None
    strata: list[str]
    n_people: float
    n_strata: int | None
    survey_df: float | None
    dispersion: float | None
    dropped: dict[str, int]


class Design(version1.Design):
    family_parameter: float | None
    stratum_terms: list[int]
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


class Survival(Record):
    times: ndarray
    is_thinned: bool
    risks: ndarray
    covariances: ndarray
    df: float
    ends: ndarray
    ticks: ndarray
    at_risk: ndarray


class Description(Record):
    thirds: list[str]
    counts_intervals: bool
    totals: DataFrame
    covariates: DataFrame
    numbers: ndarray
    outcome_sd: float
    propensity_edges: ndarray
    propensity_shares: ndarray


class Answers(Record):
    cells: dict[Any, Cells]  # By (modifier, scale).
    subgroups: DataFrame | None
    baseline: Variable | None
    individual: Individual | None
    survival: Survival | str | None
    description: Description | None


class Analysis(Section):
    target: str
    seeks_pairs: bool
    is_dose: bool
    is_table: bool
    plan: Plan
    effects: DataFrame
    usual_errors: str
    corrects_bias: bool
    heterogeneity: DataFrame
    heterogeneity_pvalue: float
    balance: DataFrame
    cautions: list[str]
    proportional_hazards: dict[str, float] | None
    answers: Answers


class File(version1.File):
    design: Design
    statistics: Statistics
    analysis: Analysis | None


RECORDS = (
    *(Expression, Spline, Coding, Factor, Term, Role, Variable, Statistics, Validation, Options, Search),
    *(Additive, Propensity, Control, Plan, Cells, Individual, Survival, Description, Answers),
)


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """From the content of version 1."""
    counts = old["statistics"]
    dropped = {"missing values, or a weight of 0": counts["n_dropped"]} if counts["n_dropped"] else {}
    unknown = dict.fromkeys(("event_strata", "n_strata", "survey_df", "dispersion"))
    statistics = Statistics(counts | unknown | {"strata": [], "n_people": counts["nobs"], "dropped": dropped})
    design = old["design"] | {"family_parameter": None, "stratum_terms": [], "labels": {}}
    return old | {"design": design, "statistics": statistics, "analysis": None}
