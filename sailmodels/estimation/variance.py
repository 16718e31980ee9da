"""Which variance a refit gets, and the words for it. Nothing else chooses one."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.sampling import Sampling

from . import sandwich
from .likelihood import Refit

_OVERDISPERSED = 0.01  # A p-value.


@dataclass(frozen=True)
class VarianceRule:
    """For people, who may be weighted or clustered."""

    sampling: Sampling
    cluster: str | None  # As readers know it.

    # R's sandwich stands from these degrees of freedom up: by 30, its 95% interval covers about 94% (Imbens and Kolesár
    # 2016).
    fewest_robust_df = 30

    def adjusted(self, fit: Refit, is_conditional: bool, keeps_hc2: bool = False, of: Array | None = None) -> Estimate:
        """`is_conditional` says that the coefficients themselves are wanted, from a fit with no fitted weights."""
        family, sampling = fit.family, self.sampling
        # A binary outcome's variance follows from its mean. Cox's does not, where hazards are not proportional.
        is_known = family.has_known_variance and (family.has_independent_rows or sampling.has_sets)
        if is_known and sampling.is_simple and is_conditional:
            return sandwich.model_estimate(fit, of=of)
        if is_known and not sampling.has_units:
            return sandwich.averaged_with_model_variance(fit, keeps_hc2, of)
        return sandwich.corrected_estimate(fit, True, keeps_hc2, of)

    def textbook(self, fits: list[Refit], contrasts: Array) -> Estimates:
        """As R's lm, glm and coxph have them: the model's own variance, unless weights, clusters or the data forbid.

        R's sandwich is too small where few units inform the contrasts, so there it is corrected.
        """
        if self.sampling.is_simple and not fits[0].family.is_working_model and overdispersion(fits[0]) is None:
            return Estimates(self.sampling, list(map(sandwich.model_estimate, fits)))
        corrected = Estimates(self.sampling, [sandwich.corrected_estimate(fit, True) for fit in fits])
        if corrected.combined(contrasts).df.min() >= self.fewest_robust_df:
            return Estimates(self.sampling, list(map(self._robust, fits)))
        return corrected

    def without_likelihood(self, fit: Refit) -> Estimate:
        """The textbook's for an estimating equation, which has no variance of its own."""
        return self._robust(fit) if self.sampling.is_simple else sandwich.corrected_estimate(fit, True)

    def after_selection(self, fit: Refit) -> Estimate:
        """For a half of the rows, with columns that the other half chose. It errs on the wide side."""
        return sandwich.corrected_estimate(fit, False)

    def _robust(self, fit: Refit) -> Estimate:
        """With the small-sample factors of R's `vcovCL`, or of `svyglm` for weights; with none in `coxph`."""
        sampling, factor = fit.sampling, 1.0
        if fit.family.has_independent_rows and not sampling.is_simple:
            factor = sampling.n_independent / max(sampling.n_independent - 1, 1)
            if fit.family.is_least_squares and not sampling.is_weighted:
                factor *= (sampling.n_people - 1) / max(sampling.n_people - fit.n_columns, 1)
        return sandwich.robust_estimate(fit, factor, fit.family.has_free_dispersion)

    def score_dispersion(self, fit: Refit) -> float | None:
        """What a score test multiplies the model's own variance by; None where that variance is not to be trusted."""
        return 1.0 if fit.family.has_known_variance and self.sampling.is_simple else None

    def baseline_inflation(self, fit: Refit, arm: Array, weight_at_entry: Array) -> Array:
        """(1 − h)^-½ for each row's influence on a baseline that its arm has to itself, as in HC2 and CR2."""
        leverage = fit.leverage + self._shared_leverage(fit, arm, weight_at_entry)
        return np.asarray(1 / np.sqrt(1 - np.minimum(leverage, 0.5))[:, None])

    def _shared_leverage(self, fit: Refit, arm: Array, weight: Array) -> Array | float:
        """That of all who share a row's arm in its cluster."""
        if not self.sampling.is_clustered:
            return 0.0
        cell = np.unique(fit.sampling.unit * (arm.max() + 1) + arm, return_inverse=True)[1]
        return np.asarray(np.bincount(cell, weight)[cell] / np.bincount(arm, weight)[arm])

    @property
    def sandwich_name(self) -> str:
        is_named = self.cluster and self.sampling.is_clustered
        return f"a sandwich variance, clustered by {self.cluster}" if is_named else "a sandwich variance"

    def words(self, estimates: Estimates) -> str:
        """What some estimates have."""
        corrections = "a correction for leverage and Satterthwaite's degrees of freedom (Bell and McCaffrey 2002)"
        return {
            sandwich.MODEL: "the model's own variance",
            sandwich.SCALED: "the model's own variance, scaled up for overdispersion",
            sandwich.REML: "the model's own variance, with Satterthwaite's degrees of freedom",
            sandwich.ROBUST: self.sandwich_name,
            sandwich.CORRECTED: f"{self.sandwich_name}, with {corrections}",
            sandwich.AVERAGED: "the mean of the model's own variance and a sandwich that is corrected for leverage",
        }[estimates.variance]


class SurveyVariance(VarianceRule):
    fewest_robust_df = 8  # It has a t distribution already (Korn and Graubard 1999).

    def after_selection(self, fit: Refit) -> Estimate:
        return sandwich.allowing_separation(fit, self._robust(fit))

    def _robust(self, fit: Refit) -> Estimate:
        return sandwich.robust_estimate(fit, 1.0, has_t=True)

    def _shared_leverage(self, fit: Refit, arm: Array, weight: Array) -> float:
        return 0.0

    @property
    def sandwich_name(self) -> str:
        df = self.sampling.residual_df(0)
        return f"the variance of the survey's design, by Taylor linearisation on {df:.0f} degrees of freedom"


class TableVariance(VarianceRule):
    """Cells are too few for a sandwich, and each sums many people. So this is R's quasipoisson, and clear
    overdispersion counts however roughly it is known."""

    def adjusted(self, fit: Refit, is_conditional: bool, keeps_hc2: bool = False, of: Array | None = None) -> Estimate:
        return sandwich.model_estimate(fit, overdispersion(fit, fewest_df=1), of)

    def textbook(self, fits: list[Refit], contrasts: Array) -> Estimates:
        if not self.sampling.is_simple:
            return super().textbook(fits, contrasts)
        return Estimates(self.sampling, [sandwich.model_estimate(fit, overdispersion(fit)) for fit in fits])

    def score_dispersion(self, fit: Refit) -> float:
        return overdispersion(fit, fewest_df=1) or 1.0


def variance_of_people(sampling: Sampling, cluster: str | None = None) -> VarianceRule:
    return (SurveyVariance if sampling.survey else VarianceRule)(sampling, cluster)


def overdispersion(fit: Refit, fewest_df: float = 10) -> float | None:
    """The ratio of the counts' variance to the model's, where it is clearly above 1 and can be estimated."""
    if not fit.family.can_be_overdispersed:
        return None
    statistic, df = fit.pearson
    return statistic / df if df >= fewest_df and special.chdtrc(df, statistic) < _OVERDISPERSED else None
