"""Checks that a saved analysis's parts agree with each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sailmodels.adjustment.additive import Additive
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.table_one import COUNT, MEAN, MEDIAN, Description
from sailmodels.analysis.doses.curve import DoseCurves
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.survival.curves import SurvivalCurves
from sailmodels.estimation.cells import Cells

from .consistency import check_term, check_variable, is_numbers, require


def check_analysis(analysis: Analysis) -> None:
    """Each result's type has been checked. These are the shapes that its readers rely on."""
    results, usual, adjustment_set = analysis.results, analysis.usual, analysis.adjustment_set
    require(analysis.fit.procedure.tuning.cv is not None, "folds")
    _check_table(adjustment_set.reasons, ("term", "form", "reason"), (), "reasons")
    curves = list(analysis.curves.values())
    if "effects" in results:
        _check_table(analysis.effects, ("estimator", "contrast", "measure"), (*BOUNDS, "pvalue", "se", "df"), "effects")
        require(len(analysis.effects) and set(analysis.effects["contrast"]) <= set(usual.contrasts), "effects")
        curves.append(results["effects"].cells)
    for by_scale in curves:
        require(by_scale.keys() == set(analysis.family.scales), "curves")
        for cells in by_scale.values():
            _check_cells(cells, len(usual.exposure_values))
    if "heterogeneity" in results:
        tests = results["heterogeneity"].table
        _check_table(tests, ("term",), ("pvalue", "holm", "fdr", "selected"), "tests")
        require(len(tests) == len(analysis.design.terms), "tests")
    if "balance" in results:
        _check_table(results["balance"], ("covariate",), ("before", "after"), "differences")
    if "subgroups" in results:
        _check_table(
            results["subgroups"], ("term", "level", "contrast"), ("n", "events", *BOUNDS, "shrunk"), "subgroups"
        )
    if "baseline" in results:
        check_variable(results["baseline"])
    if "individual" in results:
        for model in filter(None, (results["individual"], results["individual"].competing)):
            _check_scores(model.baseline)
            _check_scores(model.outcome)
    if "survival" in results:
        _check_survival(results["survival"], len(usual.exposure_values))
    for cells in results.get("main_effects", {}).values():
        _check_cells(cells, 1)
    for doses in filter(None, [results.get("dose_curve"), *results.get("dose_curves", {}).values()]):
        _check_doses(doses, analysis.family.scales)
    if "description" in results:
        _check_description(results["description"])


def _check_cells(cells: Cells, n_values: int) -> None:
    require(cells.points and is_numbers(cells.means, n_values, len(cells.points)), "curves")
    require(all(is_numbers(roots, len(roots), cells.means.size) for roots in (cells.within, cells.between)), "curves")
    require(is_numbers(cells.df, len(cells.points)), "curves")


def _check_doses(curves: DoseCurves, scales: Sequence[str]) -> None:
    n_points, n_curves = len(curves.points), len(curves.subgroups)
    check_variable(curves.variable)
    require(n_points > 2 and (np.diff(curves.points) > 0).all() and is_numbers(curves.support, n_points), "doses")
    require(is_numbers(curves.percentiles, 5) and is_numbers(curves.ranges, n_curves, 2), "doses")
    for scale in scales:
        require([len(cells.points) for cells in curves.cells[scale]] == [n_points] * n_curves, "doses")
        for cells in curves.cells[scale]:
            _check_cells(cells, 1)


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
