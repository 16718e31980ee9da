"""Weights that let those with an outcome stand for those without: one over the chance of having it, given the
covariates and the exposure (Robins, Rotnitzky and Zhao 1995)."""

from dataclasses import replace

import numpy as np

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.adjustment.choice import for_precision
from sailmodels.adjustment.propensity import ExposureModels
from sailmodels.adjustment.selection import Strengths
from sailmodels.data.rows import Rows
from sailmodels.design.sample import Sample
from sailmodels.estimation.likelihood import maximise
from sailmodels.estimation.rows import RefitRows
from sailmodels.families import exposure_family
from sailmodels.families.outcome import Outcome
from sailmodels.sampling.sampling import Sampling
from sailmodels.sampling.weight_cap import weight_cap

from .curves import Curves
from .structure import Pieces, design_columns
from .study import Codes, Study


class LossModel:
    """A logistic regression with as much of each line, bend, product and interaction as the data call for."""

    def __init__(self, study: Study, codes: Codes) -> None:
        n, self._study = len(study), study
        count = None if study.rows.outcome.count is None else study.count
        outcome = Outcome((np.arange(n) < len(study.rows)) * 1.0, study.weight, np.zeros(n), count=count)
        sampling = replace(Sampling.independent(n), count=count, is_weighted=study.rows.sampling.is_weighted)
        design = replace(study.design, family=exposure_family(has_levels=True))
        everyone = Rows(study.values(codes), outcome, sampling, np.arange(n), study.rows.index)
        rows = RefitRows(Sample(design, everyone))
        none = np.zeros(len(design.terms))
        chosen = for_precision(
            rows, ExposureModels(design.family, np.empty((n, 0))), lambda: Strengths(none, none), True, Runner()
        )
        effects = Pieces(study, rows).effects(chosen.terms, chosen.interactions)
        effects[0] = effects[0]._replace(ridge=rows.weak_ridge)  # An arm may have lost no one.
        self._curves = Curves(effects, design_columns(study, with_lost=False), codes)
        self._family, self._outcome, self._sampling = design.family, outcome, sampling

    def weights(self, codes: Codes) -> Array:
        x, ridge = self._curves.columns(codes, len(self._study)), np.append(0.0, self._curves.ridge[1:])
        start = np.append(self._family.null_intercept(self._outcome), np.zeros(len(ridge) - 1))
        eta = maximise(x, self._family, self._outcome, self._sampling, ridge, start).eta[: len(self._study.rows)]
        n, typical = self._study.rows.sampling.n_people, 1 + np.exp(-start[0])
        return np.asarray(np.minimum(1 + np.exp(-eta), typical * weight_cap(n)))
