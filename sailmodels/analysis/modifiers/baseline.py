"""The baseline score: each row's predicted outcome without exposure, for a risk-based analysis (Kent et al. 2020)."""

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.topic import Topic
from sailmodels.data.variables import Variable
from sailmodels.errors import NotApplicable
from sailmodels.estimation.regression import Regression
from sailmodels.families.links import Link
from sailmodels.fitted.standardization import link_for
from sailmodels.sampling.estimate import Estimate

BASELINE = "baseline"


def with_baseline(adjustment: Adjustment) -> tuple[Adjustment, Variable]:
    """With the score among the values."""
    score = adjustment.derived(_baseline_score)
    variable = Variable.describe(BASELINE, score, False, adjustment.rows.sampling.count)
    return adjustment.with_values({BASELINE: score}), variable


def _baseline_score(adjustment: Adjustment) -> Array:
    """Each row is scored by a fit that has not seen it, or noise would pass for modification (Abadie, Chingos and West
    2018). People with identical covariates get the mean of their scores."""
    rows = adjustment.rows
    blocks = [block for _, block in adjustment.covariate_blocks()]
    if not sum(map(len, blocks)):
        raise NotApplicable("There is no baseline score, since no covariate is adjusted for. Name a covariate in by=.")
    regression = Regression(rows, blocks)
    fit, first = regression.stacked(), regression.exposure_span.stop
    x = regression.x[:, first:]
    key = np.round(x**2 @ np.sqrt(np.arange(2, x.shape[1] + 2)), 9)  # It follows neither the rows' order nor a seed.
    n_folds = min(settings.BASELINE_FOLDS, rows.sampling.n_independent)
    score = np.zeros(len(rows))
    for held_out in rows.sampling.deal(n_folds, [key[rows.sampling.first_rows]], np.random.default_rng(0)):
        score += held_out * (x @ regression.stacked(fit.params, 1.0 - held_out, fit.bread).params[first:])
    # The folds share one intercept, since each fold's own falls as its held-out outcomes rise.
    reference = rows.exposure_columns(rows.exposure.usual)[0]
    score = _mean_of_alike(score, x, rows.observed.people) + np.append(1.0, reference) @ fit.params[:first]
    return rows.family.link.inverse(score + rows.outcome.offset * (not rows.family.has_rates))


def _mean_of_alike(score: Array, x: Array, people: Array) -> Array:
    fingerprint = np.round(np.einsum("ij,j->i", x, np.cos(np.arange(1, x.shape[1] + 1))), 11)
    pattern = np.unique(fingerprint, return_inverse=True)[1]
    return np.asarray((np.bincount(pattern, people * score) / np.bincount(pattern, people))[pattern])


def anchored(means: Estimate, link: Link, baselines: Array, scale: str) -> Estimate:
    """From means on the link scale, those whose reference is the baseline itself: g⁻¹(g(b) + effect)."""
    n_values = len(means.values) // len(baselines)
    against_reference = np.eye(n_values) - np.eye(n_values)[0]
    effects = means.combined(np.kron(against_reference, np.eye(len(baselines))))
    eta = effects.values + np.tile(link(baselines), n_values)
    link = link_for(scale, link)
    found = effects.through(link.inverse(eta), link.mean_slope(link.inverse(eta)))
    return found.logarithm() if scale == "ratio" else found


BASELINE_SCORE = Topic(BASELINE, "The baseline score", Variable, lambda adjustment: with_baseline(adjustment)[1])
