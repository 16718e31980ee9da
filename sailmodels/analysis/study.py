"""A plan laid on the rows: the parts and weights that all of an analysis's refits share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.data.table import Column
from sailmodels.data.variables import Variable

from .controls import Plan
from .propensity import chances
from .regression import Regression, Solution
from .workbench import Part, Workbench

TARGETS = ("all", "treated", "overlap")
# In people's worth of information. It holds an interaction where one level of the exposure has no rows.
_INTERACTION_RIDGE = 1.0


class Study:
    def __init__(self, bench: Workbench, plan: Plan, target: str) -> None:
        self.bench, self.plan, self.target = bench, plan, target
        self.scores = plan.propensity.score(bench.values, bench.design.names, len(bench.shares))
        bench.values.update(plan.propensity.ranks(self.scores))
        self.chances = None if bench.arm is None else chances(self.scores)

    def controls(self, only_chosen: bool = False) -> list[Part]:
        terms = [control.term for control in self.plan.controls if control.is_chosen or not only_chosen]
        return [self.bench.part(term) for term in [*terms, *self.plan.propensity.terms]]

    @cached_property
    def interactions(self) -> dict[str, Part]:
        """The selected ones, by the label of their term."""
        interacting = (control for control in self.plan.controls if control.interacts)
        return {c.label: self.bench.part(c.term).times_exposure(_INTERACTION_RIDGE) for c in interacting}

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
        return (self.bench.arm == 1).astype(float) if self.target == "treated" else self.tilt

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

    def with_variable_set(self, variable: Variable) -> Callable[[Any], dict[str, Column]]:
        """A function that gives the values with one variable set in every row. The propensity follows it."""
        bench, names, n_rows = self.bench, self.bench.design.names, len(self.scores)
        moving = self.plan.propensity.score.through(variable.name)
        fixed = self.scores - moving(bench.values, names, n_rows)

        def at(value: Any) -> dict[str, Column]:
            values = {**bench.values, variable.name: variable.column([value])[np.zeros(n_rows, int)]}
            if not moving.terms or not self.plan.propensity.degree:
                return values
            return values | self.plan.propensity.ranks(fixed + moving(values, names, n_rows))

        return at
