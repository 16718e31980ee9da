"""Version 4 of the saved format. A fit has its likelihood, and may be a selection; the rest is as in version 3."""

from typing import Any

import numpy as np
import pandas as pd

from . import version1, version3
from .schema import Record
from .version3 import (
    Coding,
    Design,
    Expression,
    Factor,
    Options,
    Role,
    Search,
    Spline,
    Term,
    Validation,
    Variable,
)


class Likelihood(Record):
    llf: float
    aic: float
    bic: float
    df_resid: float
    df: np.ndarray
    is_curved: np.ndarray


class Statistics(version3.Statistics):
    likelihood: Likelihood | None
    swayed: list[str]


class Selection(Record):
    options: Options
    fdr: float


class Procedure(version1.Procedure):
    start: Options | Search | Selection  # type: ignore[assignment]
    seed: int | None  # type: ignore[assignment]


class File(version3.File):
    design: Design
    statistics: Statistics
    procedure: Procedure
    tests: pd.DataFrame | None


RECORDS = (
    *(Expression, Spline, Coding, Factor, Term, Role, Variable, Validation, Options, Search),
    *(Statistics, Likelihood, Selection),
)


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """From the content of version 3. The likelihood needs the rows, so it stays unknown."""
    statistics = Statistics(old["statistics"], likelihood=None, swayed=[])
    return old | {"statistics": statistics, "procedure": _as_it_ran(old["procedure"]), "tests": None}


def _as_it_ran(procedure: dict[str, Any]) -> dict[str, Any]:
    """Where nothing tuned lambda, an adaptive step stayed at the lambda before it."""
    if procedure["n_folds"] is not None or procedure["withheld"]:
        return procedure
    lam, steps = procedure["lam"], []
    for step in procedure["steps"]:
        lam = lam if isinstance(step, str) else step
        steps += [step, lam] if step == "adaptive" else [step]
    return procedure | {"steps": tuple(steps)}
