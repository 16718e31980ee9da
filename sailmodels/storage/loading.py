"""Makes a saved file's content into a record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sailmodels._parallel import Runner
from sailmodels.adjustment import settings
from sailmodels.adjustment.adjustment_set import AdjustedTerm, AdjustmentSet
from sailmodels.adjustment.shrunk_model import PROPENSITY
from sailmodels.analysis.analysis import Account, Analysis, Curves
from sailmodels.analysis.exposure.kinds import KINDS
from sailmodels.analysis.options import AnalysisOptions
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.repeated.adjusting import analysed_sample
from sailmodels.analysis.topics import SAVED
from sailmodels.data.complete import as_tables
from sailmodels.data.response import OutcomeCoding
from sailmodels.design.arrays import as_table
from sailmodels.design.build import read_rows
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, SailError, collected_warnings, counted, listing, warn
from sailmodels.families import saved_family
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.estimand import Estimand, ask
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.solutions import Solutions
from sailmodels.formula.functions import Names
from sailmodels.imputation.impute import imputed_sample
from sailmodels.repeated.working_sample import working_sample
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.procedure import Procedure

from .account_of_version2 import account_of_version2
from .analysis_consistency import check_analysis
from .consistency import check_fit, check_solutions, check_stored_effects
from .plain import from_plain


def restore_fit(saved: Mapping[str, Any], context: Mapping[str, Any]) -> Fit:
    """The record in a file's content, without rows."""
    lacking = [name for name in saved["functions"] if name not in context]
    if lacking:
        raise SailError(
            f"This fit's formula uses your own {listing(lacking)}, and a saved fit holds no code or identifiers. Pass "
            f"context={{{lacking[0]!r}: ...}} to load()."
        )
    names = Names(saved["constants"] | {name: context[name] for name in saved["functions"]})
    design = _design(saved["design"], names)
    check_fit(saved, design)

    def solutions(stored: Mapping[str, Any]) -> Solutions:
        check_solutions(stored, design)
        matrices = {key: stored[key].tocsr() for key in ("coefficients", "gamma", "sizes")}
        matrices["coefficients"] = Coefficients(design, saved["centres"], matrices["coefficients"])
        return Solutions(**{**stored, **matrices})

    done = saved["procedure"]
    tuning = LambdaChoice(lam=done["lam"], cv=done["n_folds"], rule=done["rule"], seed=done["seed"])
    if saved["analysis"]:
        tuning = replace(tuning, lambdas_per_round=settings.LAMBDAS_PER_ROUND)
    fit = Fit(
        path=solutions(saved["path"]),
        procedure=Procedure(done["start"], tuning, done["steps"]),
        data=None,
        variables={variable.name: variable for variable in saved["variables"]},
        withheld=done["withheld"],
        solution=solutions(saved["solution"]),
        statistics=saved["statistics"],
        validation=saved["validation"],
        leaderboard=saved["leaderboard"],
        tests=saved["tests"],
        stored_effects=saved["effects"],
    )
    check_stored_effects(fit)
    return fit


def _design(saved: Mapping[str, Any], names: Names) -> Design:
    keys = dict(saved)
    family = replace(saved_family(keys.pop("family")), parameter=keys.pop("family_parameter"))
    coding = OutcomeCoding(keys.pop("event_levels"), keys.pop("causes"), keys.pop("merged_values"))
    family = family.stratified() if "strata" in keys["roles"] else family
    family = family.competing() if coding.competing_values else family
    of_visits = keys.pop("of_visits", None)
    return Design(
        **keys, of_visits=of_visits and _design(of_visits, names), family=family, outcome_coding=coding, names=names
    )


def restore_analysis(saved: Mapping[str, Any], fit: Fit) -> Analysis:
    chosen, old = (
        from_plain(AdjustmentSet, saved["adjustment_set"], "the adjustment set"),
        saved["account"].get("version_2"),
    )
    if old:  # That version always adjusted for the propensity.
        implied = [AdjustedTerm(PROPENSITY, term, True) for term in chosen.propensity.terms]
        chosen = replace(chosen, terms=[*chosen.terms, *implied])
    options = AnalysisOptions.checked(**vars(from_plain(AnalysisOptions, saved["options"], "options")))
    exposure = KINDS[saved["exposure"]](fit.design, ask(fit.design, fit.variable, None, None, None, "link"))
    analysis = Analysis(AnalysisPlan.of(exposure, options), fit, chosen, Runner(None, None))
    results = {name: from_plain(SAVED[name].kind, own, name) for name, own in saved["results"].items() if name in SAVED}
    analysis.results = _with_named_classes(results, analysis.usual) if old else results
    analysis.curves, analysis.failures = from_plain(Curves, saved["curves"], "curves"), saved["failures"]
    check_analysis(analysis)
    analysis.account = (
        account_of_version2(analysis, **old) if old else from_plain(Account, saved["account"], "the account")
    )
    return analysis


def _with_named_classes(results: dict[str, Any], usual: Estimand) -> dict[str, Any]:
    """Version 2 named the contrast of an exposure such as I(age >= 65) by two ages."""
    names = {"contrast": dict(zip(replace(usual, classes=None).contrasts, usual.contrasts))}
    effects = replace(results["effects"], table=results["effects"].table.replace(names))
    return results | {"effects": effects, "subgroups": results["subgroups"].replace(names)}


def with_rows(fit: Fit, data: Any, arrays: Mapping[str, Any]) -> Fit:
    """A loaded fit with the data that it was fitted on. `arrays` holds the roles that were given as arrays."""
    design = fit.design.as_declared
    data = as_table(design, data)
    known = {name: variable for name, variable in fit.variables.items() if not variable.is_withheld}
    tables = [table.unread() for table in as_tables(data)]

    def read(is_literal: bool = False) -> Sample:
        sample = Sample(design, read_rows(design, data, "data", arrays, is_literal=is_literal), None, tables)
        sample = _imputed_again(sample, data, arrays) if design.imputes else sample
        with collected_warnings():  # The fit gave them.
            at_visit = fit.design.declared.get("at_visit")
            sample = analysed_sample(sample, at_visit) if fit.design.of_visits else working_sample(sample)
        sample = sample.with_family(replace(sample.design.family, parameter=fit.family.parameter))
        return Sample(sample.design, sample.rows, known, sample.tables, sample.complete_cases, sample.origin)

    sample = read()
    if cause := _difference(sample, fit, is_deviance_known=not design.imputes):
        # A fit from a version 1 file took every number exactly as it was stored.
        if design.imputes or _difference(sample := read(is_literal=True), fit):
            raise SailError(
                f"This is not the data that was fitted: {cause}. For new rows, load without data= and call predict()."
            )
    elif design.imputes and _difference(sample, fit):
        warn(
            "The imputed copies are not those that were fitted, so new results will differ a little from the saved "
            "ones. Either some covariates have changed, or the file comes from another version or machine.",
            DataWarning,
        )
    return replace(fit, data=sample, variables=known)


def _imputed_again(sample: Sample, data: Any, arrays: Mapping[str, Any]) -> Sample:
    """The same seed gives the same copies, but only with the same arithmetic."""
    declared = {
        name: value for name, value in sample.design.declared.items() if name not in ("missing", "imputations", "seed")
    }
    plain = replace(sample.design, declared=declared)
    return imputed_sample(sample, lambda: Sample(plain, read_rows(plain, data, "data", arrays)), Runner(None, None))


def _difference(sample: Sample, fit: Fit, is_deviance_known: bool = True) -> str | None:
    rows = sample.rows
    if rows.nobs != fit.statistics.nobs:
        return f"it has {counted(rows.nobs, 'complete row')}, and the fit had {fit.statistics.nobs}"
    deviance = sample.design.family.deviance(rows.outcome, fit.coefficients.linear(rows.values, len(rows))[:, 0])
    if is_deviance_known and not np.isclose(deviance, fit.statistics.deviance, 1e-6):
        return "the fit leaves another deviance on it"
    if not np.isclose(rows.fingerprint, fit.statistics.fingerprint, rtol=0, atol=1e-6):
        return "its rows are in another order or in other clusters, so they would get other folds"
    return None
