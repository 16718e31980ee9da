"""The textbook's models of all rows: the mixed model for repeated measures, random slopes, or GEE."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.matrices import joined_values
from sailmodels.data.rows import Rows
from sailmodels.data.table import Column
from sailmodels.design.labels import named
from sailmodels.design.sample import Sample
from sailmodels.estimation import sandwich
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.variance import variance_of_people
from sailmodels.families import exposure_family
from sailmodels.families.correlated import apart
from sailmodels.families.outcome import Outcome
from sailmodels.fitted.estimand import Estimand
from sailmodels.repeated.columns import MeanModel, prespecified
from sailmodels.repeated.dropout import dropout_weights
from sailmodels.repeated.marginal import MarginalFit, fit_marginal
from sailmodels.repeated.occasions import Occasions
from sailmodels.sampling.estimate import Estimate, Residuals, covariance_roots
from sailmodels.sampling.estimates import Estimates

from .moments import Moment

CRUDE, PRESPECIFIED = "crude", "prespecified"
_ENOUGH_FOR_GEE = 50  # Units (Mancl and DeRouen 2001).


class Textbook(NamedTuple):
    model: MeanModel
    fits: list[MarginalFit]  # Of each imputed copy.


class RepeatedStudy:
    """It keeps the models that it has fitted."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.design, self.copies = sample, sample.design, sample.rows.copies()
        self.occasions = Occasions.of(self.design, self.copies[0])
        assert self.design.cluster is not None
        self.variance = variance_of_people(sample.rows.sampling, named(self.design, self.design.cluster.label))
        self._textbooks: dict[bool, Textbook] = {}
        self._coefficients: dict[tuple[bool, bool], Estimates] = {}

    @cached_property
    def dropout_weights(self) -> list[Array]:
        return [dropout_weights(self.design, rows, self.occasions) for rows in self.copies]

    def _is_adjusted(self, estimator: str) -> bool:
        return estimator != CRUDE and bool(prespecified(self.design))

    def textbook(self, estimator: str) -> Textbook:
        if (is_adjusted := self._is_adjusted(estimator)) not in self._textbooks:
            design, asked = self.design, str(self.design.working_covariance)
            model = MeanModel.on(design, prespecified(design) * is_adjusted, self.copies[0].values)
            fits = []
            for rows, weights in zip(self.copies, self.dropout_weights):
                x = model.columns(rows.values)
                fits.append(
                    fit_marginal(self.occasions, asked, design.family, apart(rows.outcome).weighted(weights), x)
                )
            self._textbooks[is_adjusted] = Textbook(model, fits)
        return self._textbooks[is_adjusted]

    def coefficients(self, estimator: str, is_guarded: bool = False) -> Estimates:
        """`is_guarded` asks for a variance that holds even if the covariance has the wrong structure."""
        if (key := (self._is_adjusted(estimator), is_guarded)) not in self._coefficients:
            fits = self.textbook(estimator).fits
            trusted = {"unstructured"} if is_guarded else {own.covariance.name for own in fits} - {"independent"}
            if self._has_likelihood and {own.covariance.name for own in fits} <= trusted:
                each = list(map(_by_likelihood, fits))
            else:
                each = [self._by_sandwich(fit, rows) for fit, rows in zip(fits, self.copies)]
            self._coefficients[key] = Estimates(self.sample.rows.sampling, each)
        return self._coefficients[key]

    @property
    def _has_likelihood(self) -> bool:
        sampling = self.copies[0].sampling
        is_plain = sampling.n_units == self.occasions.n_people and sampling.design_df is None
        return self.design.family.is_least_squares and is_plain and not sampling.is_weighted

    def _by_sandwich(self, fit: MarginalFit, rows: Rows) -> Estimate:
        """Of least squares on the whitened rows. GEE keeps its usual plain one, where enough people inform it."""
        n, k = fit.x.shape
        outcome, family = Outcome(fit.y, np.ones(n), np.zeros(n)), exposure_family(has_levels=False)
        refit = maximise(fit.x, family, outcome, rows.sampling, np.zeros(k), fit.params)
        is_plain_gee = not (self.design.family.is_least_squares or self.design.schedule or rows.sampling.is_weighted)
        if is_plain_gee and rows.sampling.n_units >= _ENOUGH_FOR_GEE:
            estimate = sandwich.robust_estimate(refit, 1.0, has_t=False)
        else:
            estimate = sandwich.corrected_estimate(refit, True)
        return replace(estimate, values=fit.params)

    def means(
        self, estimator: str, moments: Sequence[Moment | None], estimand: Estimand, is_guarded: bool = False
    ) -> Estimates:
        """On the link scale, at the people's mean covariates: for each moment, at each value of the exposure."""
        model, each = self.textbook(estimator).model, []
        empty = self.empty_visits(estimand)
        is_infinite = [bool(own and set(own.at) & set(empty[value])) for own in moments for value in empty]
        people = self.occasions.first_rows if self.design.schedule else np.arange(len(self.copies[0]))
        for rows, coefficients in zip(self.copies, self.coefficients(estimator, is_guarded).each):
            row = partial(_mean_columns, model, rows.take(people))
            combinations = [
                sum(weight * row(estimand.exposure_at(value) | when) for when, weight in self._settings(moment))
                for moment in moments
                for value in estimand.exposure_values
            ]
            means = coefficients.combined(np.array(combinations))
            each.append(replace(means, values=np.where(is_infinite, np.nan, means.values)))
        return Estimates(self.sample.rows.sampling, each)

    def empty_visits(self, estimand: Estimand) -> dict[Any, list[Any]]:
        """For each value of the exposure, the visits at which those who have it have no events, or nothing else."""
        design, rows, found = self.design, self.copies[0], {}
        has_arms = estimand.classes or all(variable.levels is not None for variable in estimand.exposures)
        if design.family.is_least_squares or not (design.visits and has_arms):
            return {value: [] for value in estimand.exposure_values}
        columns = design.exposure.evaluate(rows.values, design.names)
        for value in estimand.exposure_values:
            has = np.isclose(columns, design.exposure.evaluate(estimand.exposure_at(value), design.names)).all(axis=1)
            people, events = (amounts @ self.occasions.basis for amounts in (has * 1.0, has * rows.outcome.y))
            sizes = zip(design.visits, people, events)
            found[value] = [visit for visit, n, seen in sizes if n and design.family.effective_size(n, seen) == 0]
        return found

    def _settings(self, moment: Moment | None) -> list[tuple[dict[str, Column], float]]:
        return [({}, 1.0)] if moment is None else [(self.at(at), weight) for at, weight in zip(*moment[:2])]

    def at(self, when: Any) -> dict[str, Column]:
        """The schedule's column, with one value."""
        name, visits = str(self.design.schedule), self.design.visits
        column = self.copies[0].values[name]
        return {name: column[level_numbers(column, visits) == visits.index(when)][:1] if visits else np.array([when])}


def _mean_columns(model: MeanModel, rows: Rows, settings: Mapping[str, Column]) -> Array:
    fixed = {name: column[np.zeros(len(rows), int)] for name, column in settings.items()}
    return np.asarray(rows.outcome.shares @ model.columns(joined_values(rows.values, fixed)))


def _by_likelihood(fit: MarginalFit) -> Estimate:
    assert fit.covariance.reml is not None
    errors, residuals = covariance_roots(np.linalg.inv(fit.x.T @ fit.x)), Residuals(0, df_of=fit.covariance.reml.df)
    return Estimate(fit.params, np.zeros(fit.x.shape), errors, residuals, sandwich.REML)


def study_of(sample: Sample) -> RepeatedStudy | None:
    """Of a sample that was made to allow for repeated outcomes."""
    return None if sample.origin is None else sample.origin.derived(RepeatedStudy)
