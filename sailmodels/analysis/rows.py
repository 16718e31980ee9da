"""The rows of an analysis, with its plan and the exposure that each row had."""

from functools import cached_property

import numpy as np

from sailmodels._types import Array
from sailmodels.adjustment.propensity import ExposureModels
from sailmodels.design.sample import Sample
from sailmodels.estimation.rows import RefitRows
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimates import Estimates

from .exposure.kinds import exposure_of
from .options import AnalysisOptions
from .plan import AnalysisPlan
from .repeated.moments import Moment, moment_of
from .repeated.study import RepeatedStudy, study_of


class AnalysedRows(RefitRows):
    def __init__(self, sample: Sample, options: AnalysisOptions | None = None, moment: Moment | None = None) -> None:
        """Among repeated outcomes, a `moment` takes the place of the options' visit."""
        super().__init__(sample)
        self._moment = moment
        self.exposure = exposure_of(sample)
        self.plan = AnalysisPlan.of(self.exposure, options or AnalysisOptions())
        self.observed = self.exposure.observe(sample)
        self.exposure_models = ExposureModels(self.exposure.model_family, self.observed.modelled)
        self.averaged_family = self.plan.assignment.averaged_family

    @property
    def study(self) -> RepeatedStudy | None:
        """All outcomes, where each person has several under a working covariance."""
        return study_of(self.sample)

    def textbook_means(self, estimator: str, estimand: Estimand, is_guarded: bool = False) -> Estimates:
        """Of that study, at the visit that is analysed."""
        study = self.study
        assert study is not None
        moment = self._moment
        if moment is None and study.design.schedule:
            moment = moment_of(study.design, study.occasions, self.plan.options.at_visit)
        return study.means(estimator, [moment], estimand, is_guarded)

    def words_for(self, estimates: Estimates) -> str:
        """The variance that they have."""
        is_of_all_rows = self.study is not None and estimates.sampling is self.study.sample.rows.sampling
        return (self.study.variance if self.study and is_of_all_rows else self.variance).words(estimates)

    @property
    def exposure_ridge(self) -> float:
        """Just enough to keep an arm without events finite, so that the others keep their own variances."""
        return 1e-7 * self.n_people * self.is_empty_arm.any()

    @cached_property
    def is_empty_arm(self) -> Array:
        """Whether each has no events, or nothing else."""
        sizes = map(self.family.effective_size, self.observed.sizes, np.bincount(self.observed.arm, self.events))
        return np.array(list(sizes)) == 0

    def by_arm(self, level: Array, amounts: Array) -> Array:
        """Totals, (arms, levels)."""
        shape = self.observed.arm.max() + 1, level.max() + 1
        return np.bincount(self.observed.arm * shape[1] + level, amounts, np.prod(shape)).reshape(shape)

    def estimable(self, level: Array) -> Array:
        """(arms, levels): whether a cell has rows, and for a ratio events, to estimate it from."""
        people, events = self.by_arm(level, self.observed.people), self.by_arm(level, self.events)
        is_known = (people > 0) & (np.vectorize(self.family.effective_size)(people, events) > 0)
        is_known &= self.plan.outcome.overlaps(self.outcome.y, self.observed.arm, level)
        return np.asarray(is_known & self.exposure.varies_within(self.observed, level))
