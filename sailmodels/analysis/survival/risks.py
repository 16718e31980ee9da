"""Standardised risks in one imputed copy.

With one cause the risk is 1 − Σᵢ sᵢ·exp(−Λᵢ(t)). With several it is Σᵢ sᵢ·Fᵢ(t), for the cumulative incidence F. A
row's influence has three parts: as a member of the target, on the coefficients, and on its baseline hazards (Ozenne et
al. 2020).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.data.rows import Rows
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ImputedCopy
from sailmodels.fitted.incidence import chance_per_hazard, slope_of_log_chance
from sailmodels.sampling.estimate import Estimate
from sailmodels.solver.columns import row_chunks

from .cohort import cohort_of
from .hazard_model import HazardModel


def risk_models(adjustment: Adjustment) -> list["RiskModel"]:
    rows = adjustment.rows
    regression = Regression(rows, [*adjustment.blocks(), *adjustment.interactions])
    return [RiskModel(adjustment, regression, *pair) for pair in zip(rows.copies, rows.sample.rows.copies())]


class RiskModel:
    def __init__(self, adjustment: Adjustment, regression: Regression, copy: ImputedCopy, given: Rows) -> None:
        rows, outcome, weights = adjustment.rows, copy.outcome, adjustment.inverse_weights
        arm, arms = rows.observed.arm[copy.positions], rows.exposure.arm_of_value
        self.cohort = cohort = cohort_of(rows.design, given, arm, rows.exposure_block.columns[copy.positions])
        at_entry = np.arange(len(rows))[copy.positions][cohort.at_entry]
        is_first = cohort.at_entry == np.arange(len(arm))
        stratum = np.zeros(len(outcome), int) if outcome.stratum is None else outcome.stratum * (arms.max() + 1)
        ridge = regression.ridge.copy()
        ridge[regression.exposure_span] = arms.any()  # The arms' baseline hazards take the exposure's place.
        factor = cohort.is_followed * (1.0 if weights is None else weights[at_entry])
        followed = replace(outcome, stratum=stratum + arm, weight=outcome.weight * factor)
        self._models, self._sampling = [], copy.sampling
        for of_cause in followed.by_cause(are_merged=False):
            fit = maximise(regression.x[at_entry], rows.family, of_cause, copy.sampling, ridge, 0 * ridge)
            inflation = rows.variance.baseline_inflation(fit, arm, followed.weight * is_first)
            self._models.append(HazardModel(fit, regression, inflation))
        self._settings = [
            (regression.columns_at(at, at_entry), stratum + number)
            for at, number in zip(rows.exposure_columns(rows.exposure.usual), arms)
        ]
        members = outcome.weight * adjustment.membership[copy.positions] * is_first
        shares = members * cohort.is_target
        self.share_of_target, self._shares = float(shares.sum() / members.sum()), shares / shares.sum()

    def curves(self, times: Array) -> tuple[Array, Array]:
        """The risks, (values, times), and the covariances of them and their integrals, (2, times, values, values)."""
        n_values, widths = len(self._settings), np.diff(times, append=times[-1])
        risks, covariances = np.empty((n_values, len(times))), np.empty((2, len(times), n_values, n_values))
        chunks = list(row_chunks(len(times), len(self._shares) * n_values, at_least=8))
        risks_of = self._risks if len(self._models) == 1 else self._incidences
        integral: Any = 0.0
        for chunk, *estimates in zip(chunks, *(risks_of(*setting, times, chunks) for setting in self._settings)):
            checkpoint()
            risks[:, chunk] = [estimate.values for estimate in estimates]
            roots = np.array([self._sampling.error_roots(estimate) for estimate in estimates])
            areas = roots * widths[chunk]
            after = integral + np.cumsum(areas, axis=2)
            for kind, errors in enumerate((roots, after - areas)):
                covariances[kind, chunk] = np.einsum("aut,but->tab", errors, errors)
            integral = after[:, :, -1:]
        return risks, covariances

    def _risks(self, x: Array, stratum: Array, times: Array, chunks: list[slice]) -> Iterator[Estimate]:
        (model,) = self._models
        for chunk in chunks:
            risks, _, risk = model.risk(model.at(x, stratum, times[chunk]), x, self._shares)
            yield risk.with_influence(self._shares[:, None] * (risks - risk.values))

    def _incidences(self, x: Array, stratum: Array, times: Array, chunks: list[slice]) -> Iterator[Estimate]:
        """A step at u in the hazard of cause c changes Fᵢ(t) by aᵢ(u) − Fᵢ(t), where a = 1{c = 1}·S + F. So each part
        of the influence is a running sum over u, less F(t) times a cumulative part."""
        shares, sums = self._shares[:, None], _RunningSums()
        for chunk in chunks:
            causes = [model.at(x, stratum, times[max(chunk.start - 1, 0) : chunk.stop]) for model in self._models]
            new = slice(int(chunk.start > 0), None)
            cumulative = [cause.cumulative for cause in causes]
            steps = [_steps(own, new) for own in cumulative]
            total = np.sum(steps, axis=0)
            chance = chance_per_hazard(total, sum(own[:, new][:, :1] for own in cumulative) - total[:, :1])
            incidence = sums.add("incidence", steps[0] * chance)
            risk, within_step = self._shares @ incidence, steps[0] * slope_of_log_chance(total)
            influence, errors = shares * (incidence - risk), []
            for number, (model, cause) in enumerate(zip(self._models, causes)):
                early, late = shares * (incidence + chance * ((number == 0) + within_step)), shares * incidence
                of_early, of_late = cause.by_baseline(early), cause.by_baseline(late)
                gradients = sums.add(
                    f"gradient {number}",
                    x.T @ (early * steps[number]) + np.einsum("gt,gtk->kt", of_early, _steps(cause.gradient, new)),
                )
                gradients = gradients - x.T @ (late * cumulative[number][:, new])
                gradients -= np.einsum("gt,gtk->kt", of_late, cause.gradient[:, new])
                own = cause.member[cause.informing]
                on_baseline = sums.add(f"baseline {number}", of_early[own] * _steps(cause.influence, new))
                through = model.coefficients.transformed(risk, gradients)
                influence += through.influence
                influence[cause.informing] += on_baseline - of_late[own] * cause.influence[:, new]
                errors.append(through.other_errors)
            yield Estimate(risk, influence, np.vstack(errors), None)


def _steps(cumulative: Array, new: slice) -> Array:
    return np.diff(cumulative, axis=1, prepend=0.0)[:, new]


class _RunningSums:
    """Cumulative sums over time, which carry on from one chunk of times to the next."""

    def __init__(self) -> None:
        self._last: dict[str, Array] = {}

    def add(self, name: str, steps: Array) -> Array:
        sums = self._last.get(name, 0.0) + np.cumsum(steps, axis=1)
        self._last[name] = sums[:, -1:]
        return sums
