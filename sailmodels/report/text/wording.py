"""Phrases that describe a fit, shared by summaries, plots and the report."""

from typing import Any

import numpy as np

from sailmodels.data.roles import ARGUMENTS, ROLES
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.errors import counted
from sailmodels.fitted.estimand import show
from sailmodels.fitted.fit import Fit
from sailmodels.tuning.criteria import CRITERIA

_HIGH_DISPERSION = 1.5
_MOST_LEVELS = 8


def outcome_label(design: Design) -> str:
    labels = [named(design, label) for label in design.response_labels]
    return labels[0] if len(labels) == 1 else f"{'Surv' if design.family.has_time else 'cbind'}({', '.join(labels)})"


def describe_outcome(fit: Fit) -> str:
    design, events = fit.design, fit.statistics.n_events
    text = outcome_label(design)
    if design.event is not None:
        text += f"; the event is {named(design.as_declared, design.roles['outcome'].label)} = {show(design.event)}"
    if design.family.has_ordered_levels:
        text += f": {' < '.join(map(show, abridged(design.outcome_coding.levels or [])))}"
    text += "" if events is None else f" ({counted(events, 'event')})"
    competing = design.outcome_coding.competing_values
    return f"{text}, and {short_list(list(map(show, competing)))} competes" if competing else text


def abridged(levels: list[Any]) -> list[Any]:
    return levels if len(levels) <= _MOST_LEVELS else [*levels[:2], "…", levels[-1]]


def describe_rows(fit: Fit) -> str:
    statistics = fit.statistics
    text = f"{statistics.nobs:,} used, {statistics.n_dropped:,} dropped"
    if statistics.n_people != statistics.nobs:
        text += f"; {statistics.n_people:,.0f} people"
    if statistics.n_strata:
        text += f"; {statistics.n_strata:,} {'matched sets' if fit.family.has_matched_sets else 'strata'}"
    if statistics.n_clusters:
        text += f"; {statistics.n_clusters:,} clusters"
    if statistics.survey_df:
        text += f"; {statistics.survey_df:,.0f} design degrees of freedom"
    return "; ".join([text, *statistics.stacking])


def describe_smoothing(fit: Fit) -> str:
    options = fit.solution.options
    if not options.standardize:
        return "not standardised"
    if fit.statistics.refinement:
        return "smoothing tuned by term"
    return "straight lines only" if options.smoothing == np.inf else f"smoothing {options.smoothing:g}"


def describe_penalty(fit: Fit) -> str:
    options, n_adaptive = fit.solution.options, fit.statistics.n_adaptive
    kind = {"lasso": "group lasso"}.get(
        options.penalty, f"group {options.penalty.upper()} ({options.concavity_in_use:g})"
    )
    parts = [
        {0: "", 1: "adaptive ", 2: "twice adaptive "}.get(n_adaptive, f"{n_adaptive} times adaptive ") + kind,
        f"alpha {options.alpha:g}",
        describe_smoothing(fit),
    ]
    return ", ".join(parts + ["not centred"] * (not options.center))


def describe_tuning(fit: Fit) -> str:
    validation, choice = fit.validation, fit.statistics.choice
    if choice in CRITERIA:
        return f"by the least {str(choice).upper()}"
    if validation is None or not isinstance(choice, str):
        return "as given"
    source = (
        f"{validation.n_folds}-fold cross-validation"
        if validation.n_folds
        else f"{validation.n_rows:,} validation rows"
    )
    return f"by {source} ({'least deviance' if choice == 'min' else 'one-standard-error rule'})"


def describe_selection(fit: Fit) -> str | None:
    if fit.tests is None or fit.passed is None:
        return None
    rate, n_tested = fit.procedure.fdr, fit.tests["fdr"].count()
    return f"{fit.passed.sum()} of {n_tested:,} effects passed their tests at a false discovery rate of {rate:g}"


def describe_search(fit: Fit) -> str | None:
    board = fit.leaderboard
    if board is None:
        return None
    best = board.iloc[0]
    text = f"The best of {len(board)} candidates had heredity {best['heredity']}, smoothing {best['smoothing']:g}, and "
    text += "adaptive weights" if best["adaptive"] else "no adaptive weights"
    steps = [best["refinement"]] * (best["refinement"] != "none") + ["screened"] * bool(best.get("screened"))
    text += f", and was then {' and '.join(steps)}." if steps else "."
    if len(board) == 1:
        return text
    second, settings = board.iloc[1], board.columns[: board.columns.get_loc("lam")]
    differences = ", ".join(f"{name} {show(second[name])}" for name in settings if second[name] != best[name])
    if second["behind"] < 0:
        return f"{text} The runner-up ({differences}) was ahead, but by too little to pay for its further effects."
    verdict = "within noise" if second["behind"] <= 2 * second["behind_se"] else "clearly worse, beyond noise"
    gap = f"behind by {second['behind']:.2g}, SE {second['behind_se']:.2g}"
    return f"{text} The runner-up ({differences}) was {verdict}: {gap}."


def short_list(labels: list[str], limit: int = 20) -> str:
    return ", ".join(labels[:limit]) + (f" and {len(labels) - limit} more" if len(labels) > limit else "") or "none"


def describe_roles(design: Design) -> list[tuple[str, str]]:
    design = design.as_declared
    found = [
        (f"{ROLES[role].title}:", named(design, design.roles[role].label)) for role in ARGUMENTS if role in design.roles
    ]
    if design.schedule:
        found.append(("Visit:" if design.visits else "Time:", named(design, design.schedule)))
    if design.working_covariance:
        found.append(("Covariance:", design.working_covariance))
    return found


def dispersion_advice(dispersion: float | None) -> list[str]:
    if dispersion is None or dispersion < _HIGH_DISPERSION:
        return []
    return [f"The counts vary {dispersion:.1f} times as much as Poisson counts would. Consider family='negbin'."]


def describe_adjusters(design: Design) -> str:
    return short_list([named(design, label) for label in design.adjuster_labels])
