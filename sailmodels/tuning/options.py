"""The options of a fit, checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sailmodels._checks import MOST_DRAWS, count, number
from sailmodels.design.design import Design
from sailmodels.errors import SailError, check_choice, suggestion
from sailmodels.solver.kernels.structures import HEREDITIES, PENALTIES

from .criteria import CRITERIA

HELD_OUT_RULES = ("min", "1se")
RULES = (*HELD_OUT_RULES, *CRITERIA)
_CONCAVITY = {"lasso": 0.0, "mcp": 3.0, "scad": 3.7}


@dataclass(frozen=True)
class PathOptions:
    """See `Sail.fit_path`. Here `penalty_factor` is always 1 + 2p numbers, and `lambdas` decrease."""

    heredity: str = "strong"
    alpha: float = 0.5
    penalty: str = "lasso"
    concavity: float | None = None
    penalty_factor: tuple[float, ...] | None = None
    standardize: bool = True
    smoothing: float = 0.1
    lambdas: tuple[float, ...] | None = None
    n_lambdas: int = 100
    lambda_min_ratio: float | None = None
    max_terms: int | None = None
    center: bool = True
    tol: float = 1e-2
    max_iter: int = 10_000

    @property
    def candidates(self) -> tuple["PathOptions", ...]:
        """As a search has them."""
        return (self,)

    @property
    def shared_options(self) -> "PathOptions":
        return self

    @property
    def concavity_in_use(self) -> float:
        return _CONCAVITY[self.penalty] if self.concavity is None else self.concavity


def path_options(design: Design, given: Mapping[str, Any]) -> PathOptions:
    known = [field.name for field in fields(PathOptions)]
    for name in given.keys() - known:
        raise SailError(f"{name!r} is not an option. {suggestion(name, [*known, 'progress'])}")
    options = PathOptions(**given)
    check_choice("heredity", options.heredity, HEREDITIES)
    check_choice("penalty", options.penalty, PENALTIES)
    for name in ("standardize", "center"):
        if not isinstance(getattr(options, name), bool | np.bool_):
            raise SailError(f"{name} must be True or False, not {getattr(options, name)!r}.")
    least = 2 if options.penalty == "scad" else 1
    rules: dict[str, tuple[Callable[[float], bool], str]] = {
        "alpha": (lambda value: 0 < value < 1, "between 0 and 1, both excluded"),
        "smoothing": (lambda value: value >= 0, "0 or more (float('inf') for straight lines)"),
        "tol": (lambda value: 0 < value < 1, "between 0 and 1"),
        "lambda_min_ratio": (lambda value: 0 < value < 1, "between 0 and 1"),
        "concavity": (lambda value: least < value < np.inf, f"above {least}"),
    }
    checked: dict[str, Any] = {"standardize": bool(options.standardize), "center": bool(options.center)}
    for name in (*rules, "n_lambdas", "max_terms", "max_iter"):
        value = getattr(options, name)
        if value is not None or getattr(PathOptions, name) is not None:
            limits = {"n_lambdas": (1, MOST_DRAWS), "max_terms": (0, np.inf)}.get(name, (1, np.inf))
            checked[name] = number(name, value, *rules[name]) if name in rules else count(name, value, *limits)
    if options.standardize is False and options.smoothing == np.inf:
        raise SailError(
            "smoothing applies only with standardize=True. For straight lines, write the terms without bs()."
        )
    return replace(
        options, **checked, lambdas=_lambdas(options.lambdas), penalty_factor=_factors(design, options.penalty_factor)
    )


def checked_lambda(lam: Any) -> float:
    return number("lam", lam, lambda value: 0 <= value < np.inf, "of 0 or more")


def _numbers(name: str, values: Any) -> Any:
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not len(array) or not (array >= 0).all():
        raise SailError(f"{name} must hold numbers, none negative or missing.")
    return array


def _lambdas(lambdas: Any) -> tuple[float, ...] | None:
    return None if lambdas is None else tuple(map(checked_lambda, np.unique(_numbers("lambdas", lambdas))[::-1]))


def _factors(design: Design, given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    factors = np.ones(len(design.effects))
    if hasattr(given, "items") and all(isinstance(label, str) for label, _ in given.items()):
        for label, factor in given.items():
            factors[design.find(label)] = number(
                f"penalty_factor[{label!r}]", factor, lambda value: value >= 0, "of 0 or more"
            )
        return tuple(factors.tolist())
    factors = _numbers("penalty_factor", given)
    if len(factors) != len(design.effects):
        raise SailError(
            f"penalty_factor needs {len(design.effects)} numbers (the exposure, {len(design.terms)} main effects and "
            f"as many interactions), not {len(factors)}. Or give a dict by label."
        )
    return tuple(factors.tolist())
