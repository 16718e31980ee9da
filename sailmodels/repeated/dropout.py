"""Weights that let those who are seen at a visit stand for everyone (Robins, Rotnitzky and Zhao 1995).

Someone is seen if they have not left, and do not skip it. Each of those two chances comes from a logistic regression on
the visit, the exposure, the baseline covariates and the earlier outcomes, whose part may differ with the exposure.
"""

import numpy as np

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.design.design import Design
from sailmodels.design.orthonormal import orthonormal_columns
from sailmodels.families import exposure_family
from sailmodels.families.outcome import Outcome
from sailmodels.sampling.weight_cap import weight_cap

from .columns import prespecified, strongest_lines
from .marginal import fit_independent
from .occasions import Occasions

_RIDGE = 0.16  # A prior SD of 2.5 for each standardised coefficient (after Gelman et al. 2008).


def dropout_weights(design: Design, rows: Rows, occasions: Occasions) -> Array:
    """For each row. They are 1 for a numeric outcome, whose likelihood needs none, and without planned visits."""
    if design.family.is_least_squares or occasions.visit is None or occasions.is_seen.all():
        return np.ones(len(rows))
    is_seen, is_in = occasions.is_seen, occasions.is_still_in
    predictors, weight = _predictors(design, rows, occasions), rows.outcome.weight[occasions.first_rows]
    could_leave = np.column_stack([np.zeros(len(is_in), bool), is_in[:, :-1]])
    stays = np.cumprod(_chances(predictors, could_leave & (could_leave & ~is_in).any(axis=0), is_in, weight), axis=1)
    attends = _chances(predictors, is_in & (is_in & ~is_seen).any(axis=0), is_seen, weight)
    inverse = (1 / (stays * attends))[occasions.person, occasions.visit]
    typical = 1 / is_seen.mean(axis=0)[occasions.visit]
    return np.asarray(np.minimum(inverse, typical * weight_cap(occasions.n_people)))


def _predictors(design: Design, rows: Rows, occasions: Occasions) -> Array:
    """(people, visits, k): what was known before each visit."""
    y, first, (n, n_visits) = rows.outcome.y, occasions.first_rows, occasions.is_seen.shape
    scores = y if design.family.has_risks else np.log(y + y.mean() / 4) - rows.outcome.offset
    scores = occasions.by_visit(scores - scores.mean())
    last, mean = np.zeros((2, n, n_visits))
    for visit in range(1, n_visits):
        last[:, visit] = np.where(occasions.is_seen[:, visit - 1], scores[:, visit - 1], last[:, visit - 1])
        mean[:, visit] = scores[:, :visit].sum(axis=1) / np.maximum(occasions.is_seen[:, :visit].sum(axis=1), 1)
    terms = [*prespecified(design), *strongest_lines(design, rows.values, y, round((~occasions.is_seen[:, -1]).sum()))]
    exposure, *baseline = (term.evaluate(rows.values, design.names)[first] for term in (design.exposure, *terms))
    steady = np.repeat(np.hstack([exposure, *baseline])[:, None], n_visits, axis=1)
    visits = np.broadcast_to(np.eye(n_visits), (n, n_visits, n_visits))
    by_exposure = [last[..., None] * exposure[:, None], visits @ np.arange(n_visits)[:, None] * exposure[:, None]]
    return np.concatenate([visits, last[..., None], steady, *by_exposure, mean[..., None]], axis=2)


def _chances(predictors: Array, is_asked: Array, answer: Array, weight: Array) -> Array:
    """Of a yes, where it was asked; and 1 elsewhere."""
    chances, y = np.ones(is_asked.shape), answer[is_asked] * 1.0
    if y.all():
        return chances
    outcome = Outcome(y, np.broadcast_to(weight[:, None], is_asked.shape)[is_asked], np.zeros(len(y)))
    x = np.column_stack([np.ones(len(y)), orthonormal_columns(predictors[is_asked], outcome.shares)[0]])
    family = exposure_family(has_levels=True)
    chances[is_asked] = family.link.inverse(x @ fit_independent(family, outcome, x, np.full(x.shape[1], _RIDGE)))
    return chances
