"""The record of an analysis. What takes long is worked out when it is first asked for, and then kept."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import level_alpha
from sailmodels._parallel import Runner, one_blas_thread
from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.table import Table, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.design.arrays import table_from_arrays
from sailmodels.design.design import Design
from sailmodels.errors import DataWarning, ExtrapolationWarning, SailError, listing, warn
from sailmodels.families.family import Family
from sailmodels.fitted.coefficients import warn_if_extrapolating
from sailmodels.fitted.estimand import Estimand, ask, show
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.prediction import read_new_rows
from sailmodels.inference.contrasts import Transform, differences
from sailmodels.solver.kernels.structures import ADJUSTERS, FIRST_TERM

from .average import overall_cells
from .baseline import BASELINE, add_baseline
from .cells import Cells
from .controls import Plan
from .curves import curve_cells, simultaneous_alpha
from .description import Description, describe
from .evalue import conversion, evalues
from .individual import IndividualEffects, fit_individual_effects
from .overlap import covariates
from .study import Study
from .subgroups import Shrinkage, subgroup_table, subgroups_of
from .survival import survival_curves
from .survival_curves import SurvivalCurves
from .workbench import Workbench

_MOST_SAVED_CURVES = 50


@dataclass
class Answers:
    """What has been worked out so far. A saved analysis has all of it, and no rows."""

    cells: dict[tuple[str | None, str], Cells] = field(default_factory=dict)  # By modifier and scale.
    subgroups: pd.DataFrame | None = None
    baseline: Variable | None = None
    individual: IndividualEffects | None = None
    survival: SurvivalCurves | str | None = None  # Or why there are none.
    description: Description | None = None


@dataclass(frozen=True)
class Analysis:
    fit: Fit  # The sparse fit of the outcome, which has the rows if there are any.
    target: str
    seeks_pairs: bool
    is_dose: bool
    is_table: bool  # Of counts and person-time.
    plan: Plan
    effects: pd.DataFrame
    usual_errors: str
    corrects_bias: bool
    heterogeneity: pd.DataFrame
    heterogeneity_pvalue: float
    balance: pd.DataFrame
    cautions: list[str]
    proportional_hazards: dict[str, float] | None
    answers: Answers
    runner: Runner = field(default_factory=lambda: Runner(None, None))
    made: list[Study] = field(default_factory=list)  # The study, once it has been laid on the rows.

    @property
    def design(self) -> Design:
        return self.fit.design

    @property
    def family(self) -> Family:
        return self.fit.family

    @property
    def study(self) -> Study:
        if not self.made:
            self.made.append(Study(Workbench(self.fit.sample), self.plan, self.target))
        return self.made[0]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "made": []}

    @property
    def usual(self) -> Estimand:
        return ask(self.design, self.fit.variable, None, None, None, "link")

    @property
    def headline(self) -> pd.DataFrame:
        """The rows of `effects` that a report leads with."""
        return self.effects[self.effects["estimator"] == self.effects["estimator"].iloc[-1]]

    def variable(self, name: str) -> Variable:
        if name != BASELINE or name in self.design.blocks_of_variable:
            return self.fit.variable(self.design.find_variable(name))
        if self.answers.baseline is None or self.fit.data is not None:
            with one_blas_thread:
                self.answers.baseline = add_baseline(self.study)
        return self.answers.baseline

    def estimand(self, by: str | None, at: Any, contrast: Any, scale: str | None) -> Estimand:
        scale = scale or ("difference" if self.family.standardized_scales else "link")
        if by != BASELINE or by in self.design.blocks_of_variable:
            return self.fit.estimand(by, at, contrast, scale)
        modifier = self.variable(BASELINE)
        return replace(self.fit.estimand(None, None, contrast, scale), modifier=modifier, at=modifier.points(at))

    def cells(self, estimand: Estimand) -> Cells:
        """Those at the usual values of the exposure are kept. Along a number, others lie on lines between them."""
        modifier, usual = estimand.modifier, self.usual
        name, values = modifier.name if modifier else None, estimand.exposure_values
        is_usual = all(value in usual.exposure_values for value in values)
        if is_usual and (name, estimand.scale) in self.answers.cells:
            cells = self.answers.cells[name, estimand.scale]
        else:
            asked = replace(estimand, pairs=usual.pairs) if is_usual else estimand
            with one_blas_thread:
                found = curve_cells(self.study, asked) if modifier else overall_cells(self.study, asked)
            if is_usual:
                self.answers.cells.update({(name, scale): own for scale, own in found.items()})
            cells = found[estimand.scale]
        rows = [(usual if is_usual else estimand).exposure_values.index(value) for value in values]
        return cells.mixed(rows, estimand.at, _interpolation(modifier, cells.points, estimand.at))

    def bounds(self, estimand: Estimand, transform: Transform, alpha: float, simultaneous: bool = False) -> Array:
        alpha = level_alpha(alpha)
        with np.errstate(all="ignore"):
            estimates, roots = self.cells(estimand).estimates(transform)
            is_known = np.isfinite(estimates.value) & np.isfinite(estimates.se)
            bounds = estimates.bounds(simultaneous_alpha(roots[:, is_known], alpha) if simultaneous else alpha)
        return np.where(is_known, bounds, np.array([[np.nan], [-np.inf], [np.inf]]))

    def effect(self, estimand: Estimand, alpha: float, simultaneous: bool = False) -> dict[str, Array]:
        bounds = self.bounds(estimand, differences(estimand), alpha, simultaneous).reshape(3, len(estimand.pairs), -1)
        is_unknown = np.isnan(bounds[0]).any(axis=0)
        if is_unknown.any() and estimand.scale == "ratio" and self.family.is_linear:
            raise SailError("A ratio needs positive means, and one is not. Use scale='difference'.")
        if is_unknown.any() and estimand.modifier is not None:
            warn(
                f"The effect cannot be estimated where {estimand.modifier.name!r} is "
                f"{listing(itertools.compress(estimand.at, is_unknown))}: a level of the exposure has no rows there, "
                "or no events. Merge levels.",
                DataWarning,
            )
        return estimand.intervals(bounds)

    def subgroups(self, by: Any = None) -> pd.DataFrame:
        """Of the terms' variables by default. Those of all covariates are worked out, since they shrink each other."""
        if by is None:
            names = self.design.variables_of(range(FIRST_TERM, len(self.design.blocks)))
        else:
            names = [self.variable(name).name for name in (by if isinstance(by, list | tuple) else [by])]
        if self.answers.subgroups is None:
            self.answers.subgroups = self._all_subgroups()
        table = self.answers.subgroups
        order = table["term"].map({name: place for place, name in enumerate(names)}).dropna()
        return table.loc[order.sort_values(kind="stable").index].reset_index(drop=True)

    def _all_subgroups(self) -> pd.DataFrame:
        study, variables = self.study, [self.variable(name) for name in covariates(self.fit.sample)]
        n_covariates = len(variables)
        if study.plan.controls and BASELINE not in self.design.blocks_of_variable:
            variables.append(self.variable(BASELINE))
        found = self.runner.map(subgroups_of, study, variables, "Subgroups") if variables else []
        overall = self.cells(self.usual).estimates(differences(self.usual))[0]
        return subgroup_table(found, self.usual, overall, Shrinkage.learn(found[:n_covariates], overall))

    @property
    def leading_variables(self) -> list[str]:
        """The covariates, with those of the terms that are likeliest to modify the effect first."""
        order = np.argsort(self.heterogeneity["pvalue"].to_numpy(), kind="stable")
        names, hidden = self.design.variables_of([*(FIRST_TERM + order), ADJUSTERS]), self.fit.identifiers
        return [name for name in names if name not in hidden]

    def answer_everything(self) -> None:
        """Work out all that a record without rows is to give."""
        if self.fit.data is None:
            return
        self.subgroups()
        _ = self.individual, self.survival, self.description
        for name in [*self.leading_variables[:_MOST_SAVED_CURVES], BASELINE]:
            with suppress(SailError):  # Then the live analysis has no such curve either.
                self.cells(self.estimand(name, None, None, "link"))

    @property
    def description(self) -> Description:
        if self.answers.description is None:
            self.answers.description = describe(self.study)
        return self.answers.description

    @property
    def evalues(self) -> pd.DataFrame:
        return evalues(self.headline, conversion(self.family, self.description))

    @property
    def overall(self) -> pd.DataFrame:
        """The rows of `effects` that are on the subgroups' scale."""
        return self.headline if self.family.is_linear else self.effects[self.effects["estimator"] == "adjusted"]

    def pvalue_of(self, name: str) -> float:
        """That of a covariate's term; with several terms, the least by Bonferroni. NaN where it has none."""
        own = [block - FIRST_TERM for block in self.design.blocks_of_variable.get(name, ()) if block >= FIRST_TERM]
        return float(min(self.heterogeneity["pvalue"].iloc[own].min() * len(own), 1.0)) if own else np.nan

    @property
    def survival(self) -> SurvivalCurves | str:
        if not self.family.has_time:
            return f"Hazards and survival need family='cox', and this analysis is {self.family.name}."
        if self.answers.survival is None:
            study = self.study
            try:
                with one_blas_thread:
                    self.answers.survival = survival_curves(study)
            except SailError as error:
                self.answers.survival = str(error)
        return self.answers.survival

    def curves_until(self, times: Array, name: str = "times") -> SurvivalCurves:
        """The survival curves, if they reach some times."""
        curves = self.survival
        if isinstance(curves, str):
            raise SailError(curves)
        if (times > curves.ends.max()).any() or (times < curves.times[0]).any():
            raise SailError(
                f"Follow-up runs from {curves.times[0]:g} to {curves.ends.max():g}, and nothing is known outside it. "
                f"Give {name} within that, in the units of {self.design.roles['time'].label!r}."
            )
        if (times > curves.ends.min()).any():
            level = show(self.usual.exposure_values[curves.ends.argmin()])
            warn(
                f"Where the exposure is {level}, follow-up ends at {curves.ends.min():g}. Its curve stays flat after "
                f"that.",
                ExtrapolationWarning,
            )
        return curves

    @property
    def individual(self) -> IndividualEffects:
        if self.answers.individual is None:
            tuning = self.fit.repeatable(on_other_rows=False).tuning
            self.answers.individual = fit_individual_effects(self.study, tuning, self.runner)
        return self.answers.individual

    def predict_effect(self, newdata: Any, contrast: Any, scale: str | None, adjust: Any) -> pd.Series:
        design, propensity, estimand = self.design, self.plan.propensity, self.estimand(None, None, contrast, scale)
        model, name = self.individual, estimand.measure_in_analysis
        needs_offset = not (self.family.has_rates or estimand.scale == "link")
        needs_offset &= not (self.family.is_linear and estimand.scale == "difference")
        if newdata is None:
            rows = self.fit.sample.rows
            effects = model.predict(design, propensity, rows.values, rows.outcome.offset * needs_offset, estimand)
            return rows.by_subject(effects, name)
        if design.exog_names is not None and (adjust is not None or isinstance(newdata, np.ndarray | list)):
            newdata = table_from_arrays(design, None, newdata, None, adjust)
        elif adjust is not None:
            raise SailError("adjust= is for a model made from arrays. Put the adjusters in newdata.")
        new = read_new_rows(
            design, Table(newdata, "newdata"), model.variables(propensity), None if needs_offset else 0.0
        )
        effects = np.empty(0)
        if new.is_complete.any():
            effects = model.predict(design, propensity, new.values, new.offset, estimand)
            used = [term for term in model.outcome.terms if set(term.variables) <= new.values.keys()]
            warn_if_extrapolating(used, new.values, design.names)
        return pd.Series(new.spread(effects), new.index, name=name)


def _interpolation(modifier: Variable | None, points: list[Any], at: list[Any]) -> Array:
    """(points, at): how much each point counts at each value."""
    identity = np.eye(len(points))
    if modifier is None:
        return identity
    if modifier.levels is not None:
        try:
            return identity[:, level_numbers(modifier.column(at), points)]
        except SailError as error:
            raise SailError(f"In {modifier.name}: {error}") from None
    x = as_numbers(modifier.column(at), modifier.name)
    if not points[0] <= x.min() <= x.max() <= points[-1]:
        warn(
            f"{modifier.name!r} runs from {show(points[0])} to {show(points[-1])} in the data. Values beyond that are "
            "given the effect at the nearer end.",
            ExtrapolationWarning,
        )
    return np.array([np.interp(x, points, row) for row in identity])
