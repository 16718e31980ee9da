"""The p-values of a scan: robust score tests, which give way to a saddlepoint where few events lie behind a score.

A sandwich needs many events among a marker's carriers. With few, it is smallest just where the score is most extreme.
There the variance is taken from the information, times the ratio that sandwich and information have at large.
"""

import numpy as np
from scipy import special

from sailmodels._types import Array

from .carriers import Carriers
from .null_model import NullModel
from .saddlepoint import normal_deviates

# The most that a score's squared skewness can be, which for a rare outcome is one over the events behind it. Below the
# first, a sandwich's tail at 1e-4 is within about a half of the truth. By the second the saddlepoint has taken over.
_SQUARED_SKEWNESS = (0.003, 0.008)
_CLEAR_MAIN_EFFECT = 3.3  # As a z.


def scan_pvalues(carriers: Carriers) -> Array:
    """(markers, K + 3): of the marker, of each product, of all products, and of all those together."""
    model, steps, is_known, frequency = carriers.model, carriers.steps, carriers.are_enough, carriers.frequency
    left = 1 - len(model.basis) / len(model.residual) * model.is_least_squares  # Of the residuals' variance.
    (of_products, products_df), (of_all, all_df) = steps.chi_squared(1), steps.chi_squared(0)
    squares = np.column_stack([steps.score**2 / steps.null_variance, of_products, of_all])
    robust = _robust(model, squares, np.column_stack([np.ones(is_known.shape), products_df, all_df]), left)

    residual = model.residual.astype(float)
    skewness = np.sum(residual**3) ** 2 / np.sum(residual**2) ** 3 / np.maximum(2 * frequency * (1 - frequency), 1e-12)
    share = np.interp(np.outer(skewness, carriers.kurtoses), _SQUARED_SKEWNESS, (0, 1))
    share = np.column_stack([share, *[(share * is_known).max(axis=1)] * 2])
    if share.any():
        tails = _tails(carriers, left, robust)
        robust = np.where(share < 1, robust ** (1 - share), 1.0) * tails**share
    has_product = is_known[:, 1:].any(axis=1)
    return np.where(np.column_stack([is_known, has_product, has_product]), robust, np.nan)


def _is_grouped(model: NullModel) -> bool:
    return model.sampling.is_clustered or bool(model.sampling.survey)


def _robust(model: NullModel, squares: Array, df: Array, left: float) -> Array:
    sampling = model.sampling
    if not _is_grouped(model):
        return np.asarray(special.chdtrc(df, squares * left))
    n_df = sampling.residual_df(0) + 1  # A sum over the root of its own squares is bounded, as in Student's t.
    explained = squares * left**2 / (sampling.n_units if sampling.survey else n_df)
    return np.asarray(special.betainc((n_df - df) / 2, df / 2, 1 - np.minimum(explained, 1)))


def _tails(carriers: Carriers, left: float, robust: Array) -> Array:
    model, steps, is_known = carriers.model, carriers.steps, carriers.are_enough
    residual, deviates = model.residual.astype(float), np.empty(is_known.shape)
    for k, by in enumerate(steps.contrasts):
        information, ratio = steps.information[:, k], carriers.variance_ratios[k] / left
        if _is_grouped(model) and is_known[:, k].any():
            ratio = max(ratio, np.mean((steps.null_variance[:, k] / information)[is_known[:, k]]))
        sizes = np.where(is_known[:, k], np.abs(steps.score[:, k]) / np.sqrt(ratio * information), np.nan)
        deviates[:, k] = normal_deviates(by * residual, carriers.frequency, sizes)
    tails = 2 * special.ndtr(-deviates)
    # A marker with an effect of its own has more events than the null model expects, which only the sandwich sees.
    products = np.where(deviates[:, :1] > _CLEAR_MAIN_EFFECT, np.maximum(tails, robust[:, :-2]), tails)[:, 1:]
    any_product = products[:, 0] if products.shape[1] == 1 else _together(products)
    return np.column_stack([tails[:, 0], products, any_product, _together(np.column_stack([tails[:, 0], any_product]))])


def _together(pvalues: Array) -> Array:
    """With few events the scores grow together, which Cauchy's rule allows for (Liu and Xie 2020)."""
    total = np.nansum(1 / np.tan(np.pi * np.clip(pvalues, 1e-300, 0.999)), axis=1)
    return np.asarray(np.arctan2(1, total / np.sum(~np.isnan(pvalues), axis=1)) / np.pi)
