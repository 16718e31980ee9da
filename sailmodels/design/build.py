"""From the user's formula and table to a learned design and its rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sailmodels.data.complete import CompleteRows, as_tables
from sailmodels.data.memory import check_memory
from sailmodels.data.response import event_levels
from sailmodels.data.roles import ROLES, Source
from sailmodels.data.rows import Rows
from sailmodels.data.screening import screen_factor, screen_wildcard_column, warn_of_twin_levels
from sailmodels.data.table import Table, Values, quoted
from sailmodels.errors import SailError, check_choice
from sailmodels.families.family import Family
from sailmodels.formula.expression import Expression
from sailmodels.formula.factors import Coding
from sailmodels.formula.functions import FACTORS, Names
from sailmodels.formula.parsing import Product, parse_expression, parse_formula, parse_terms
from sailmodels.formula.terms import Term, learn_term

from .aliasing import check_exposure_varies, match_adjusters
from .design import Design, RoleSpec

_FEWEST_ROWS = 3


@dataclass(frozen=True)
class ModelSpec:
    """A model as it was asked for, before anything is learned from the rows."""

    formula: str | None
    family: Family
    tables: list[Table]
    outcome: Expression
    time: Expression | None
    exposure: Product
    terms: list[Product]
    adjusters: list[Product]
    extras: Mapping[str, Any]  # By role: an expression or an array
    through_wildcard: set[str]


def spec_from_formula(formula: str, data: Any, family: Family, adjust: Any, extras: Mapping[str, Any]) -> ModelSpec:
    tables = as_tables(data)
    table = tables[0]
    parsed = parse_formula(formula, table.names)
    if isinstance(adjust, list | tuple) and all(isinstance(item, str) for item in adjust):
        adjust = " + ".join(quoted(item) if item in table.names else item for item in adjust)
    if not isinstance(adjust, str | None):
        raise SailError("adjust must be terms written as text, such as 'age + C(site)', or a list of them.")
    adjusters = parse_terms(quoted(adjust) if adjust and adjust in table.names else adjust or "", table.names)
    extras = {
        role: parse_expression(value, table.names) if isinstance(value, str) else value
        for role, value in extras.items()
    }
    singles = [parsed.outcome, parsed.time, *parsed.exposure, *extras.values()]
    used = parsed.terms.columns | adjusters.columns
    used |= {name for single in singles if isinstance(single, Expression) for name in single.columns}
    used |= {str(value.name) for value in extras.values() if _is_a_column(value, table)}
    spare = [name for name in table.names if name not in used] if parsed.terms.has_wildcard else []
    if adjusters.has_wildcard:
        raise SailError("'.' cannot be used in adjust. Name the adjusters.")
    table.read_ahead(spare)
    terms = parsed.terms.products(spare, {name for name in spare if _enters_plainly(table[name])})
    return ModelSpec(
        formula,
        family,
        tables,
        parsed.outcome,
        parsed.time,
        parsed.exposure,
        terms,
        adjusters.products(),
        extras,
        set(spare),
    )


def _is_a_column(value: Any, table: Table) -> bool:
    """`1 / data["age"]` is named age too, but is not that column."""
    return (
        isinstance(value, pd.Series) and str(value.name) in table.names and value.equals(table.series(str(value.name)))
    )


def _enters_plainly(column: Any) -> bool:
    """Whether `bs(.)` should leave a column as it is: a factor, or a number with at most two values."""
    if isinstance(column, pd.Categorical):
        return True
    return len({value for value in column[:8].tolist() if value == value}) <= 2 and pd.Series(column).nunique() <= 2


def learn_design(spec: ModelSpec, scope: Mapping[str, Any], missing: str) -> tuple[Design, Rows]:
    """`scope` holds the user's own functions and constants. Those that the formula uses are kept."""
    check_choice("missing", missing, ("drop", "raise"))
    names = Names()
    with names.capturing(scope, spec.tables[0].names):
        return _learn(spec, names, missing)


def _learn(spec: ModelSpec, names: Names, missing: str) -> tuple[Design, Rows]:
    roles = _roles(spec)
    products = [spec.exposure, *spec.adjusters, *spec.terms]
    variables = _columns(products)
    _check_roles_apart(spec)
    complete = CompleteRows(spec.tables, variables, _sources(roles, names, spec.extras), missing)
    written = spec.tables[0].series(spec.outcome.label) if spec.outcome.is_column else pd.Series([0])
    is_declared = isinstance(written.dtype, pd.CategoricalDtype)
    levels = event_levels(spec.family, complete.column("outcome"), spec.outcome.label, is_declared)
    if levels == [0, 1] and pd.api.types.infer_dtype(written) == "boolean":
        levels = [False, True]
    rows = complete.rows(spec.family, levels)
    if rows.n_records < _FEWEST_ROWS:
        raise SailError(f"Only {rows.n_records} complete rows are too few to fit. At least {_FEWEST_ROWS} are needed.")
    spec.family.check_varies(rows.outcome.y, spec.outcome.label)
    _screen(spec, products, rows)

    in_model = {frozenset(product) for product in products}
    exposure, *others = (learn_term(product, rows.values, names, in_model) for product in products)
    terms = others[len(spec.adjusters) :]
    adjusters, adjusted = match_adjusters(others[: len(spec.adjusters)], terms, rows.values, names)
    design = Design(
        formula=spec.formula,
        family=spec.family,
        roles=roles,
        event_levels=levels,
        adjusters=adjusters,
        exposure=exposure,
        terms=terms,
        adjusted=adjusted,
        factor_columns=_factor_columns([exposure, *others], rows.values),
        exog_names=None,
        names=names,
    )
    design.check_labels_differ()
    n_columns = design.index.n_columns
    needed = len(rows) * n_columns + ((design.index.widths * (design.index.widths[1] + 1.0)) ** 2).sum()
    check_memory(needed, f"A design of {len(rows):,} rows and {n_columns:,} columns", "Use fewer df or terms.")
    check_exposure_varies(design, rows)
    return design, rows


def read_rows(design: Design, data: Any, role: str, arrays: Mapping[str, Any], skip: Iterable[str] = ()) -> Rows:
    """Other rows for a learned design. What was first given as an array must be in `arrays`, or in `skip`."""
    roles = {name: source for name, source in design.roles.items() if name not in skip}
    lacking = [name for name, source in roles.items() if source.expression is None and arrays.get(name) is None]
    if lacking:
        raise SailError(
            f"{lacking[0]} was given as an array, so {role} cannot supply it. Give it as a column's name when you "
            f"make the model{f', or pass {lacking[0]}= as well' if role == 'data' else ''}."
        )
    missing = "quietly" if role == "data" else "drop"  # The fit has warned of its own rows already.
    complete = CompleteRows(as_tables(data, role), design.variables, _sources(roles, design.names, arrays), missing)
    rows = complete.rows(design.family, design.event_levels)
    if design.family.has_time and not rows.outcome.y.any():
        raise SailError(f"The outcome {design.roles['outcome'].label!r} has no events in {role}. Give it more rows.")
    return rows


def read_validation(design: Design, data: Any) -> Rows:
    """Validation rows need no clusters, and count equally if their weights cannot be named."""
    unneeded = [
        name
        for name, role in design.roles.items()
        if ROLES[name].in_validation == "never" or (ROLES[name].in_validation == "if named" and not role.expression)
    ]
    return read_rows(design, data, "validation", {}, unneeded)


def _sources(roles: Mapping[str, RoleSpec], names: Names, arrays: Mapping[str, Any]) -> dict[str, Source]:
    return {name: role.source(names, arrays.get(name)) for name, role in roles.items()}


def _roles(spec: ModelSpec) -> dict[str, RoleSpec]:
    if spec.family.has_time != (spec.time is not None):
        raise SailError("An outcome Surv(time, event) and family='cox' go together. Give both, or neither.")
    sources = {"outcome": spec.outcome, "time": spec.time, **spec.extras}
    return {
        role: RoleSpec(source.label, source, {}) if isinstance(source, Expression) else RoleSpec(role, None, {})
        for role, source in sources.items()
        if source is not None
    }


def _columns(products: Iterable[Product]) -> list[str]:
    return list(dict.fromkeys(name for product in products for expression in product for name in expression.columns))


def _check_roles_apart(spec: ModelSpec) -> None:
    covariates, exposure = _columns([*spec.adjusters, *spec.terms]), _columns([spec.exposure])
    for name in set(exposure).intersection(covariates):
        raise SailError(
            f"The exposure {name!r} is also among the terms or adjusters. Remove it there: its main effect and "
            "interactions are added for you. To leave it unpenalised, use penalty_factor."
        )
    for outcome in filter(None, (spec.outcome, spec.time)):
        # A change score such as I(after - before) may be adjusted for one of its parts.
        if outcome.columns and set(outcome.columns) <= {*covariates, *exposure}:
            raise SailError(
                f"The outcome {outcome.label!r} is also among the terms, adjusters or exposure. Remove it there."
            )


def _screen(spec: ModelSpec, products: list[Product], rows: Rows) -> None:
    bare = {expression.columns[0] for product in products for expression in product if expression.is_column}
    for name, column in rows.values.items():
        first_copy = column[: rows.n_records]
        if isinstance(column, pd.Categorical):
            if name in bare:
                screen_factor(name, first_copy, isinstance(spec.tables[0].series(name).dtype, pd.CategoricalDtype))
            warn_of_twin_levels(name, column)
        elif name in spec.through_wildcard:
            screen_wildcard_column(name, first_copy)


def _factor_columns(terms: list[Term], values: Values) -> list[str]:
    found = []
    for factor in (factor for term in terms for factor in term.factors):
        template, columns = factor.expression.template, factor.expression.columns
        is_coded = template.startswith(tuple(f"{name}(_column_0{end}" for name in FACTORS for end in ",)"))
        for name in columns:
            if isinstance(column := values[name], pd.Categorical):
                has_text = any(isinstance(level, str) for level in column.categories)
                if has_text or isinstance(factor.basis, Coding):
                    found.append(name)
            elif is_coded:
                found.append(name)
    return list(dict.fromkeys(found))
