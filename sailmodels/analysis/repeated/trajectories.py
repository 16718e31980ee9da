"""Each person's means at the visits, or their level and slope, as values whose mean is right whatever they missed.

With a working mean mᵢ, they are φᵢ = mᵢ + J̄⁻¹·Zᵢ′Vᵢ⁻¹(yᵢ − Zᵢ·mᵢ). Z is the person's basis, V their covariance, and J̄
the mean of Zᵢ′Vᵢ⁻¹Zᵢ in their group of the exposure. That is one scoring step of the likelihood, so least squares on φ
is the mixed model's estimate to first order, and its sandwich is that model's (Tsiatis 2006, chapter 4). Where no visit
is missed, φ is the outcomes themselves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.data.matrices import joined_values, values_of_rows
from sailmodels.data.rows import Rows
from sailmodels.families.family import weighted_squares
from sailmodels.repeated.covariance import Covariance, by_reml, of_residuals
from sailmodels.repeated.marginal import MarginalFit, linearised
from sailmodels.repeated.occasions import Occasions

from .moments import Moment
from .study import PRESPECIFIED, RepeatedStudy

_STEP_PRECISION = 16.0  # A standardised coefficient changes between visits by about a quarter of the outcome's SD.
_ROUNDS, _MORE_WITH_A_LINK = 2, 3


class Covariates(NamedTuple):
    """Of the working mean, with a row for each person in each copy. The intercept and the exposure have no prior."""

    columns: Array
    ridge: Array
    group: Array


class Trajectories(NamedTuple):
    values: Array  # φ
    curve: Callable[[Array], Array]  # What `adjust` adds to straight lines, at some times.
    structures: set[str]

    def at(self, study: RepeatedStudy, moment: Moment) -> Array:
        shared = 0.0 if study.design.visits else moment.weights @ self.curve(np.array(moment.at))
        return np.asarray(self.values @ moment.in_basis(study.design, study.occasions) + shared)


def trajectories(study: RepeatedStudy, covariates: Covariates) -> Trajectories:
    curve, parts = _shared_curve(study), np.arange(len(covariates.group)).reshape(len(study.copies), -1)
    found = [
        _of_one_copy(
            study, rows, start, curve, Covariates(covariates.columns[own], covariates.ridge, covariates.group[own])
        )
        for rows, start, own in zip(study.copies, study.textbook(PRESPECIFIED).fits, parts)
    ]
    return Trajectories(np.vstack([values for values, _ in found]), curve, {name for _, name in found})


def _shared_curve(study: RepeatedStudy) -> Callable[[Array], Array]:
    design, name, first = study.design, str(study.design.schedule), study.copies[0]
    if design.visits or not any(list(term.variables) == [name] for term in design.adjusters):
        return np.zeros_like
    model, fits = study.textbook(PRESPECIFIED)

    def of_one_person(times: Array) -> Array:
        values = joined_values(values_of_rows(first.values, np.zeros(len(times), int)), {name: times})
        return np.asarray(model.columns(values) @ fits[0].params)

    seen = np.asarray(first.values[name], float)
    line = np.polynomial.Polynomial.fit(seen, of_one_person(seen), 1)
    return lambda times: of_one_person(times) - line(times)


def _of_one_copy(
    study: RepeatedStudy, rows: Rows, start: MarginalFit, curve: Callable[[Array], Array], covariates: Covariates
) -> tuple[Array, str]:
    """The mean and the covariance take turns, from the prespecified model's."""
    occasions, family, model = study.occasions, study.design.family, study.textbook(PRESPECIFIED).model
    basis, person, weight = occasions.basis, occasions.person, rows.outcome.take(occasions.first_rows).shares
    known = 0.0 if study.design.visits else curve(np.asarray(rows.values[str(study.design.schedule)], float))
    eta, covariance = model.columns(rows.values) @ start.params, start.covariance
    for number in range(1 + _ROUNDS + _MORE_WITH_A_LINK * family.link.gives_ratios):
        sds, errors = linearised(family, rows.outcome, eta)
        if number:
            covariance = _estimated_again(covariance, errors, family.is_least_squares)
        both = covariance.whitened(np.column_stack([basis * sds[:, None], sds * (eta - known) + errors]))
        crossed = occasions.crossed(both[:, :-1], both)
        means = _working_means(crossed, covariates, weight * len(weight), occasions)
        eta = np.sum(basis * means[person], axis=1) + known
    scores = crossed[..., -1] - np.einsum("ijk,ik->ij", crossed[..., :-1], means)
    for group in np.unique(covariates.group):
        is_in = covariates.group == group
        typical = np.average(crossed[is_in, :, :-1], axis=0, weights=weight[is_in])
        means[is_in] += scores[is_in] @ np.linalg.pinv(typical, hermitian=True)
    return means, covariance.name


def _estimated_again(last: Covariance, errors: Array, has_likelihood: bool) -> Covariance:
    if has_likelihood:
        return by_reml(last.occasions, last.name, last.occasions.basis, errors, last)
    return of_residuals(last.occasions, last.name, errors, last)


def _working_means(crossed: Array, covariates: Covariates, weight: Array, occasions: Occasions) -> Array:
    """Generalised least squares with a coefficient for each column at each visit, from each person's Z′V⁻¹(Z, y)."""
    x, size, width = covariates.columns, crossed.shape[1], len(covariates.ridge)
    information = np.zeros((size, width, size, width))
    if has_visits := occasions.visit is not None:  # People who missed the same visits share their Z′V⁻¹Z.
        for own in occasions.people_by_pattern:
            information += crossed[own[0], :, None, :-1, None] * weighted_squares(x[own], weight[own])[:, None]
    else:
        for j, k in zip(*np.triu_indices(size)):
            information[j, :, k] = information[k, :, j] = x.T @ (x * (weight * crossed[:, j, k])[:, None])
    precisions = 1 / np.diag(np.linalg.inv(crossed[..., :-1].mean(axis=0)))
    steps = np.diff(np.eye(size), axis=0) * has_visits
    prior = np.kron(np.diag(precisions), np.diag(covariates.ridge + 1e-9))
    prior += np.kron(steps.T @ (steps * precisions[1:, None]), np.diag(_STEP_PRECISION * (covariates.ridge > 0)))
    pulled = (crossed[..., -1] * weight[:, None]).T @ x
    return np.asarray(x @ np.linalg.solve(information.reshape(prior.shape) + prior, pulled.ravel()).reshape(size, -1).T)
