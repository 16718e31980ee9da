"""Predictions for the rows that were fitted, and for new ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.calls import with_calls_filled
from sailmodels.data.table import Column, Table, aligned, as_numbers, is_missing, read_column
from sailmodels.design.arrays import table_from_arrays
from sailmodels.design.design import Design
from sailmodels.errors import SailError, check_choice
from sailmodels.families.ordinal import level_chances
from sailmodels.formula.terms import evaluate_column

from .coefficients import Coefficients
from .fit import Fit, FittedPath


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
    if newdata is None:
        if exposure is not None or adjust is not None:
            raise SailError("exposure= and adjust= describe new rows, so give their exog too.")
        rows = record.sample.rows.as_given
        index = rows.subjects
        offsets = rows.outcome.offset if offset is None else np.tile(_read_offset(offset, index), rows.n_copies)
        eta = coefficients.linear(rows.values, len(rows)) + offsets[:, None]
    else:
        linear = _new_linear(coefficients, newdata, exposure, adjust, offset)
        eta, index = linear.to_numpy(), linear.index
    values = eta if which == "linear" else record.family.link.inverse(eta)
    if len(values) > len(index):  # A subject's imputed copies are averaged.
        values = values.reshape(-1, len(index), len(coefficients)).mean(axis=0)
    return pd.DataFrame(values, index=index)


def predict_levels(fit: Fit, newdata: Any, exposure: Any, adjust: Any, offset: Any) -> pd.DataFrame:
    """The chance of each level of an ordered outcome."""
    assert fit.statistics.thresholds is not None
    eta = predict(fit, fit.coefficients, newdata, "linear", exposure, adjust, offset)[0]
    chances = level_chances(fit.statistics.thresholds, eta.to_numpy())
    return pd.DataFrame(
        chances, eta.index, pd.Index(fit.design.outcome_coding.levels, name=fit.design.response_labels[0])
    )


def residuals(fit: Fit) -> pd.Series:
    """Intervals that were joined get their own residuals, and a row that was parted gets the mean of its parts'."""
    rows = fit.sample.rows.as_given if fit.family.has_time else fit.sample.rows
    eta = fit.coefficients.linear(rows.values, len(rows))[:, 0]
    member = np.unique(rows.source, return_inverse=True)[1]
    totals = np.bincount(member, fit.family.derivatives(rows.outcome, eta).residual)
    return pd.Series(totals / np.bincount(member, rows.outcome.weight), fit.sample.rows.subjects)


class NewRows(NamedTuple):
    """`values` and `offset` are those of the complete rows."""

    values: dict[str, Column]
    offset: Array
    is_complete: Array
    index: pd.Index

    def spread(self, values: Array) -> Array:
        """Values of the complete rows, with NaN in the others."""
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


def _new_linear(coefficients: Coefficients, newdata: Any, exposure: Any, adjust: Any, offset: Any) -> pd.DataFrame:
    """η for the user's new rows, on their index, with NaN where a value that the fit uses is missing."""
    design = coefficients.design
    if exposure is not None or adjust is not None or (design.exog_names and isinstance(newdata, np.ndarray | list)):
        if design.exog_names is None:
            raise SailError("exposure= and adjust= are for a model made from arrays. Put them in newdata.")
        if exposure is None:
            raise SailError("Give the new rows' exposure too: predict(exog, exposure=...).")
        newdata = table_from_arrays(design, None, newdata, exposure, adjust)
    new = read_new_rows(design, Table(newdata, "newdata"), design.variables_of(coefficients.used_blocks), offset)
    eta = coefficients.linear(new.values, len(new.offset)) + new.offset[:, None]
    if new.is_complete.any():
        coefficients.warn_if_extrapolating(new.values, coefficients.used_blocks)
    return pd.DataFrame(new.spread(eta), index=new.index)


def _read_offset(offset: Any, index: pd.Index) -> Array:
    """An offset given to `predict`, with a value for each row."""
    offset = aligned(offset, index, "offset")
    if np.shape(offset) not in ((), (len(index),)):
        raise SailError(f"offset must be one number, or one for each of the {len(index)} rows.")
    return np.broadcast_to(as_numbers(read_column(np.atleast_1d(offset), "offset"), "offset"), len(index))
