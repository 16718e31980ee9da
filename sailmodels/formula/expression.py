"""Expressions such as `bs(log(x), df=5)`, and a small interpreter for them.

Nothing goes to `eval`, so that a saved fit can do arithmetic and call known transforms, but no more.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels.data.table import Column, as_numbers, quoted, read_column
from sailmodels.errors import SailError, counted

from .factors import Coding, learn_coding
from .functions import FACTORS, ROW_METHODS, SUMMARIES, Names, as_series
from .limits import TOO_DEEP, check_arguments
from .mixtures import JOINT, MIXTURE, learn_mixture, quantile_scores
from .splines import SPLINES, Spline

SLOT = "_column_"
_ONE_COLUMN = f"{SLOT}0"
_CALL_ON_A_COLUMN = re.compile(rf"(?:{'|'.join(SPLINES)})\({SLOT}0[,)]")
_SLOTS = re.compile(rf"{SLOT}(\d+)")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass(frozen=True, slots=True)
class Expression:
    """Python text with numbered slots for its columns. Like terms share a template, which is parsed once."""

    template: str
    columns: tuple[str, ...]

    @staticmethod
    def of_column(name: str) -> "Expression":
        return Expression(_ONE_COLUMN, (name,))

    @property
    def is_column(self) -> bool:
        return self.template == _ONE_COLUMN

    @property
    def calls_on_a_column(self) -> bool:
        """Whether it is a spline of a column: it begins as `bs(x, …` does."""
        return _CALL_ON_A_COLUMN.match(self.template) is not None

    @property
    def looks_up(self) -> bool:
        """Whether it finds a column's values in a list or a table."""
        return any(call in self.template for call in ("isin(", ".map(", ".replace("))

    @property
    def label(self) -> str:
        if self.is_column:
            return self.columns[0]
        return _SLOTS.sub(lambda slot: quoted(self.columns[int(slot[1])]), self.template)

    @property
    def tree(self) -> ast.expr:
        return parse(self.template)

    def shifted(self, start: int) -> str:
        """The template, with its slots numbered from `start`."""
        return _SLOTS.sub(lambda slot: f"{SLOT}{int(slot[1]) + start}", self.template)

    def part(self, node: ast.expr) -> "Expression":
        """A subexpression, with its slots numbered afresh."""
        slots: dict[str, int] = {}
        template = _SLOTS.sub(
            lambda slot: f"{SLOT}{slots.setdefault(self.columns[int(slot[1])], len(slots))}", ast.unparse(node)
        )
        return Expression(template, tuple(slots))


@lru_cache(maxsize=4096)
def parse(template: str) -> ast.expr:
    return ast.parse(template, mode="eval").body


class Expansion(NamedTuple):
    """A basis and its argument. The columns are only worked out when they are needed."""

    basis: Spline | Coding
    argument: Column


class Evaluation:
    """One evaluation of an expression. Where `state` lacks a call's knots, levels or mean, they are learned."""

    def __init__(self, expression: Expression, values: Mapping[str, Any], names: Names, state: dict[str, Any]) -> None:
        self._expression, self._values, self._names, self._state = expression, values, names, state
        self.calls_own_function = False

    def run(self) -> Any:
        if self._expression.is_column:
            return self._values[self._expression.columns[0]]
        try:
            with np.errstate(all="ignore"):
                return self._visit(self._expression.tree)
        except SailError as error:
            raise SailError(f"In {self._expression.label}: {error}") from None
        except RecursionError:
            raise SailError(TOO_DEEP) from None
        except Exception as error:
            message = f"{self._expression.label} could not be evaluated: {type(error).__name__}: {error}"
            raise SailError(message) from error

    def _visit(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):  # A power of Python's long integers could take for ever.
                return float(value) if isinstance(value, int) and value >= 2**63 else value
            case ast.Name(name) if name.startswith(SLOT):
                return self._values[self._expression.columns[int(name[len(SLOT) :])]]
            case ast.Name() | ast.Attribute() if (dotted := _dotted(node)) is not None:
                return self._constant(dotted)
            case ast.Call():
                return self._call(node)
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item) for item in items]
            case ast.Dict(keys, items):
                return {self._value(key): self._value(item) for key, item in zip(keys, items) if key is not None}
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._number(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(left), self._number(right))
            case ast.BoolOp(op, operands):
                return _OPERATORS[type(op)].reduce([self._number(operand) for operand in operands])  # type: ignore[attr-defined]
            case ast.Compare(_, _, [ast.BinOp(_, ast.BitAnd() | ast.BitOr()), _, *_]):
                raise SailError("& and | bind more tightly than a comparison. Add brackets: I((a > 0) & (b > 2)).")
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [right]):
                return _OPERATORS[type(op)](*_comparable(self._value(left), self._value(right)))
            case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
                sides = [self._number(side) for side in (left, *rights)]
                return np.logical_and.reduce([_OPERATORS[type(op)](a, b) for op, a, b in zip(ops, sides, sides[1:])])
        raise SailError(
            f"a formula cannot hold {self._expression.part(node).label}. Put it in a function of your own, "
            "or make it a column of the data."
        )

    def _value(self, node: ast.expr) -> Any:
        value = self._visit(node)
        return value.basis(value.argument) if isinstance(value, Expansion) else value

    def _number(self, node: ast.expr) -> Any:
        value = self._value(node)
        if isinstance(value, pd.Categorical | pd.Series):
            label = self._expression.part(node).label
            return as_numbers(read_column(value, label), label)
        if np.asarray(value).dtype.kind not in "fiub":
            return np.asarray(value, float)
        return value.astype(float) if isinstance(value, np.ndarray) and value.dtype == bool else value

    def _constant(self, name: str) -> Any:
        value = self._names.look_up(name)
        n_rows = len(self._values[self._expression.columns[0]]) if self._expression.columns else -1
        if isinstance(value, pd.DataFrame) or (name not in self._state and np.shape(value)[:1] == (n_rows,)):
            raise SailError(
                f"{name!r} is a variable of yours, not a column of the data. "
                "Add it to the data, so that its rows stay aligned."
            )
        self._state[name] = None  # A later batch that happens to be as long as a list of knots is no fault.
        return value

    def _call(self, node: ast.Call) -> Any:
        name, key = _dotted(node.func), str(node.end_col_offset)
        is_own = name is not None and self._names.is_own(name, is_called=True)
        if name == MIXTURE and not is_own:
            return self._mixture(node)
        options = {option.arg: self._value(option.value) for option in node.keywords if option.arg}
        if not is_own and node.args and (name in SPLINES or name in FACTORS):
            return self._expand(node, str(name), key, options)
        if name is None:
            method = node.func.attr if isinstance(node.func, ast.Attribute) else ""
            if not isinstance(node.func, ast.Attribute) or method not in (*SUMMARIES, *ROW_METHODS):
                raise SailError(f"a formula cannot call {method or 'that'}. Put it in a function of your own.")
            function, is_summary = (
                getattr(pd.Series(self._value(node.func.value), copy=True), method),
                method in SUMMARIES,
            )
        else:
            function, is_summary = (
                self._names.look_up(name, is_called=True),
                not is_own and name.removeprefix("np.") in SUMMARIES,
            )
        if is_summary and key in self._state:
            return self._state[key]

        if isinstance(function, np.ufunc):
            if len(node.args) != function.nin or options:  # A further argument would be written to.
                raise SailError(f"{name} takes {function.nin} argument(s), and no options.")
            return function(*[self._number(argument) for argument in node.args])
        arguments = [self._value(argument) for argument in node.args]
        if getattr(function, "__is_stateful_transform__", False):
            options["_state"] = self._state.setdefault(key, {})
        if is_own:
            self.calls_own_function = True
            arguments = [as_series(argument) for argument in arguments]
        else:
            check_arguments(name or "", [*arguments, *options.values()], options)
            arguments = [own.copy() if isinstance(own, np.ndarray) else own for own in arguments]  # One may be `out`.
        result = function(*arguments, **options)
        if is_summary:
            result = self._state[key] = np.asarray(result, float)
        if name is None and method == "map" and isinstance(result.dtype, pd.CategoricalDtype):
            result = result.astype(object).infer_objects()  # Text is only held as categories; its scores are numbers.
        return getattr(result, "__wrapped__", result)

    def _mixture(self, node: ast.Call) -> pd.DataFrame:
        if JOINT in self._values and MIXTURE in self._state:
            return pd.DataFrame(dict.fromkeys(self._state[MIXTURE]["parts"], as_numbers(self._values[JOINT], MIXTURE)))
        parts = {self._expression.part(own).label: np.asarray(self._number(own), float) for own in node.args}
        if any(x.ndim != 1 for x in parts.values()) or any(option.arg != "q" for option in node.keywords):
            raise SailError("mixture() takes columns of numbers, and q=, as in mixture(lead, cadmium, q=4).")
        for x in parts.values():
            check_finite(x)
        if MIXTURE not in self._state:
            self._state[MIXTURE] = learn_mixture(parts, *(self._value(option.value) for option in node.keywords))
        return pd.DataFrame(quantile_scores(list(parts.values()), self._state[MIXTURE]), columns=list(parts))

    def _expand(self, node: ast.Call, name: str, key: str, options: dict[str, Any]) -> Expansion:
        label = self._expression.columns[0] if self._expression.columns else name
        argument = read_column(self._number(node.args[0]) if name in SPLINES else self._value(node.args[0]), label)
        check_finite(argument)
        if key not in self._state:
            learn = SPLINES.get(name, learn_coding)
            self._state[key] = learn(argument, *[self._value(other) for other in node.args[1:]], **options)
        return Expansion(self._state[key], argument)


def check_finite(values: Any) -> None:
    is_bad = values.codes < 0 if isinstance(values, pd.Categorical) else ~np.isfinite(values)
    if is_bad.any():
        n_bad = is_bad.reshape(len(is_bad), -1).any(axis=1).sum()
        raise SailError(
            f"the value is infinite or undefined in {counted(n_bad, 'row')}, as "
            "after the log of 0 or of a negative number. Change the transform, or mend or drop those rows."
        )


def _comparable(left: Any, right: Any) -> tuple[Any, Any]:
    """The two sides of == or !=. Text is never equal to a number, which would pass for a column of False."""
    sides = [
        np.asarray(side, object) if isinstance(side, pd.Categorical | pd.Series) else side for side in (left, right)
    ]
    has_text = [
        any(isinstance(value, str) for value in pd.unique(np.ravel(np.asarray(side, object)))) for side in sides
    ]
    if has_text[0] != has_text[1] and all(np.size(side) for side in sides):
        raise SailError("text is compared with a number. Convert the column, or change the quotes.")
    return sides[0], sides[1]


def _dotted(node: ast.expr) -> str | None:
    """The name in `np.log`; None for anything that starts from a column or a call."""
    if isinstance(node, ast.Attribute):
        root = _dotted(node.value)
        return None if root is None else f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) and not node.id.startswith(SLOT) else None
