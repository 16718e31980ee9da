"""An analysis's record with the results that have been worked out so far. A saved one has them all, and no rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.data.table import Column, stack
from sailmodels.data.variables import Variable
from sailmodels.errors import SailError
from sailmodels.fitted.estimand import Estimand
from sailmodels.solver.kernels.structures import ADJUSTERS, FIRST_TERM

from . import settings
from .adjustment.adjustment import Adjustment
from .description.table_one import Description
from .effects.cells import Cells
from .effects.estimators import overall_cells
from .modifiers.baseline import BASELINE
from .modifiers.curves import curve_cells
from .record import AnalysisRecord
from .results import RESULTS
from .rows import AnalysedRows

Curves = dict[str, dict[str, Cells]]  # By modifier, and then by scale.


@dataclass(frozen=True)
class Account:
    """How an analysis was done, in the words of the version that did it."""

    version: str
    methods: str
    settings: list[list[str]]  # Pairs of a heading and a phrase.


class Analysis:
    def __init__(
        self,
        record: AnalysisRecord,
        runner: Runner,
        results: Mapping[str, Any] | None = None,
        curves: Curves | None = None,
        account: Account | None = None,
        adjustment: Adjustment | None = None,
    ) -> None:
        self.record, self.runner, self.account = record, runner, account  # Only a loaded analysis has an account.
        self.fit, self.options, self.exposure = record.fit, record.options, record.exposure
        self.design, self.family, self.usual = record.fit.design, record.fit.family, record.exposure.usual
        self.results, self.curves, self._adjustment = dict(results or {}), dict(curves or {}), adjustment

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_adjustment": None}

    @property
    def adjustment(self) -> Adjustment:
        """It needs the rows."""
        if self._adjustment is None:
            self._adjustment = Adjustment(self.record, AnalysedRows(self.fit.sample), self.runner)
        return self._adjustment

    def result(self, name: str) -> Any:
        if name not in self.results:
            with one_blas_thread:
                self.results[name] = RESULTS[name].compute(self.adjustment)
        return self.results[name]

    def result_if_any(self, name: str) -> Any:
        """None where this study has no such result, or where a file without rows lacks it."""
        with suppress(SailError):
            return self.result(name)
        return None

    def cells(self, estimand: Estimand) -> Cells:
        """At the modifier's own points. Those at the usual values of the exposure are kept."""
        modifier, usual, scale = estimand.modifier, self.usual.exposure_values, estimand.scale
        with one_blas_thread:
            if any(value not in usual for value in estimand.exposure_values):
                return (curve_cells if modifier else overall_cells)(self.adjustment, estimand)[scale]
            if modifier and modifier.name not in self.curves:
                self.curves[modifier.name] = curve_cells(self.adjustment, replace(estimand, pairs=self.usual.pairs))
        cells = (self.curves[modifier.name] if modifier else self.result("effects").cells)[scale]
        return cells.mixed(list(map(usual.index, estimand.exposure_values)), cells.points, np.eye(len(cells.points)))

    def work_everything_out(self) -> None:
        """All that a record without rows is to give. What this study does not have is passed over."""
        if self.fit.data is None:
            return
        for name in RESULTS:
            self.result_if_any(name)
        for name in [*self.leading_variables[: settings.MOST_SAVED_CURVES], BASELINE]:
            with suppress(SailError):
                self.cells(self.estimand(name, None, None, "link"))

    @property
    def effects(self) -> pd.DataFrame:
        return self.result("effects").table

    @property
    def headline(self) -> pd.DataFrame:
        """The rows of `effects` that a report leads with."""
        return self.headline_of(self.effects)

    def headline_of(self, effects: pd.DataFrame) -> pd.DataFrame:
        is_conditional = self.record.follows_protocol and not self.family.standardized_scales
        return effects[effects["estimator"] == ("prespecified" if is_conditional else effects["estimator"].iloc[-1])]

    @property
    def heterogeneity(self) -> pd.DataFrame:
        return self.result("heterogeneity").table.set_index("term")

    @property
    def heterogeneity_pvalue(self) -> float:
        return float(self.result("heterogeneity").pvalue)

    @property
    def balance(self) -> pd.DataFrame:
        return self.result("balance").set_index("covariate")

    @property
    def description(self) -> Description:
        description: Description = self.result("description")
        return description

    def other_column(self, name: Any) -> Column | None:
        """A column of the user's table that the model does not use, on the analysed rows."""
        is_known = name in self.design.blocks_of_variable or name == BASELINE
        if is_known or self.fit.data is None or not any(name in table.names for table in self.fit.data.tables):
            return None
        outcome = self.design.roles["outcome"].expression
        if name in {*self.design.response_labels, *(outcome.columns if outcome else ())}:
            raise SailError(f"{name!r} is the outcome. Subgroups must be defined before the exposure.")
        rows = self.fit.data.rows
        return stack([table[name][rows.source[: rows.n_records]] for table in self.fit.data.tables], name)

    def variable(self, name: str) -> Variable:
        if name != BASELINE or name in self.design.blocks_of_variable:
            return self.fit.variable(self.design.find_variable(name))
        baseline: Variable = self.result("baseline")
        return baseline

    def estimand(self, by: str | None, at: Any, contrast: Any, scale: str | None) -> Estimand:
        scale = scale or ("difference" if self.family.standardized_scales else "link")
        if by != BASELINE or by in self.design.blocks_of_variable:
            return self.fit.estimand(by, at, contrast, scale)
        modifier = self.variable(BASELINE)
        return replace(self.fit.estimand(None, None, contrast, scale), modifier=modifier, at=modifier.points(at))

    @property
    def leading_variables(self) -> list[str]:
        """The covariates, with those of the terms that are likeliest to modify the effect first."""
        order = np.argsort(self.heterogeneity["pvalue"].to_numpy(), kind="stable")
        names, hidden = self.design.variables_of([*(FIRST_TERM + order), ADJUSTERS]), self.fit.identifiers
        return [name for name in names if name not in hidden]

    def pvalue_of(self, name: str) -> float:
        """That of a covariate's term; with several terms, the least by Bonferroni. NaN where it has none."""
        terms = [block - FIRST_TERM for block in self.design.blocks_of_variable.get(name, ()) if block >= FIRST_TERM]
        pvalues = self.result("heterogeneity").table["pvalue"]
        return float(min(pvalues.iloc[terms].min() * len(terms), 1.0)) if terms else np.nan
