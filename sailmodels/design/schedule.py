"""How `visit=`, `time=` and `covariance=` enter a design, and the combinations that have no meaning."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.rows import Rows
from sailmodels.data.table import Table, as_numbers, has_chosen_order, quoted
from sailmodels.data.visits import MISSED, is_constant_within, ordered_visits
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.families.family import Family
from sailmodels.formula.parsing import Product, parse_expression
from sailmodels.formula.terms import Term
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM

from .declarations import Declarations
from .design import Design
from .orthonormal import independent_columns


def check_declared(said: Declarations, family: Family, roles: Collection[str]) -> None:
    asked = next((f"{name}=" for name in ("visit", "time", "covariance") if getattr(said, name) is not None), None)
    if asked is None:
        return
    if said.visit is not None and said.time is not None:
        raise SailError("Give visit= for planned visits, or time= for measured times, and not both.")
    if said.schedule and "id" not in roles:
        raise SailError(f"{asked} needs id= too, to say whose each row is.")
    if not {"id", "cluster"} & set(roles):
        raise SailError("covariance= needs id= or cluster=, to say which rows are correlated.")
    if not said.schedule and said.covariance == "independent":
        return
    if not family.has_intercept:
        raise SailError(
            f"{asked} is for numeric, binary, count and cost outcomes, and has no meaning in {family.regression_name}. "
            "Drop it: id= alone allows for a person's several rows."
        )
    if family.is_least_squares and family.is_working_model:
        raise SailError(
            f"{asked} cannot go with link='identity'. Drop link=: the standardised effect is a risk difference anyway."
        )
    if {"non_events", "freq_weights"} & set(roles) or said.aggregated:
        raise SailError(f"{asked} needs a row for each outcome of each person, and these rows are counts of people.")
    allowed = ("slopes", "exchangeable", "independent") if said.time is not None else ("exchangeable",)
    if said.visit is None and said.covariance not in (None, *allowed):
        needed = "visit= or time=" if said.covariance == "slopes" else "visit="
        raise SailError(f"covariance={said.covariance!r} needs {needed}. Give that, or use {listing(allowed)}.")


def schedule_product(said: Declarations, table: Table) -> Product:
    name = str(said.schedule)
    if said.time is not None:
        as_numbers(table[name], name)
    table.series(name)
    return (parse_expression(f"C({quoted(name)})" if said.visit is not None else quoted(name), table.names),)


def with_baseline_parts(adjusters: list[Product], schedule: str) -> list[Product]:
    """To adjust for baseline:C(visit) is to adjust for baseline."""
    parts = [tuple(own for own in product if schedule not in own.columns) for product in adjusters]
    return list(dict.fromkeys(own for pair in zip(parts, adjusters) for own in pair if own))


def follows_the_schedule(term: Term, schedule: Term, rows: Rows, has_visits: bool) -> bool:
    """Whether it adds nothing to the schedule's own term, as a flag of the last visit does."""
    if not has_visits:
        return term.label == schedule.label
    visit = pd.factorize(rows.values[schedule.variables[0]])[0]
    return all(is_constant_within(visit, rows.values[name]) for name in term.variables)


def check_schedule(design: Design, rows: Rows) -> None:
    name, n, person = str(design.schedule), rows.n_records, rows.sampling.person
    if person is None:
        raise SailError(
            f"No one in {design.roles['id'].label!r} has more than one outcome. Give a row for each person and visit, "
            "with one id for all of a person's rows."
        )
    if "weights" in design.roles and not is_constant_within(person, rows.outcome.weight):
        raise SailError(
            f"The weight {design.roles['weights'].label!r} changes within a person. Give each person one weight, for "
            "how they were sampled. Dropout is allowed for without it."
        )
    if not design.visits:
        if is_constant_within(person, rows.values[name]):
            raise SailError(f"{name!r} never changes within a person, so there are no slopes. Check that column.")
        return
    visit = level_numbers(rows.values[name], design.visits)
    is_twice = pd.DataFrame({"person": person[:n], "visit": visit[:n]}).duplicated(keep=False).to_numpy()
    if is_twice.any():
        assert rows.ids is not None
        first = int(is_twice.argmax())
        raise SailError(
            f"The person {listing([rows.ids[rows.source[first]]])} has several rows where {name!r} is "
            f"{design.visits[visit[first]]!r}. In all, {is_twice.sum():,} rows share a visit (index "
            f"{listing(rows.index[rows.source[:n][is_twice]], 5)}). Keep one row for each person and visit."
        )
    columns = np.column_stack([np.ones(len(rows)), design.evaluate(EXPOSURE, rows.values, len(rows))])
    rank = independent_columns(columns).sum()
    for number, level in enumerate(design.visits):
        if independent_columns(columns[visit == number]).sum() < rank:
            raise SailError(
                f"Where {name!r} is {level!r}, some level of the exposure {design.exposure.label!r} has no outcome, so "
                "there is no effect at that visit. Leave the visit out with subset=, or merge it with another."
            )
        if design.family.is_least_squares and (cause := _why_baseline(design, rows, visit == number)):
            raise SailError(
                f"Where {name!r} is {level!r}, the outcome {cause}. That seems to be the baseline, which is no "
                "outcome. Leave the visit out with subset=."
            )


def _why_baseline(design: Design, rows: Rows, is_then: Array) -> str | None:
    y = rows.outcome.y[is_then]
    if np.ptp(y) == 0:
        return f"is always {y[0]:g}"
    for name in design.variables_of([ADJUSTERS, *(FIRST_TERM + index for index in range(1, len(design.terms)))]):
        column = rows.values[name]
        if isinstance(column, np.ndarray) and np.allclose(column[is_then], y, rtol=1e-6, atol=0):
            return f"equals {name!r}"
    return None


def warn_of_an_empty_last_visit(design: Design, rows: Rows, table: Table) -> None:
    name = str(design.schedule)
    with suppress(SailError):  # Visits that are not analysed need no order.
        supplied = table[name][np.concatenate([rows.source, rows.dropped_rows.get(MISSED, rows.source)])]
        if (last := ordered_visits(name, supplied, has_chosen_order(table.series(name)))[-1]) != design.visits[-1]:
            warn(
                f"No one has an outcome where {name!r} is {last!r}, so the last visit is {design.visits[-1]!r}. If "
                "that is meant, leave those rows out.",
                DataWarning,
            )
