"""Writes a fit or an analysis without its rows."""

from contextlib import suppress
from typing import Any

from sailmodels._files import File, check_writable
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.topics import SAVED, account_of, work_everything_out
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.errors import SailError
from sailmodels.fitted.estimand import ask
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.solutions import Solutions
from sailmodels.formula.functions import Names

from . import version1
from . import version4 as schema
from .archive import write_archive
from .codec import NotPlainData, encode
from .plain import as_plain
from .privacy import exposed, lists_of, warn_of_identifiers
from .records import keys_of


def save_fit(fit: Fit, path: File) -> None:
    check_writable(path)
    write_archive(path, fit_content(fit) | {"analysis": None})


def save_analysis(analysis: Analysis, path: File) -> None:
    check_writable(path)
    work_everything_out(analysis)
    saved = {
        "options": analysis.options,
        "exposure": analysis.exposure.kind,
        "adjustment_set": analysis.adjustment_set,
        "account": account_of(analysis),
        "results": {name: analysis.results[name] for name in sorted(analysis.results.keys() & SAVED.keys())},
        "failures": dict(sorted(analysis.failures.items())),
        "curves": dict(sorted(analysis.curves.items())),
    }
    write_archive(path, fit_content(analysis.fit) | {"analysis": as_plain(saved)})


def fit_content(fit: Fit) -> dict[str, Any]:
    design = fit.design
    warn_of_identifiers(fit)
    identifying = fit.identifiers
    withheld = identifying - {*exposed(identifying, fit), *design.exposure.variables}
    constants, functions = _own_names(design.names, lists_of(identifying, design))
    of_visits = design.of_visits and _design(design.of_visits)
    return {
        "design": _design(design) | {"of_visits": of_visits},
        "constants": constants,
        "functions": functions,
        "variables": [Variable.withheld(name) if name in withheld else fit.variable(name) for name in design.variables],
        "centres": fit.coefficients.centres,
        "solution": _solutions(fit.solution),
        "path": _solutions(fit.path),
        "statistics": fit.statistics,
        "validation": fit.validation,
        "leaderboard": fit.leaderboard,
        "tests": fit.tests,
        "procedure": _procedure(fit),
        "effects": _usual_effects(fit, withheld),
    }


def _design(design: Design) -> dict[str, Any]:
    family = design.family
    renamed: dict[str, Any] = {"family": family.form or family.name, "family_parameter": family.parameter}
    renamed |= vars(design.outcome_coding) | {"event_levels": design.outcome_coding.levels}
    return keys_of(schema.PlainDesign, design, **renamed)


def _own_names(names: Names, private: set[str]) -> tuple[dict[str, Any], list[str]]:
    """The user's constants, which are saved, and the names of all else, which `load` must be given."""
    constants = {}
    for name, value in names.own.items():
        with suppress(NotPlainData):
            encode(value)
            if name not in private:
                constants[name] = value
    return constants, [name for name in names.own if name not in constants]


def _solutions(solutions: Solutions) -> dict[str, Any]:
    return {**keys_of(version1.Solutions, solutions), "coefficients": solutions.coefficients.values}


def _procedure(fit: Fit) -> dict[str, Any]:
    procedure = fit.procedure
    tuning = procedure.tuning
    return {
        "start": procedure.start,
        "steps": procedure.steps,
        "lam": tuning.lam,
        "n_folds": None if tuning.cv is None else tuning.n_folds,
        "rule": tuning.rule,
        "seed": tuning.seed,
        "withheld": fit.withheld or tuning.unsaved,
    }


def _usual_effects(fit: Fit, withheld: set[str]) -> dict[tuple[str | None, str], Any]:
    """Averages over the rows cannot be worked out later, so those that summaries and plots show are kept."""
    design, stored = fit.design, {}
    used = design.variables_of(fit.coefficients.used_blocks)
    for by in [None, *(name for name in used if name not in {*design.exposure.variables, *withheld})]:
        for scale in design.family.scales:
            with suppress(SailError):  # A Gaussian mean may not be positive, and then has no ratio.
                estimand = ask(design, fit.variable, by, None, None, scale)
                stored[by, scale] = fit.answer(estimand, is_usual=True)
    return stored
