"""Checks that a saved analysis's parts agree with each other."""

from collections.abc import Sequence

import pandas as pd

from sailmodels.analysis.additive import Additive
from sailmodels.analysis.description import COUNT, MEAN, MEDIAN, Description
from sailmodels.analysis.record import Analysis
from sailmodels.analysis.survival_curves import SurvivalCurves

from .consistency import check_term, check_variable, is_numbers, require

_BOUNDS = ("estimate", "ci_lower", "ci_upper")


def check_analysis(analysis: Analysis) -> None:
    effects, tests, answers, usual = analysis.effects, analysis.heterogeneity, analysis.answers, analysis.usual
    _check_table(effects, ("estimator", "contrast", "measure"), (*_BOUNDS, "pvalue", "se"), "effects")
    require(len(effects) and set(effects["contrast"]) <= set(usual.contrasts), "effects")
    _check_table(tests.reset_index(), ("term",), ("pvalue", "holm", "fdr", "selected"), "tests")
    require(len(tests) == len(analysis.design.terms) and tests.shape[1] == 4, "tests")
    _check_table(analysis.balance.reset_index(), ("covariate",), ("before", "after"), "differences")
    require(analysis.fit.procedure.tuning.cv is not None, "folds")
    for cells in answers.cells.values():
        require(cells.points and is_numbers(cells.means, len(usual.exposure_values), len(cells.points)), "curves")
        require(all(is_numbers(own, len(own), cells.means.size) for own in (cells.within, cells.between)), "curves")
    if answers.subgroups is not None:
        _check_table(answers.subgroups, ("term", "level", "contrast"), ("n", "events", *_BOUNDS, "shrunk"), "subgroups")
    if answers.baseline is not None:
        check_variable(answers.baseline)
    if answers.individual is not None:
        _check_scores(answers.individual.baseline)
        _check_scores(answers.individual.outcome)
    if isinstance(answers.survival, SurvivalCurves):
        _check_survival(answers.survival, len(usual.exposure_values))
    if answers.description is not None:
        _check_description(answers.description)


def _check_table(table: pd.DataFrame, texts: Sequence[str], numbers: Sequence[str], what: str) -> None:
    require({*texts, *numbers} <= set(table), what)
    require(all(isinstance(cell, str) for name in texts for cell in table[name]), what)
    require(table.empty or all(table[name].dtype.kind in "biuf" for name in numbers), what)


def _check_scores(scores: Additive) -> None:
    require(scores.intercept.ndim == 1, "scores")
    for term, weights in zip(scores.terms, scores.weights, strict=True):
        check_term(term)
        require(is_numbers(weights, term.width, len(scores.intercept)), "scores")


def _check_survival(curves: SurvivalCurves, n_values: int) -> None:
    n_times = len(curves.times)
    require(is_numbers(curves.risks, len(curves.risks), n_values, n_times) and curves.risks.size, "risks")
    require(is_numbers(curves.covariances, 2, n_times, n_values, n_values), "risks")
    require(is_numbers(curves.ends, n_values) and curves.at_risk.shape[1:] == curves.ticks.shape, "numbers at risk")


def _check_description(description: Description) -> None:
    totals, covariates = description.totals, description.covariates
    _check_table(totals, (), ("rows", "people", *totals), "totals")
    _check_table(covariates, ("variable", "level", "statistic"), ("missing", "difference"), "covariates")
    require(set(covariates["statistic"]) <= {COUNT, MEAN, MEDIAN}, "covariates")
    require(covariates.empty or is_numbers(description.numbers, len(covariates), len(totals), 3), "covariates")
