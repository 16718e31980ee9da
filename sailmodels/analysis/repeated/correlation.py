"""The prespecified model's covariance, and the Methods of every analysis with repeated outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.topic import Answers, DerivedTopic, Topic
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose, outcome_name
from sailmodels.errors import NotApplicable, in_words
from sailmodels.repeated.columns import prespecified
from sailmodels.repeated.structures import WORDS

from .cautions import may_have_visits
from .people import has_trajectories
from .study import PRESPECIFIED


@dataclass(frozen=True)
class Correlation:
    """Of the visits; or of the random effects and the residual. In GEE it is that of Pearson's residuals."""

    structure: str
    labels: list[Any]
    matrix: Array
    icc: float
    n_outcomes: int
    n_people: int
    is_weighted: bool  # For dropout.


def _correlation(adjustment: Adjustment) -> Correlation:
    study = adjustment.rows.study
    assert study is not None
    design, occasions, fits = study.design, study.occasions, study.textbook(PRESPECIFIED).fits
    labels, matrix = design.visits, np.mean([fit.covariance.matrix for fit in fits], axis=0)
    if not design.visits:
        (centre, sd), size = occasions.time_scale, occasions.basis.shape[1]
        labels, to_user = [*["intercept", "slope"][:size], "residual"], np.eye(size + 1, 2 * size)
        to_user[:size, :size] = np.array([[1, -centre / sd], [0, 1 / sd]])[:size, :size]
        matrix = to_user @ matrix @ to_user.T
    icc, is_weighted = float(np.mean([fit.covariance.icc for fit in fits])), bool(np.ptp(study.dropout_weights[0]))
    return Correlation(
        fits[0].covariance.name, labels, matrix, icc, len(occasions.person), occasions.n_people, is_weighted
    )


def _notes(answers: Answers) -> Iterator[str]:
    design, found = answers.design.as_declared, answers[CORRELATION]
    within = named(design, design.roles["id" if "id" in design.roles else "cluster"].label)
    method = "restricted maximum likelihood" if design.family.is_least_squares else _GEE
    is_like = found.structure == "slopes" and not design.family.is_least_squares
    fitted = f"by {method}, with {'the working covariance of ' * is_like}{WORDS[found.structure]} within {within}"
    if design.schedule is None:
        yield f"The models were fitted {fitted}. The intraclass correlation was {found.icc:.2f}."
        return
    column, adjusters = named(design, design.schedule), [in_prose(design, term.label) for term in prespecified(design)]
    models = (
        f"crude and prespecified estimates, the latter with {in_words(adjusters, 20)},"
        if adjusters
        else "crude estimate"
    )
    mean = f"its own mean at each of the {len(design.visits)} visits" if design.visits else f"its own line in {column}"
    yield (
        f"The {models} come{'' if adjusters else 's'} from all {found.n_outcomes:,} outcomes of {found.n_people:,} "
        f"people. Each value of the exposure had {mean}, and the {design.family.regression_name} of "
        f"{outcome_name(design)} was fitted {fitted}."
    )
    yield from _of_people(design, found)


def _of_people(design: Design, found: Correlation) -> Iterator[str]:
    if has_trajectories(design):
        yield (
            f"For the adjusted estimate, the modifiers and the subgroups, each person's outcomes were reduced to their "
            f"{'value' if design.visits else 'slope'} by one scoring step of such a model, in which the "
            "covariates' effects could change with time."
        )
    elif found.is_weighted:
        yield (
            "Each outcome was weighted by the inverse of its chance of being seen, from logistic regressions on the "
            "visit, the exposure, the covariates and the earlier outcomes (Robins et al. 1995). The adjusted and "
            "standardised estimates, the modifiers and the subgroups use the weighted outcomes of the visits that "
            "they are of."
        )


def dropout_assumption(design: Design) -> str:
    """Of dropout, for a report's reader."""
    if design.schedule is None:
        return ""
    if design.working_covariance == "independent" if design.family.is_least_squares else not design.visits:
        return "Whether an outcome is missing must not depend on any outcome, earlier or later."
    return (
        f"Whether {outcome_name(design)} is missing must depend only on what was observed before (missing at random)."
    )


def _check_has_a_covariance(plan: AnalysisPlan) -> None:
    if plan.exposure.design.as_declared.working_covariance is None:
        raise NotApplicable("This needs a working covariance. Give sail() visit=, time= or covariance='exchangeable'.")


def _independence_notes(answers: Answers) -> Iterator[str]:
    statistics = answers.fit.statistics
    if may_have_visits(answers.design) and statistics.n_people < statistics.nobs:
        yield f"A person's several outcomes were fitted by independence GEE, that is {_GEE} with no correlation."


_GEE = "generalised estimating equations (Liang and Zeger 1986)"
CORRELATION = Topic("correlation", "The covariance", Correlation, _correlation, _check_has_a_covariance, _notes)
INDEPENDENCE = DerivedTopic(
    "independence", "The working covariance", type(None), lambda _: None, None, _independence_notes
)
