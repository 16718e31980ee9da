"""An analysis's answers, with what most questions and reports start from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.adjustment.adjustment_set import AdjustmentSet
from sailmodels.data.table import Column, stack
from sailmodels.data.variables import Variable
from sailmodels.data.visits import is_constant_within
from sailmodels.errors import SailError
from sailmodels.estimation.cells import Cells
from sailmodels.fitted.estimand import Estimand
from sailmodels.fitted.fit import Fit

from .description.table_one import DESCRIPTION, Description
from .effects.estimators import EFFECTS, overall_cells
from .modifiers.baseline import BASELINE, BASELINE_SCORE
from .modifiers.curves import curve_cells
from .modifiers.tests import HETEROGENEITY
from .outcomes import Measure
from .plan import AnalysisPlan
from .topic import Answers
from .weighting.weighted import leading_rows

Curves = dict[str, dict[str, Cells]]  # By modifier, and then by scale.


@dataclass(frozen=True)
class Account:
    """How an analysis was done, in the words of the version that did it."""

    version: str
    methods: str
    settings: list[list[str]]  # Pairs of a heading and a phrase.


class Analysis(Answers):
    def __init__(self, plan: AnalysisPlan, fit: Fit, adjustment_set: AdjustmentSet, runner: Runner) -> None:
        super().__init__(plan, fit, adjustment_set, runner)
        self.curves: Curves = {}
        self.account: Account | None = None  # Only a loaded analysis has one.

    def cells(self, estimand: Estimand) -> Cells:
        """At the modifier's own points. Those at the usual values of the exposure are kept."""
        modifier, usual, scale = estimand.modifier, self.usual.exposure_values, estimand.scale
        with one_blas_thread:
            if any(value not in usual for value in estimand.exposure_values):
                return (curve_cells if modifier else overall_cells)(self.adjustment, estimand)[scale]
            if modifier and modifier.name not in self.curves:
                self.curves[modifier.name] = curve_cells(self.adjustment, replace(estimand, pairs=self.usual.pairs))
        cells = (self.curves[modifier.name] if modifier else self[EFFECTS].cells)[scale]
        return cells.mixed(list(map(usual.index, estimand.exposure_values)), cells.points, np.eye(len(cells.points)))

    @property
    def effects(self) -> pd.DataFrame:
        return self[EFFECTS].table

    @property
    def headline(self) -> pd.DataFrame:
        return leading_rows(self)

    @property
    def heterogeneity(self) -> pd.DataFrame:
        return self[HETEROGENEITY].table.set_index("term")

    @property
    def heterogeneity_pvalue(self) -> float:
        return float(self[HETEROGENEITY].pvalue)

    @property
    def description(self) -> Description:
        return self[DESCRIPTION]

    def measure(self, name: str) -> Measure:
        """That which a table's column "measure" names."""
        if name != self.family.effect_name("difference"):
            return Measure(name, is_ratio=True)
        limits = self.effects.loc[self.effects["measure"] == name, ["ci_lower", "ci_upper"]]
        return Measure(name, False, *self.plan.outcome.units(limits.abs().max(axis=None)))

    def measure_on(self, scale: str) -> Measure:
        return self.measure(self.family.effect_name(scale))

    def other_column(self, name: Any) -> Column | None:
        """A column of the user's table that the model does not use, on the analysed rows."""
        is_known = name in self.design.blocks_of_variable or name == BASELINE
        if is_known or self.fit.data is None or not any(name in table.names for table in self.fit.data.tables):
            return None
        outcome = self.design.as_declared.roles["outcome"].expression
        if name in {*self.design.response_labels, *(outcome.columns if outcome else ())}:
            raise SailError(f"{name!r} is the outcome. Subgroups must be defined before the exposure.")
        rows, origin = self.fit.data.rows, self.fit.data.origin
        if self.design.of_visits and origin and origin.rows.ids is not None:
            column = origin.tables[0][name]
            if not is_constant_within(origin.rows.ids.codes, column):
                raise SailError(f"{name!r} changes within a person. Subgroups must be defined at baseline.")
        return stack([table[name][rows.source[: rows.n_records]] for table in self.fit.data.tables], name)

    def variable(self, name: str) -> Variable:
        if name != BASELINE or name in self.design.blocks_of_variable:
            return self.fit.variable(self.design.find_variable(name))
        return self[BASELINE_SCORE]

    def estimand(self, by: str | None, at: Any, contrast: Any, scale: str | None) -> Estimand:
        scale = scale or ("difference" if self.family.standardized_scales else "link")
        if by != BASELINE or by in self.design.blocks_of_variable:
            return self.fit.estimand(by, at, contrast, scale)
        modifier = self.variable(BASELINE)
        return replace(self.fit.estimand(None, None, contrast, scale), modifier=modifier, at=modifier.points(at))
