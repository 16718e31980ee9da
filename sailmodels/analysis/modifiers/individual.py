"""Each row's own effect, from a sparse fit that may let it vary with the baseline score."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.adjustment.additive import Additive
from sailmodels.adjustment.propensity import Propensity
from sailmodels.adjustment.selection import tuned_fit
from sailmodels.adjustment.terms import derived_term
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic
from sailmodels.data.matrices import joined_values
from sailmodels.data.rows import Rows
from sailmodels.data.table import Values
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.fitted.assemble import coefficients_of
from sailmodels.fitted.effects import compared
from sailmodels.fitted.estimand import Estimand
from sailmodels.fitted.incidence import BaselineHazard, predicted_risks
from sailmodels.fitted.standardization import link_for
from sailmodels.formula.splines import bs
from sailmodels.formula.terms import NO_EXPOSURE, Term
from sailmodels.sampling.sampling import Resample
from sailmodels.tuning.cross_validation import LambdaChoice

_SCORE = "(baseline)"


@dataclass(frozen=True)
class IndividualEffects:
    """`outcome` gives η at an exposure of 0 and its slopes, from the covariates, the propensity and `baseline`."""

    baseline: Additive
    outcome: Additive
    hazards: pd.DataFrame | None = None  # For a survival outcome: stratum, time, hazard
    competing: "IndividualEffects | None" = None  # The same model of all competing events together.

    def variables(self, propensity: Propensity) -> list[str]:
        """The user's columns that it reads."""
        derived = {_SCORE, *(term.label for term in propensity.terms)}
        names = [*self.outcome.variables, *self.baseline.variables]
        if propensity.degree:
            names += propensity.score.variables
        names += self.competing.variables(propensity) if self.competing else []
        return [name for name in dict.fromkeys(names) if name not in derived]

    def linear(self, design: Design, propensity: Propensity, values: Values, n_rows: int) -> Array:
        """η at an exposure of 0, and its slopes."""
        values, names = joined_values(values), design.names
        if propensity.degree:
            values.update(propensity.ranks(propensity.score(values, names, n_rows)))
        values[_SCORE] = self.baseline(values, names, n_rows)[:, 0]
        return self.outcome(values, names, n_rows)

    def predict(
        self,
        design: Design,
        propensity: Propensity,
        values: Values,
        offset: Array,
        estimand: Estimand,
        time: float | None = None,
        stratum: Array | None = None,
    ) -> Array:
        """For the estimand's first pair. With a `time`, the means are risks; a `stratum` of −1 has none."""
        models = [self, self.competing] if self.competing and time is not None else [self]
        curves = [model.linear(design, propensity, values, len(offset)) for model in models]
        stratum, means = np.zeros(len(offset), int) if stratum is None else stratum, []
        for value in estimand.pairs[0]:
            exposure = np.append(1.0, design.exposure.evaluate(estimand.exposure_at(value), design.names)[0])
            etas = [own @ exposure + offset for own in curves]
            if estimand.scale == "link" or time is None:
                means.append(link_for(estimand.scale, design.family.link).inverse(etas[0]))
            else:
                causes = [(eta, model.baseline_hazard) for eta, model in zip(etas, models)]
                means.append(predicted_risks(causes, stratum, np.array([time]))[:, 0])
        return compared(means[0], means[1], estimand.scale)

    @property
    def baseline_hazard(self) -> BaselineHazard:
        if self.hazards is None:
            raise SailError(
                "This file was saved without baseline hazards. Open it with load(path, data=...), and analyze() again."
            )
        return BaselineHazard(*(self.hazards[name].to_numpy() for name in ("time", "stratum", "hazard")))


class _Scored(NamedTuple):
    deviance: float  # Held out.
    fit: Additive


def fit_individual_effects(adjustment: Adjustment, training: Resample | None = None) -> IndividualEffects:
    """As in Hahn, Murray and Carvalho (2020), the propensity is a covariate, so that shrinking cannot confound.

    With `training`, it sees only those rows, and none of the products that all outcomes chose.
    """
    rows, procedure = adjustment.rows, adjustment.fit.repeatable(on_other_rows=training is not None)
    values, tuning = replace(rows.sample.rows, values=joined_values(rows.values)), procedure.tuning
    if training is not None:
        values = values.resampled(training)
        tuning = procedure.for_resample(tuning.seed, values.sampling.n_independent).tuning
    best_fit = partial(_best_fit, tuning=tuning, runner=adjustment.runner if training is None else Runner())
    model = _fit_model(adjustment, values, best_fit, training is None)
    for others in values.by_cause()[1:]:
        model = replace(model, competing=_fit_model(adjustment, others, best_fit, False))
    return model


def _fit_model(
    adjustment: Adjustment, values: Rows, best_fit: Callable[[Sample], _Scored], tries_products: bool
) -> IndividualEffects:
    rows, is_confounded = adjustment.rows, adjustment.set.is_exposure_predicted
    scores = adjustment.propensity.terms if is_confounded else []
    design = replace(rows.design, adjusters=[*rows.design.adjusters, *scores])
    usual = rows.exposure.usual
    reference = design.exposure.evaluate(usual.exposure_at(usual.exposure_values[0]), design.names)[0]
    # Products of covariates and a curve in one index can stand for the same thing, so the folds choose between them.
    found = [_with_baseline(Sample(design, values), reference, best_fit, rows.design.adjusters)]
    if adjustment.set.products and tries_products:
        design = replace(design, terms=[*design.terms, *adjustment.set.products])
        found.append(_with_baseline(Sample(design, values), reference, best_fit, None))
    baseline, outcome = min(found, key=lambda pair: pair[1].deviance)
    model = IndividualEffects(baseline, outcome.fit)
    if not design.family.has_time:
        return model
    curves = model.linear(design, adjustment.propensity, values.values, len(values))
    eta = curves[:, 0] + np.sum(curves[:, 1:] * design.exposure.evaluate(values.values, design.names), axis=1)
    hazards = BaselineHazard.for_risks(design.family, values.outcome, eta)
    return replace(model, hazards=pd.DataFrame(dict(zip(("time", "stratum", "hazard"), hazards))))


def _with_baseline(
    sample: Sample, reference: Array, best_fit: Callable[[Sample], _Scored], index_adjusters: list[Term] | None
) -> tuple[Additive, _Scored]:
    """The baseline score, and the fit that has a spline of it. With `index_adjusters`, the score may be refined."""
    design, first = sample.design, best_fit(sample)
    baseline = first.fit.mixed(np.append(1.0, reference)[:, None])
    if (scored := _with_score(sample, baseline, design.terms)) is None:
        return baseline, first
    second = best_fit(scored)
    is_worth_refining = design.family.is_least_squares and second.deviance < settings.CLEAR_GAIN * first.deviance
    if is_worth_refining and index_adjusters is not None:
        index = _single_index(sample, baseline, index_adjusters, best_fit)
        scored = _with_score(sample, index, design.terms)
        if scored is not None and (third := best_fit(scored)).deviance < second.deviance:
            return index, third
    return baseline, second


def _with_score(sample: Sample, baseline: Additive, terms: list[Term]) -> Sample | None:
    """With `terms` and a spline of the baseline score, unless that has too few values for one."""
    design, rows = sample.design, sample.rows
    score = baseline(rows.values, design.names, len(rows))[:, 0]
    if len(np.unique(score.round(9))) < settings.FEWEST_SCORE_VALUES:
        return None
    return Sample(
        replace(design, terms=[*terms, derived_term(_SCORE, bs(score, df=6))]),
        replace(rows, values=joined_values(rows.values, {_SCORE: score})),
    )


def _single_index(
    sample: Sample, index: Additive, adjusters: list[Term], best_fit: Callable[[Sample], _Scored]
) -> Additive:
    """The score s of y = g(s, exposure), by Gauss-Newton steps (Friedman and Stuetzle 1981).

    Each step regresses s + (y − g)/g′ on the terms, with weights g′². An additive fit gives a poor s where g bends
    much.
    """
    design, rows, outcome = sample.design, sample.rows, sample.rows.outcome
    exposure = np.column_stack([np.ones(len(rows)), design.exposure.evaluate(rows.values, design.names)])
    of_index = replace(design, exposure=NO_EXPOSURE, adjusters=adjusters)
    best, least = index, np.inf
    for _ in range(settings.MOST_INDEX_STEPS):
        alone = _with_score(sample, index, [])
        if alone is None or (link := best_fit(alone)).deviance > settings.STEP_GAIN * least:
            break
        best, least, score = index, link.deviance, alone.rows.values[_SCORE]
        nudge = 1e-4 * score.std()
        fitted, nudged = (
            (link.fit(joined_values(rows.values, {_SCORE: at}), design.names, len(rows)) * exposure).sum(axis=1)
            for at in (score, score + nudge)
        )
        slope = (nudged - fitted) / nudge
        if not (size := np.sqrt(np.mean(slope**2))):
            break
        slope = np.copysign(np.maximum(np.abs(slope), 1e-3 * size), slope)
        working = replace(
            outcome,
            y=score + (outcome.y - outcome.offset - fitted) / slope,
            weight=outcome.weight * (slope / size) ** 2,
            offset=np.zeros(len(rows)),
        )
        index = best_fit(Sample(of_index, replace(rows, outcome=working))).fit
    return best


def _best_fit(sample: Sample, tuning: LambdaChoice, runner: Runner) -> _Scored:
    """With the user's terms as they are or as straight lines, whichever the folds prefer."""
    design = sample.design
    terms = [t if t.label == _SCORE or i in design.adjusted else t.line for i, t in enumerate(design.terms)]
    samples = [sample]
    if any(line is not term for line, term in zip(terms, design.terms)):
        samples.append(Sample(replace(design, terms=terms), sample.rows))
    fits = runner.map(_scored_fit, (samples, tuning), range(len(samples)), "Individual effects")
    return min(fits, key=lambda fit: fit.deviance)


def _scored_fit(shared: tuple[list[Sample], LambdaChoice], number: int) -> _Scored:
    run = tuned_fit(shared[0][number], shared[1])
    assert run.tuned.scores is not None
    return _Scored(float(run.tuned.scores.mean.min()), Additive.of_fit(coefficients_of(run, run.solution())))


INDIVIDUAL = Topic("individual", "The model of individual effects", IndividualEffects, fit_individual_effects)
