"""The learned design: all that turns any table into the model's columns."""

import ast
import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.data.response import OutcomeCoding
from sailmodels.data.roles import RESPONSE, Source
from sailmodels.data.table import Values
from sailmodels.errors import SailError, listing, suggestion
from sailmodels.families.family import Family
from sailmodels.formula.expression import Expression
from sailmodels.formula.functions import Names
from sailmodels.formula.terms import Term, evaluate_column
from sailmodels.solver.blocks import ADJUSTERS, FIRST_TERM

from .effect_index import EffectIndex


@dataclass(frozen=True)
class RoleSpec:
    """How one of the `ROLES` was written. No `expression` means that it was given as an array."""

    label: str
    expression: Expression | None
    state: dict[str, Any]

    def source(self, names: Names, array: Any = None) -> Source:
        if self.expression is None:
            return Source(self.label, (), None, array)
        evaluate = partial(evaluate_column, self.expression, names=names, state=self.state)
        return Source(self.label, self.expression.columns, evaluate)


@dataclass(frozen=True)
class Design:
    """Columns come in blocks: the intercept and adjusters, the exposure, then each term."""

    formula: str | None
    family: Family
    roles: dict[str, RoleSpec]
    outcome_coding: OutcomeCoding
    adjusters: list[Term]
    exposure: Term  # NO_EXPOSURE in a model of main effects alone.
    terms: list[Term]
    adjusted: list[int]  # The terms that are also adjusters.
    factor_columns: list[str]  # The columns that are used as factors.
    exog_names: list[str] | None  # The order of a ready-made design's columns.
    names: Names
    stratum_terms: list[int] = field(default_factory=list)  # Constant within strata, so they can only be modifiers.
    labels: dict[str, str] = field(default_factory=dict)  # What readers are shown for the user's columns.
    level_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # And for their levels, as those are shown.
    is_aggregated: bool = False  # The rows are the cells of a table of counts and person-time.
    declared: dict[str, Any] = field(default_factory=dict)  # The arguments that said what the data are.
    doubt_of_treated: str | None = None  # A warning for whatever needs to know which level is the treated.
    mean_calls: dict[str, float] = field(default_factory=dict)  # What a genotype's missing call counts as.
    visits: list[Any] = field(default_factory=list)  # The planned ones, from the first.
    of_visits: "Design | None" = None  # Where this is the design of people at one visit: that of all their rows.

    @property
    def schedule(self) -> str | None:
        """The column of visits or times. It is the first term, with an interaction that is always in."""
        return self.declared.get("visit", self.declared.get("time"))

    @property
    def working_covariance(self) -> str | None:
        """None where a person's rows are fitted as if they were independent, and have no schedule."""
        if self.schedule:
            return str(self.declared.get("covariance", "unstructured" if self.visits else "slopes"))
        return None if self.declared.get("covariance") == "independent" else self.declared.get("covariance")

    @property
    def row_name(self) -> str:
        return "participant" if self.of_visits and "id" not in self.roles else "record"

    @property
    def as_declared(self) -> "Design":
        return self.of_visits or self

    @property
    def cluster(self) -> RoleSpec | None:
        """The person is the cluster too, unless a larger one is named."""
        return self.roles.get("cluster", self.roles.get("id"))

    @property
    def event(self) -> Any:
        """The value that marks it, where the outcome is a flag."""
        return self.outcome_coding.value_of(1) if self.family.has_event_flag and self.outcome_coding.levels else None

    @property
    def log_base(self) -> float | None:
        """Where a numeric outcome is written as a logarithm."""
        expression = self.roles["outcome"].expression
        return None if expression is None or self.family.link.gives_ratios else _log_base(expression.tree)

    @property
    def is_shifted_log(self) -> bool:
        """As log(y + 1) is. Its geometric means are not those of y."""
        expression = self.roles["outcome"].expression
        return expression is not None and any(map(_is_shifted_log, ast.walk(expression.tree)))

    @property
    def is_randomized(self) -> bool:
        return bool(self.declared.get("randomized"))

    @property
    def imputes(self) -> bool:
        return "imputations" in self.declared

    @cached_property
    def blocks(self) -> list[list[Term]]:
        return [self.adjusters, [self.exposure], *([term] for term in self.terms)]

    @cached_property
    def index(self) -> EffectIndex:
        widths = np.array([sum(term.width for term in block) for block in self.blocks])
        widths[ADJUSTERS] += 1
        return EffectIndex(widths)

    @cached_property
    def column_names(self) -> list[str]:
        return ["Intercept", *(name for block in self.blocks for term in block for name in term.column_names)]

    @cached_property
    def parameters(self) -> tuple[Array, list[str]]:
        """The positions in the expanded design of the reported coefficients, and their names."""
        index, names, first = self.index, self.column_names, int(not self.family.has_intercept)
        interactions = (index.positions(index.interaction_of(block)) for block in range(FIRST_TERM, len(self.blocks)))
        positions = np.concatenate([np.arange(first, index.n_columns), *interactions])
        suffixes = ["", *(f":{name}" for name in self.exposure.column_names)]
        return positions, [names[column] + suffixes[level] for level, column in zip(*index.locate(positions))]

    @cached_property
    def effects(self) -> list[str]:
        """The label of every effect: the exposure, the p main effects, then the p interactions."""
        mains = [term.label for term in self.terms]
        return [self.exposure.label, *mains, *(f"{label}:{self.exposure.label}" for label in mains)]

    def check_labels_differ(self) -> None:
        repeated = [label for label, count in Counter(self.effects).items() if count > 1]
        if repeated:
            raise SailError(f"Two terms would both be labelled {listing(repeated)}. Rename that column or group.")

    @property
    def prespecified(self) -> list[Term]:
        """The adjusters, with the terms that are adjusters too."""
        return [*self.adjusters, *(self.terms[index] for index in self.adjusted)]

    @property
    def always_in(self) -> list[Term]:
        """Those, and what is held fixed of the exposure."""
        return [*self.exposure.profile, *self.prespecified]

    @property
    def adjuster_labels(self) -> list[str]:
        return [term.label for term in self.prespecified]

    @cached_property
    def variables(self) -> list[str]:
        return self.variables_of(range(len(self.blocks)))

    @property
    def candidate_variables(self) -> list[str]:
        """Those of the terms."""
        return self.variables_of(range(FIRST_TERM, len(self.blocks)))

    def covariates_by(self, order: Iterable[int]) -> list[str]:
        """The variables of the terms at some positions, and then those that are only adjusters."""
        return self.variables_of([*(FIRST_TERM + index for index in order), ADJUSTERS])

    def variables_of(self, blocks: Iterable[int]) -> list[str]:
        return list(dict.fromkeys(name for block in blocks for term in self.blocks[block] for name in term.variables))

    @cached_property
    def blocks_of_variable(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for block in range(len(self.blocks)):
            for name in self.variables_of([block]):
                found.setdefault(name, []).append(block)
        return found

    def evaluate(self, block: int, values: Values, n_rows: int) -> Array:
        """A block's uncentred columns, (n, m)."""
        if not self.index.widths[block]:
            return np.empty((n_rows, 0))
        parts = [term.evaluate(values, self.names) for term in self.blocks[block]]
        return np.column_stack([np.ones(n_rows), *parts]) if block == ADJUSTERS else parts[0]

    def find(self, label: str) -> int:
        """The position in `effects` of a label, or of a variable's name where that is unambiguous."""
        if not isinstance(label, str | numbers.Integral):
            raise SailError(f"Name one term as text, not {label!r}. {suggestion(label, self.effects)}")
        if label in self._positions:
            return self._positions[label]
        matches = self._aliases.get(_squeezed(str(label))) or self._products_with(str(label))
        if len(matches) > 1:
            raise SailError(f"{label!r} could mean {listing(self.effects[m] for m in matches)}. Give the whole label.")
        if not matches:
            is_adjuster = any(label in (term.label, *term.variables) for term in self.adjusters)
            cause = "is only an adjuster, not a term of the formula" if is_adjuster else "is not a term of the model"
            raise SailError(f"{label!r} {cause}. {suggestion(label, self.effects)}")
        return matches[0]

    def _products_with(self, name: str) -> list[int]:
        """The main effects of several variables that have this one, or with ":E" their interactions."""
        stem, _, last = name.rpartition(":")
        is_interaction = name not in self.blocks_of_variable and self._aliases.get(_squeezed(last)) == [0]
        effect_of = self.index.interaction_of if is_interaction else self.index.main_of
        blocks = self.blocks_of_variable.get(stem if is_interaction else name, [])
        return [effect_of(block) for block in blocks if block >= FIRST_TERM]

    def find_variable(self, name: str) -> str:
        """A covariate, given by its own name or by the label of its term."""
        if not isinstance(name, str) or name not in self.blocks_of_variable:
            variables = self.variables_of([self.index.block_of(self.find(name))])
            if len(variables) > 1:
                raise SailError(f"{name!r} has several variables, {listing(variables)}. Name one of them.")
            name = variables[0]
        if name in self.exposure.variables:
            raise SailError(f"{name!r} is the exposure. Name a covariate.")
        return name

    @property
    def response_labels(self) -> list[str]:
        """Of the outcome's columns, in the order that they are written."""
        return [self.roles[role].label for role in RESPONSE if role in self.roles]

    def is_constant_in_strata(self, name: str) -> bool:
        blocks = self.blocks_of_variable.get(name, ())
        return any(b - FIRST_TERM in self.stratum_terms and len(self.variables_of([b])) == 1 for b in blocks)

    def check_is_candidate(self, name: str) -> None:
        if max(self.blocks_of_variable[name]) < FIRST_TERM:
            raise SailError(f"{name!r} is only an adjuster, so it has no interaction. Add it to the formula too.")

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.effects)}

    @cached_property
    def _aliases(self) -> dict[str, list[int]]:
        def spellings(term: Term) -> set[str]:
            return {_squeezed(name) for name in (term.label, *(term.variables if len(term.variables) == 1 else ()))}

        exposures = spellings(self.exposure)
        aliases = {name: [0] for name in exposures}
        for block, term in enumerate(self.terms, start=FIRST_TERM):
            for name in spellings(term):
                aliases.setdefault(name, []).append(self.index.main_of(block))
                for exposure in exposures:
                    for pair in (f"{name}:{exposure}", f"{exposure}:{name}"):
                        aliases.setdefault(pair, []).append(self.index.interaction_of(block))
        return aliases


def _squeezed(label: str) -> str:
    return re.sub(r"[\s`]", "", label)


def _log_base(node: ast.AST) -> float | None:
    """Of a logarithm, or of a sum or difference of logarithms to one base."""
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _log_base(inner)
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[_], keywords=[]):
            return {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}.get(name)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right) if _log_base(left) == _log_base(right):
            return _log_base(left)
    return None


def _is_shifted_log(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id="log1p") | ast.Attribute(attr="log1p")):
            return True
        case ast.Call(args=[ast.BinOp(op=ast.Add() | ast.Sub()) as inner]) if _log_base(node) and not _log_base(inner):
            return any(isinstance(own, ast.Constant) for own in (inner.left, inner.right))
    return False
