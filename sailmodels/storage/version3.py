"""Version 3 of the saved format. An analysis holds its results by name, each optional; the rest is as in version 2."""

import re
from typing import Any

import numpy as np
import pandas as pd

from . import version1, version2
from .schema import Record, Section
from .version1 import Coding, Expression, Factor, Level, Options, Role, Search, Spline, Term, Validation


class Design(version2.Design):
    is_aggregated: bool
    declared: dict[str, Level | list[Level]]
    causes: list[int] | None  # Of each of `event_levels`, which are all the outcome's levels.
    merged_values: list[Level]
    level_labels: dict[str, dict[str, str]]
    doubt_of_treated: str | None
    mean_calls: dict[str, float]


class Statistics(version2.Statistics):
    thresholds: np.ndarray | None


class Variable(version1.Variable):
    beyond_mode: float | None


class Analysis(Section):
    """The dicts hold the fields of dataclasses, which `plain.py` checks as it builds them."""

    options: dict[str, Any]
    exposure: str  # Its kind.
    adjustment_set: dict[str, Any]
    account: dict[str, Any]  # The methods text and the settings, and the version that wrote them.
    results: dict[str, Any]  # Those that this version does not know are passed over.
    curves: dict[str, dict[str, Any]]  # By modifier and scale.


class File(version2.File):
    design: Design
    statistics: Statistics
    variables: list[Variable]  # type: ignore[assignment]
    analysis: Analysis | None  # type: ignore[assignment]


RECORDS = (Expression, Spline, Coding, Factor, Term, Role, Variable, Statistics, Validation, Options, Search)


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """From the content of version 2. It had no account, so what `account_of_version2.py` needs stands in for one."""
    analysis = _without_tags(old["analysis"])
    design = old["design"] | {
        "is_aggregated": bool(analysis and analysis["is_table"]),
        "declared": {},
        "causes": None,
        "merged_values": [],
        "level_labels": {},
        "doubt_of_treated": None,
        "mean_calls": _mean_calls(old["design"]["terms"]),
    }
    return old | {
        "design": design,
        "statistics": Statistics(old["statistics"], thresholds=None),
        "variables": _without_tags(old["variables"]),
        "analysis": analysis and _analysis(analysis, old),
    }


def _mean_calls(terms: list[Term]) -> dict[str, float]:
    """They were in each term's state."""
    factors = (factor for term in terms for factor in term["factors"] if "mean calls" in factor["state"])
    pairs = (
        zip(factor["expression"]["columns"], np.ravel(factor["state"]["mean calls"]).tolist()) for factor in factors
    )
    return {name: mean for of_factor in pairs for name, mean in of_factor if mean >= 0}


def _without_tags(value: Any) -> Any:
    """The records that this version no longer has become plain dicts."""
    if isinstance(value, list):
        return [_without_tags(item) for item in value]
    if isinstance(value, version1.Variable):
        return Variable(value, beyond_mode=None)
    if isinstance(value, dict) and not isinstance(value, RECORDS):
        return {key: _without_tags(item) for key, item in value.items()}
    return Term(value, factors=list(map(_as_evaluated, value["factors"]))) if isinstance(value, Term) else value


def _as_evaluated(factor: Factor) -> Factor:
    """In a product of two covariates, version 2 took the line of a call such as log(x) as that of x."""
    expression = factor["expression"]
    if not isinstance(factor["basis"], Spline) or not re.match(
        r"(?!(bs|ns|poly|cr)\()\w+\(_column_0[,)]", expression["template"]
    ):
        return factor
    return Factor(factor, expression=Expression(template="_column_0", columns=expression["columns"][:1]))


def _analysis(old: dict[str, Any], file: dict[str, Any]) -> dict[str, Any]:
    answers, plan = old["answers"], old["plan"]
    curves: dict[Any, dict[str, Any]] = {}
    for (modifier, scale), cells in answers["cells"].items():
        curves.setdefault(modifier, {})[scale] = cells | {"df": np.full(len(cells["points"]), cells["df"])}
    results = {
        "effects": {"table": old["effects"], "cells": curves.pop(None), "corrects_bias": old["corrects_bias"]},
        "heterogeneity": {"table": old["heterogeneity"], "pvalue": old["heterogeneity_pvalue"]},
        **{name: old[name] for name in ("balance", "cautions", "proportional_hazards")},
        **{name: answer for name, answer in answers.items() if name != "cells" and answer is not None},
    }
    has_two_levels = old["effects"]["contrast"].nunique() == 1
    return {
        "options": {"target": old["target"], "pairs": old["seeks_pairs"], "alpha": 0.05},
        "exposure": "dose" if old["is_dose"] else "two levels" if has_two_levels else "levels",
        "adjustment_set": _adjustment_set(plan, file["statistics"]),
        "account": {
            "version_2": {"version": file["written_by"], "is_dose": old["is_dose"], "errors": old["usual_errors"]}
        },
        "results": results,
        "curves": curves,
    }


def _adjustment_set(plan: dict[str, Any], statistics: Record) -> dict[str, Any]:
    """An interaction had its size in standard errors. Its ridge needs Fisher's information, which is about the
    events.
    """
    controls, degree = plan["controls"], plan["propensity"]["degree"]
    terms = [{key: control[key] for key in ("label", "term", "is_chosen")} for control in controls]
    information = statistics["n_events"] or statistics["n_people"]
    interactions = [
        term
        | {
            "is_curved": True,
            "ridge": information * len(term["term"]["factors"][0]["names"]) / (control["interaction"] + 1) ** 2,
        }
        for term, control in zip(terms, controls)
        if control["interaction"]
    ]
    reasons = [
        (
            control["label"],
            "whole" if control["label"] == control["term"]["label"] else "straight line",
            control["reason"],
        )
        for control in controls
    ]
    if degree:
        reasons.append(("propensity", f"degree {degree} in its rank", "sums up the exposure model"))
    return {
        "terms": terms,
        "interactions": interactions,
        "products": plan["pairs"],
        "propensity": plan["propensity"],
        "reasons": pd.DataFrame(reasons, columns=["term", "form", "reason"]),
        "n_left_out": plan["n_left_out"],
    }
