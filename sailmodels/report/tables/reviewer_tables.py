"""The weighted effect, the hazard ratios by period, and the bounds for an unmeasured confounder."""

import numpy as np
import pandas as pd

from sailmodels._rounding import fixed, level_of, percent, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.effects.unmeasured import Unmeasured
from sailmodels.design.labels import named
from sailmodels.errors import in_words
from sailmodels.report.text.naming import shown_value

from .document import Document, Table


def estimator_name(estimator: str) -> str:
    return estimator.replace("ized", "ised")


def by_contrast(analysis: Analysis, title: str, header: list[str], rows: list[list[str]], aligns: str) -> Table:
    """The second column is the contrast. A lone one goes into the title."""
    names = [shown_value(analysis, row[1]) for row in rows]
    if len(set(names)) > 1:
        return Table(title, header, [[row[0], name, *row[2:]] for row, name in zip(rows, names)], aligns)
    return Table(f"{title}: {names[0]}", [header[0], *header[2:]], [[row[0], *row[2:]] for row in rows], aligns[1:])


def periods_table(analysis: Analysis, table: pd.DataFrame) -> Table:
    table = table[(table["estimator"] != "prespecified") | bool(analysis.design.adjuster_labels)]
    rows = [
        [
            row["estimator"],
            row["contrast"],
            f"{row['start']:,.6g} to {row['end']:,.6g}",
            fixed(row["events"], 0),
            *analysis.measure_on("link").shown(row[BOUNDS]),
            pvalue(row["pvalue"]),
        ]
        for _, row in table.iterrows()
    ]
    time, level = named(analysis.design, analysis.design.roles["time"].label), level_of(analysis.options.alpha)
    header = ["Estimator", "Contrast", time, "Events", "Estimate", f"{level} CI", "P"]
    cuts = in_words([f"{end:,.6g}" for end in table["end"].unique()[:-1]])
    title = f"The {analysis.family.ratio_name} of {analysis.exposure.name} in each period, cut at {cuts}"
    return by_contrast(analysis, title, header, rows, "lllrrrr")


def benchmark_name(analysis: Analysis, found: Unmeasured) -> str:
    names = in_words([named(analysis.design, name) for name in found.benchmark])
    return names if len(found.benchmark) == 1 else f"{names} together"


def summarise_unmeasured(analysis: Analysis, found: Unmeasured) -> Document:
    name, level = benchmark_name(analysis, found), level_of(analysis.options.alpha)
    rows = []
    for _, row in found.table.iterrows():
        measure, is_possible = analysis.measure(row["measure"]), not np.isnan(row["r2_exposure"])
        shares = [percent(row[side]) if row["times"] and is_possible else "" for side in ("r2_exposure", "r2_outcome")]
        shown = str(measure.shown(row[BOUNDS])) if is_possible else "cannot exist"
        strength = f"{row['times']:g} ×" if row["times"] else "none"
        rows.append([estimator_name(row["estimator"]), row["contrast"], measure.heading, strength, *shares, shown])
    header = ["Estimator", "Contrast", "Measure", "Confounder", "R² exposure", "R² outcome", f"Estimate ({level} CI)"]
    table = by_contrast(
        analysis,
        f"Bounds for multiples of the strength of {name}, on the effect of {analysis.exposure.name}",
        header,
        rows,
        "lllrrrr",
    )
    notes = [
        "Each estimate is moved toward no effect, by the most that such a confounder could bias it; the bias could as "
        "well be the other way. R² is the share that it would explain of what the covariates leave (Cinelli and "
        "Hazlett 2020; Chernozhukov et al. 2022)."
    ]
    if not analysis.family.is_least_squares:
        notes.append("Beyond least squares the bounds are approximate, and hold best for weak confounders.")
    if found.table["r2_exposure"].isna().any():
        notes.append("Cannot exist: such a confounder would explain more than all of the exposure.")
    return Document([table], notes, [" ".join(_robustness(analysis, row) for _, row in found.leading.iterrows())])


def _robustness(analysis: Analysis, row: pd.Series) -> str:
    which = f" for {shown_value(analysis, row['contrast'])}" if len(analysis.usual.pairs) > 1 else ""
    limit = "The interval already includes no effect."
    if row["limit"] > 0:
        limit = f"With {percent(row['limit'])}, its interval could include no effect."
    return (
        f"To explain away the {estimator_name(row['estimator'])} {row['measure']}{which}, a confounder would have to "
        f"explain at least {percent(row['estimate'])} of what the covariates leave of the exposure or of the outcome. "
        f"That much of both could be enough; it is the robustness value. {limit}"
    )
