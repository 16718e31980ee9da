"""The regressions of a mediation: one for each mediator, and one for the outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.adjustment.adjustment_set import AdjustedTerm, AdjustmentSet
from sailmodels.adjustment.choice import against_confounding, bends
from sailmodels.adjustment.lines import is_crowded
from sailmodels.adjustment.pairs import Products
from sailmodels.adjustment.selection import Strengths, select
from sailmodels.adjustment.shrunk_model import PRODUCT, PROPENSITY, OptionalTerm, fit_shrunk_model
from sailmodels.adjustment.terms import centred_lines, product
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.estimation.regression import Regression
from sailmodels.estimation.rows import ColumnBlock, RefitRows
from sailmodels.families import exposure_family
from sailmodels.sampling.estimates import Estimates

from .mediators import Mediator


class Model(NamedTuple):
    regression: Regression
    coefficients: Estimates


class Models(NamedTuple):
    """Each mediator's has the earlier ones of two levels among its covariates."""

    mediators: list[Model]
    outcome: Model
    is_textbook: bool
    bends: Mapping[str, list[slice]] = {}  # The outcome's columns in which each mediator is not straight.


def textbook_models(adjustment: Adjustment, mediators: list[Mediator]) -> Models:
    """The adjusters alone, and each mediator as a line (Valeri and VanderWeele 2013)."""
    rows = adjustment.rows

    def model(own: RefitRows, blocks: list[ColumnBlock]) -> Model:
        regression = Regression(own, [*rows.adjuster_blocks, *(block.with_ridge(rows.no_ridge) for block in blocks)])
        return Model(regression, regression.textbook_estimates(rows.exposure.usual))

    of_mediators = [model(_rows_of(rows, own), _given(rows, own, mediators)) for own in mediators]
    return Models(of_mediators, model(rows, _lines(rows, mediators)), True)


def adjusted_models(adjustment: Adjustment, mediators: list[Mediator]) -> Models:
    """Each mediator gets an adjustment set of its own. What predicts one may confound its effect, even in a trial, so
    the outcome's model has those sets beside the analysis's."""
    rows, of_mediators = adjustment.rows, []
    blocks = {adjusted.term.label: block for adjusted, block in zip(adjustment.set.terms, adjustment.blocks())}
    for mediator in mediators:
        own = _rows_of(rows, mediator)
        chosen = _choose(adjustment, own)
        terms = [_named_apart(adjusted, mediator) for adjusted in chosen.terms if adjusted.label != PROPENSITY]
        interactions = [adjusted.block(own).times_exposure() for adjusted in chosen.interactions]
        covariates = [*(adjusted.block(own) for adjusted in terms), *interactions, *_given(rows, mediator, mediators)]
        of_mediators.append(_averaged(own, covariates))
        _check_not_determined(mediator, of_mediators[-1])
        scale = adjustment.information / _information(of_mediators[-1])  # So that each block keeps the same share.
        for adjusted in terms:
            block = rows.block(adjusted.term).shrunk(adjusted.ridge * scale)
            other = blocks.setdefault(adjusted.term.label, block)
            blocks[adjusted.term.label] = min(other, block, key=lambda own: own.ridge.sum())
    fixed = [*blocks.values(), *adjustment.interactions, *_lines(rows, mediators)]
    kept = _shapes(adjustment, fixed, mediators)
    outcome = _averaged(rows, [*fixed, *(block for _, block in kept)])
    spans: dict[str, list[slice]] = {}
    for (term, _), span in zip(kept, outcome.regression.spans[len(fixed) :]):
        if term.kind != PRODUCT:
            spans.setdefault(term.label, []).append(span)
    return Models(of_mediators, outcome, False, spans)


def _averaged(rows: RefitRows, blocks: list[ColumnBlock]) -> Model:
    regression = Regression(rows, blocks, is_averaged=True)
    return Model(regression, regression.estimates())


def _rows_of(rows: AnalysedRows, mediator: Mediator) -> RefitRows:
    """With it as the outcome."""
    design = replace(rows.design, family=exposure_family(mediator.levels is not None), stratum_terms=[])
    outcome = rows.outcome.with_y(mediator.values)
    return RefitRows(Sample(design, replace(rows.sample.rows, values=rows.values, outcome=outcome, given=None)))


def _choose(adjustment: Adjustment, rows: RefitRows) -> AdjustmentSet:
    exposure, sizes = adjustment.rows.exposure_models, np.zeros(len(rows.design.terms))
    strengths = Strengths(sizes, sizes > 0)
    if is_crowded(rows):
        strengths = select(rows, exposure, adjustment.fit.procedure.tuning, adjustment.runner)[1]
    return against_confounding(rows, exposure, lambda: strengths, adjustment.options.pairs, adjustment.runner)


def _named_apart(adjusted: AdjustedTerm, mediator: Mediator) -> AdjustedTerm:
    """Each search numbers its own tangles."""
    if not adjusted.is_tangle:
        return adjusted
    return replace(adjusted, term=replace(adjusted.term, label=f"{adjusted.term.label} for {mediator.name}"))


def _given(rows: AnalysedRows, mediator: Mediator, mediators: list[Mediator]) -> list[ColumnBlock]:
    """The earlier mediators of two levels; and any strata, which the outcome's model has in its baseline."""
    earlier = mediators[: [own.name for own in mediators].index(mediator.name)]
    blocks, stratum = [rows.block(own.term) for own in earlier if own.levels], rows.outcome.stratum
    return blocks if stratum is None else [*blocks, rows.block_from((), lambda _: np.eye(stratum.max() + 1)[stratum])]


def _lines(rows: AnalysedRows, mediators: list[Mediator]) -> list[ColumnBlock]:
    blocks = [rows.block(mediator.term).with_ridge(rows.slight_ridge) for mediator in mediators]
    return [*blocks, *(block.times_exposure() for block in blocks)]


def _shapes(
    adjustment: Adjustment, fixed: list[ColumnBlock], mediators: list[Mediator]
) -> list[tuple[OptionalTerm, ColumnBlock]]:
    """As much of the mediators' bends, and of their products with covariates, as the outcome calls for."""
    rows = adjustment.rows
    optional = [band for mediator in mediators for band in bends(rows, mediator.term)]
    if adjustment.options.pairs:
        terms = [*(mediator.term for mediator in mediators), *rows.design.prespecified, *rows.design.terms]
        lines = [
            centred_lines(term, rows.values, rows.design.names, rows.shares)
            for term in terms[: settings.MOST_MEDIATOR_PRODUCTS]
        ]
        pairs = (
            product(own[0], other)
            for k, own in enumerate(lines[: len(mediators)])
            for later in lines[k + 1 :]
            for other in later
        )
        optional += [OptionalTerm(pair.label, pair, PRODUCT) for pair in pairs]
    model = fit_shrunk_model(rows, Regression(rows, fixed).stacked(), optional, Products(rows, []), {})
    return [(term, rows.block(term.term).shrunk(model.priors[name].ridge)) for name, term in model.terms.items()]


def _fitted(model: Model) -> tuple[Array, Array]:
    """The residuals and curvatures of the first copy."""
    regression, first = model.regression, model.regression.rows.copies[0]
    eta = regression.x[first.positions] @ model.coefficients.each[0].values
    outcome = first.outcome.weighted(first.sampling.n_people / first.outcome.weight.sum())
    here = regression.rows.family.derivatives(outcome, eta)
    return here.residual / outcome.weight, here.curvature


def _information(model: Model) -> float:
    return float(_fitted(model)[1].sum())


def _check_not_determined(mediator: Mediator, model: Model) -> None:
    free = np.std(_fitted(model)[0]) / np.std(mediator.values)
    if free < settings.LEAST_FREE_MEDIATOR:
        raise SailError(
            f"The exposure and the covariates determine the mediator {mediator.name!r}, so its effect cannot be told "
            "from theirs. It must vary among people who are otherwise alike."
        )


def separation(model: Model, adjustment: Adjustment) -> float:
    """The exposure's largest effect on a numeric mediator, in SDs of its residuals."""
    effects = model.coefficients.combined(model.regression.exposure_contrasts(adjustment.rows.exposure.usual)).values
    return float(np.abs(effects).max() / np.std(_fitted(model)[0]))


def confounding_scale(models: Models) -> float:
    """The SD of the outcome's working residual, over that of the one mediator's residual."""
    (mediator,), (residual, curvature) = models.mediators, _fitted(models.outcome)
    rows = models.outcome.regression.rows
    shares = rows.copies[0].outcome.shares
    variance = shares @ residual**2 / (curvature.sum() / rows.n_people) ** 2
    return float(np.sqrt(variance / (shares @ _fitted(mediator)[0] ** 2)))
