"""Version 4 of the saved format. A fit has its likelihood, and may be a selection; an analysis says what it lacks."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from . import version1, version3
from .schema import Record
from .version3 import Coding, Expression, Factor, Options, Role, Search, Spline, Term, Validation, Variable


class PlainDesign(version3.Design):
    visits: list[version1.Level]


class Design(PlainDesign):
    of_visits: PlainDesign | None  # Where this is the design of people at one visit.


class IndexTerm(Record):
    label: str
    factors: list[Factor]
    link: Spline


class Combination(Record):
    label: str
    factors: list[Factor]
    mixing: np.ndarray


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


class Analysis(version3.Analysis):
    failures: dict[str, str]  # Why a result is not there, by its name.


class File(version3.File):
    design: Design
    statistics: Statistics
    procedure: Procedure
    tests: pd.DataFrame | None
    analysis: Analysis | None


RECORDS = (
    *(Expression, Spline, Coding, Factor, Term, Role, Variable, Validation, Options, Search),
    *(Statistics, Likelihood, Selection, IndexTerm, Combination),
)


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """From the content of version 3. The likelihood needs the rows, so it stays unknown."""
    statistics = Statistics(old["statistics"], likelihood=None, swayed=[])
    analysis = old["analysis"] and _analysis(old["analysis"])
    return old | {
        "design": old["design"] | {"visits": [], "of_visits": None},
        "statistics": statistics,
        "procedure": _as_it_ran(old["procedure"]),
        "tests": None,
        "analysis": analysis,
    }


def _analysis(old: dict[str, Any]) -> dict[str, Any]:
    """A result that did not apply was None, and one that failed was its message. Some numbers were only in text."""
    failures = {name: result for name, result in old["results"].items() if isinstance(result, str)}
    results = {name: result for name, result in old["results"].items() if not isinstance(result, str | None)}
    if "outcome" in results.get("means", ()):
        results["level_chances"] = results.pop("means")
    for holder in (results, results.get("survival", {})):
        if "cautions" in holder:
            holder["cautions"] = [{"cause": text.replace("$", "$$")} for text in holder["cautions"]]
    if "effects" in results:
        results["effects"]["table"] = _with_df(results["effects"]["table"], old["options"]["alpha"])
    if "risk_groups" in results:
        groups = results["risk_groups"]
        groups["lowest"] = groups["level"].str.extract(r"^(?:≥ )?([-\d]\S*)", expand=False).astype(float)
    return old | {"results": results, "failures": failures}


def _with_df(effects: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """They follow from each interval's reach in standard errors."""
    estimate, upper = effects["estimate"], effects["ci_upper"]
    with np.errstate(all="ignore"):
        reach = (
            np.where(effects["measure"].str.endswith("ratio"), np.log(upper / estimate), upper - estimate)
            / effects["se"]
        )
    is_normal = reach < special.ndtri(1 - alpha / 2) + 1e-8
    return effects.assign(df=np.where(is_normal, np.inf, special.stdtridf(1 - alpha / 2, reach)))


def _as_it_ran(procedure: dict[str, Any]) -> dict[str, Any]:
    """Where nothing tuned lambda, an adaptive step stayed at the lambda before it."""
    if procedure["n_folds"] is not None or procedure["withheld"]:
        return procedure
    lam, steps = procedure["lam"], []
    for step in procedure["steps"]:
        lam = lam if isinstance(step, str) else step
        steps += [step, lam] if step == "adaptive" else [step]
    return procedure | {"steps": tuple(steps)}
