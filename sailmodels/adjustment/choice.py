"""Chooses the adjustment set: every term's line, and as much of each bend, product and interaction as is called for.

A bend or a product is kept as far as it predicts the outcome or the exposure. That is double selection (Belloni,
Chernozhukov and Hansen 2014), with shrinkage in the place of its thresholds.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import RefitRows
from sailmodels.formula.terms import Term

from . import settings
from .adjustment_set import AdjustedTerm, AdjustmentSet
from .lines import Lines, confounding_lines, strongest_lines
from .pairs import Products
from .propensity import ExposureModels, Propensity, fit_propensity
from .selection import Selected, Strengths
from .shrunk_model import LINE, PRODUCT, PROPENSITY, TANGLE, OptionalTerm, ShrunkModel, fit_shrunk_model
from .tangles.finding import find_tangles
from .terms import bends_of

# It serves the standardised effect alone. In the tests it would hide the covariates' own interactions.
_TANGLE_INTERACTION = f"interaction: {TANGLE}"


class _Candidates(NamedTuple):
    lines: Lines
    straight: list[OptionalTerm]  # The adjusters' first.
    curves: list[OptionalTerm]
    products: Products
    tangles: Sequence[OptionalTerm] = ()


class _Models(NamedTuple):
    propensity: Propensity
    exposure: list[ShrunkModel]
    outcome: ShrunkModel


def against_confounding(
    rows: RefitRows, exposure: ExposureModels, selected: Selected, seeks_products: bool, runner: Runner
) -> AdjustmentSet:
    lines = confounding_lines(rows, exposure.outcomes, selected)
    candidates = _candidates(rows, lines, seeks_products, runner)
    terms = rows.design.terms
    straight = [AdjustedTerm(terms[index].label, terms[index].line, False, own) for index, own in lines.ridges.items()]
    fixed = _prespecified(rows) + straight
    mains = [*candidates.straight, *candidates.curves]
    models = _models(rows, candidates, fixed, *fit_propensity(rows, exposure, mains, candidates.products))
    tangles = find_tangles(rows, candidates.products.lines, models.outcome, models.exposure, runner)
    if tangles.for_outcome:
        fitted = fit_propensity(rows, exposure, [*mains, *tangles.for_exposure], candidates.products)
        models = _models(rows, candidates._replace(tangles=tangles.for_outcome), fixed, *fitted)
    strengths = selected()
    straight = [replace(term, is_chosen=strengths.sizes[index] > 0) for term, index in zip(straight, lines.ridges)]
    return _chosen(rows, lines, _prespecified(rows) + straight, models, strengths)


def for_precision(
    rows: RefitRows, exposure: ExposureModels, selected: Selected, seeks_products: bool, runner: Runner
) -> AdjustmentSet:
    """Where nothing confounds, even a line is only worth what it explains of the outcome."""
    candidates = _candidates(rows, strongest_lines(rows, selected), seeks_products, runner)
    models = _models(rows, candidates, _prespecified(rows), *fit_propensity(rows, exposure, [], Products(rows, [])))
    return _chosen(rows, candidates.lines, _prespecified(rows), models, selected())


def _prespecified(rows: RefitRows) -> list[AdjustedTerm]:
    return [AdjustedTerm(term.label, term, True) for term in rows.design.always_in]


def _candidates(rows: RefitRows, lines: Lines, seeks_products: bool, runner: Runner) -> _Candidates:
    terms = [*rows.design.prespecified, *(rows.design.terms[index] for index in lines.ridges)]
    straight = [OptionalTerm(term.label, term.line, LINE) for term in [*rows.design.exposure.profile, *terms]]
    curves = chain(*runner.in_threads(partial(_built_bends, rows), terms[: settings.MOST_CURVED_TERMS], len(rows)))
    return _Candidates(lines, straight, list(curves), Products(rows, terms if seeks_products else []))


def _models(
    rows: RefitRows,
    candidates: _Candidates,
    fixed: list[AdjustedTerm],
    propensity: Propensity,
    exposure_models: list[ShrunkModel],
) -> _Models:
    design, (_, straight, curves, products, tangles) = rows.design, candidates
    kept_for_exposure: dict[str, float] = {}
    for model in exposure_models:
        for name, prior in model.priors.items():
            kept_for_exposure[name] = max(prior.kept, kept_for_exposure.get(name, 0))
    rows = rows.with_values(propensity.ranks(propensity.score(rows.values, design.names, len(rows))))

    modifiers = {term.label for term in design.terms}
    optional = [
        *straight[len(fixed) :],
        *curves,
        *tangles,
        *(term._replace(kind=_TANGLE_INTERACTION, interacts=True, cost=0.0, unlearned=0.0) for term in tangles),
        *(term for model in exposure_models for term in model.terms.values() if term.kind == PRODUCT),
        *(OptionalTerm(PROPENSITY, term, PROPENSITY) for term in propensity.terms),
        *(
            term._replace(kind=f"interaction: {term.kind}", interacts=True)
            for term in [*straight, *curves]
            if term.label in modifiers
        ),
    ]
    base = Regression(rows, [adjusted.block(rows) for adjusted in fixed]).stacked()
    return _Models(propensity, exposure_models, fit_shrunk_model(rows, base, optional, products, kept_for_exposure))


def _chosen(
    rows: RefitRows, lines: Lines, fixed: list[AdjustedTerm], models: _Models, strengths: Strengths
) -> AdjustmentSet:
    design, (propensity, exposure_models, model) = rows.design, models
    predicts_exposure = {term.label for of in exposure_models for name, term in of.terms.items() if _is_clear(of, name)}
    predicts_outcome = {term.label for term, is_selected in zip(design.terms, strengths.is_prognostic) if is_selected}
    fixed = [replace(term, is_chosen=bool(term.is_chosen or term.label in predicts_exposure)) for term in fixed]
    return AdjustmentSet(
        terms=[*fixed, *_adjusted_terms(model, interacts=False)],
        interactions=_adjusted_terms(model, interacts=True),
        products=[
            term.term for name, term in model.terms.items() if term.kind in (PRODUCT, TANGLE) and _is_clear(model, name)
        ],
        propensity=propensity,
        reasons=_reasons(rows, fixed, model, predicts_outcome, predicts_exposure),
        n_left_out=lines.n_left_out,
        is_exposure_predicted=bool(predicts_exposure),
        unselected_share=lines.kept,
        shared_signal=lines.shared_signal,
    )


def bends(rows: RefitRows, term: Term) -> list[OptionalTerm]:
    """The best number of knots grows about as the cube root of the rows, where the curve may have steps."""
    df = int(np.clip(np.round(rows.n_people ** (1 / 3)), *settings.ADJUSTMENT_DF))
    bands = bends_of(term, rows.values, rows.design.names, rows.shares, rows.sampling.count, df)
    return [OptionalTerm(term.label, band, f"band {number}") for number, band in enumerate(bands)]


def _built_bends(rows: RefitRows, term: Term) -> list[OptionalTerm]:
    """The rows keep their columns, which are thus built on all cores."""
    bands = bends(rows, term)
    for band in bands:
        rows.block(band.term)
    return bands


def _is_clear(model: ShrunkModel, name: str) -> bool:
    return model.priors[name].kept > settings.CLEAR_SHARE


def _adjusted_terms(model: ShrunkModel, interacts: bool) -> list[AdjustedTerm]:
    return [
        AdjustedTerm(
            term.label,
            term.term,
            _is_clear(model, name) and term.kind != _TANGLE_INTERACTION,
            model.priors[name].ridge,
            "band" in term.kind,
            term.unlearned,
        )
        for name, term in model.terms.items()
        if term.interacts == interacts
    ]


def _reasons(
    rows: RefitRows, fixed: list[AdjustedTerm], model: ShrunkModel, of_outcome: set[str], of_exposure: set[str]
) -> pd.DataFrame:
    design = rows.design
    named, constant = set(design.adjuster_labels), {design.terms[index].label for index in design.stratum_terms}
    mains = {name: term for name, term in model.terms.items() if not term.interacts and _is_clear(model, name)}
    curved = {term.label for term in mains.values()}
    kept_lines = [term for term in model.terms.values() if term.kind == LINE]
    of_outcome, lines = of_outcome | curved, []
    for adjusted in [
        *fixed[len(design.exposure.profile) :],
        *(AdjustedTerm(term.label, term.term, True) for term in kept_lines),
    ]:
        label, is_number = adjusted.label, adjusted.label != adjusted.term.label
        predicted = [name for name, labels in (("outcome", of_outcome), ("exposure", of_exposure)) if label in labels]
        if label in named or label in constant:
            reason = "named in adjust" if label in named else "constant within strata"
        else:
            reason = f"predicts the {' and the '.join(predicted)}" if predicted else "listed in the formula"
        form = "curve" if label in curved else "straight line" if is_number else "whole"
        lines.append((label, f"{form}, shrunk" if adjusted.ridge else form, reason))
    for term in mains.values():
        if term.kind in (PRODUCT, TANGLE):
            form = "product" if term.kind == PRODUCT else "joint function" if len(term.term.variables) > 1 else "step"
            subject = "exposure" if term.label in of_exposure else "outcome"
            line = term.label, form, f"{form} that predicts the {subject}"
            lines += [line] if all(term.label != label for label, _, _ in lines) else []
    if PROPENSITY in curved:
        lines.append((PROPENSITY, "curve in its rank", "sums up the exposure model"))
    return pd.DataFrame(lines, columns=["term", "form", "reason"])
