"""Pools the refits of sample splitting: over imputed copies, and over splits."""

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.sampling.joint_tests import wald_pvalue
from sailmodels.sampling.pooling import Intervals

from .refit import RobustFit


def pooled_wald_test(copies: list[RobustFit], effect: int) -> float:
    """The p-value of an effect's block."""
    block = np.flatnonzero(copies[0].effects == effect)
    within = np.mean([refit.cov[np.ix_(block, block)] for refit in copies], axis=0)
    return wald_pvalue(np.array([refit.params[block] for refit in copies]), within, copies[0].df)


def over_splits(splits: list[Intervals], alpha: float) -> tuple[Array, Array, Array]:
    """The median estimate, and the medians of the splits' bounds at level 1 − alpha/2.

    A split without an estimate counts as an infinite interval.
    """
    value, se, df = (np.array(part) for part in zip(*splits))
    reach = special.stdtrit(df, 1 - alpha / 4) * se
    is_known = np.isfinite(value) & np.isfinite(reach)
    value, reach = np.where(is_known, value, 0.0), np.where(is_known, reach, np.inf)
    median = np.ma.median(np.ma.array(value, mask=~is_known), axis=0)
    return np.ma.filled(median, np.nan), np.median(value - reach, axis=0), np.median(value + reach, axis=0)
