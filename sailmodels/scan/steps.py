"""From the sums of each marker's orthogonal columns to its own effect and its contrasts.

The marker and its products are L·q, for the unit triangular L of their slopes. So their coefficients are L′⁻¹ times
the steps for q. Each contrast is then written as a score over an information, as if it were a column by itself.
"""

import numpy as np

from sailmodels._types import Array

from .null_model import NullModel
from .passes import Sums


def _symmetric(lower: Array) -> Array:
    return np.asarray(lower + np.tril(lower, -1).swapaxes(1, 2))


class Steps:
    """Arrays are (markers, K + 1): of the marker in a model without its products, and then of each of some
    `combinations` of the products' coefficients."""

    def __init__(self, model: NullModel, sums: Sums, combinations: Array) -> None:
        self.contrasts = model.contrasts(combinations)
        least, width = model.least_information, len(model.multipliers)
        self.is_alive = sums.information > least
        self._sizes = np.where(self.is_alive, sums.information, least / 100)
        self._scores = sums.score * self.is_alive
        both = self.is_alive[:, :, None] & self.is_alive[:, None]
        self._null, self._fitted = (_symmetric(own) * both for own in (sums.null_covariance, sums.fitted_covariance))
        self._slopes = np.nan_to_num(sums.slopes)
        self._mixing = np.linalg.inv(self._slopes + np.eye(width)).swapaxes(1, 2)
        mixing = self._mixing.copy()
        mixing[:, 0, 1:], mixing[:, 1:] = 0.0, combinations @ mixing[:, 1:]
        self.information = 1 / np.sum(mixing**2 / self._sizes[:, None], axis=2)
        weights = mixing / self._sizes[:, None] * self.information[..., None]
        self.is_new = self.is_alive[:, :1] & (self.information > least)
        self.score = np.einsum("mkj,mj->mk", weights, self._scores)
        self.null_variance, self.fitted_variance = (
            np.einsum("mki,mij,mkj->mk", weights, own, weights) for own in (self._null, self._fitted)
        )
        self.fitted_variance[:, 0] = sums.marginal_variance

    def chi_squared(self, first: int) -> tuple[Array, Array]:
        """The score test of the columns from `first` on, and its degrees of freedom."""
        null, is_alive = self._null[:, first:, first:], self.is_alive[:, first:]
        sds = np.sqrt(np.maximum(np.einsum("mkk->mk", null), 1e-100))
        correlations = np.nan_to_num(null / sds[:, :, None] / sds[:, None])
        correlations += np.eye(len(sds.T)) * (1e-12 + (np.einsum("mkk->mk", correlations) < 0.5))[:, None]
        signed = self._scores[:, first:] / sds
        return np.sum(signed * np.linalg.solve(correlations, signed[..., None])[..., 0], axis=1), is_alive.sum(axis=1)

    def coefficients(self, least_variances: Array) -> tuple[Array, Array]:
        """Of the model with the products, and their covariance. No score gets less than its `least_variances`,
        which are those of the plain coefficients."""
        weights, width = self._mixing / self._sizes[:, None], self._sizes.shape[1]
        lacking = np.maximum(least_variances - self.fitted_variance, 0) / self.information**2
        directions = np.tile(
            np.eye(width), (len(weights), 1, 1)
        )  # A product's leaves the marker's own effect as it is.
        directions[:, 0, 1:] = -self._slopes[:, 1:, 0]
        covariance = weights @ self._fitted @ weights.swapaxes(1, 2)
        covariance += (directions * np.where(self.is_new, lacking, 0.0)[:, None]) @ directions.swapaxes(1, 2)
        return np.einsum("mkj,mj->mk", weights, self._scores), covariance
