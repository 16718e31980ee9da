"""Checks that a saved fit's parts agree with each other, before anything is allocated for them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sailmodels.data.roles import ROLES
from sailmodels.data.variables import Variable
from sailmodels.design.declarations import COVARIANCES
from sailmodels.design.design import Design
from sailmodels.errors import SailError
from sailmodels.fitted.estimand import ask
from sailmodels.fitted.fit import Fit
from sailmodels.formula.factors import Coding
from sailmodels.formula.terms import Term
from sailmodels.solver.kernels.structures import HEREDITIES, PENALTIES

_LEADERBOARD = {"heredity", "smoothing", "alpha", "penalty", "adaptive", "refinement", "mean", "se", "behind"}


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} do not match the rest")


def is_numbers(array: Any, *shape: int) -> bool:
    return isinstance(array, np.ndarray) and array.shape == shape


def check_fit(saved: Mapping[str, Any], design: Design) -> None:
    terms = [term for block in design.blocks for term in block]
    require(is_numbers(saved["centres"], 1 + sum(term.width for term in terms)), "centres")
    for term in terms:
        check_term(term)
    require(all(0 <= own < len(design.terms) for own in (*design.adjusted, *design.stratum_terms)), "adjusters")
    declared = design.as_declared
    require(declared.working_covariance in (None, *COVARIANCES), "covariance")
    require(not declared.schedule or (declared.terms and "id" in declared.roles), "schedule")
    require("outcome" in design.roles and design.roles.keys() <= ROLES.keys(), "roles")
    require(design.family.has_time == ("time" in design.roles), "roles")
    _check_levels(design, saved["statistics"].thresholds)
    require([variable.name for variable in saved["variables"]] == design.variables, "variables")
    for variable in saved["variables"]:
        check_variable(variable)
    statistics = saved["statistics"]
    require(is_numbers(statistics.sizes, len(design.effects)) and statistics.nobs > 0, "statistics")
    require(len(saved["solution"]["lambdas"]) == 1, "solutions")
    if design.family.has_time:
        hazard = statistics.cumulative_hazard
        require(hazard is not None and is_numbers(statistics.event_times, len(hazard)), "event times")
    if likelihood := statistics.likelihood:
        n_effects, n_terms = len(design.effects), len(design.terms)
        require(is_numbers(likelihood.df, n_effects + 1) and is_numbers(likelihood.is_curved, n_terms), "statistics")
    if (tests := saved["tests"]) is not None:
        require(list(tests) == ["pvalue", "fdr"] and is_numbers(tests.to_numpy(float), len(design.effects), 2), "tests")
    if saved["leaderboard"] is not None:
        require(set(saved["leaderboard"]) >= _LEADERBOARD and len(saved["leaderboard"]), "candidates")
    if saved["validation"]:
        table = saved["validation"].table
        require(
            {"lam", "mean", "se"} <= set(table) and np.array_equal(table["lam"], saved["path"]["lambdas"]), "scores"
        )
        chosen = saved["solution"]["lambdas"][0]
        require(not isinstance(statistics.choice, str) or chosen in table["lam"].to_numpy(), "scores")


def _check_levels(design: Design, thresholds: Any) -> None:
    levels, causes = design.outcome_coding.levels, design.outcome_coding.causes
    if design.family.has_ordered_levels:
        require(levels and is_numbers(thresholds, len(levels) - 1), "outcome's levels")
    elif causes is not None:
        require(levels and len(levels) == len(causes) and 1 in causes and min(causes) >= 0, "outcome's levels")
    else:
        require(levels is None or len(levels) == 2, "outcome's levels")


def check_term(term: Term) -> None:
    require(term.width, "terms")
    for factor in term.factors:
        basis, expression, width = factor.basis, factor.expression, len(factor.names)
        require(expression.columns and (expression.is_column or (expression.tree and expression.label)), "expressions")
        if isinstance(basis, Coding):
            require(is_numbers(basis.matrix, len(basis.levels), width) and basis.levels, "levels")
        elif basis is not None:
            require(basis.coefficients.shape == (len(basis.knots) - basis.degree - 1, width), "splines")


def check_variable(variable: Variable) -> None:
    if variable.levels is not None:
        require(is_numbers(variable.counts, len(variable.levels)), "counts")
    else:
        grid = variable.grid
        require(is_numbers(variable.quartiles, 5) and np.isfinite(variable.quartiles).all(), "quartiles")
        require(grid.ndim == 1 and len(grid) and np.isfinite(grid).all(), "grids")


def check_solutions(stored: Mapping[str, Any], design: Design) -> None:
    count, index = len(stored["lambdas"]), design.index
    vectors = (stored[key] for key in ("lambdas", "objective", "kkt", "converged", "deviance_ratio"))
    require(count and all(is_numbers(vector, count) for vector in vectors), "lambdas")
    require(stored["coefficients"].shape == (count, index.n_positions), "coefficients")
    require(stored["sizes"].shape == (count, len(design.effects)), "sizes")
    require(stored["options"].heredity in HEREDITIES and stored["options"].penalty in PENALTIES, "options")
    per_term = range(index.n_levels) if stored["options"].heredity != "none" else [0]
    shape = stored["gamma"].shape
    require(shape in [(count, index.n_terms * k) for k in per_term], "interactions")


def check_stored_effects(fit: Fit) -> None:
    for (by, scale), effects in fit.stored_effects.items():
        with suppress(SailError):  # Then no question reaches these effects.
            estimand = ask(fit.design, fit.variable, by, None, None, scale)
            np.broadcast_to(effects, (len(estimand.pairs), len(estimand.at)))
