"""The mean outcome under the exposure a, with the mediators as they would be under a′: the mediation formula.

    μ(a, a′) = Σᵢ sᵢ·∫ g⁻¹(η(a, m, xᵢ)) dF(m | a′, xᵢ)                                              (Pearl 2001)

Mediators of two levels are summed over. A numeric one keeps each person's own residual, and moves by as much as its
mean does. Where the outcome bends with it, that curve's value is moved likewise, by its own regression. So no
distribution is assumed, no curve is extended beyond the data, and nothing is drawn.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.survival.cohort import cohort_of
from sailmodels.analysis.survival.hazard_model import HazardModel
from sailmodels.data.matrices import joined_values, values_of_rows
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock, products
from sailmodels.sampling.estimate import Estimate

from .mediators import Mediator
from .models import Model, Models

Setting = Mapping[str, Array]  # Of some mediators, in each row.
_STEP = 1e-5  # Of a mediator's SD, for the outcome's slope in it.


class _Columns:
    """Of a regression in one imputed copy, at other values of the exposure and the mediators."""

    def __init__(self, regression: Regression, number: int) -> None:
        self._regression, rows = regression, regression.rows
        self._positions = np.arange(len(rows))[rows.copies[number].positions]
        self._values = values_of_rows(rows.values, self._positions)
        self.observed = regression.x[rows.copies[number].positions]

    def _moved(self, exposure: Array, setting: Setting) -> list[tuple[slice, Array]]:
        values, blocks = joined_values(self._values, setting), zip(self._regression.blocks, self._regression.spans)

        def columns(block: ColumnBlock) -> Array:
            return products(block.at(values), exposure[None]) if block.interacts else block.at(values)

        return [(span, columns(block)) for block, span in blocks if setting.keys() & block.variables]

    def at(self, exposure: Array, setting: Setting) -> Array:
        x = self._regression.columns_at(exposure, self._positions)
        for span, columns in self._moved(exposure, setting):
            x[:, span] = columns
        return x

    def slope(self, exposure: Array, setting: Setting, mediator: Mediator, params: Array) -> Array:
        """Of η in one mediator, through the columns that have some coefficients."""
        step, name = _STEP * mediator.values.std(), mediator.name
        up, down = (
            sum(
                columns @ params[span]
                for span, columns in self._moved(exposure, {**setting, name: setting[name] + own})
            )
            for own in (step, -step)
        )
        return np.asarray((up - down) / (2 * step))


class _Predicted(NamedTuple):
    rows: Array  # (n, R): each row's mean, with each of R shifts in η.
    slopes: Array  # In η.
    total: Estimate  # Over some shares, which are taken as fixed.


class _Means:
    def __init__(self, adjustment: Adjustment, models: Models, number: int) -> None:
        regression, self._coefficients = models.outcome.regression, models.outcome.coefficients.each[number]
        copy, self._link = regression.rows.copies[number], regression.rows.family.link
        self.params, self._offset = self._coefficients.values, copy.outcome.offset
        self.members = copy.outcome.weight * adjustment.membership[copy.positions]
        if regression.rows.family.has_rates:  # A mean of rates is over person-time.
            self.members, self._offset = self.members * np.exp(self._offset - self._offset.max()), 0 * self._offset

    def predict(self, x: Array, arm: int, shares: Array, shifts: Array) -> _Predicted:
        means = self._link.inverse((x @ self.params + self._offset)[:, None] + shifts)
        slopes = self._link.mean_slope(means)
        return _Predicted(
            means, slopes, self._coefficients.transformed(shares @ means, x.T @ (shares[:, None] * slopes))
        )


class _Risks:
    """By some time. Beyond the textbook's model, each level of the exposure has its own baseline hazard."""

    def __init__(self, adjustment: Adjustment, models: Models, number: int, time: float) -> None:
        rows, regression = adjustment.rows, models.outcome.regression
        copy, self._times = rows.copies[number], np.array([time])
        arm, outcome = rows.observed.arm[copy.positions], copy.outcome
        cohort = cohort_of(
            rows.design, rows.sample.rows.copies()[number], arm, rows.exposure_block.columns[copy.positions]
        )
        self._is_by_arm = bool(arm.any()) and not models.is_textbook
        self._stratum = np.zeros(len(arm), int) if outcome.stratum is None else outcome.stratum * (arm.max() + 1)
        ridge, start = regression.ridge.copy(), models.outcome.coefficients.each[number].values
        ridge[regression.exposure_span] = self._is_by_arm
        outcome = replace(outcome, stratum=self._stratum + arm * self._is_by_arm)
        fit = maximise(regression.x[copy.positions], rows.family, outcome, copy.sampling, ridge, start)
        self._model = HazardModel(fit, regression, rows.variance.baseline_inflation(fit, arm, outcome.weight))
        self.params, self.members = (
            fit.params,
            outcome.weight * adjustment.membership[copy.positions] * cohort.is_target,
        )

    def predict(self, x: Array, arm: int, shares: Array, shifts: Array) -> _Predicted:
        hazards = self._model.at(x, self._stratum + arm * self._is_by_arm, self._times)
        return _Predicted(*self._model.risk(hazards, x, shares, shifts))


class Mean(NamedTuple):
    """Some values, as they vary with each model's fit. The outcome's part has the sampling of the target too."""

    outcome: Estimate
    mediators: list[Estimate]


class _MediatorFit:
    def __init__(self, mediator: Mediator, model: Model, number: int) -> None:
        self._regression, self._number = model.regression, number
        self.mediator, self.coefficients = mediator, model.coefficients.each[number]
        self.columns, self.params = _Columns(model.regression, number), self.coefficients.values
        self.observed = mediator.values[model.regression.rows.copies[number].positions]

    def of_curve(self, columns: Array, params: Array) -> tuple[Array, Estimate]:
        """The same model's coefficients for each of some columns in the mediator, and for their combination."""
        copy, regression = self._regression.rows.copies[self._number], self._regression
        x, outcome = self.columns.observed, copy.outcome.with_y(columns @ params)
        fit = maximise(x, regression.rows.family, outcome, copy.sampling, regression.ridge, 0 * self.params)
        return fit.bread @ (x.T @ (fit.outcome.weight[:, None] * columns)), regression.estimate(fit)

    def expected(self, exposure: Array) -> tuple[Array, Array]:
        """Its mean in each row, and the gradient of that."""
        x = self.columns.at(exposure, {})
        if self.mediator.levels is None:
            return x @ self.params, x
        chance = expit(x @ self.params)
        return chance, x * (chance * (1 - chance))[:, None]


class Counterfactuals:
    """In one imputed copy. The exposure's values go by their positions among those that are compared."""

    def __init__(
        self, adjustment: Adjustment, mediators: list[Mediator], models: Models, number: int, time: float | None
    ) -> None:
        rows = adjustment.rows
        self._exposures, self._arms = rows.exposure_columns(rows.exposure.usual), rows.exposure.arm_of_value
        self._fits = [_MediatorFit(*pair, number) for pair in zip(mediators, models.mediators)]
        self._columns = _Columns(models.outcome.regression, number)
        self._outcome = _Means(adjustment, models, number) if time is None else _Risks(adjustment, models, number, time)
        self._shares = self._outcome.members / self._outcome.members.sum()
        self._curves: dict[int, tuple[Array, Array, Estimate]] = {}  # By the mediator's position.
        self._straight = self._outcome.params.copy()
        for place, mediator in enumerate(mediators):
            if spans := models.bends.get(mediator.name):
                own = np.r_[tuple(spans)]
                self._curves[place] = (
                    own,
                    *self._fits[place].of_curve(self._columns.observed[:, own], self._straight[own]),
                )
                self._straight[own] = 0.0

    def _no_gradients(self, width: int) -> list[Array]:
        """For each mediator's model, and then for each curve's."""
        return [np.zeros((len(self._fits[place].params), width)) for place in (*range(len(self._fits)), *self._curves)]

    def controlled(self, value: int, at: list[float]) -> Mean:
        setting = {fit.mediator.name: np.full(len(self._shares), own) for fit, own in zip(self._fits, at)}
        x = self._columns.at(self._exposures[value], setting)
        found = self._outcome.predict(x, self._arms[value], self._shares, np.zeros((1, 1)))
        return self._mean(found.rows, [found.total], self._no_gradients(1))

    def natural(self, value: int, of_mediators: int, biases: Array | None = None) -> Mean:
        """With a value for each of some `biases`: the part of the one mediator's slope that is due to a confounder."""
        exposure, other, n = self._exposures[value], self._exposures[of_mediators], len(self._shares)
        shifts, of_shifts = np.zeros((n, 1)), None
        if biases is not None:
            (here, of_here), (there, of_there) = map(self._fits[0].expected, (exposure, other))
            shifts, of_shifts = np.outer(here - there, biases), of_here - of_there
        binary = [fit for fit in self._fits if fit.mediator.levels]
        gradients = self._no_gradients(shifts.shape[1])
        means = np.zeros(shifts.shape)
        totals: list[Estimate] = []
        for levels in itertools.product((0.0, 1.0), repeat=len(binary)):
            checkpoint()
            setting = {fit.mediator.name: np.full(n, level) for fit, level in zip(binary, levels)}
            columns = [fit.columns.at(other, setting) for fit in self._fits]
            residuals = [level - expit(x @ fit.params) for fit, x, level in zip(binary, columns, levels)]
            chance = np.prod([np.ones(n), *(1 - np.abs(own) for own in residuals)], axis=0)
            for fit, x in list(zip(self._fits, columns))[len(binary) :]:
                x -= fit.columns.observed
                setting[fit.mediator.name] = fit.observed + x @ fit.params
            shares = self._shares * chance
            moved = self._columns.at(exposure, setting)
            for place, (own, slopes, _) in self._curves.items():
                moved[:, own] = self._columns.observed[:, own] + columns[place] @ slopes
            found = self._outcome.predict(moved, self._arms[value], shares, shifts)
            for place, gradient in zip(self._curves, gradients[len(self._fits) :]):
                gradient += columns[place].T @ (shares[:, None] * found.slopes)
            means, totals = means + chance[:, None] * found.rows, [*totals, found.total]
            for fit, x, gradient, residual in zip(
                self._fits, columns, gradients, itertools.chain(residuals, itertools.repeat(None))
            ):
                if residual is None:
                    slope = self._columns.slope(exposure, setting, fit.mediator, self._straight)
                    gradient += x.T @ ((shares * slope)[:, None] * found.slopes)
                else:
                    gradient += x.T @ ((shares * residual)[:, None] * found.rows)
            if of_shifts is not None:
                gradients[0] += of_shifts.T @ (shares[:, None] * found.slopes) * biases
        return self._mean(means, totals, gradients)

    def _mean(self, rows: Array, totals: list[Estimate], gradients: list[Array]) -> Mean:
        values = self._shares @ rows
        outcome = Estimate.side_by_side(totals).transformed(values, np.tile(np.eye(len(values)), (len(totals), 1)))
        mediators = [fit.coefficients.transformed(values, gradient) for fit, gradient in zip(self._fits, gradients)]
        for (place, (*_, curve)), gradient in zip(self._curves.items(), gradients[len(self._fits) :]):
            through = curve.transformed(values, gradient)
            mediators[place] = mediators[place].with_influence(through.influence).with_errors(through.other_errors)
        return Mean(outcome.with_influence(self._shares[:, None] * (rows - values)), mediators)
