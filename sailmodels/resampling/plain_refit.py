"""Hands the selected columns to statsmodels."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.data.table import Table, Values, as_frame
from sailmodels.design.orthonormal import independent_columns
from sailmodels.errors import SailError, SeparationWarning, warn
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.prediction import read_new_rows
from sailmodels.formula.splines import Spline
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM

from .refit import Regressors, effect_columns_at, robust_refit


def plain_refit(fit: Fit) -> Any:
    sample, coefficients = fit.sample, fit.coefficients
    rows, outcome, design = sample.rows, sample.rows.outcome, sample.design
    rows.sampling.check_is_one_copy("refit()", "Use infer(), or refit each of per_imputation().")
    if design.working_covariance:
        raise SailError("refit() would take a person's rows as independent. Use infer() or analyze().")
    is_linear = fit.solution.options.smoothing == np.inf and not fit.statistics.refinement
    columns, names = _columns(coefficients, is_linear, rows.values, len(rows))
    columns = columns.keeping(independent_columns(columns.values, outcome.stratum))
    if columns.values.shape[1] >= outcome.n_people:
        raise SailError(
            f"The selected columns are too many for {len(rows)} rows. Refit a sparser fit, such as at('1se')."
        )
    start = None if design.family.is_least_squares else robust_refit(columns, design.family, outcome, rows.sampling)
    if start and start.is_separated:
        warn("Separation in the refit: some coefficients are infinite, and only shown as large.", SeparationWarning)

    exog = pd.DataFrame(columns.values, rows.index[rows.source], [names[position] for position in columns.positions])
    labels = {name: role.label for name, role in design.roles.items()}
    groups = rows.sampling.unit if rows.sampling.is_clustered else None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        if start and start.is_separated:
            warnings.simplefilter("ignore")  # That was said above.
        family = start.family if start else design.family
        results = family.statsmodels_fit(outcome, labels, exog, groups, start.params if start else None)
    inner, kept = getattr(results, "_results", results), list(exog.columns[int(not family.has_intercept) :])
    for method in ("predict", "get_prediction"):
        if hasattr(inner, method):
            setattr(inner, method, partial(_with_formula, inner, method, coefficients, is_linear, kept))
    return results


def _columns(
    coefficients: Coefficients, is_linear: bool, values: Values, n_rows: int
) -> tuple[Regressors, dict[int, str]]:
    """With the name of each position."""
    columns = effect_columns_at(values, n_rows, coefficients, np.flatnonzero(coefficients.is_selected[0]).tolist())
    names = dict(zip(*coefficients.design.parameters)) | {0: "Intercept"}
    return _straight_lines(columns, coefficients, names) if is_linear else columns, names


def _with_formula(
    results: Any,
    method: str,
    coefficients: Coefficients,
    is_linear: bool,
    kept: list[str],
    *arguments: Any,
    **options: Any,
) -> Any:
    """statsmodels' prediction. A table is put through the formula, unless it has just the refit's own columns."""
    table: Any = options.get("exog", arguments[0] if arguments else None)
    predict = getattr(type(results), method)
    if not hasattr(table, "columns") and not isinstance(table, Mapping):
        return predict(results, *arguments, **options)
    if set(table.keys() if isinstance(table, Mapping) else table.columns) == set(kept):
        return predict(results, **options | {"exog": as_frame(table)[kept]})
    design, blocks = coefficients.design, sorted({EXPOSURE, *coefficients.used_blocks})
    new = read_new_rows(design, Table(table, "exog"), design.variables_of(blocks), options.get("offset"))
    columns, names = _columns(coefficients, is_linear, new.values, len(new.offset))
    options["exog"] = pd.DataFrame(new.spread(columns.values), new.index, [names[own] for own in columns.positions])[
        kept
    ]
    if "offset" in design.roles and hasattr(results.model, "offset"):
        options["offset"] = new.spread(new.offset)
    return predict(results, **options)


def _straight_lines(columns: Regressors, coefficients: Coefficients, names: dict[int, str]) -> Regressors:
    """Under linear sail, a spline's columns become the one line that was fitted, named for its term."""
    design, kept = coefficients.design, np.ones(len(columns.effects), bool)
    for start in np.flatnonzero(np.isin(design.index.locate(columns.positions)[1], design.index.starts[FIRST_TERM:])):
        block = design.index.block_of(columns.effects[start])
        term, span = design.blocks[block][0], slice(start, start + design.index.widths[block])
        if isinstance(term.basis, Spline) and block - FIRST_TERM not in design.adjusted:
            columns.values[:, start] = columns.values[:, span] @ term.basis.line()
            kept[start + 1 : span.stop] = False
            position = columns.positions[start]
            names[position] = names[position].replace(term.column_names[0], f"{term.label}[line]", 1)
    return columns.keeping(kept)
