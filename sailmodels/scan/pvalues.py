"""The p-values of a scan: robust score tests, which give way to a saddlepoint where few events lie behind a score.

A sandwich needs many events among a marker's carriers. With few, it is smallest just where the score is most extreme.
There the variance is taken from the information, times the ratio that sandwich and information have at large.
"""

import numpy as np
from scipy import special

from sailmodels._types import Array

from .null_model import NullModel
from .passes import INFORMATION, NULL_COVARIANCE, NULL_VARIANCE, SCORE
from .saddlepoint import normal_deviates

# The most that a score's squared skewness can be, which for a rare outcome is one over the events behind it. Below the
# first, a sandwich's tail at 1e-4 is within about a half of the truth. By the second the saddlepoint has taken over.
_SQUARED_SKEWNESS = (0.003, 0.008)
_CLEAR_MAIN_EFFECT = 3.3  # As a z.


def scan_pvalues(model: NullModel, found: Array, frequency: Array) -> Array:
    """(markers, 3): marginal, interaction and joint. `frequency` is that of the rarer allele."""
    sampling, score, variance = model.sampling, found[:, SCORE], found[:, NULL_VARIANCE]
    n_units, is_grouped = sampling.n_units, sampling.is_clustered or bool(sampling.survey)
    left = 1 - len(model.basis) / len(model.residual) * model.is_least_squares  # Of the residuals' variance.
    signed, correlation = score / np.sqrt(variance / left), found[:, NULL_COVARIANCE] / np.sqrt(variance.prod(axis=1))
    joint = (np.sum(signed**2, axis=1) - 2 * correlation * signed.prod(axis=1)) / (1 - correlation**2)
    squares, df = np.column_stack([signed**2, joint]), np.array([1, 1, 2])
    robust = special.chdtrc(df, squares)
    if is_grouped:  # A sum over the root of its own squares is bounded, as in Student's t.
        n_df = sampling.residual_df(0) + 1
        robust = special.betainc(
            (n_df - df) / 2,
            df / 2,
            1 - np.minimum(squares * left / n_df * (n_df / n_units if sampling.survey else 1), 1),
        )
    residual, exposure, curvature = (own.astype(float) for own in (model.residual, model.exposure, model.curvature))
    exposure -= np.average(exposure, weights=curvature)
    skewness = np.sum(residual**3) ** 2 / np.sum(residual**2) ** 3 / np.maximum(2 * frequency * (1 - frequency), 1e-12)
    kurtosis = np.average(exposure**4, weights=curvature) / np.average(exposure**2, weights=curvature) ** 2
    share = np.interp(np.outer(skewness, [1, kurtosis, kurtosis]), _SQUARED_SKEWNESS, (0, 1))
    if not share.any():
        return np.asarray(robust)

    deviates = np.empty(score.shape)
    for k, by in enumerate((np.ones(len(residual)), exposure)):
        information, ratio = found[:, INFORMATION][:, k], np.sum((by * residual) ** 2) / (curvature @ by**2) / left
        if is_grouped and not np.isnan(information).all():
            ratio = max(ratio, np.nanmean(variance[:, k] / information))
        deviates[:, k] = normal_deviates(by * residual, frequency, np.abs(score[:, k]) / np.sqrt(ratio * information))
    tails = 2 * special.ndtr(-deviates)
    # A marker with an effect of its own has more events than the null model expects, which only the sandwich sees.
    tails[:, 1] = np.where(deviates[:, 0] > _CLEAR_MAIN_EFFECT, np.maximum(tails[:, 1], robust[:, 1]), tails[:, 1])
    # With few events the two scores grow together, which Cauchy's rule allows for (Liu and Xie 2020).
    together = np.arctan2(1, np.mean(1 / np.tan(np.pi * np.clip(tails, 1e-300, 0.999)), axis=1)) / np.pi
    tails = np.column_stack([tails, together])
    return np.asarray(np.where(share < 1, robust ** (1 - share), 1.0) * tails**share)
