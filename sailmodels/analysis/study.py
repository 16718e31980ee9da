"""A plan laid on the rows: the parts and weights that all of an analysis's refits share."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.data.matrices import joined_values
from sailmodels.data.table import Values
from sailmodels.data.variables import Variable
from sailmodels.formula.functions import Names
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Term

from .controls import Plan
from .propensity import chances
from .regression import Regression, Solution
from .selection import exposure_groups
from .workbench import Part, Workbench

TARGETS = ("all", "treated", "overlap")


class Study:
    def __init__(self, bench: Workbench, plan: Plan, target: str) -> None:
        self.bench, self.plan, self.target = bench, plan, target
        self.scores = plan.propensity.score(bench.values, bench.design.names, len(bench.shares))
        bench.values.update(plan.propensity.ranks(self.scores))
        self.chances = None if bench.arm is None else chances(self.scores)

    def controls(self, only_chosen: bool = False) -> list[Part]:
        terms = [control.term for control in self.plan.controls if control.is_chosen or not only_chosen]
        return [self.bench.part(term) for term in [*terms, *self.plan.propensity.terms]]

    def interactions(self, is_shrunk: bool = True) -> dict[str, Part]:
        """The selected ones, by label. Each is shrunk by a prior of about its size, so a false one costs little."""
        found = {}
        for control in (control for control in self.plan.controls if control.interaction):
            part = self._within_support(control.term) if is_shrunk else self.bench.part(control.term)
            ridge = self.information * len(part) * len(self.bench.exposure) / (control.interaction + 1) ** 2
            found[control.label] = replace(part.times_exposure(ridge if is_shrunk else part.ridge), is_shrunk=is_shrunk)
        return found

    def _within_support(self, term: Term) -> Part:
        """A spline that stays flat where only one level of the exposure has rows, since nothing there can check it."""
        bench = self.bench
        if not isinstance(term.basis, Spline):
            return bench.part(term)
        x = term.factors[0].argument(bench.values, bench.design.names)
        groups = exposure_groups(bench)
        ranges = np.array([[x[groups == group].min(), x[groups == group].max()] for group in np.unique(groups)])
        low, high = ranges[:, 0].max(), ranges[:, 1].min()
        return bench.part_from(tuple(term.variables), partial(_clipped, term, bench.design.names, low, max(low, high)))

    @cached_property
    def information(self) -> float:
        """About that of one standardised coefficient."""
        (regression, solutions), copy = self.adjusted, self.bench.copies[0]
        here = self.bench.family.derivatives(copy.outcome, regression.x[copy.rows] @ solutions[0].params)
        return float(here.curvature.sum() / copy.outcome.weight.sum() * self.bench.n_people)

    @cached_property
    def adjusted(self) -> tuple[Regression, list[Solution]]:
        """With all the controls, and no interaction."""
        regression = Regression(self.bench, self.controls())
        return regression, regression.solutions()

    @property
    def start(self) -> Array:
        """For a refit that begins with all the controls."""
        return self.adjusted[1][0].params

    @cached_property
    def tilt(self) -> Array:
        """The target population's density over the sample's, up to a constant."""
        if self.chances is None or self.target == "all":
            return np.ones(len(self.scores))
        return np.asarray(self.chances[:, 1] if self.target == "treated" else self.chances.prod(axis=1))

    @cached_property
    def membership(self) -> Array:
        """How much each row counts in a mean over the target."""
        return np.asarray(self.bench.arm == 1, float) if self.target == "treated" else self.tilt

    def inverse_weights(self, is_capped: bool = True) -> Array | None:
        """Weights that make each level of the exposure look like the target. Each level keeps its total weight.

        The cap grows with the smallest level's size, as √n·log n (Gruber et al. 2022).
        """
        arm, shares = self.bench.arm, self.bench.shares
        if arm is None or self.chances is None:
            return None
        weights = self.tilt / self.chances[np.arange(len(arm)), arm]
        sizes = np.bincount(arm, self.bench.sampling.counts) / self.bench.outcome.n_copies
        size = max(2 * sizes.min(), 10)
        if is_capped:
            share_of_arm = np.bincount(arm, shares * weights)[arm] / np.bincount(arm, shares)[arm]
            cap = max(np.sqrt(size) * np.log(size) / 10, 3) * (sizes / sizes.min())[arm]
            weights = np.minimum(weights, cap * share_of_arm)
        return np.asarray(weights / np.bincount(arm, shares * weights)[arm] * np.bincount(arm, shares)[arm])

    @cached_property
    def weights(self) -> Array | None:
        """Those of a refit that is averaged over the target."""
        return self.inverse_weights() if self.bench.family.standardized_scales and not self.bench.is_table else None

    def with_variable_set(self, variable: Variable) -> Callable[[Any], Values]:
        """A function that gives the values with one variable set in every row. The propensity follows it."""
        bench, names, n_rows = self.bench, self.bench.design.names, len(self.scores)
        moving = self.plan.propensity.score.through(variable.name)
        fixed = self.scores - moving(bench.values, names, n_rows)

        def at(value: Any) -> Values:
            values = joined_values(bench.values, {variable.name: variable.column([value])[np.zeros(n_rows, int)]})
            if not moving.terms or not self.plan.propensity.degree:
                return values
            return joined_values(values, self.plan.propensity.ranks(fixed + moving(values, names, n_rows)))

        return at


def _clipped(term: Term, names: Names, low: float, high: float, values: Values) -> Array:
    assert term.basis is not None
    return term.basis(np.clip(term.factors[0].argument(values, names), low, high))
