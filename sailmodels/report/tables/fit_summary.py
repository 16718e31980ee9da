"""The summary of one fit."""

import numpy as np
import pandas as pd

from sailmodels.design.labels import named
from sailmodels.families.family import Family
from sailmodels.fitted.fit import Fit
from sailmodels.report.text import wording
from sailmodels.solver.blocks import ADJUSTERS, FIRST_TERM
from sailmodels.solver.path_solver import COMPLETE

from .document import Document, Table, digits
from .tidy import tidy

_MOST_ROWS_PER_EFFECT = 8
_MANY_EFFECTS = 12


def summarise(fit: Fit, with_coefficients: bool = False) -> Document:
    design = fit.design
    tables = [Table("SAIL results", None, _facts(fit), "ll")]
    effects = [fit.exposure_effect(None, None, None, scale) for scale in design.family.summary_scales]
    rows = [[row["contrast"], *effect_cells(row, design.family)] for table in effects for _, row in table.iterrows()]
    tables.append(
        Table(
            f"Average effect of {named(design, design.exposure.label)}",
            ["Contrast", "Measure", "Estimate"],
            rows,
            "llr",
        )
    )
    selected = tidy(fit).query("kind != 'exposure'")
    if len(selected):
        tables.append(_selected_table(fit, selected))
    if with_coefficients:
        params = fit.coefficients.table().iloc[0]
        lines = [[str(name), digits(value)] for name, value in {**fit.thresholds, **params[params != 0]}.items()]
        tables.append(Table("Coefficients of the centred columns", ["Column", "Coefficient"], lines, "lr"))
    return Document(tables, _notes(fit, selected))


def effect_cells(row: pd.Series, family: Family) -> list[str]:
    """The measure, the estimate and any bounds of a row of `exposure_effect`. A log ratio is shown as the ratio."""
    values = [row[name] for name in ("estimate", "ci_lower", "ci_upper") if name in row]
    if row["measure"].startswith("log "):
        with np.errstate(over="ignore"):
            return [family.ratio_name, *(digits(np.exp(value)) for value in values)]
    return [row["measure"], *map(digits, values)]


def _facts(fit: Fit) -> list[tuple[str, str]]:
    design, terms, validation = fit.design, fit.terms, fit.validation
    facts = [
        ("Outcome:", wording.describe_outcome(fit)),
        ("Family:", design.family.description),
        ("Exposure:", named(design, design.exposure.label)),
        ("Rows:", wording.describe_rows(fit)),
        ("Adjusters:", wording.describe_adjusters(design)),
        *wording.describe_roles(design),
        ("Heredity:", fit.heredity),
        ("Penalty:", wording.describe_penalty(fit)),
        ("Lambda:", f"{fit.lam:.4g}, {wording.describe_tuning(fit)}"),
    ]
    if (search := wording.describe_search(fit)) is not None:
        facts.append(("Search:", search))
    if (selection := wording.describe_selection(fit)) is not None:
        facts.append(("Tests:", selection))
    explained = max(fit.solution.deviance_ratio[0], 0)
    quality = f"{explained:.1%} of the deviance explained, with {fit.statistics.df_model} coefficients"
    if likelihood := fit.statistics.likelihood:
        quality += f" ({likelihood.df.sum():.1f} effective)"
    if validation is not None and isinstance(fit.statistics.choice, str):
        row = validation.table.set_index("lam").loc[fit.lam]
        quality += f"; held-out deviance {digits(row['mean'])}"
        quality += "".join(
            f", {name} {row[name.lower()]:.3f}" for name in ("AUC", "concordance") if name.lower() in row
        )
    forced = f" ({len(design.adjusted)} in adjust)" if design.adjusted else ""
    mains, interactions = (f"{terms[kind].sum()} of {len(terms)}" for kind in ("main", "interaction"))
    return [
        *facts,
        ("Selected:", f"{mains} main effects{forced}, {interactions} interactions"),
        ("Fit:", quality),
        *[("Dispersion:", f"{fit.statistics.dispersion or 0:.2f}")] * (fit.statistics.dispersion is not None),
        ("Converged:", "yes" if fit.solution.converged[0] else f"NO (optimality violation {fit.solution.kkt[0]:.2g})"),
    ]


def _selected_table(fit: Fit, selected: pd.DataFrame) -> Table:
    has_ratios, has_contrasts = fit.family.link.gives_ratios, selected["contrast"].nunique() > 2
    rows, is_long = [], selected["term"].nunique() > _MANY_EFFECTS
    rates = {} if fit.tests is None else {"FDR": dict(zip(fit.design.effects, map("{:.2g}".format, fit.tests["fdr"])))}
    if is_long:
        selected = selected.sort_values("size", ascending=False, kind="stable")
    for label, effect in selected.groupby("term", sort=False):
        for number, row in enumerate(effect.head(_MOST_ROWS_PER_EFFECT).itertuples()):
            comparison = f"{row.comparison}; {row.contrast}" if has_contrasts and row.contrast else row.comparison
            estimate = digits(np.exp(row.estimate) if has_ratios else row.estimate)
            first = [named(fit.design, label), digits(row.size), *(own[label] for own in rates.values())]
            rows.append([*(first if number == 0 else [""] * len(first)), comparison, estimate])
        if len(effect) > _MOST_ROWS_PER_EFFECT:
            rows.append([*[""] * len(first), f"{len(effect) - _MOST_ROWS_PER_EFFECT} more in tidy()", ""])
    measure = fit.family.ratio_name.capitalize() if has_ratios else "Difference"
    title, headings = (
        "Selected terms" + ", the largest first" * is_long,
        ["Term", "Size", *rates, "Comparison", measure],
    )
    return Table(title, headings, rows, f"lr{'r' * len(rates)}lr")


def _notes(fit: Fit, selected: pd.DataFrame) -> list[str]:
    design, notes, validation = fit.design, [], fit.validation
    if not len(selected):
        cause = (
            "at this lambda, no covariate improves the fit enough"
            if fit.passed is None or fit.passed.any()
            else "none passed its test"
        )
        notes.append(f"No term was selected: {cause}.")
    else:
        units = design.family.link_units(named(design, design.roles["outcome"].label))
        notes.append(
            f"Size is the SD of a term's contribution to {units}. Comparisons are between "
            "levels or outer quartiles; a curve may bend between them, so see plot_effects()."
        )
    in_terms = design.variables_of(block for block in fit.coefficients.used_blocks if block >= FIRST_TERM)
    if shared := [named(design, name) for name in design.variables_of([ADJUSTERS]) if name in in_terms]:
        notes.append(
            f"An adjuster also carries part of the effect of {wording.short_list(shared)}. A term's row and curve "
            "show its own part alone. To see all in one, write the same term in adjust and in the formula."
        )
    if (selected["kind"] == "interaction").any():
        change = "ratio of" if design.family.link.gives_ratios else "difference in"
        notes.append(f"An interaction's row gives the {change} the exposure's effect across its comparison.")
    statistics = fit.statistics
    if statistics.swayed:
        swayed = wording.short_list([named(design, label) for label in statistics.swayed])
        notes.append(f"One outlying row makes most of the size of {swayed}. See plot_diagnostics().")
    if fit.passed is not None and (fit.coefficients.is_selected[0] & ~fit.passed).any():
        notes.append("An effect that did not pass is in only as the parent of an interaction, or as it has no penalty.")
    if fit.passed is not None and (fit.passed & ~fit.coefficients.is_selected[0]).any():
        notes.append("Some effects that passed their tests are zero under this penalty.")
    n_chosen = len(fit.selected) - len(design.adjusted)
    if (
        n_chosen > _MANY_EFFECTS
        and statistics.choice == "min"
        and not statistics.n_adaptive
        and fit.leaderboard is None
    ):
        notes.append("The least deviance keeps many small effects. For a sparser model, use select() or fit_auto().")
    if not fit.coefficients.is_selected[0, 0] and fit.tests is None:
        notes.append("The exposure's main effect was not selected. To keep it in, give it a penalty_factor of 0.")
    if validation is not None and len(fit.path.lambdas) > 1 and fit.lam == fit.path.lambdas[-1]:
        reason = fit.path.stop_reason
        remedy = "lower lambda_min_ratio to go further" if reason == COMPLETE else f"it ended because {reason}"
        notes.append(f"Lambda is the last of the path; {remedy}.")
    if design.working_covariance and design.family.is_least_squares:
        notes.append("The deviance is that of generalised least squares, so compare it only under one covariance.")
    if design.stratum_terms:
        constant = wording.short_list([named(design, design.terms[index].label) for index in design.stratum_terms])
        notes.append(f"Constant within strata, and so only a candidate modifier: {constant}.")
    caution = (
        "Penalised estimates are shrunk and have no valid standard errors. For intervals, use analyze() or infer()."
    )
    return [*notes, *wording.dispersion_advice(statistics.dispersion), caution]
