"""What the estimates share that give each arm a baseline of its own: survival curves, and the chances of ordered
levels."""

import numpy as np

from sailmodels._types import Array
from sailmodels.analysis.adjustment.adjustment import Adjustment
from sailmodels.analysis.regression import Regression
from sailmodels.inference.likelihood import Refit


def arm_df(adjustment: Adjustment) -> float:
    """The arms differ by about as many units as inform the exposure's weighted coefficient."""
    rows = adjustment.rows
    weighted = Regression(rows, adjustment.blocks(), adjustment.inverse_weights, is_averaged=True)
    contrasts = weighted.exposure_contrasts(rows.exposure.usual)
    estimates = [estimate.combined(contrasts) for estimate in weighted.estimates(adjustment.start)]
    return float(rows.sampling.pooled_df(estimates).min())


def inflation(fit: Refit, arm: Array, weight_at_entry: Array) -> Array:
    """(1 − h)^-½ for each row, as in HC2 and CR2.

    h is its own leverage; and in a cluster, that of all who share its arm there on the arm's baseline.
    """
    leverage = fit.leverage
    if fit.sampling.is_clustered and not fit.sampling.survey:
        cell = np.unique(fit.sampling.unit * (arm.max() + 1) + arm, return_inverse=True)[1]
        leverage = leverage + np.bincount(cell, weight_at_entry)[cell] / np.bincount(arm, weight_at_entry)[arm]
    return np.asarray(1 / np.sqrt(1 - np.minimum(leverage, 0.5))[:, None])
