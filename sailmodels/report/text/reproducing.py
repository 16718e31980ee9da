"""The code that gives a fit again, for the report."""

from dataclasses import fields
from typing import Any

from sailmodels.analysis.analysis import Analysis
from sailmodels.data.roles import ARGUMENTS
from sailmodels.design.design import Design
from sailmodels.fitted.fit import Fit
from sailmodels.repeated.columns import prespecified
from sailmodels.tuning.criteria import CRITERIA
from sailmodels.tuning.options import PathOptions
from sailmodels.tuning.procedure import ADAPTIVE, Start
from sailmodels.tuning.search import Search


def reproducing_code(fit: Fit) -> str:
    """What was passed as an array, a splitter or a table appears under its argument's name."""
    start, tuning = fit.procedure.start, fit.procedure.tuning
    arguments = [f"{name}={_literal(value)}" for name, value in _options(fit.design, start).items()]
    selection = "" if fit.procedure.fdr is None else f".select(fdr={fit.procedure.fdr!r})"
    method, withheld = "fit_auto" if isinstance(start, Search) else "fit", fit.withheld or tuning.unsaved
    if tuning.lam is not None:
        arguments.append(f"lam={tuning.lam!r}")
    elif withheld or tuning.cv is not None:
        rows = f"{withheld}={withheld}" if withheld else f"cv={tuning.cv}"
        arguments += [f"rule={tuning.rule!r}", f"seed={tuning.seed}", rows]
    elif tuning.rule in CRITERIA:
        arguments += [f"rule={tuning.rule!r}", "cv=None"]
    else:
        method = "fit_path"
    steps = "".join(".adaptive()" if step == ADAPTIVE else f".at({step!r})" for step in fit.procedure.steps)
    if fit.design.of_visits:
        return f"model = {_model_call(fit.design.of_visits)}\nresults = model.analyze().results"
    return f"model = {_model_call(fit.design)}\nresults = model.{method}({', '.join(arguments)}){selection}{steps}"


def _model_call(design: Design) -> str:
    arguments = [repr(design.formula), "data"] if design.formula else ["endog", "exog", "exposure", "groups=groups"]
    arguments += [f"{name}={value!r}" for name, value in design.family.arguments.items()]
    if adjusters := [term.label for term in prespecified(design)]:
        arguments.append(f"adjust={adjusters!r}" if design.formula else "adjust=adjust")
    for name, role in design.roles.items():
        if name in ARGUMENTS and f"{name}(" not in (design.formula or ""):
            arguments.append(f"{name}={role.label!r}" if role.expression else f"{name}={name}")
    arguments += [f"{name}={value!r}" for name, value in design.declared.items()]
    return f"{'sail' if design.formula else 'Sail'}({', '.join(arguments)})"


def _options(design: Design, start: Start) -> dict[str, Any]:
    """The main options, and any other that is not at its default."""
    options: dict[str, Any] = {}
    for field in fields(PathOptions):
        values = list(dict.fromkeys(getattr(candidate, field.name) for candidate in start.candidates))
        if values != [field.default] or field.name in ("heredity", "alpha", "smoothing"):
            options[field.name] = values if len(values) > 1 else values[0]
    if options.get("penalty_factor"):
        options["penalty_factor"] = {label: w for label, w in zip(design.effects, options["penalty_factor"]) if w != 1}
    if isinstance(start, Search):
        options |= {"adaptive": list(start.adaptive), "refine": start.refine}
    return options


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return "float('inf')" if value == float("inf") else repr(value)


def reproducing_analysis(analysis: Analysis) -> str:
    fit, tuning = analysis.fit, analysis.fit.procedure.tuning
    cv = "cv" if fit.withheld or tuning.unsaved else tuning.cv
    arguments = (
        f"target={analysis.options.target!r}, pairs={analysis.options.pairs}, cv={cv}, seed={tuning.seed}, "
        f"alpha={analysis.options.alpha}"
    )
    if analysis.options.at_visit is not None:
        arguments += f", at_visit={analysis.options.at_visit!r}"
    return f"model = {_model_call(fit.design.as_declared)}\nanalysis = model.analyze({arguments})"
