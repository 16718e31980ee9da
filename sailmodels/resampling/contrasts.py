"""Functions of the refits' mean predictions, in one split and over all of them."""

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.errors import SailError
from sailmodels.estimation.cells import Transform
from sailmodels.estimation.standardized import Averages, Predictor
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.effects import NEEDS_POSITIVE_MEANS, columns_with, exposure_columns
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.estimate import Estimate, Residuals
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.pooling import Intervals
from sailmodels.solver.blocks import EXPOSURE

from .refit import RobustFit
from .splitting import SplitRefit


def estimate(
    rows: Rows, copies: list[Rows], frame: Coefficients, refit: SplitRefit, estimand: Estimand, transform: Transform
) -> Intervals:
    """One split's estimates. The means are over all rows, whose own sampling error is included.

    What the half cannot estimate, such as the effect in a stratum where no one is exposed, is NaN.
    """
    shape = (len(estimand.exposure_values), len(estimand.at))
    if not refit.fits:
        unknown = np.full_like(transform(np.ones(shape))[0], np.nan)
        return Intervals(unknown, unknown, unknown)

    def transformed(own: Rows, fit: RobustFit) -> Estimate:
        means = _means(own, frame, fit, refit.null_space.positions, estimand)
        values, jacobian = transform(means.values.reshape(shape))
        assert means.residuals is not None and means.residuals.gradient is not None
        is_unknown = refit.null_space.is_inestimable(jacobian @ means.residuals.gradient.T)
        return means.transformed(np.where(is_unknown, np.nan, values), jacobian.T)

    return Estimates(rows.sampling, list(map(transformed, copies, refit.fits))).intervals(refit.fits[0].df)


def _means(rows: Rows, frame: Coefficients, fit: RobustFit, positions: Array, estimand: Estimand) -> Estimate:
    """With their gradient in the coefficients at some positions, of which the fit may lack those that are aliased."""
    design, index, modifier = frame.design, frame.design.index, estimand.modifier
    placed = (fit.positions[:, None] == positions).astype(float)
    coefficients = Estimate(
        fit.params @ placed, np.zeros((len(rows), len(positions))), fit.errors @ placed, Residuals(0)
    )
    level, column = index.locate(positions)
    is_exposure = index.block_of_column[column] == EXPOSURE  # Its main effect is its product with the intercept.
    level = np.where(is_exposure, 1 + column - index.starts[EXPOSURE], level)
    column = np.where(is_exposure, 0, column)
    blocks = np.unique(index.block_of_column[column]).tolist()
    entries = np.array([np.searchsorted(np.flatnonzero(np.isin(index.block_of_column, blocks)), column), level])
    columns = [frame.centred(block, rows.values, len(rows)) for block in blocks]
    widths = np.array([own.shape[1] for own in columns])
    predictor = Predictor(design.family.link, columns, widths, entries, coefficients, rows.outcome.offset)
    exposures = np.array(list(exposure_columns(frame, estimand).values()))
    averages = Averages(predictor, exposures, rows.outcome.weight[None], len(estimand.at), [estimand.scale])
    for point in estimand.at:
        moved = {
            number: columns_with(frame, block, rows, modifier, point)
            for number, block in enumerate(blocks)
            if modifier and block in design.blocks_of_variable[modifier.name]
        }
        averages.add([moved])
    means = averages.on_scale(estimand.scale)
    if estimand.scale == "ratio" and not design.family.link.gives_ratios and np.isnan(means.values).any():
        raise SailError(NEEDS_POSITIVE_MEANS)
    return means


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
