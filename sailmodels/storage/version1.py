"""Version 1 of the saved format, as written at commit ca37309. Users hold such files, so this never changes."""

from typing import Any

from numpy import ndarray
from pandas import DataFrame
from scipy.sparse import coo_array

from .schema import Record, Section

Level = bool | float | str


class Expression(Record):
    template: str  # Python text, in which _column_0, _column_1, … stand for the columns.
    columns: tuple[str, ...]


class Spline(Record):
    knots: ndarray
    degree: int
    mixing: ndarray | None
    is_polynomial: bool


class Coding(Record):
    levels: list[Level]
    matrix: ndarray
    suffixes: list[str]


class Factor(Record):
    expression: Expression
    state: dict[str, Any]  # What each call learned, by where it ends in the template.
    basis: Spline | Coding | None
    names: list[str]


class Term(Record):
    label: str
    factors: list[Factor]


class Role(Record):
    label: str
    expression: Expression | None
    state: dict[str, Any]


class Variable(Record):
    name: str
    levels: list[Level] | None
    counts: ndarray
    quartiles: ndarray
    grid: ndarray


class Statistics(Record):
    nobs: int
    n_dropped: int
    fingerprint: float
    n_copies: int
    n_clusters: int | None
    n_events: float | None
    deviance: float
    null_deviance: float
    df_model: int
    choice: float | str
    n_adaptive: int
    refinement: str
    sizes: ndarray
    follow_up: float
    event_times: ndarray | None
    cumulative_hazard: ndarray | None


class Validation(Record):
    table: DataFrame
    lambda_min: float
    lambda_1se: float
    n_folds: int
    n_rows: int


class Options(Record):
    heredity: str
    alpha: float
    penalty: str
    concavity: float | None
    penalty_factor: tuple[float, ...] | None
    standardize: bool
    smoothing: float
    lambdas: tuple[float, ...] | None
    n_lambdas: int
    lambda_min_ratio: float | None
    max_terms: int | None
    center: bool
    tol: float
    max_iter: int


class Search(Record):
    candidates: tuple[Options, ...]
    adaptive: tuple[bool, ...]
    refine: bool


class Design(Section):
    formula: str | None
    family: str
    roles: dict[str, Role]
    event_levels: list[Level] | None
    adjusters: list[Term]
    exposure: Term
    terms: list[Term]
    adjusted: list[int]
    factor_columns: list[str]
    exog_names: list[str] | None


class Solutions(Section):
    options: Options
    coefficients: coo_array  # A row for each lambda: the centred columns, then those times each exposure column.
    gamma: coo_array
    sizes: coo_array
    lambdas: ndarray
    objective: ndarray
    kkt: ndarray
    converged: ndarray
    deviance_ratio: ndarray
    stop_reason: str


class Procedure(Section):
    start: Options | Search
    steps: tuple[float | str, ...]
    lam: float | None
    n_folds: int | None
    rule: str
    seed: int
    withheld: str | None


class File(Section):
    format: str
    version: int
    written_by: str
    design: Design
    constants: dict[str, Any]
    functions: list[str]
    variables: list[Variable]
    centres: ndarray
    solution: Solutions
    path: Solutions
    statistics: Statistics
    validation: Validation | None
    leaderboard: DataFrame | None
    procedure: Procedure
    effects: dict[Any, ndarray]  # By (modifier, scale).


RECORDS = (Expression, Spline, Coding, Factor, Term, Role, Variable, Statistics, Validation, Options, Search)
