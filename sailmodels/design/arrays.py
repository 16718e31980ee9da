"""A ready-made design: arrays are given names, and then take the same road as a formula's table."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.data.implausible import warn_of_implausible_matrix
from sailmodels.data.matrices import MatrixValues, compact_array, is_large, read_matrix
from sailmodels.data.memory import without_garbage_collection
from sailmodels.data.rows import Rows
from sailmodels.data.table import Table, as_frame, as_numbers, as_pandas
from sailmodels.errors import SailError, listing, suggestion
from sailmodels.families.family import Family
from sailmodels.formula.expression import SLOT, Expression
from sailmodels.formula.terms import Factor, Term

from .aliasing import constant_within_strata
from .build import ModelSpec, learn_design
from .declarations import Declarations
from .design import Design
from .labels import labelled

_STAND_IN = "a column of exog"


@without_garbage_collection()
def design_from_arrays(
    endog: Any,
    exog: Any,
    exposure: Any,
    groups: Any,
    family: Family,
    adjust: Any,
    extras: Mapping[str, Any],
    declarations: Declarations,
    missing: str,
    shown_as: Any,
) -> tuple[Design, Rows]:
    if isinstance(endog, tuple) and family.has_time:
        endog = np.column_stack(endog)
    response = _response_roles(family, _as_table(endog, "endog").shape[1])
    given = {"endog": endog, "exog": exog, "exposure": exposure} | ({} if adjust is None else {"adjust": adjust})
    defaults = {"endog": list(response.values()), "exog": "x", "exposure": "E", "adjust": "z"}
    parts = {role: _as_table(values, role) for role, values in given.items()}
    taken = {name for part in parts.values() for name in part.columns.tolist() if isinstance(name, str)}
    parts = {role: _named(part, defaults[role], taken) for role, part in parts.items()}
    columns = parts["exog"].columns.tolist()
    members, array, raw = _members(columns, groups), compact_array(exog), None
    if array is not None:
        raw, is_incomplete, is_genotype = read_matrix(array, columns)
    # Intervals are joined where no column changes, so that design needs them all at hand.
    stays_raw = (
        array is not None
        and is_large(array)
        and not ("entry" in response and (extras["cluster"] is not None or extras["id"] is not None))
    )
    if stays_raw and (missing == "impute" or (declarations.randomized and is_incomplete.any())):  # Values are filled.
        stays_raw = False
    if stays_raw:  # One column stands in for the matrix, so that its incomplete rows are dropped with the others.
        _check_names_differ([name for part in parts.values() for name in part.columns.tolist()], parts)
        parts["exog"] = pd.DataFrame({_STAND_IN: np.where(is_incomplete, np.nan, 0.0)})
    elif raw is not None and len(raw.fill):
        parts["exog"] = pd.DataFrame(raw.take(np.arange(len(columns))).T, columns=columns)
    table = Table(_side_by_side(parts, [endog, exog, exposure, adjust]))
    for label, names in () if stays_raw else members.items():
        for name in names if len(names) > 1 else ():
            as_numbers(table[name], f"{name}, in the group {label}")
    spec = ModelSpec(
        formula=None,
        family=family,
        tables=[table],
        response=dict(zip(response, map(Expression.of_column, parts["endog"].columns))),
        exposure=(_bound(list(parts["exposure"].columns)),),
        terms=[(_bound(names),) for names in ([[_STAND_IN]] if stays_raw else members.values())],
        adjusters=[(Expression.of_column(name),) for name in parts.get("adjust", ())],
        extras=extras,
        through_wildcard=set(),
        declarations=declarations,
    )
    design, rows = learn_design(spec, {}, missing)
    positions = {name: position for position, name in enumerate(columns)}
    if raw is not None and stays_raw:
        own = {name: column for name, column in rows.values.items() if name != _STAND_IN}
        rows = replace(rows, values=MatrixValues(own, replace(raw, rows=rows.source), positions))
        warn_of_implausible_matrix(rows, columns, is_genotype, design.roles["outcome"].label)
        terms = [Term(label, [Factor(_bound(names), {}, None, names)]) for label, names in members.items()]
        design = replace(design, stratum_terms=constant_within_strata(terms, rows, design.names))
    else:
        terms = [_relabelled(term, label) for term, label in zip(design.terms, members)]
    if raw is not None and len(raw.fill) and raw.array.dtype == np.int8:
        means = {name: mean for name, mean in zip(columns, raw.fill.tolist()) if mean != MISSING_CALL}
        design = replace(design, mean_calls=design.mean_calls | means)
    one_exposure = _relabelled(design.exposure, "+".join(parts["exposure"].columns))
    design = replace(design, terms=terms, exposure=one_exposure, exog_names=columns)
    design = labelled(design, shown_as, table)
    design.check_labels_differ()
    return design, rows


def _members(columns: list[str], groups: Any) -> dict[str, list[str]]:
    """The columns of each term, by its label."""
    if isinstance(groups, Mapping) and any(map(pd.api.types.is_list_like, groups.values())):
        groups = _labels_of_members(columns, groups)
    if isinstance(groups, Mapping) or (isinstance(groups, pd.Series) and groups.index.isin(columns).all()):
        groups = [groups.get(name) for name in columns]
    labels = columns if groups is None else list(groups)
    if len(labels) != len(columns):
        raise SailError(
            f"groups must have a label for each of the {len(columns)} columns of exog; it has {len(labels)}."
        )
    if lacking := [name for name, is_lacking in zip(columns, pd.isna(pd.Series(labels, dtype=object))) if is_lacking]:
        raise SailError(f"groups must have a label for each column of exog, and has none for {listing(lacking)}.")
    members: dict[str, list[str]] = {}
    for label, name in zip(labels, columns):
        members.setdefault(str(label), []).append(name)
    return members


def _labels_of_members(columns: list[str], groups: Mapping[Any, Any]) -> list[Any]:
    """From each group's columns, by name or by position. A column in no group is a term of its own."""
    labels: dict[str, Any] = {}
    known = dict(enumerate(columns)) | {name: name for name in columns}
    for label, members in groups.items():
        for member in members if pd.api.types.is_list_like(members) else [members]:
            if not isinstance(member, Hashable) or member not in known:
                raise SailError(
                    f"The group {label!r} has {member!r}, which is no column of exog. {suggestion(member, columns)}"
                )
            if labels.setdefault(known[member], label) != label:
                raise SailError(
                    f"{known[member]!r} is in the groups {labels[known[member]]!r} and {label!r}. Choose one."
                )
    if clashes := [name for name in columns if name not in labels and name in groups]:
        raise SailError(f"The group {listing(clashes)} has the name of a column that is not in it. Rename the group.")
    return [labels.get(name, name) for name in columns]


def _response_roles(family: Family, n_columns: int) -> dict[str, str]:
    """The role of each column of endog, with its name if it has none."""
    if family.has_time and n_columns in (2, 3):
        return dict([("entry", "entry"), ("time", "time"), ("outcome", "event")][-n_columns:])
    if not family.has_time and n_columns in (1, 1 + family.has_event_flag):
        return {"outcome": "y"} if n_columns == 1 else {"outcome": "cases", "non_events": "controls"}
    raise SailError(
        "endog must be one column. For family='binomial' it may be two, the cases and the controls. For 'cox' it must "
        "be two, the time and the event, or three, with the entry first."
    )


def table_from_arrays(design: Design, endog: Any, exog: Any, exposure: Any, adjust: Any = None) -> pd.DataFrame:
    """New rows for a ready-made design, under the names that it was fitted with."""
    wanted = {
        "exog": (exog, design.exog_names or []),
        "exposure": (exposure, design.exposure.variables),
        "adjust": (adjust, design.variables_of([0])),
        "endog": (endog, design.response_labels),
    }
    parts, originals = {}, []
    for role, (values, names) in wanted.items():
        if values is None:
            continue
        if role == "exog" and len(names) > 1 and np.ndim(values) == 1:  # One row.
            values = as_frame(values) if isinstance(values, pd.Series) else np.asarray(values)[None]
        part = _as_table(np.atleast_1d(values) if np.isscalar(values) else values, role)
        if len(names) > 1 and set(names) & set(part.columns):
            named = Table(part, role)
            part = pd.concat([named.series(name) for name in names], axis=1)
        elif part.shape[1] != len(names):
            raise SailError(f"{role} must have the {len(names)} columns that were fitted, not {part.shape[1]}.")
        parts[role] = part.set_axis(names, axis=1)
        originals.append(values)
    return _side_by_side(parts, originals)


def _as_table(values: Any, role: str) -> pd.DataFrame:
    if hasattr(values, "columns"):
        return as_frame(values, role)
    values = as_pandas(values)
    if isinstance(values, pd.Series | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({getattr(values, "name", None) or 0: values})
    values = values.toarray() if hasattr(values, "toarray") else values
    try:
        is_table = np.ndim(values) in (1, 2)
    except ValueError:  # Rows of unequal length.
        is_table = False
    if not is_table:
        raise SailError(f"{role} must be a rectangular array or a table. For a formula, use sail(formula, data).")
    return pd.DataFrame(values, copy=False)


def _named(frame: pd.DataFrame, default: Sequence[str], taken: set[Any]) -> pd.DataFrame:
    """Name the columns of a table that has no names: from a list, or by numbering a prefix."""
    if all(isinstance(label, str) for label in frame.columns):
        return frame
    if isinstance(default, str):
        is_alone = frame.shape[1] == 1 and default != "x"
        default = [default] if is_alone else [f"{default}{number + 1}" for number in range(frame.shape[1])]
    if len(default) != frame.shape[1]:
        return frame
    frame = frame.copy(deep=False)  # Before pandas 3, set_axis would copy the values.
    frame.columns = pd.Index([f"{name}_" if name in taken else name for name in default], dtype=object)
    return frame


def _side_by_side(parts: dict[str, pd.DataFrame], originals: list[Any]) -> pd.DataFrame:
    if len({len(part) for part in parts.values()}) > 1:
        sizes = ", ".join(f"{role} has {len(part)}" for role, part in parts.items())
        raise SailError(f"The arrays must have the same number of rows, but {sizes}.")
    indexes = [values.index for values in originals if isinstance(values, pd.Series | pd.DataFrame)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise SailError("The pandas inputs have different indexes. Align them, or pass plain arrays.")
    frame = pd.concat([part.reset_index(drop=True) for part in parts.values()], axis=1)
    _check_names_differ(frame.columns.tolist(), parts)
    return frame.set_axis(indexes[0]) if indexes else frame


def _check_names_differ(names: list[str], roles: Iterable[str]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise SailError(f"The name {listing(repeated)} is used more than once in {' and '.join(roles)}. Rename it.")


def _bound(names: list[str]) -> Expression:
    if len(names) == 1:
        return Expression.of_column(names[0])
    return Expression(f"cbind({', '.join(f'{SLOT}{slot}' for slot in range(len(names)))})", tuple(names))


def _relabelled(term: Term, label: str) -> Term:
    factor = term.factors[0]
    return Term(label, [factor if factor.expression.is_column else replace(factor, names=list(term.variables))])


def as_table(design: Design, data: Any) -> Any:
    """A model made from arrays takes other rows as a tuple of them."""
    return table_from_arrays(design, *data) if design.exog_names is not None and isinstance(data, tuple) else data
