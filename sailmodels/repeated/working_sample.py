"""A sample whose outcome carries its working covariance, or its weights for dropout, for the solver and for refits."""

from dataclasses import replace

import numpy as np

from sailmodels._parallel import one_blas_thread
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, warn
from sailmodels.families.correlated import apart, correlated_family

from .columns import MeanModel, prespecified, strongest_lines
from .dropout import dropout_weights
from .marginal import fit_marginal
from .occasions import Occasions
from .structures import WORDS


def working_sample(sample: Sample) -> Sample:
    """Any other sample is left as it is."""
    if sample.origin is not None or sample.design.working_covariance is None:
        return sample
    return sample.derived(_working_sample)


def fallback_words(asked: str, used: str) -> str:
    return f"The data could not settle {WORDS[asked]}, so {WORDS[used]} was used in its place."


def _working_sample(sample: Sample) -> Sample:
    """The covariance is that around the strongest covariates' lines. Every fold and lambda shares it."""
    design, rows, asked = sample.design, sample.rows, str(sample.design.working_covariance)
    copies = rows.copies()
    first, occasions = copies[0], Occasions.of(design, copies[0])
    with one_blas_thread:
        if design.schedule and not design.family.is_least_squares:
            weights = np.concatenate([dropout_weights(design, own, occasions) for own in copies])
            sampling = replace(rows.sampling, is_weighted=True)
            rows = replace(rows, outcome=rows.outcome.weighted(weights), sampling=sampling)
            return Sample(design, rows, None, sample.tables, sample.complete_cases, sample)
        lines = strongest_lines(design, first.values, first.outcome.y, occasions.n_people)
        x = MeanModel.on(design, [*prespecified(design), *lines], first.values).columns(first.values)
        covariance = fit_marginal(occasions, asked, design.family, apart(first.outcome), x).covariance
    if covariance.name != asked:
        warn(fallback_words(asked, covariance.name), DataWarning)
    person = np.concatenate([occasions.person + number * occasions.n_people for number in range(len(copies))])
    outcome = replace(rows.outcome, person=person, loadings=np.tile(covariance.loadings, (len(copies), 1)))
    design = replace(design, family=correlated_family(design.family))
    return Sample(design, replace(rows, outcome=outcome), None, sample.tables, sample.complete_cases, sample)
