"""The question of mediation: its arguments, its steps and its record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import number
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.effects.estimators import BOUNDS, EFFECTS
from sailmodels.analysis.plan import AnalysisPlan
from sailmodels.analysis.repeated.study import PRESPECIFIED
from sailmodels.analysis.survival.standardized import SURVIVAL
from sailmodels.analysis.topic import Answers, Question
from sailmodels.data.table import plain
from sailmodels.errors import DataWarning, NotApplicable, SailError, listing, warn

from .decomposition import INDIRECT, TOTAL, Sources, differences, ratios, table_of
from .means import Counterfactuals
from .mediators import Mediator, read_mediators
from .models import Models, adjusted_models, confounding_scale, separation, textbook_models

ADJUSTED = "adjusted"
_CORRELATIONS = np.linspace(-0.9, 0.9, 19).round(1) + 0.0


@dataclass(frozen=True)
class Mediation:
    mediators: list[str]
    at: list[Any]
    time: float | None
    table: pd.DataFrame  # Of differences.
    ratios: pd.DataFrame | None
    sensitivity: pd.DataFrame | None  # Of one mediator: the adjusted indirect effect at each `rho`.
    n_people: float
    n_left_out: float  # For lack of a mediator.
    cautions: list[Caution]

    @property
    def leading(self) -> pd.DataFrame:
        return self.table[self.table["estimator"] == ADJUSTED]

    def rho_at_zero(self, contrast: str) -> float:
        """The correlation nearest to 0 at which the indirect effect is none. NaN if there is none up to 0.9."""
        assert self.sensitivity is not None
        rho, effect = self.sensitivity.loc[self.sensitivity["contrast"] == contrast, ["rho", "estimate"]].to_numpy().T
        odds, changes = rho / np.sqrt(1 - rho**2), np.flatnonzero(effect[:-1] * effect[1:] <= 0)
        roots = odds[changes] - effect[changes] * np.diff(odds)[changes] / np.diff(effect)[changes]
        return float(min(roots / np.sqrt(1 + roots**2), key=abs, default=np.nan))


def _mediation(answers: Answers, names: list[str], at: list[Any], time: float | None) -> Mediation:
    adjustment, mediators = read_mediators(answers.adjustment, names)
    adjustment = adjustment.with_values({mediator.name: mediator.values for mediator in mediators})
    rows, given, alpha = adjustment.rows, dict(zip(names, at)), answers.options.alpha
    _check_follow_up(adjustment, time)
    held, shown = zip(*(mediator.fixed_at(given[mediator.name], rows.shares) for mediator in mediators))
    adjusted = adjusted_models(adjustment, mediators)
    tables: dict[str, list[pd.DataFrame]] = {"difference": [], "ratio": [], "curve": []}
    for estimator, models in ((PRESPECIFIED, textbook_models(adjustment, mediators)), (ADJUSTED, adjusted)):
        copies = [Counterfactuals(adjustment, mediators, models, number, time) for number in range(len(rows.copies))]
        for contrast, signs in zip(answers.usual.contrasts, answers.usual.signs):
            pair, about = (int(signs.argmax()), int(signs.argmin())), {"estimator": estimator, "contrast": contrast}
            by_copy = [
                [*(own.natural(a, b) for a in pair for b in pair), *(own.controlled(a, list(held)) for a in pair)]
                for own in copies
            ]
            means = Sources.of(rows.sampling, by_copy)
            tables["difference"].append(differences(means, alpha).assign(**about))
            if answers.family.link.gives_ratios or answers.family.has_risks:
                tables["ratio"].append(ratios(means, alpha).assign(**about))
            if estimator == ADJUSTED and len(mediators) == 1:
                tables["curve"].append(_curve(adjustment, models, copies, pair).assign(contrast=contrast))
    columns = ["estimator", "effect", "estimate", "se", "ci_lower", "ci_upper", "pvalue", "contrast"]
    table, of_ratios, curve = (pd.concat(own, ignore_index=True) if own else None for own in tables.values())
    assert table is not None
    n_left_out = answers.adjustment.rows.n_people - rows.n_people
    cautions = [
        *_extrapolation(adjustment, mediators, adjusted),
        *(() if n_left_out else _discord(answers, table, time)),
    ]
    for caution in cautions:
        warn(caution.for_caller(), DataWarning)
    names, of_ratios = [mediator.name for mediator in mediators], None if of_ratios is None else of_ratios[columns]
    return Mediation(names, list(shown), time, table[columns], of_ratios, curve, rows.n_people, n_left_out, cautions)


def _extrapolation(adjustment: Adjustment, mediators: list[Mediator], models: Models) -> Iterator[Caution]:
    observed = adjustment.rows.observed
    for mediator, model in zip(mediators, models.mediators):
        if mediator.levels is None:
            is_apart = separation(model, adjustment) > settings.MOST_MEDIATOR_SHIFT
        else:
            is_apart = (
                np.bincount(2 * observed.arm + mediator.values.astype(int), observed.people).min()
                < settings.FEW_EVENTS / 2
            )
        if is_apart:
            yield Caution(
                "The values of $mediator at different levels of the exposure hardly overlap, so the direct and "
                "indirect effects rest on extrapolation.",
                columns={"mediator": mediator.name},
            )


def _discord(answers: Answers, table: pd.DataFrame, time: float | None) -> Iterator[Caution]:
    """The total is known without the mediator too, which checks these models."""
    usual, alpha = replace(answers.usual, scale="difference"), answers.options.alpha
    if time is None:
        own, lower, upper = answers[EFFECTS].cells["difference"].effects(usual).bounds(alpha)
    else:
        risks = answers[SURVIVAL].risk(usual, np.array([time]), alpha)
        own, lower, upper = risks.loc[risks["measure"] == "risk difference", BOUNDS].to_numpy().T
    totals = table.loc[(table["estimator"] == ADJUSTED) & (table["effect"] == TOTAL), "estimate"].to_numpy()
    if (np.abs(totals - own) > (upper - lower) / 2).any():
        yield Caution(
            "The total effect from the mediation's models lies outside the interval of the analysis's own, so one of "
            "them fits badly.",
            "A skewed mediator may do better as its logarithm.",
        )


def _curve(
    adjustment: Adjustment, models: Models, copies: list[Counterfactuals], pair: tuple[int, int]
) -> pd.DataFrame:
    """The indirect effect, were the errors of the mediator and of the outcome to correlate at ρ.

    The mediator's slope is then too large by ρ/√(1 − ρ²) times the ratio of their residual SDs (Imai et al. 2010).
    """
    biases: Array = _CORRELATIONS / np.sqrt(1 - _CORRELATIONS**2) * confounding_scale(models)
    by_copy = [[own.natural(pair[0], pair[0]), own.natural(*pair, biases)] for own in copies]
    contrasts = np.column_stack([np.ones(len(biases)), -np.eye(len(biases))])
    effects = Sources.of(adjustment.rows.sampling, by_copy).combined(contrasts)
    table = table_of(effects, [INDIRECT] * len(biases), adjustment.options.alpha)
    return table.assign(rho=_CORRELATIONS)[["rho", "estimate", "ci_lower", "ci_upper"]]


def _check_follow_up(adjustment: Adjustment, time: float | None) -> None:
    rows = adjustment.rows
    if time is None or rows.outcome.time is None:
        return
    first = rows.outcome.time[rows.events > 0].min()
    last = pd.Series(rows.outcome.time).groupby(rows.observed.arm).max().min()
    rule = f"from the first event, at {first:g}, to the end of follow-up in an arm, at {last:g}"
    number("time", time, lambda value: first <= value <= last, rule)


def _check(plan: AnalysisPlan) -> None:
    design = plan.exposure.design
    plan.units.check_are_people("Mediation")
    plan.outcome.check_has_mediation()
    if design.of_visits or design.working_covariance:
        raise NotApplicable(
            "Mediation takes one outcome for each person. Keep the rows of one visit, and give any clusters as "
            "cluster= alone."
        )


def mediation(answers: Answers, mediator: Any, at: Any, time: Any) -> Mediation:
    answers.require(MEDIATION.topic)
    names = [mediator] if isinstance(mediator, str) else mediator
    if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
        raise SailError("The mediator must be a column's name, or a list of them. Put those values in the data first.")
    if len(set(names)) < len(names):
        raise SailError(f"The mediators {listing(names)} name a column twice. Name each once.")
    if time is not None:
        answers.plan.outcome.check_has_times("time= needs")
        time = number("time", time, np.isfinite, "that is finite")
    elif answers.family.has_time:
        raise SailError("Hazard ratios do not add up, so mediation is of the risk by some time. Give that as time=.")
    return MEDIATION.ask(answers, list(names), _values_for(list(names), at), time)


def _values_for(names: list[str], at: Any) -> list[Any]:
    if isinstance(at, Mapping) and set(at) <= set(names):
        values = [at.get(name) for name in names]
    else:
        values = [None] * len(names) if at is None else list(at) if pd.api.types.is_list_like(at) else [at]
        if isinstance(at, Mapping) or len(values) != len(names):
            raise SailError(f"at must have a value for each of {listing(names)}, in order or by name, not {at!r}.")
    values = [None if value is None else plain(value) for value in values]
    return [float(value) if type(value) is int else value for value in values]


MEDIATION = Question.of("mediation", Mediation, _mediation, _check)
