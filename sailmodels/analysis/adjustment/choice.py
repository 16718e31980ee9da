"""What is adjusted for, and why."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.regression import Regression
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.terms import as_line
from sailmodels.design.design import Design
from sailmodels.formula.terms import Term
from sailmodels.inference.likelihood import Refit

from .adjustment import within_support
from .adjustment_set import AdjustedTerm, AdjustmentSet
from .pairs import find_pairs
from .propensity import fit_propensity
from .selection import Selection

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


def choose_adjustment_set(rows: AnalysedRows, selection: Selection, seeks_pairs: bool) -> AdjustmentSet:
    design = rows.design
    fixed = [Control(term.label, term, "named in adjust", True, 0.0) for term in design.adjusters]
    forms, n_left_out = _forms(rows, selection)
    strongest = sorted(forms, key=lambda index: -selection.strength[index])
    interacting = _interacting(rows, selection, forms)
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
        rows,
        [*design.adjusters, *(forms[index] for index in of_exposure)],
        [as_line(forms[index]) for index in strongest if index not in of_exposure],
        seeks_pairs and not rows.is_aggregated,
    )
    rows = rows.with_values(propensity.ranks(propensity.score(rows.values, design.names, len(rows.shares))))
    added = [Control(pair.label, pair, "product that predicts the exposure", True, 0.0) for pair in pairs]
    if seeks_pairs and not rows.is_aggregated:
        present = [*(c.term for c in (*fixed, *controls.values())), *pairs, *propensity.terms]
        more = _outcome_pairs(rows, present, [*design.adjusters, *(forms[index] for index in strongest)])
        added += [Control(pair.label, pair, "product that predicts the outcome", True, 0.0) for pair in more]
    every = [*fixed, *controls.values(), *added]
    reasons = [(c.label, WHOLE if c.label == c.term.label else LINE, c.reason) for c in every]
    if propensity.degree:
        reasons.append(("propensity", f"degree {propensity.degree} in its rank", "sums up the exposure model"))
    fit = next(Regression(rows, [rows.block(term) for term in [*(c.term for c in every), *propensity.terms]]).fits())
    information = rows.family.derivatives(fit.outcome, fit.eta).curvature.sum() * len(rows.exposure_block)
    interactions = [
        AdjustedTerm(c.label, c.term, True, information * len(within_support(rows, c.term)) / (c.interaction + 1) ** 2)
        for c in every
        if c.interaction
    ]
    terms = [AdjustedTerm(c.label, c.term, c.is_chosen) for c in every]
    table = pd.DataFrame(reasons, columns=["term", "form", "reason"])
    return AdjustmentSet(terms, interactions, [control.term for control in added], propensity, table, n_left_out)


def _width(terms: Iterable[Term]) -> int:
    return sum(len(term.column_names) for term in terms)


def _forms(rows: AnalysedRows, selection: Selection) -> tuple[dict[int, Term], int]:
    """Each control among the terms, whole or as its line; and how many selected ones found no room."""
    design, strength = rows.design, selection.strength
    forms = {index: design.terms[index] for index in design.adjusted}
    used, room = _width([design.exposure, *rows.adjusters]), rows.max_columns(*_FOR_CHOSEN)
    order = [index for index in np.argsort(-strength, kind="stable").tolist() if index not in forms]
    chosen, others = [i for i in order if strength[i] > 0], [i for i in order if strength[i] == 0]
    if _width([design.exposure, *design.adjusters, *design.terms]) <= rows.max_columns(*_FOR_EVERY_CURVE):
        return dict(enumerate(design.terms)), 0
    lines = [(index, as_line(design.terms[index])) for index in chosen]
    curves = [(index, design.terms[index]) for index in chosen if selection.bend[index] > _LEAST_BEND]
    for index, term in [*lines, *curves]:  # Every line finds a place before any curve does.
        extra = _width([term]) - _width([forms[index]] if index in forms else [])
        if used + extra <= room:
            forms[index], used = term, used + extra
    n_left_out = sum(index not in forms for index in chosen)
    if len(others) <= rows.max_columns(*_FOR_OTHER_LINES):
        spare = [as_line(design.terms[index]) for index in others]
        if _width(spare) <= min(rows.max_columns(*_FOR_OTHER_LINES), room - used):
            forms |= dict(zip(others, spare))
    return forms, n_left_out


def _interacting(rows: AnalysedRows, selection: Selection, forms: dict[int, Term]) -> set[int]:
    """The selected interactions, largest first, while there is room."""
    room = rows.max_columns(*_FOR_CHOSEN) * 1.25 - _width([*rows.design.adjusters, *forms.values()])
    found = set()
    for index in sorted(forms, key=lambda index: -selection.interaction[index]):
        width = _width([forms[index]]) * len(rows.exposure_block)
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


def _outcome_pairs(rows: AnalysedRows, present: list[Term], candidates: list[Term]) -> list[Term]:
    start: Array | None = None

    def refit(pairs: list[Term]) -> Refit:
        nonlocal start
        fit = Regression(rows, [rows.block(term) for term in [*present, *pairs]]).stacked(start)
        start = fit.params
        return fit

    return find_pairs(rows, candidates, refit, rows.max_columns(*_FOR_CHOSEN) - _width(present))
