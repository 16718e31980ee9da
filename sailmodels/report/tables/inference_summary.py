"""Summaries of sample splitting, interaction tables, stability and imputed copies."""

import numpy as np
import pandas as pd

from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.errors import counted
from sailmodels.report.text import wording
from sailmodels.resampling.split_inference import SplitInference
from sailmodels.resampling.stability import Stability

from .document import Document, Table, digits
from .fit_summary import effect_cells

_MOST_ROWS = 30


def _share(design: Design, label: str, share: float) -> str:
    return "adjuster" if label in design.adjuster_labels else f"{share:.0%}"


def summarise_inference(inference: SplitInference) -> Document:
    fit, design = inference.fit, inference.fit.design
    statistics = fit.statistics
    covariance = "cluster-robust" if statistics.n_clusters else "robust"
    facts = [
        ("Outcome:", wording.describe_outcome(fit)),
        ("Rows:", wording.describe_rows(fit)),
        ("Adjusters:", wording.describe_adjusters(design)),
        (
            "Splits:",
            f"{len(inference.splits)} (seed {inference.seed}); each selects on one half and refits on the other",
        ),
        ("Covariance:", ", ".join([covariance, *statistics.pooling])),
    ]
    estimands = [fit.estimand(None, None, None, scale) for scale in design.family.summary_scales]
    effects = [estimand.table(inference.effect(estimand, 0.05)) for estimand in estimands]
    rows = [[row["contrast"], *effect_cells(row, design.family)] for table in effects for _, row in table.iterrows()]
    pvalues, frequencies = inference.pvalues, inference.frequencies
    is_shown = (pvalues < 1) | (frequencies >= 0.5) | (np.arange(len(pvalues)) == 0)
    shown = pvalues[is_shown].sort_values(kind="stable").head(_MOST_ROWS)
    tests = [
        [named(design, label), _share(design, label, frequencies[label]), "<0.001" if p < 0.001 else f"{p:.3f}"]
        for label, p in shown.items()
    ]
    notes = [
        "Effects that are not listed have p-values of "
        f"{'1' if is_shown.sum() <= _MOST_ROWS else 'at least the last shown'}. "
        "P-values are adjusted for the number of tests. A main effect is tested at the average exposure.",
        f"This assumes that {fit.sample.rows.sampling.unit_name}s are independent, that each half finds "
        "the terms that matter, that their bases can follow their true shapes, and that a half is large enough for "
        "Wald tests.",
        "Selection looks at the outcome alone, so known confounders belong in adjust. Nothing here allows for "
        "confounders that were not measured.",
    ]
    if trimmed := sum(refit.is_trimmed for refit in inference.refits[None]):
        notes.append(
            f"In {counted(trimmed, 'split')}, the smallest selected effects were left out to keep the refit small "
            "beside its rows."
        )
    tables = [
        Table("SAIL inference by sample splitting", None, facts, "ll"),
        Table(
            f"Average effect of {named(design, design.exposure.label)}",
            ["Contrast", "Measure", "Estimate", "95% from", "to"],
            rows,
            "llrrr",
        ),
        Table("Tests", ["Term", "Selected in", "Adjusted p"], tests, "lrr"),
    ]
    return Document(tables, notes)


def summarise_interaction(table: pd.DataFrame) -> Document:
    titles = {
        "cell": "Each cell against the reference",
        "stratum": "The exposure's effect in each stratum",
        "multiplicative": "Interaction on the multiplicative scale",
        "additive": "Interaction on the additive scale",
    }
    header = [
        table.attrs["exposure"],
        table.attrs["modifier"],
        "Measure",
        "Estimate",
        f"{100 * (1 - table.attrs['alpha']):g}% from",
        "to",
    ]
    tables = []
    for section, part in table.groupby("section", sort=False):
        rows = [
            [row.exposure, row.modifier, row.measure, *map(digits, (row.estimate, row.ci_lower, row.ci_upper))]
            for row in part.itertuples()
        ]
        rows = [[*row[:3], row[3] or "undefined", *row[4:]] for row in rows]
        if section == "cell":
            rows[0][-2:] = "reference", ""
        tables.append(Table(titles[section], header, rows, "lllrrr"))
    return Document(tables, table.attrs.get("notes", []))


def summarise_stability(stability: Stability) -> Document:
    frequencies, chosen, sets = stability.frequencies, set(stability.fit.selected), stability.sets
    kind = "bootstrap samples" if stability.method == "bootstrap" else "subsamples of half"
    unit = stability.fit.sample.rows.sampling.unit_name
    facts = [
        ("Resamples:", f"{stability.n_resamples} {kind}, by {unit} (seed {stability.seed})"),
        ("Effects selected:", f"{stability.selections.sum(axis=1).mean():.1f} on average"),
        ("Distinct sets:", f"{len(sets)}; the commonest came up in {sets['frequency'].iloc[0]:.0%}"),
    ]
    shown = frequencies[frequencies > 0].sort_values(ascending=False, kind="stable")
    rows = [
        [
            named(stability.fit.design, label),
            _share(stability.fit.design, label, share),
            "yes" if label in chosen else "no",
        ]
        for label, share in shown.head(_MOST_ROWS).items()
    ]
    tables = [Table("SAIL selection stability", None, facts, "ll")]
    if rows:
        tables.append(Table("Selection frequencies", ["Term", "Selected in", "In the fit"], rows, "lrr"))
    more = [f"{len(shown) - _MOST_ROWS} rarer effects are in `frequencies`."] * (len(shown) > _MOST_ROWS)
    return Document(tables, [*more, "A frequency is not a p-value. Correlated terms share their selections."])


def summarise_imputations(design: Design, by_copy: pd.DataFrame, lambdas: list[float]) -> Document:
    header = ["Term", *map(str, by_copy.columns)]
    rows = [[named(design, label), *(digits(size or np.nan) for size in sizes)] for label, sizes in by_copy.iterrows()]
    rows.append(["Lambda", *map(digits, lambdas)])
    table = Table("Size of each selected effect, by imputed copy", header, rows, "l" + "r" * len(lambdas))
    return Document([table], ["Size is the SD of an effect's contribution to the linear predictor."])
