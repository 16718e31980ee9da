"""A mediation in sentences and tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sailmodels._rounding import fixed, level_of, p_equals, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.mediation.decomposition import DIRECT, INDIRECT, PROPORTION, TOTAL
from sailmodels.analysis.mediation.mediation import ADJUSTED, Mediation
from sailmodels.analysis.outcomes import Measure
from sailmodels.design.labels import level_name, named
from sailmodels.design.naming import outcome_name
from sailmodels.errors import in_words
from sailmodels.fitted.estimand import show
from sailmodels.report.text.naming import comparing, time_unit

from .document import Document, Table
from .reviewer_tables import by_contrast

_SHARE = Measure("proportion", False, 100, "%")


def mediator_names(analysis: Analysis, found: Mediation) -> str:
    return in_words([named(analysis.design, name) for name in found.mediators])


def measure_of(analysis: Analysis, found: Mediation) -> Measure:
    if found.time is None:
        return analysis.measure_on("difference")
    unit, name = time_unit(analysis.design), named(analysis.design, analysis.design.roles["time"].label)
    when = f"{found.time:,g} {unit}s" if unit else f"{name} {found.time:,g}"
    return Measure(f"risk difference by {when}", False, 100, "percentage points")


def summarise_mediation(analysis: Analysis, found: Mediation) -> Document:
    names, measure = mediator_names(analysis, found), measure_of(analysis, found)
    tables = [_table(analysis, found.table, measure, f"Mediation by {names} ({measure.heading})")]
    if found.ratios is not None:
        ratio = Measure("risk ratio" if found.time is not None else analysis.family.effect_name("ratio"), True)
        tables.append(_table(analysis, found.ratios, ratio, f"The same, as {ratio.name}s"))
    lead = [
        " ".join(_findings(analysis, found, str(name), rows))
        for name, rows in found.leading.groupby("contrast", sort=False)
    ]
    warnings = [caution.for_reader(analysis.design) for caution in found.cautions]
    if found.n_left_out:
        warnings.append(
            f"{found.n_left_out:,.0f} people who lacked {names} were left out, and {found.n_people:,.0f} remain."
        )
    return Document(
        tables,
        list(_notes(analysis, found)),
        [*lead, *(f"Warning: {text}" for text in warnings), _assumptions(analysis, found)],
    )


def _table(analysis: Analysis, table: pd.DataFrame, measure: Measure, title: str) -> Table:
    table = table[(table["estimator"] == ADJUSTED) | bool(analysis.design.adjuster_labels)]
    effects = table[table["effect"] != PROPORTION]
    margin, rows = (effects["ci_upper"] - effects["ci_lower"]).median() / 2, []
    for _, row in table.iterrows():
        name, shown = row["effect"], tuple(measure.shown(row[BOUNDS], margin))
        if name == PROPORTION:
            name, shown = f"{name}, %", ("withheld", "") if np.isnan(row["estimate"]) else _SHARE.shown(row[BOUNDS])
        rows.append([row["estimator"], row["contrast"], name, *shown, pvalue(row["pvalue"])])
    header = ["Estimator", "Contrast", "Effect", "Estimate", f"{level_of(analysis.options.alpha)} CI", "P"]
    return by_contrast(analysis, title, header, rows, "lllrrr")


def _findings(analysis: Analysis, found: Mediation, contrast: str, rows: pd.DataFrame) -> Iterator[str]:
    measure, effects, names = measure_of(analysis, found), rows.set_index("effect"), mediator_names(analysis, found)
    margin = (effects["ci_upper"] - effects["ci_lower"])[[TOTAL, DIRECT, INDIRECT]].min() / 2

    def stated(effect: str, extra: str = "") -> str:
        estimate, limits = measure.shown(effects.loc[effect, BOUNDS], margin)
        return f"{f'{estimate} {measure.unit}'.strip()} ({level_of(analysis.options.alpha)} CI {limits}{extra})"

    subject = f"{measure.name} {'for' if measure.unit else 'in'} {outcome_name(analysis.design)}"
    yield f"{comparing(analysis, contrast)}, the total {subject} was {stated(TOTAL)}."
    indirect = stated(INDIRECT, f"; {p_equals(effects.loc[INDIRECT, 'pvalue'])}")
    yield f"The indirect effect through {names} was {indirect}, and the direct effect {stated(DIRECT)}."
    share = effects.loc[PROPORTION]
    if np.isnan(share["estimate"]):
        yield "The proportion mediated is withheld, since the total effect may be none."
    elif not 0 <= share["estimate"] <= 1:
        yield "The two have opposite signs, so the proportion mediated is no share of the total."
    else:
        estimate, limits = _SHARE.shown(share[BOUNDS])
        is_vague = share["ci_upper"] - share["ci_lower"] > 1
        yield f"The proportion mediated {'is hardly known:' if is_vague else 'was'} {estimate}% ({limits})."
    if found.sensitivity is None or not effects.loc[INDIRECT, "pvalue"] < analysis.options.alpha:
        return
    if np.isnan(rho := found.rho_at_zero(contrast)):
        yield "No correlation up to 0.9 between the errors of the mediator and of the outcome would explain it away."
    else:
        yield (
            "The indirect effect would be none if a hidden confounder made the errors of the mediator and of the "
            f"outcome correlate at {fixed(rho, 2)} (Imai et al. 2010)."
        )


def _assumptions(analysis: Analysis, found: Mediation) -> str:
    names = mediator_names(analysis, found)
    return (
        f"{analysis.plan.assignment.words.of_mediation} The covariates must hold every confounder of {names} and the "
        f"outcome, and no such confounder may be affected by the exposure. And {names} must have come after the "
        "exposure and before the outcome, and been measured without error."
    )


def _notes(analysis: Analysis, found: Mediation) -> Iterator[str]:
    design = analysis.design
    held = [
        f"{named(design, name)} at {show(value) if isinstance(value, float) else level_name(design, name, value)}"
        for name, value in zip(found.mediators, found.at)
    ]
    yield (
        f"The effects are standardised to {analysis.options.population}, from models of the mediator and of the "
        "outcome, in which it interacts with the exposure. Direct and indirect add up to the total, and so do the last "
        f"four parts (VanderWeele 2014). The controlled effect holds {in_words(held)}."
    )
    prespecified = "Prespecified: with the adjusters alone, as lines. " * bool(design.adjuster_labels)
    yield f"{prespecified}Adjusted: with the covariates, and curves and products as far as the data call for them."
    if len(found.mediators) == 1:
        yield "An indirect effect's test asks that both of its paths differ from 0, and its interval agrees with that."
