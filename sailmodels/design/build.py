"""From the user's formula and table to a learned design and its rows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.data.arrange import arrange
from sailmodels.data.calls import learn_mean_calls
from sailmodels.data.complete import CompleteRows, Imputing, Trial, as_tables
from sailmodels.data.counts import decide_if_aggregated, warn_if_weights_are_counts
from sailmodels.data.implausible import warn_of_implausible_values
from sailmodels.data.levels import level_numbers
from sailmodels.data.memory import check_memory, reporting_lack_of_memory
from sailmodels.data.order import Repeated
from sailmodels.data.outcome_levels import MOST_CAUSES, may_be_an_event, warn_of_lone_levels
from sailmodels.data.response import OutcomeCoding, learn_outcome_coding
from sailmodels.data.roles import ROLES, Source
from sailmodels.data.rows import Rows
from sailmodels.data.screening import (
    screen_factor,
    screen_notes,
    screen_roles,
    screen_wildcard_column,
    warn_of_twin_levels,
)
from sailmodels.data.stacked import warn_of_stacked_copies
from sailmodels.data.table import Table, Values, has_chosen_order, observed_levels, quoted
from sailmodels.data.visits import ordered_visits
from sailmodels.data.voids import tell_of_voids
from sailmodels.errors import SailError, counted
from sailmodels.families import suited_to
from sailmodels.families.family import Family
from sailmodels.formula.expression import Expression
from sailmodels.formula.factors import Coding
from sailmodels.formula.functions import COMBINED, FACTORS, Names
from sailmodels.formula.parsing import Product, combined, parse_expression, parse_formula, parse_terms, strata_in
from sailmodels.formula.terms import Term, learn_term

from .aliasing import check_exposure_varies, constant_within_strata, match_adjusters
from .declarations import Declarations, doubt_of_treated, with_reference
from .design import Design, RoleSpec
from .exposures import as_written, check_mixtures, check_parts_are_numbers, check_parts_differ
from .schedule import (
    check_declared,
    check_schedule,
    follows_the_schedule,
    schedule_product,
    warn_of_an_empty_last_visit,
    with_baseline_parts,
)

_FEWEST_ROWS = 3


@dataclass(frozen=True)
class ModelSpec:
    """A model as it was asked for, before anything is learned from the rows."""

    formula: str | None
    family: Family
    tables: list[Table]
    response: Mapping[str, Expression]  # By role
    exposure: Product
    terms: list[Product]
    adjusters: list[Product]
    extras: Mapping[str, Any]  # By role: an expression or an array
    through_wildcard: set[str]
    declarations: Declarations
    exposure_parts: Sequence[str] = ()


def spec_from_formula(
    formula: str,
    data: Any,
    family: Family,
    adjust: Any,
    extras: Mapping[str, Any],
    declarations: Declarations,
    scope: Mapping[str, Any],
) -> ModelSpec:
    tables = as_tables(data)
    table = tables[0]
    parsed = parse_formula(formula, table.names)
    if isinstance(adjust, list | tuple) and all(isinstance(item, str) for item in adjust):
        adjust = " + ".join(quoted(item) if item in table.names else item for item in adjust)
    if not isinstance(adjust, str | None):
        raise SailError("adjust must be terms written as text, such as 'age + C(site)', or a list of them.")
    adjusters = parse_terms(quoted(adjust) if adjust and adjust in table.names else adjust or "", table.names)
    extras = {role: _parsed(role, value, table) for role, value in extras.items()}
    singles = [*parsed.response.values(), *parsed.exposure, *(own for role, own in extras.items() if role != "subset")]
    used = parsed.terms.columns | adjusters.columns
    used |= {name for single in singles if isinstance(single, Expression) for name in single.columns}
    used |= {declarations.schedule} if declarations.schedule else set()
    used |= {name for value in extras.values() for name in table.columns_that_are(value)}
    spare = [name for name in table.names if name not in used] if parsed.terms.has_wildcard else []
    if adjusters.has_wildcard:
        raise SailError("'.' cannot be used in adjust. Name the adjusters.")
    table.read_ahead(spare)
    terms = parsed.terms.products(spare, {name for name in spare if _enters_plainly(table[name])})
    fixed = adjusters.products()
    strata = [] if callable(scope.get("strata")) else [own for term in (*terms, *fixed) for own in strata_in(term)]
    if strata:
        if extras["strata"] is not None:
            raise SailError("The strata are given twice, as strata() and as strata=. Keep one.")
        extras["strata"] = combined(list(dict.fromkeys(strata)))
        terms, fixed = ([term for term in own if not strata_in(term)] for own in (terms, fixed))
    if declarations.schedule:
        terms = [schedule_product(declarations, table), *terms]
        fixed = with_baseline_parts(fixed, declarations.schedule)
    return ModelSpec(
        formula,
        family,
        tables,
        parsed.response,
        parsed.exposure,
        terms,
        fixed,
        extras,
        set(spare),
        declarations,
        parsed.exposure_parts,
    )


def _parsed(role: str, value: Any, table: Table) -> Any:
    """Text as an expression. Strata and ids may be several columns: in a list, or joined by + or commas."""
    is_names = isinstance(value, list | tuple) and 0 < len(value) != len(table.frame) and isinstance(value[0], str)
    if role in ("strata", "survey_strata", "id") and (is_names or isinstance(value, str)):
        texts = value if is_names else [value]
        if not is_names and value not in table.names:
            texts = [own for text in re.split(r"[+,]", value) if (own := text.strip())] if "(" not in value else texts
        found = [parse_expression(text, table.names) for text in texts or [value]]
        return combined([own for expression in found for own in strata_in((expression,)) or [expression]])
    return parse_expression(value, table.names) if isinstance(value, str) else value


def _enters_plainly(column: Any) -> bool:
    """Whether `bs(.)` should leave a column as it is: a factor, or a number with at most two values."""
    if isinstance(column, pd.Categorical):
        return True
    return len({value for value in column[:8].tolist() if value == value}) <= 2 and pd.Series(column).nunique() <= 2


def learn_design(spec: ModelSpec, scope: Mapping[str, Any], missing: str) -> tuple[Design, Rows]:
    """`scope` holds the user's own functions and constants. Those that the formula uses are kept."""
    names = Names()
    with names.capturing(scope, spec.tables[0].names), reporting_lack_of_memory():
        return _learn(spec, names, missing)


def _learn(spec: ModelSpec, names: Names, missing: str) -> tuple[Design, Rows]:
    roles = _roles(spec)
    family = spec.family.stratified() if "strata" in roles else spec.family
    products, schedule = [spec.exposure, *spec.adjusters, *spec.terms], spec.declarations.schedule
    check_declared(spec.declarations, family, roles)
    _check_roles_apart(spec)
    exposures = _columns([spec.exposure])
    trial = Trial(exposures, _columns(products[1:])) if spec.declarations.randomized else None
    mean_calls = learn_mean_calls(spec.tables[0], _columns(products), _whole_calls(spec))
    sources = _sources(roles, names, spec.extras)
    imputing = _imputing(family, roles) if missing == "impute" else None
    _keep_blanks(spec.tables, roles, spec.declarations.censoring_values)
    screen_roles(spec.tables[0], sources, _columns(products))
    complete = CompleteRows(
        spec.tables, _columns(products), sources, "drop" if imputing else missing, mean_calls, trial, imputing, schedule
    )
    tell_of_voids(spec.tables[0], complete, exposures)
    warn_of_stacked_copies(spec.tables[0], complete)
    coding = _outcome_coding(spec, complete)
    family = family.competing() if coding.competing_values else family
    rows = arrange(complete, family, coding)
    is_aggregated = decide_if_aggregated(rows, family, "offset" in roles, spec.declarations.aggregated)
    family = family if is_aggregated else suited_to(family, rows.outcome, "offset" in roles)
    rows = replace(rows, sampling=replace(rows.sampling, is_aggregated=is_aggregated))
    if rows.sampling.n_people < _FEWEST_ROWS:
        raise SailError(
            f"The data has {counted(rows.nobs, 'complete row')}, too few to fit. At least {_FEWEST_ROWS} are needed."
        )
    family.check_varies(rows.outcome.y, roles["outcome"].label)
    if family.has_ordered_levels:
        warn_of_lone_levels(coding.levels or [], rows.outcome, roles["outcome"].label)
    _screen(spec, products, rows)
    warn_of_implausible_values(complete, rows, exposures)
    if "weights" in roles:
        warn_if_weights_are_counts(roles["weights"].label, rows, spec.tables[0])

    in_model = {frozenset(product) for product in products}
    people = rows.values if rows.outcome.count is None else Repeated(rows.values, rows.outcome.count)
    check_parts_are_numbers(spec.exposure_parts, rows.values)
    exposure, *others = (learn_term(product, people, names, in_model) for product in products)
    exposure = as_written(exposure, spec.exposure_parts)
    check_mixtures(exposure, others)
    if spec.exposure_parts or exposure.mixture:
        check_parts_differ(exposure, rows.values, names)
    if spec.declarations.reference is not None:
        exposure = with_reference(exposure, spec.declarations.reference, rows.values, names)
    is_order_chosen = spec.declarations.reference is not None or any(
        has_chosen_order(spec.tables[0].series(name)) for name in exposure.variables
    )
    adjusters, terms, visits = others[: len(spec.adjusters)], others[len(spec.adjusters) :], []
    if schedule:
        if spec.declarations.visit:
            is_chosen = has_chosen_order(spec.tables[0].series(schedule))
            visits = ordered_visits(schedule, rows.values[schedule], is_chosen)
        adjusters, terms = (
            [terms[0], *(term for term in own if not follows_the_schedule(term, terms[0], rows, bool(visits)))]
            for own in (adjusters, terms)
        )
    adjusters, adjusted = match_adjusters(adjusters, terms, rows.values, names)
    stratum_terms = constant_within_strata(terms, rows, names)
    design = Design(
        formula=spec.formula,
        family=family,
        roles=roles,
        outcome_coding=coding,
        adjusters=adjusters,
        exposure=exposure,
        terms=terms,
        adjusted=[index for index in adjusted if index not in stratum_terms],
        factor_columns=_factor_columns([exposure, *others], rows.values),
        exog_names=None,
        names=names,
        stratum_terms=stratum_terms,
        is_aggregated=is_aggregated,
        declared=spec.declarations.said,
        doubt_of_treated=doubt_of_treated(exposure, is_order_chosen),
        mean_calls=mean_calls,
        visits=visits,
    )
    design.check_labels_differ()
    n_columns = design.index.n_columns
    needed = len(rows) * n_columns + ((design.index.widths * (design.index.widths[1] + 1.0)) ** 2).sum()
    check_memory(needed, f"A design of {len(rows):,} rows and {n_columns:,} columns", "Use fewer df or terms.")
    check_exposure_varies(design, rows)
    if schedule:
        check_schedule(design, rows)
    if visits:
        warn_of_an_empty_last_visit(design, rows, spec.tables[0])
    return design, rows


def _keep_blanks(tables: list[Table], roles: Mapping[str, RoleSpec], censored: Any) -> None:
    """Where they were said to mark censoring."""
    status = roles["outcome"].expression
    if status and status.is_column and any(value == "" for value in np.atleast_1d(np.array(censored, object))):
        for table in tables:
            table.keep_blanks(status.columns[0])


def _imputing(family: Family, roles: Mapping[str, RoleSpec]) -> Imputing:
    """A matched set has one weight, a count of controls says how many are lost, and an interval is only part of a
    follow-up. So there, rows without an outcome are dropped."""
    has_intervals = "entry" in roles and ("id" in roles or "cluster" in roles)
    return Imputing(keeps_lost=not (family.has_matched_sets or "non_events" in roles or has_intervals))


def _outcome_coding(spec: ModelSpec, complete: CompleteRows) -> OutcomeCoding:
    outcome, declared = spec.response["outcome"], spec.declarations.event
    if "non_events" in spec.response:
        if declared is not None:
            raise SailError("event= has no meaning with cbind(cases, controls), whose first column counts the events.")
        return OutcomeCoding()
    written = spec.tables[0].series(outcome.label) if outcome.is_column else pd.Series([0])
    times = ", ".join(
        quoted(own.label) if own.is_column else own.label for own in spec.response.values() if own is not outcome
    )
    said = declared, spec.declarations.censoring_values
    coding = learn_outcome_coding(
        spec.family, complete.column("outcome"), outcome.label, has_chosen_order(written), times, *said
    )
    if spec.family.has_time and not outcome.is_column and len(outcome.columns) == 1 and coding.causes is None:
        is_censored = level_numbers(complete.column("outcome"), coding.levels or []) == 0
        merged = observed_levels(complete.values[outcome.columns[0]][is_censored])
        (*_, event) = observed_levels(complete.values[outcome.columns[0]][~is_censored]) or [0]
        is_doubtful = 1 < len(merged) <= MOST_CAUSES or (
            len(merged) == 1 and isinstance(event, str) and may_be_an_event(merged[0], event)
        )
        coding = replace(coding, merged_values=merged if is_doubtful else [])
    is_boolean = pd.api.types.infer_dtype(written) == "boolean"
    return replace(coding, levels=list(map(bool, coding.levels))) if coding.levels and is_boolean else coding


def _whole_calls(spec: ModelSpec) -> set[str]:
    """The columns in which a marker's mean would make no sense: the exposure, and those in any call but a spline."""
    expressions = (expression for product in (*spec.adjusters, *spec.terms) for expression in product)
    coded = [expression for expression in expressions if not (expression.is_column or expression.calls_on_a_column)]
    return set(_columns([spec.exposure, tuple(own for own in coded if not own.template.startswith("cbind("))]))


def read_rows(
    design: Design,
    data: Any,
    role: str,
    arrays: Mapping[str, Any],
    skip: Iterable[str] = (),
    is_literal: bool = False,
    variables: list[str] | None = None,
) -> Rows:
    """Other rows for a learned design. What was first given as an array must be in `arrays`, or in `skip`."""
    roles = {name: source for name, source in design.roles.items() if name not in skip}
    lacking = [name for name, source in roles.items() if source.expression is None and arrays.get(name) is None]
    if lacking:
        raise SailError(
            f"{lacking[0]} was given as an array, so {role} cannot supply it. Give it as a column's name when you "
            f"make the model{f', or pass {lacking[0]}= as well' if role == 'data' else ''}."
        )
    exposures = design.exposure.variables
    baseline = [name for name in design.variables if name not in exposures]
    trial = Trial(exposures, baseline) if design.is_randomized and role == "data" else None
    missing = "quietly" if role == "data" else "drop"  # The fit has warned of its own rows already.
    tables = as_tables(data, role, is_literal)
    _keep_blanks(tables, roles, design.declared.get("censored"))
    complete = CompleteRows(
        tables,
        design.variables if variables is None else variables,
        _sources(roles, design.names, arrays),
        missing,
        design.mean_calls,
        trial,
        _imputing(design.family, design.roles) if design.imputes and role == "data" else None,
        design.schedule if variables is None else None,
    )
    rows = arrange(complete, design.family, design.outcome_coding)
    if design.family.has_time and not rows.outcome.y.any():
        raise SailError(f"The outcome {design.roles['outcome'].label!r} has no events in {role}. Give it more rows.")
    return replace(rows, sampling=replace(rows.sampling, is_aggregated=design.is_aggregated))


def read_validation(design: Design, data: Any, role: str = "validation", variables: list[str] | None = None) -> Rows:
    """Validation rows need no clusters, and count equally if their weights cannot be named."""
    unneeded = [
        name
        for name, role in design.roles.items()
        if ROLES[name].in_validation == "never" or (ROLES[name].in_validation == "if named" and not role.expression)
    ]
    return read_rows(design, data, role, {}, unneeded, variables=variables)


def _sources(roles: Mapping[str, RoleSpec], names: Names, arrays: Mapping[str, Any]) -> dict[str, Source]:
    return {name: role.source(names, arrays.get(name)) for name, role in roles.items()}


def _roles(spec: ModelSpec) -> dict[str, RoleSpec]:
    if spec.family.has_time != ("time" in spec.response):
        raise SailError("An outcome Surv(time, event) and family='cox' go together. Give both, or neither.")
    if "non_events" in spec.response and not spec.family.has_event_flag:
        raise SailError("An outcome cbind(cases, controls) needs family='binomial'.")
    sources = {role: {**spec.response, **spec.extras}.get(role) for role in ROLES}
    return {
        role: RoleSpec(_label_of(source), source, {}) if isinstance(source, Expression) else RoleSpec(role, None, {})
        for role, source in sources.items()
        if source is not None
    }


def _label_of(expression: Expression) -> str:
    label = expression.label
    return label[len(COMBINED) + 1 : -1] if label.startswith(f"{COMBINED}(") else label


def _columns(products: Iterable[Product]) -> list[str]:
    return list(dict.fromkeys(name for product in products for expression in product for name in expression.columns))


def _check_roles_apart(spec: ModelSpec) -> None:
    covariates, exposure = _columns([*spec.adjusters, *spec.terms]), _columns([spec.exposure])
    if spec.declarations.schedule in exposure:
        raise SailError(f"{spec.declarations.schedule!r} is the exposure, so it cannot give the visits or times too.")
    for name in set(exposure).intersection(covariates):
        raise SailError(
            f"The exposure {name!r} is also among the terms or adjusters. Remove it there: its main effect and "
            "interactions are added for you. To leave it unpenalised, use penalty_factor."
        )
    for outcome in (own for role, own in spec.response.items() if role != "entry"):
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
                screen_notes(name, first_copy, name in spec.through_wildcard)
            warn_of_twin_levels(name, column)
        elif name in spec.through_wildcard and rows.outcome.count is None:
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
