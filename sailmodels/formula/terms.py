"""Terms: expressions with their learned knots and levels, which turn rows into a block of columns."""

import ast
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.table import Column, Values, as_numbers, read_column
from sailmodels.errors import SailError, counted

from .expression import Evaluation, Expansion, Expression, check_finite
from .factors import Coding, learn_coding
from .functions import Names
from .limits import MOST_COLUMNS_OF_A_TERM
from .mixtures import MIXTURE
from .parsing import Product
from .splines import Spline


@dataclass(frozen=True, slots=True)
class Factor:
    """One expression of a term. `basis` expands its value; without one, the value is the columns."""

    expression: Expression
    state: dict[str, Any]
    basis: Spline | Coding | None
    names: list[str]

    def evaluate(self, values: Values, names: Names) -> Array:
        """The columns, (n, m)."""
        # A column of finite numbers needs no interpreter.
        is_direct = self.expression.calls_on_a_column if isinstance(self.basis, Spline) else self.expression.is_column
        value = values[self.expression.columns[0]] if is_direct and not isinstance(self.basis, Coding) else None
        if not (isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all()):
            value = _evaluate(self.expression, values, names, self.state)
        if not isinstance(self.basis, Coding):
            value = as_numbers(value, self.expression.columns[0])
        try:
            return value.reshape(len(value), -1) if self.basis is None else self.basis(value)
        except SailError as error:
            raise SailError(f"In {self.expression.label}: {error}") from None

    def argument(self, values: Values, names: Names) -> Array:
        """The numbers that a spline expands, or without a basis the columns themselves."""
        return as_numbers(_evaluate(self.expression, values, names, self.state), self.expression.columns[0])

    def extrapolates(self, values: Values, names: Names) -> bool:
        if not isinstance(self.basis, Spline):
            return False
        x, (low, high) = _evaluate(self.expression, values, names, self.state), self.basis.knots[[0, -1]]
        return bool((np.abs(x - np.clip(x, low, high)) > 1e-9 * (high - low)).any())


@dataclass(frozen=True)
class Term:
    """A group of columns that is selected or dropped as a whole: the row-wise product of its factors."""

    label: str
    factors: list[Factor]

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.expression.columns))

    @property
    def is_column(self) -> bool:
        """Whether it is one of the user's columns as it stands."""
        return self.label in self.variables

    @property
    def width(self) -> int:
        return math.prod(len(factor.names) for factor in self.factors) if self.factors else 0

    @cached_property
    def column_names(self) -> list[str]:
        names = self.factors[0].names if self.factors else []
        for factor in self.factors[1:]:
            names = [f"{left}:{right}" for right in factor.names for left in names]
        return names

    @property
    def basis(self) -> Spline | Coding | None:
        return self.factors[0].basis if len(self.factors) == 1 else None

    @property
    def argument_label(self) -> str:
        """Of what a spline is a curve in; for any other term, its own."""
        expression = self.factors[0].expression
        is_call = isinstance(self.basis, Spline) and isinstance(expression.tree, ast.Call) and expression.tree.args
        return expression.part(expression.tree.args[0]).label if is_call else self.label  # type: ignore[attr-defined]

    @property
    def line(self) -> "Term":
        """A spline as its straight line. Any other term is left whole."""
        return self._straight if isinstance(self.basis, Spline) and self.width > 1 else self

    @property
    def mixture(self) -> dict[str, Any] | None:
        """What was learned of its parts, where it is one."""
        return self.factors[0].state.get(MIXTURE) if self.factors else None

    @property
    def joint(self) -> "Term":
        """The columns of an exposure whose effect is asked for. Of a mixture, that is the mean of its parts."""
        return (
            self
            if self.mixture is None
            else Combination(f"{self.label}: mean", self.factors, np.full((self.width, 1), 1 / self.width))
        )

    @property
    def profile(self) -> "list[Term]":
        """The rest of an exposure, which is held fixed. Raising every part of a mixture leaves their differences."""
        if self.mixture is None:
            return []
        return [Combination("the differences among the parts", self.factors, np.diff(np.eye(self.width)))]

    @cached_property
    def _straight(self) -> "Term":
        basis, label = self.basis, self.argument_label
        assert isinstance(basis, Spline)
        line = Spline(basis.knots, basis.degree, basis.coefficients @ basis.line()[:, None], basis.is_polynomial)
        return Term(label, [replace(self.factors[0], basis=line, names=[label])])

    def evaluate(self, values: Values, names: Names) -> Array:
        block = self.factors[0].evaluate(values, names)
        for factor in self.factors[1:]:
            block = (factor.evaluate(values, names)[:, :, None] * block[:, None, :]).reshape(len(block), -1)
        return block


@dataclass(frozen=True)
class IndexTerm(Term):
    """A curve in the sum of its factors, which have one column each."""

    link: Spline

    def evaluate(self, values: Values, names: Names) -> Array:
        return self.link(np.sum([factor.evaluate(values, names)[:, 0] for factor in self.factors], axis=0))


@dataclass(frozen=True)
class Combination(Term):
    """Of the columns that its factors give."""

    mixing: Array

    @property
    def width(self) -> int:
        return int(self.mixing.shape[1])

    @property
    def mixture(self) -> None:
        return None

    def evaluate(self, values: Values, names: Names) -> Array:
        return np.asarray(super().evaluate(values, names) @ self.mixing)


NO_EXPOSURE = Term("", [])  # It has no columns, and so no interactions.


def learn_term(product: Product, values: Values, names: Names, in_model: set[frozenset[Expression]]) -> Term:
    """Learn a term's knots and levels. `in_model` holds the model's other terms."""
    factors = []
    for expression in product:
        # R's rule: a factor keeps all its levels where the term without it is not in the model.
        rest = frozenset(product) - {expression}
        factors.append(_learn_factor(expression, values, names, bool(rest) and rest not in in_model))
    term = Term(":".join(expression.label for expression in product), factors)
    if len(factors) > 1 and term.width > MOST_COLUMNS_OF_A_TERM:
        raise SailError(
            f"The term {term.label} has more than {MOST_COLUMNS_OF_A_TERM:,} columns. Use fewer df or levels."
        )
    return term


def evaluate_column(expression: Expression, values: Values, names: Names, state: dict[str, Any]) -> Column:
    """An expression that must give one column, such as the outcome or the offset."""
    column = _evaluate(expression, values, names, state)
    if column.ndim != 1:
        raise SailError(f"{expression.label} must give one column, not {column.shape[1]}.")
    if not expression.columns or len(column) != len(values[expression.columns[0]]):
        raise SailError(f"{expression.label} must give a value for each row, from columns of the data.")
    return column


def _evaluate(expression: Expression, values: Values, names: Names, state: dict[str, Any]) -> Column:
    """An expression's value, or where it is a basis, the basis' argument."""
    value = Evaluation(expression, values, names, state).run()
    if isinstance(value, Expansion):
        return value.argument
    column = _settled(value, expression.label)[0]
    try:
        check_finite(column)
    except SailError as error:
        raise SailError(f"In {expression.label}: {error}") from None
    return column


def _learn_factor(expression: Expression, values: Values, names: Names, keeps_all_levels: bool) -> Factor:
    label = expression.label
    state: dict[str, Any] = {}
    evaluation = Evaluation(expression, values, names, state)
    value = evaluation.run()
    if not expression.columns:
        raise SailError(f"The term {label} uses no column of the data. Name one, or remove the term.")
    basis: Spline | Coding | None = None
    suffixes: list[str] = []
    if isinstance(value, Expansion):
        basis = value.basis
        if len(value.argument) != len(values[expression.columns[0]]):
            raise SailError(f"In {label}, the first argument must have a value for each row of the data.")
    else:
        value, suffixes = _settled(value, label)
        if len(value) != len(values[expression.columns[0]]):
            raise SailError(
                f"{label} gave {counted(len(value), 'row')}. A function must give one row for each that it gets."
            )
        if isinstance(value, pd.Categorical):
            basis = learn_coding(value)
    if isinstance(basis, Coding):
        basis = basis.full() if keeps_all_levels else basis
        suffixes = basis.suffixes
    elif isinstance(basis, Spline):
        suffixes = [f"[{number + 1}]" for number in range(basis.coefficients.shape[1])]
    factor = Factor(expression, state, basis, [label + suffix for suffix in suffixes])
    if not isinstance(basis, Spline) or evaluation.calls_own_function:
        block = factor.evaluate(values, names)
        if evaluation.calls_own_function:
            _check_row_by_row(factor, block, values, names)
    return factor


def _settled(value: Any, label: str) -> tuple[Column, list[str]]:
    """Whatever a function returned, as levels or floats, with a suffix for each column."""
    if isinstance(value, pd.Categorical) or (
        isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype == float
    ):
        return value, [""]
    if isinstance(value, dict):
        value = pd.DataFrame({key: column for key, column in value.items() if not str(key).startswith("__")})
    if isinstance(value, list | tuple) and not all(own is None or np.isscalar(own) for own in value):
        value = None
    if np.ndim(value) == 1:
        return read_column(value, label), [""]
    try:
        block = np.asarray(value.toarray() if hasattr(value, "toarray") else value, float)
    except (TypeError, ValueError):
        block = np.empty(())
    if block.ndim != 2 or not block.shape[1]:
        raise SailError(f"{label} must give a column, or a table of numbers, with a row for each row of the data.")
    keys = value.columns if isinstance(value, pd.DataFrame) else range(1, block.shape[1] + 1)
    return block, [f"[{key}]" for key in keys]


def _check_row_by_row(factor: Factor, block: Array, values: Values, names: Names) -> None:
    """Refuse a function of the user's whose result for one row depends on the others."""
    some = np.argsort(block[:, 0], kind="stable")[len(block) // 8 : len(block) * 2 // 3][:2000]
    try:
        again = factor.evaluate({name: values[name][some] for name in factor.expression.columns}, names)
        agrees = again.shape == block[some].shape and np.allclose(again, block[some], atol=1e-9 * np.abs(block).max())
    except SailError:
        agrees = False
    if not agrees:
        raise SailError(
            f"{factor.expression.label} gives a row different values in different batches, as when a function takes "
            "a mean or knots from its input, so predictions would be wrong. Pass those as constants, or decorate "
            "the function with formulaic's stateful_transform."
        )
