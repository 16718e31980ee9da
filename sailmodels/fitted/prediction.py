"""Predictions for the rows that were fitted, and for new ones."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.calls import with_calls_filled
from sailmodels.data.implausible import warn_of_codes
from sailmodels.data.matching import aligned
from sailmodels.data.matrices import joined_values
from sailmodels.data.table import Table, Values, as_numbers, is_missing, read_column
from sailmodels.design.arrays import table_from_arrays
from sailmodels.design.design import Design
from sailmodels.errors import SailError, check_choice
from sailmodels.families.ordinal import level_chances
from sailmodels.formula.terms import evaluate_column
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE

from .coefficients import Coefficients
from .effects import compared
from .fit import Fit, FittedPath
from .standardization import link_for


def predict(
    record: FittedPath,
    coefficients: Coefficients,
    newdata: Any,
    which: str | None,
    exposure: Any = None,
    adjust: Any = None,
    offset: Any = None,
) -> pd.DataFrame:
    """A column for each row of the coefficients."""
    check_choice("which", which or "mean", ("mean", "linear"))
    if which == "mean":
        record.family.check_scale("difference")
    new = _rows_in_use(record, coefficients, newdata, exposure, adjust, offset)
    eta = coefficients.linear(new.values, len(new.offset)) + new.offset[:, None]
    return pd.DataFrame(new.spread(eta if which == "linear" else record.family.link.inverse(eta)), new.index)


def predict_levels(fit: Fit, eta: pd.Series) -> pd.DataFrame:
    """The chance of each level of an ordered outcome."""
    assert fit.statistics.thresholds is not None
    chances = level_chances(fit.statistics.thresholds, eta.to_numpy())
    return pd.DataFrame(
        chances, eta.index, pd.Index(fit.design.outcome_coding.levels, name=fit.design.response_labels[0])
    )


def predict_terms(fit: Fit, newdata: Any, exposure: Any, adjust: Any) -> pd.DataFrame:
    """Each adjuster's and each selected effect's part of η."""
    coefficients, design = fit.coefficients, fit.design
    new = _rows_in_use(fit, coefficients, newdata, exposure, adjust, 0.0)

    @cache
    def columns(block: int) -> Array:
        return coefficients.centred(block, new.values, len(new.offset))

    parts, first = {}, 1
    for term in design.adjusters:
        span = slice(first, first := first + term.width)
        parts[term.label] = columns(ADJUSTERS)[:, span] @ coefficients.of_block(ADJUSTERS)[0, 0, span]
    for effect in np.flatnonzero(coefficients.is_selected[0]).tolist():
        block = design.index.block_of(effect)
        curves = columns(block) @ coefficients.of_block(block)[0].T
        is_interaction = design.index.is_interaction(effect)
        parts[design.effects[effect]] = (
            (curves[:, 1:] * columns(EXPOSURE)).sum(axis=1) if is_interaction else curves[:, 0]
        )
    return pd.DataFrame({label: new.spread(part) for label, part in parts.items()}, new.index)


def predict_effect(fit: Fit, newdata: Any, contrast: Any, scale: str | None, adjust: Any, offset: Any) -> pd.Series:
    """For the first pair of the estimand. The rows need no exposure of their own."""
    coefficients, design, estimand = fit.coefficients, fit.design, fit.estimand(None, None, contrast, scale)
    exposures, is_arrays = design.exposure.variables, design.exog_names is not None and newdata is not None
    stand_in = np.zeros((len(newdata), len(exposures))) if is_arrays else None
    variables = [name for name in design.variables_of(coefficients.used_blocks) if name not in exposures]
    new = rows_to_predict(
        fit, variables, newdata, stand_in, adjust, 0.0 if estimand.scale == "link" and offset is None else offset
    )
    link, n_rows, means = link_for(estimand.scale, design.family.link), len(new.offset), []
    for value in estimand.pairs[0]:
        given = {name: column[np.zeros(n_rows, int)] for name, column in estimand.exposure_at(value).items()}
        means.append(link.inverse(coefficients.linear(joined_values(new.values, given), n_rows)[:, 0] + new.offset))
    if newdata is not None and n_rows:
        coefficients.warn_if_extrapolating(
            new.values, [block for block in coefficients.used_blocks if block != EXPOSURE]
        )
    effects = compared(means[0], means[1], estimand.scale)
    return pd.Series(new.spread(effects), new.index, name=estimand.contrasts[0])


def held_out_predictions(fit: Fit, eta: Array) -> pd.Series | pd.DataFrame:
    """From η on the fitted rows, as `predict` would give them."""
    rows, new = fit.sample.rows, rows_to_predict(fit, [], None, None, None, None)
    eta = (eta if rows.given is None else eta[rows.given.fitted_as]) + new.offset
    if fit.family.has_ordered_levels:
        return predict_levels(fit, pd.Series(new.spread(eta), new.index))
    return pd.Series(new.spread(fit.family.link.inverse(eta)), new.index)


class NewRows(NamedTuple):
    """`values` and `offset` are those of the complete rows."""

    values: Values
    offset: Array
    is_complete: Array
    index: pd.Index

    def spread(self, values: Array) -> Array:
        """Values of the complete rows, with NaN in the others. A subject's imputed copies are averaged."""
        if len(values) > len(self.index):
            return np.asarray(values.reshape(-1, len(self.index), *values.shape[1:]).mean(axis=0))
        whole = np.full((len(self.index), *values.shape[1:]), np.nan)
        whole[self.is_complete] = values
        return whole


def read_new_rows(design: Design, table: Table, variables: list[str], offset: Any) -> NewRows:
    """Some variables of the user's new rows. `offset` stands in for the model's own."""
    role = design.roles.get("offset")
    source = role.expression if role and offset is None else None
    if role and offset is None and source is None:
        raise SailError("The offset was given as an array, so give the new rows' too: predict(..., offset=...).")
    needed, index = [*variables, *(source.columns if source else ())], table.frame.index
    table.read_ahead(needed)
    is_complete = np.ones(len(index), bool)
    columns = {name: with_calls_filled(name, table[name], design.mean_calls) for name in needed}
    for column in columns.values():
        is_complete &= ~is_missing(column)
    values = {name: column[is_complete] for name, column in columns.items()}
    offsets = _read_offset(0.0 if offset is None else offset, index)[is_complete]
    if role and source and is_complete.any():
        offsets = as_numbers(evaluate_column(source, values, design.names, role.state), role.label)
    return NewRows(values, offsets, is_complete, index)


def new_table(design: Design, newdata: Any, exposure: Any, adjust: Any) -> Table:
    if exposure is not None or adjust is not None or (design.exog_names and isinstance(newdata, np.ndarray | list)):
        if design.exog_names is None:
            raise SailError("exposure= and adjust= are for a model made from arrays. Put them in newdata.")
        if exposure is None:
            raise SailError("Give the new rows' exposure too: predict(exog, exposure=...).")
        newdata = table_from_arrays(design, None, newdata, exposure, adjust)
    return Table(newdata, "newdata")


def rows_to_predict(
    record: FittedPath, variables: list[str], newdata: Any, exposure: Any, adjust: Any, offset: Any
) -> NewRows:
    """The user's new rows, or without any, those that were fitted."""
    if newdata is not None:
        return read_new_rows(record.design, new_table(record.design, newdata, exposure, adjust), variables, offset)
    if exposure is not None or adjust is not None:
        raise SailError("exposure= and adjust= describe new rows, so give their exog too.")
    rows = record.sample.rows.as_given
    index = rows.subjects
    offsets = rows.outcome.offset if offset is None else rows.sampling.in_each_copy(_read_offset(offset, index))
    return NewRows(rows.values, offsets, np.ones(len(index), bool), index)


def _rows_in_use(record: FittedPath, coefficients: Coefficients, newdata: Any, *arrays: Any) -> NewRows:
    new = rows_to_predict(record, record.design.variables_of(coefficients.used_blocks), newdata, *arrays)
    if newdata is not None and new.is_complete.any():
        warn_of_codes(new.values, new.index[new.is_complete])
        coefficients.warn_if_extrapolating(new.values, coefficients.used_blocks)
    return new


def _read_offset(offset: Any, index: pd.Index) -> Array:
    """An offset given to `predict`, with a value for each row."""
    offset = aligned(offset, index, "offset")
    if np.shape(offset) not in ((), (len(index),)):
        raise SailError(f"offset must be one number, or one for each of the {len(index)} rows.")
    return np.broadcast_to(as_numbers(read_column(np.atleast_1d(offset), "offset"), "offset"), len(index))
