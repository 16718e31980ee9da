"""The adjustment set's columns and weights, on the analysed rows."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.adjustment.adjustment_set import AdjustedTerm, AdjustmentSet
from sailmodels.adjustment.shrunk_model import PROPENSITY
from sailmodels.data.matrices import alike, joined_values, once_if_alike
from sailmodels.data.table import Values
from sailmodels.data.variables import Variable
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock, products
from sailmodels.fitted.fit import Fit
from sailmodels.formula.functions import Names
from sailmodels.formula.splines import Spline
from sailmodels.formula.terms import Term
from sailmodels.sampling.estimates import Estimates

from .rows import AnalysedRows
from .weighting.calibration import Calibration, first_rows

Result = TypeVar("Result")


class Adjustment:
    """Every result is a function of this, and of the outcome's sparse `fit`."""

    def __init__(self, rows: AnalysedRows, fit: Fit, chosen: AdjustmentSet, runner: Runner) -> None:
        self.plan, self.options, self.fit, self.runner = rows.plan, rows.plan.options, fit, runner
        self.set, self.propensity = chosen, chosen.propensity
        self.scores = self.propensity.score(rows.values, rows.design.names, len(rows))
        self.rows = rows.with_values(self.propensity.ranks(self.scores))
        # Refits know what they share by the identity of these, so no two threads may each make their own.
        self._blocks = list(map(self._block, chosen.terms))
        self.interactions = [
            _within_support(self.rows, own).shrunk(own.ridge).times_exposure() for own in chosen.interactions
        ]
        self._bases: dict[tuple[bool, ...], Regression] = {}
        self._derived: dict[tuple[Hashable, ...], Any] = {}

    def derived(self, function: Callable[..., Result], *arguments: Hashable) -> Result:
        """function(self, *arguments), worked out once."""
        if (key := (function, *arguments)) not in self._derived:
            self._derived[key] = function(self, *arguments)
        result: Result = self._derived[key]
        return result

    def with_values(self, derived: Values) -> "Adjustment":
        other = copy.copy(self)
        other.rows = self.rows.with_values(derived)
        vars(other).pop("_by_protocol", None)
        return other

    @property
    def primary(self) -> "Adjustment":
        """The adjustment behind the reported effects: a trial's protocol, or else this one."""
        return self if self.plan.assignment.protocol is None else self._by_protocol

    @cached_property
    def _by_protocol(self) -> "Adjustment":
        terms = [AdjustedTerm(term.label, term, True) for term in self.plan.assignment.protocol or ()]
        return _Protocol(self.rows, self.fit, replace(self.set, terms=terms, interactions=[]), self.runner)

    def blocks(self, only_chosen: bool = False) -> list[ColumnBlock]:
        return [block for term, block in zip(self.set.terms, self._blocks) if term.is_chosen or not only_chosen]

    def _block(self, adjusted: AdjustedTerm) -> ColumnBlock:
        return adjusted.block(self.rows)

    def refit(self, blocks: list[ColumnBlock], weights: Array | None = None, is_averaged: bool = False) -> Regression:
        """One of many that share a fit and its Hessian. Its blocks are some of `blocks()`, then some of `interactions`,
        in their order, and then a few of its own. `weights` are the standardising ones, or none."""
        interacts = not set(map(id, self.interactions)).isdisjoint(map(id, blocks))
        key = interacts, weights is None, is_averaged and self.rows.averaged_family != self.rows.family
        if key not in self._bases:
            shared = [*self._blocks, *self.interactions * interacts]
            self._bases[key] = Regression(self.rows, shared, weights, is_averaged)
        return Regression(self.rows, blocks, weights, is_averaged, self._bases[key])

    def covariate_blocks(self) -> list[tuple[AdjustedTerm, ColumnBlock]]:
        """Without the propensity and the tangles, which would take a part of each covariate's own effect."""
        pairs = zip(self.set.terms, self.blocks())
        return [(term, block) for term, block in pairs if term.label != PROPENSITY and not term.is_tangle]

    @cached_property
    def adjusted(self) -> tuple[Regression, Estimates]:
        """With the whole adjustment set, and no interaction."""
        regression = Regression(self.rows, self.blocks())
        return regression, regression.estimates()

    @cached_property
    def unlearned_shares(self) -> Array:
        """For each usual contrast: the bias that the tangles may leave, over the adjusted estimate's standard error."""
        regression, coefficients = self.adjusted
        contrasts = regression.exposure_contrasts(self.rows.exposure.usual)
        if not any(adjusted.is_tangle for adjusted in self.set.terms):
            return np.zeros(len(contrasts))
        bias = (regression.unlearned_bias(regression.stacked(self.start)) @ contrasts.T).sum(axis=0)
        return np.asarray(np.minimum(np.abs(bias) / coefficients.combined(contrasts).intervals().se, 0.99))

    @cached_property
    def standardizing(self) -> tuple[Regression, Estimates]:
        """With the interactions and the weights, for means over the target."""
        blocks = [*self.blocks(), *self.interactions]
        regression = Regression(self.rows, blocks, self.standardizing_weights, is_averaged=True)
        return regression, regression.estimates(self.start)

    @property
    def start(self) -> Array:
        """For a refit that begins with the whole adjustment set."""
        return self.adjusted[1].each[0].values

    @cached_property
    def information(self) -> float:
        """Fisher information of one standardised coefficient, averaged over rows and multiplied by their number."""
        first = self.rows.copies[0]
        here = self.rows.family.derivatives(first.outcome, self.adjusted[0].x[first.positions] @ self.start)
        return float(here.curvature.sum() / first.outcome.weight.sum() * self.rows.n_people)

    @cached_property
    def membership(self) -> Array:
        return self.rows.exposure.membership(self.rows.observed, self.scores, self.options.target)

    @cached_property
    def inverse_weights(self) -> Array | None:
        weights = self.rows.exposure.inverse_weights(self.rows.observed, self.scores, self.options.target)
        return self.plan.assignment.weighted_by(weights)

    @cached_property
    def calibrations(self) -> list[Calibration]:
        """One for each imputed copy; or none, where there are no weights, or the exposure changes during follow-up."""
        rows, weights = self.rows, self.inverse_weights
        arm = rows.observed.arm[rows.copies[0].positions]
        if weights is None or (arm != arm[first_rows(rows.copies[0])]).any():
            return []
        blocks = [block for term, block in zip(self.set.terms, self.blocks()) if term.label != PROPENSITY]
        return [Calibration(rows, own, blocks, weights, self.membership) for own in rows.copies]

    @property
    def balancing_weights(self) -> Array | None:
        """The inverse weights, calibrated so that each arm has the target's means of what is adjusted for."""
        weights = np.empty(len(self.rows))
        for own, calibration in zip(self.rows.copies, self.calibrations):
            weights[own.positions] = calibration.weights
        return weights if self.calibrations else self.inverse_weights

    @property
    def standardizing_weights(self) -> Array | None:
        """Those of a refit that is averaged over the target."""
        return self.plan.units.weighted_by(self.inverse_weights)

    @property
    def link_weights(self) -> Array | None:
        """Those of a refit whose coefficients are reported.

        A difference in means is an average over the target. A ratio needs weights only to stand for another population.
        """
        is_plain_ratio = self.rows.family.link.gives_ratios and self.options.target == "all"
        return None if is_plain_ratio else self.standardizing_weights

    def by_level(self, indicators: ColumnBlock) -> list[ColumnBlock]:
        """What gives each of some levels an effect of its own. A slight ridge keeps one without events finite."""
        effects = indicators.with_ridge(self.rows.slight_ridge).times_exposure()
        return [indicators, *self.times_propensity(indicators), effects]

    def effect_of(self, regression: Regression, coefficients: Estimates) -> Estimates:
        """The usual contrasts, where no block interacts."""
        return coefficients.combined(regression.exposure_contrasts(self.rows.exposure.usual))

    def times_propensity(self, block: ColumnBlock) -> list[ColumnBlock]:
        """Products with the propensity's rank. Beside a modifier's products with the exposure, they let confounding
        differ along it too, so that it cannot pass for modification (Keller 2014)."""
        names = [term.label for term in self.propensity.terms]
        raw = partial(_times_ranks, block, names)
        return [self.rows.block_from((*block.variables, *names), raw)] if names and len(block) else []

    def with_variable_set(self, variable: Variable) -> Callable[[Any], Values]:
        """A function that gives the values with one variable set in every row. The propensity follows it."""
        rows, names = self.rows, self.rows.design.names
        moving = self.propensity.score.through(variable.name)
        fixed = self.scores - moving(rows.values, names, len(rows))

        def at(value: Any) -> Values:
            values = joined_values(rows.values, {variable.name: alike(variable.column([value]), len(rows))})
            if not moving.terms or not self.propensity.degree:
                return values
            moved = once_if_alike(lambda own: moving(own, names, len(own[variable.name])), moving.variables, values)
            return joined_values(values, self.propensity.ranks(fixed + moved))

        return at


class _Protocol(Adjustment):
    """Its terms are not shrunk at all."""

    @property
    def primary(self) -> Adjustment:
        return self

    def _block(self, adjusted: AdjustedTerm) -> ColumnBlock:
        return super()._block(adjusted).with_ridge(self.rows.slight_ridge)


def _within_support(rows: AnalysedRows, adjusted: AdjustedTerm) -> ColumnBlock:
    """A curve stays flat where only one level of the exposure has rows, since nothing there can check it."""
    term, block = adjusted.term, rows.block(adjusted.term)
    if not adjusted.is_curved or not isinstance(term.basis, Spline):
        return block
    x, groups = term.factors[0].argument(rows.values, rows.design.names), rows.observed.group
    ranges = np.array([[x[groups == group].min(), x[groups == group].max()] for group in np.unique(groups)])
    low, high = ranges[:, 0].max(), ranges[:, 1].min()
    block = replace(block, raw=partial(_clipped, term, rows.design.names, low, max(low, high)))
    return replace(block, columns=block.at(rows.values))


def _times_ranks(block: ColumnBlock, names: list[str], values: Values) -> Array:
    columns = block.at(values)
    return products(columns, np.array([values[name] for name in names]).T - 0.5)


def _clipped(term: Term, names: Names, low: float, high: float, values: Values) -> Array:
    assert term.basis is not None
    return term.basis(np.clip(term.factors[0].argument(values, names), low, high))
