"""Each row's own effect, from a sparse fit that may let it vary with the baseline score."""

from dataclasses import dataclass, replace

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.data.matrices import joined_values
from sailmodels.data.table import Values
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.fitted.assemble import coefficients_of
from sailmodels.fitted.estimand import Estimand
from sailmodels.formula.splines import ns
from sailmodels.tuning.cross_validation import LambdaChoice

from .additive import Additive
from .lines import as_line, derived_term
from .propensity import Propensity
from .selection import tuned_fit
from .study import Study

_SCORE = "(baseline)"


@dataclass(frozen=True)
class IndividualEffects:
    """`outcome` gives η at an exposure of 0 and its slopes, from the covariates, the propensity and `baseline`."""

    baseline: Additive
    outcome: Additive

    def variables(self, propensity: Propensity) -> list[str]:
        """The user's columns that it reads."""
        derived = {_SCORE, *(term.label for term in propensity.terms)}
        own = [
            *self.outcome.variables,
            *self.baseline.variables,
            *(propensity.score.variables * bool(propensity.degree)),
        ]
        return [name for name in dict.fromkeys(own) if name not in derived]

    def predict(
        self, design: Design, propensity: Propensity, values: Values, offset: Array, estimand: Estimand
    ) -> Array:
        """For the estimand's first pair."""
        values, names, family = joined_values(values), design.names, design.family
        if propensity.degree:
            values.update(propensity.ranks(propensity.score(values, names, len(offset))))
        values[_SCORE] = self.baseline(values, names, len(offset))[:, 0]
        curves = self.outcome(values, names, len(offset))
        exposures = [design.exposure.evaluate(estimand.exposure_at(value), names)[0] for value in estimand.pairs[0]]
        first, second = (curves[:, 0] + offset + curves[:, 1:] @ exposure for exposure in exposures)
        if estimand.scale == "link":
            return np.asarray(first - second)
        first, second = family.mean(first), family.mean(second)
        if estimand.scale == "ratio" and not (np.minimum(first, second) > 0).all():
            raise SailError("A ratio needs positive means, and one is not. Use scale='difference'.")
        return np.asarray(first / second if estimand.scale == "ratio" else first - second)


def fit_individual_effects(study: Study, tuning: LambdaChoice, runner: Runner) -> IndividualEffects:
    bench, plan = study.bench, study.plan
    design = replace(
        bench.design,
        adjusters=[*bench.design.adjusters, *plan.propensity.terms],
        terms=[*bench.design.terms, *plan.pairs],
    )
    rows = replace(bench.sample.rows, values=joined_values(bench.values))
    reference = design.exposure.evaluate(bench.usual.exposure_at(bench.usual.exposure_values[0]), design.names)[0]
    first = _best_fit(Sample(design, rows), tuning, runner)
    baseline = first.mixed(np.append(1.0, reference)[:, None])
    score = baseline(rows.values, design.names, len(rows))[:, 0]
    if len(np.unique(score.round(9))) < 20:
        return IndividualEffects(baseline, first)
    design = replace(design, terms=[*design.terms, derived_term(_SCORE, ns(score, df=5))])
    rows = replace(rows, values=joined_values(rows.values, {_SCORE: score}))
    return IndividualEffects(baseline, _best_fit(Sample(design, rows), tuning, runner))


def _best_fit(sample: Sample, tuning: LambdaChoice, runner: Runner) -> Additive:
    """With the user's terms as they are or as straight lines, whichever the folds prefer."""
    design = sample.design
    terms = [t if t.label == _SCORE or i in design.adjusted else as_line(t) for i, t in enumerate(design.terms)]
    samples = [sample]
    if any(line is not term for line, term in zip(terms, design.terms)):
        samples.append(Sample(replace(design, terms=terms), sample.rows))
    return min(
        runner.map(_scored_fit, (samples, tuning), range(len(samples)), "Individual effects"), key=lambda f: f[0]
    )[1]


def _scored_fit(shared: tuple[list[Sample], LambdaChoice], number: int) -> tuple[float, Additive]:
    run = tuned_fit(shared[0][number], shared[1])
    assert run.tuned.scores is not None
    return float(run.tuned.scores.mean.min()), Additive.of_fit(coefficients_of(run, run.solution()))
