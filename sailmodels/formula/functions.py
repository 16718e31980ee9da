"""The names that a formula may use: the known transforms, and the user's own."""

import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.data.table import plain
from sailmodels.errors import SailError, suggestion

from .splines import SPLINES

# Summaries of a column are learned in fitting, so that a new row is not compared with its neighbours.
SUMMARIES = ("mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile")
ROW_METHODS = ("abs", "astype", "between", "clip", "isin", "map", "replace", "round")
FACTORS = ("C", "factor")
COMBINED = "_combined"


def _combined(*columns: Any) -> pd.Categorical:
    """Labels such as "north, 2"."""
    codes, labels = zip(*(pd.factorize(column) for column in columns))
    patterns, member = np.unique(codes, axis=1, return_inverse=True)
    texts = [", ".join(str(plain(own[code])) for own, code in zip(labels, pattern)) for pattern in patterns.T]
    return pd.Categorical(np.array(texts, object)[member.ravel()])


_BARE = ("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "abs", "sin", "cos", "tan", "floor")
_ELEMENTWISE: dict[str, Any] = {
    **{f"np.{name}": value for name, value in vars(np).items() if isinstance(value, np.ufunc) and name[0] != "_"},
    **{f"np.{name}": getattr(np, name) for name in ("where", "clip", "round", "isin", "column_stack", "array")},
    **{f"np.{name}": getattr(np, name) for name in (*SUMMARIES, "pi", "e", "inf", "digitize")},
    **{name: getattr(np, name) for name in (*_BARE, "ceil", "round")},
    "I": lambda value: value,
    "c": lambda *values: list(values),
    "cbind": lambda *values: np.column_stack(values),
    COMBINED: _combined,
    "TRUE": True,
    "FALSE": False,
    "float": float,
    "int": int,
}
_FORMULAIC = ("cc", "center", "scale", "standardize", "Treatment", "Sum", "Poly", "Helmert", "Diff")
_CONTRASTS = ("treatment", "sum", "poly", "helmert", "diff", "SAS")
_LIBRARIES = {"formulaic", "patsy", "numpy", "scipy", "sklearn", "pandas", "sailmodels", "math", "cmath", "builtins"}
_ARGUMENTS = {
    "offset": "Pass offset= when you make the model.",
    "cluster": "Pass cluster= when you make the model.",
    "strata": "It stands alone among the terms, or as strata= when you make the model.",
}
_SURFACE = "For a surface in two covariates write bs(x) * bs(z), and in a covariate and the exposure, bs(x) | bs(E)."
_ARGUMENTS |= dict.fromkeys(("te", "ti", "t2"), _SURFACE) | dict.fromkeys(("pspline", "lo"), "Write bs(x), or s(x).")
_COMMON_NAMES = {"s", "rcs", "mixture"}  # Anything of the user's by such a name comes first, if it can serve.
_KNOWN = {*_ELEMENTWISE, *_FORMULAIC, *SPLINES, *FACTORS, *(f"contr.{name}" for name in _CONTRASTS)} - _COMMON_NAMES


class Scope(dict[str, Any]):
    """The caller's names. Those that are `given` were passed as `context`."""

    given: Collection[str] = ()


def _replaces(name: str, value: Any, is_given: bool) -> bool:
    """Whether a value of the user's stands in for a known function. A variable `C`, or patsy's `bs`, does not."""
    library = str(getattr(value, "__module__", None) or type(value).__module__).partition(".")[0]
    is_namesake = library in _LIBRARIES and getattr(value, "__name__", "").lower() == name.rpartition(".")[2].lower()
    if value is _ELEMENTWISE.get(name) or is_namesake or library in ("formulaic", "patsy"):
        return False
    return callable(value) and (is_given or inspect.isfunction(value) or isinstance(value, np.ufunc | partial))


def caller_scope(context: Any) -> Scope:
    """The names visible where the user called this package, and then those of `context`."""
    if not isinstance(context, Mapping | None):
        raise SailError("context must be a dict from names to your own functions and constants.")
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] == "sailmodels":
        frame = frame.f_back
    scope = Scope({**frame.f_globals, **frame.f_locals, **(context or {})})
    scope.given = set(context or ())
    return scope


class Names:
    """The user's functions and constants that a formula uses, by their whole dotted names.

    They are captured from the caller's scope once. A loaded fit has no scope, and so can reach only the known
    transforms and what was handed to `load`.
    """

    def __init__(self, own: dict[str, Any] | None = None) -> None:
        self.own = own or {}
        self._scope: Mapping[str, Any] = {}
        self._columns: Collection[str] = ()

    @contextmanager
    def capturing(self, scope: Mapping[str, Any], columns: Collection[str]) -> Iterator[None]:
        """Look names up in a scope for a while. A name that is not found may be one of the columns, misspelt."""
        self._scope, self._columns = scope, columns
        try:
            yield
        finally:
            self._scope, self._columns = {}, ()

    def is_own(self, name: str, is_called: bool = False) -> bool:
        if (
            is_called
            and name in {*_COMMON_NAMES, *_ARGUMENTS}
            and not callable(self.own.get(name, self._scope.get(name)))
        ):
            return False
        if name in self.own:
            return True
        root, *attributes = name.split(".")
        if root not in self._scope:
            return False
        value = self._scope[root]
        for attribute in attributes:
            if not hasattr(value, attribute):
                return False
            value = getattr(value, attribute)
        if name in _KNOWN and not _replaces(name, value, root in getattr(self._scope, "given", ())):
            return False
        self.own[name] = value
        return True

    def look_up(self, name: str, is_called: bool = False) -> Any:
        if self.is_own(name, is_called):
            return self.own[name]
        if name in _ELEMENTWISE:
            return _ELEMENTWISE[name]
        if name in _formulaic_names():
            return _formulaic_names()[name]
        if is_called and name in _ARGUMENTS:
            raise SailError(f"{name}() cannot be used here. {_ARGUMENTS[name]}")
        choices = [*SPLINES, "C", "I", *_BARE, *_FORMULAIC] if is_called else self._columns
        own = " If it is a function of yours, pass it in context=." if is_called else ""
        raise SailError(f"{name!r} is neither a column nor a known function. {suggestion(name, choices)}{own}")

    def __getstate__(self) -> bytes:
        import cloudpickle  # Plain pickle cannot carry a lambda, or a function from a script.

        return cloudpickle.dumps(self.own)

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        self.own, self._scope, self._columns = cloudpickle.loads(state), {}, ()


def as_series(value: Any) -> Any:
    """A column as users' functions expect it."""
    is_column = isinstance(value, pd.Categorical) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return pd.Series(value, copy=True) if is_column else value


@cache
def _formulaic_names() -> dict[str, Callable[..., Any]]:
    from formulaic.transforms import TRANSFORMS

    contrasts = {f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in _CONTRASTS}
    return {name: TRANSFORMS[name] for name in _FORMULAIC} | contrasts
