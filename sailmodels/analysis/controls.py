"""What is adjusted for, and why."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.design.design import Design
from sailmodels.formula.terms import Term
from sailmodels.inference.likelihood import Maximum

from .lines import as_line
from .pairs import find_pairs
from .propensity import Propensity, fit_propensity
from .regression import Regression
from .selection import Selection
from .workbench import Workbench

# People, and events, for each column of a refit.
_FOR_CHOSEN = (4, 3)
_FOR_OTHER_LINES = (10, 5)  # The five events are those of Vittinghoff and McCulloch (2007).
_FOR_EVERY_CURVE = (30, 20)
# A selected spline is a straight line unless it bends by this many standard errors, in either model.
_LEAST_BEND = 1.5

WHOLE, LINE = "whole", "straight line"


@dataclass(frozen=True)
class Control:
    label: str  # Of the user's term, where `term` is only its line.
    term: Term
    reason: str
    is_chosen: bool  # By the user, a model or a test; and not just because there was room.
    interaction: float  # Its size in standard errors, where that is part of the standardised effect; else 0.


@dataclass(frozen=True)
class Plan:
    """All that the analysis chose. With the rows, every refit follows from it."""

    controls: list[Control]
    pairs: list[Term]  # They are among the controls too.
    propensity: Propensity
    n_left_out: int  # Selected terms that there was no room for.

    @property
    def table(self) -> pd.DataFrame:
        rows = [(c.label, WHOLE if c.label == c.term.label else LINE, c.reason) for c in self.controls]
        if self.propensity.degree:
            rows.append(("propensity", f"degree {self.propensity.degree} in its rank", "sums up the exposure model"))
        return pd.DataFrame(rows, columns=["term", "form", "reason"]).set_index("term")


def choose_controls(bench: Workbench, selection: Selection, seeks_pairs: bool) -> Plan:
    design = bench.design
    fixed = [Control(term.label, term, "named in adjust", True, 0.0) for term in design.adjusters]
    forms, n_left_out = _forms(bench, selection)
    strongest = sorted(forms, key=lambda index: -selection.strength[index])
    interacting = _interacting(bench, selection, forms)
    controls = {
        index: Control(
            design.terms[index].label,
            forms[index],
            _reason(design, selection, index),
            index in design.adjusted or bool(selection.strength[index] > 0),
            float(selection.interaction[index]) if index in interacting else 0.0,
        )
        for index in sorted(forms)
    }
    of_exposure = [index for index in strongest if selection.exposure[index] > 0 or index in design.adjusted]
    propensity, pairs = fit_propensity(
        bench,
        [*design.adjusters, *(forms[index] for index in of_exposure)],
        [as_line(forms[index]) for index in strongest if index not in of_exposure],
        seeks_pairs and not bench.is_table,
    )
    bench.values.update(propensity.ranks(propensity.score(bench.values, design.names, len(bench.shares))))
    added = [Control(pair.label, pair, "product that predicts the exposure", True, 0.0) for pair in pairs]
    if seeks_pairs and not bench.is_table:
        present = [*(c.term for c in (*fixed, *controls.values())), *pairs, *propensity.terms]
        more = _outcome_pairs(bench, present, [*design.adjusters, *(forms[index] for index in strongest)])
        added += [Control(pair.label, pair, "product that predicts the outcome", True, 0.0) for pair in more]
    return Plan([*fixed, *controls.values(), *added], [control.term for control in added], propensity, n_left_out)


def _width(terms: Iterable[Term]) -> int:
    return sum(len(term.column_names) for term in terms)


def _forms(bench: Workbench, selection: Selection) -> tuple[dict[int, Term], int]:
    """Each control among the terms, whole or as its line; and how many selected ones found no room."""
    design, strength = bench.design, selection.strength
    forms = {index: design.terms[index] for index in design.adjusted}
    used, room = _width([design.exposure, *bench.adjusters]), bench.room(*_FOR_CHOSEN)
    order = [index for index in np.argsort(-strength, kind="stable").tolist() if index not in forms]
    chosen, others = [i for i in order if strength[i] > 0], [i for i in order if strength[i] == 0]
    if _width([design.exposure, *design.adjusters, *design.terms]) <= bench.room(*_FOR_EVERY_CURVE):
        return dict(enumerate(design.terms)), 0
    lines = [(index, as_line(design.terms[index])) for index in chosen]
    curves = [(index, design.terms[index]) for index in chosen if selection.bend[index] > _LEAST_BEND]
    for index, term in [*lines, *curves]:  # Every line finds a place before any curve does.
        extra = _width([term]) - _width([forms[index]] if index in forms else [])
        if used + extra <= room:
            forms[index], used = term, used + extra
    n_left_out = sum(index not in forms for index in chosen)
    if len(others) <= bench.room(*_FOR_OTHER_LINES):
        spare = [as_line(design.terms[index]) for index in others]
        if _width(spare) <= min(bench.room(*_FOR_OTHER_LINES), room - used):
            forms |= dict(zip(others, spare))
    return forms, n_left_out


def _interacting(bench: Workbench, selection: Selection, forms: dict[int, Term]) -> set[int]:
    """The selected interactions, largest first, while there is room."""
    room = bench.room(*_FOR_CHOSEN) * 1.25 - _width([*bench.design.adjusters, *forms.values()])
    found = set()
    for index in sorted(forms, key=lambda index: -selection.interaction[index]):
        width = _width([forms[index]]) * len(bench.exposure)
        if selection.interaction[index] > 0 and width <= room:
            found.add(index)
            room -= width
    return found


def _reason(design: Design, selection: Selection, index: int) -> str:
    if index in design.adjusted:
        return "named in adjust"
    if index in design.stratum_terms:
        return "constant within strata"
    sizes = {
        "the outcome": selection.main[index] + selection.interaction[index],
        "the exposure": selection.exposure[index],
    }
    predicted = " and ".join(name for name, size in sizes.items() if size > 0)
    return f"predicts {predicted}" if predicted else "not selected, but there is room"


def _outcome_pairs(bench: Workbench, present: list[Term], candidates: list[Term]) -> list[Term]:
    start: Array | None = None

    def refit(pairs: list[Term]) -> Maximum:
        nonlocal start
        fit = Regression(bench, [bench.part(term) for term in [*present, *pairs]]).stacked(start)
        start = fit.params
        return fit

    return find_pairs(bench, candidates, refit, bench.room(*_FOR_CHOSEN) - _width(present))
