"""The record of a fit. Inference, reports and storage take this; only `api` wraps it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import NeedsRows, SailError
from sailmodels.families.family import Family
from sailmodels.tuning.procedure import Procedure

from .coefficients import Coefficients
from .effects import check_estimand, covariate_effects, exposure_effects, term_curves, warn_if_ratio_of_logs
from .estimand import Estimand, ask, own_column
from .solutions import Solutions
from .statistics import Likelihood, Statistics, Validation


def needs_rows() -> NeedsRows:
    return NeedsRows(
        "This needs the rows, and a saved fit holds none. Open it with load(path, data=...). Without it, "
        "effects are known only at their default at= and contrast=."
    )


@dataclass(frozen=True)
class FittedPath:
    """A loaded record has no `data` unless it was given some."""

    path: Solutions
    procedure: Procedure
    data: Sample | None
    variables: Mapping[str, Variable]  # The summaries that stand in for the rows of a loaded record.
    withheld: str | None  # The argument of the tuning, if any, that a loaded record lacks.

    @property
    def design(self) -> Design:
        return self.path.coefficients.design

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def sample(self) -> Sample:
        if self.data is None:
            raise needs_rows()
        return self.data

    def variable(self, name: str) -> Variable:
        return self.variables[name] if name in self.variables else self.sample.variable(name)

    @property
    def identifiers(self) -> set[str]:
        if self.data is None:
            return {name for name, variable in self.variables.items() if variable.is_withheld}
        return set(self.data.identifiers)

    def repeatable(self, on_other_rows: bool) -> Procedure:
        """The procedure, if all that it needs is at hand. Other rows get folds of their own."""
        if self.withheld == "validation" or (self.withheld and not on_other_rows):
            raise SailError(
                f"This repeats the tuning, whose {self.withheld} was not saved. Pass {self.withheld}= to load() too."
            )
        return self.procedure


@dataclass(frozen=True)
class Fit(FittedPath):
    """One solution, with the path that it was chosen from."""

    solution: Solutions
    statistics: Statistics
    validation: Validation | None
    leaderboard: pd.DataFrame | None
    tests: pd.DataFrame | None  # Of a selection, with a row for each of `Design.effects`.
    stored_effects: Mapping[tuple[str | None, str], Array]  # By modifier and scale, for a record without rows.

    @property
    def coefficients(self) -> Coefficients:
        return self.solution.coefficients

    @property
    def lam(self) -> float:
        return float(self.solution.lambdas[0])

    @property
    def heredity(self) -> str:
        """A selection keeps the parents that its heredity needs, and is then solved without any."""
        return (self.solution.options if self.tests is None else self.procedure.start.shared_options).heredity

    @property
    def passed(self) -> Array | None:
        """In a selection, whether each effect passed its test."""
        return None if self.tests is None else np.asarray(self.tests["fdr"] <= self.procedure.fdr)

    @property
    def likelihood(self) -> Likelihood:
        if self.statistics.likelihood is None:
            raise SailError(
                "This fit was saved by an earlier version, which kept no likelihood. Open it with load(path, "
                "data=...), and ask results.at(results.lam)."
            )
        return self.statistics.likelihood

    @property
    def thresholds(self) -> dict[str, float]:
        """Empty, but for an ordered outcome."""
        pairs = itertools.pairwise(self.design.outcome_coding.levels or ())
        values = () if self.statistics.thresholds is None else self.statistics.thresholds.tolist()
        return {f"{low}|{high}": value for (low, high), value in zip(pairs, values)}

    @property
    def selected(self) -> list[str]:
        return [self.design.effects[effect] for effect in np.flatnonzero(self.coefficients.is_selected[0])]

    @property
    def terms(self) -> pd.DataFrame:
        by_term = self.design.index.by_term
        values = *by_term(self.coefficients.is_selected[0]), *by_term(self.statistics.sizes)
        columns = dict(zip(("main", "interaction", "main_size", "interaction_size"), values))
        if likelihood := self.statistics.likelihood:
            columns |= dict(
                zip(("main_df", "interaction_df"), by_term(likelihood.df[:-1])), curved=likelihood.is_curved
            )
        return pd.DataFrame(columns, index=pd.Index([term.label for term in self.design.terms], name="term"))

    def term(self, label: str) -> tuple[int, list[Variable]]:
        """A term's block and variables. The first variable is the one to draw it along."""
        block = self.design.index.block_of(self.design.find(label))
        variables = [self.variable(name) for name in self.design.variables_of([block])]
        return block, sorted(variables, key=lambda variable: variable.levels is not None)

    def main_effect(self, term: str, at: Any, scale: str) -> pd.DataFrame:
        self.family.check_scale(scale)
        block, variables = self.term(term)
        points = variables[0].points(at)
        estimate = term_curves(self.coefficients, block, variables, points)[:, 0]
        if scale != "link":
            if variables[0].name in self.design.exposure.variables:
                raise SailError(f"{term!r} is the exposure. Use exposure_effect().")
            estimate = covariate_effects(self.coefficients, self.sample.rows, variables[0], points, scale)
        return pd.DataFrame({own_column(variables[0].name, ["estimate"]): points, "estimate": estimate})

    def estimand(self, by: str | None, at: Any, contrast: Any, scale: str | None) -> Estimand:
        estimand = ask(self.design, self.variable, by, at, contrast, scale)
        warn_if_ratio_of_logs(self.design, estimand)
        check_estimand(self.coefficients, estimand, is_usual=contrast is None)
        return estimand

    def answer(self, estimand: Estimand, is_usual: bool) -> Array:
        """The effects, (pairs, at). `is_usual`: at the default values, which a saved fit keeps."""
        if is_usual and self.data is None:
            used, modifier = self.design.variables_of(self.coefficients.used_blocks), estimand.modifier
            key = (modifier.name if modifier and modifier.name in used else None, estimand.scale)
            if key in self.stored_effects:
                return np.broadcast_to(self.stored_effects[key], (len(estimand.pairs), len(estimand.at)))
        return exposure_effects(self.coefficients, self.sample.rows, estimand)

    def exposure_effect(self, by: str | None, at: Any, contrast: Any, scale: str | None) -> pd.DataFrame:
        estimand = self.estimand(by, at, contrast, scale)
        return estimand.table({"estimate": self.answer(estimand, is_usual=at is None and contrast is None)})
