"""Functions of a refit's mean predictions, with standard errors by the delta method."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.effects import Counterfactuals, exposure_columns
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.pooling import Intervals, rubin

from .splitting import SplitRefit

# From cell means, (exposure values, modifier values), to some quantities and their Jacobian in the flat cells.
Transform = Callable[[Array], tuple[Array, Array]]


def estimate(
    copies: list[Rows], frame: Coefficients, refit: SplitRefit, estimand: Estimand, transform: Transform
) -> Intervals:
    """One split's estimates. The means are over all rows, whose own sampling error is included.

    What the half cannot estimate, such as the effect in a stratum where no one is exposed, is NaN.
    """
    exposures = exposure_columns(frame, estimand)
    if not refit.copies:
        unknown = np.full_like(transform(np.ones((len(exposures), len(estimand.at))))[0], np.nan)
        return Intervals(unknown, unknown, unknown)
    values, variances, positions = [], [], refit.null_space.positions
    for rows, fit in zip(copies, refit.copies):
        model = Counterfactuals(
            fit.coefficients(frame), rows, estimand.modifier, [*map(frame.design.index.block_of, refit.effects)]
        )
        shape = (len(exposures), len(estimand.at))
        means, gradients = np.empty(shape), np.empty((*shape, len(positions)))
        influences = np.empty((*shape, rows.sampling.n_units))
        for column, point in enumerate(estimand.at):
            model.set_modifier(point)
            for row, exposure in enumerate(exposures.values()):
                average = model.average(exposure, estimand.scale)
                means[row, column], gradients[row, column] = average.value, average.gradient[positions]
                influences[row, column] = np.bincount(rows.sampling.owner, average.influence)
        value, jacobian = transform(means)
        gradient = jacobian @ gradients.reshape(means.size, -1)
        influence = rows.sampling.deviations((sparse.csr_array(jacobian) @ influences.reshape(means.size, -1)).T).T
        values.append(np.where(refit.null_space.is_inestimable(gradient), np.nan, value))
        gradient = gradient[:, np.isin(positions, fit.positions)]
        variances.append(np.abs(np.einsum("ij,ij->i", gradient @ fit.cov, gradient)) + (influence**2).sum(axis=1))
    return rubin(np.array(values), np.array(variances), refit.copies[0].df)


def differences(estimand: Estimand) -> Transform:
    """Each pair's first cell less its second, at each value of the modifier."""
    jacobian = np.kron(estimand.signs, np.eye(len(estimand.at)))
    return lambda means: (jacobian @ means.ravel(), jacobian)
