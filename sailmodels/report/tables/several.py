"""Several analyses in one table: the models of a Table 2, sensitivity analyses, or a screen."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sailmodels._rounding import Interval, fixed, level_of, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.effects.questions import effect_by, effect_on
from sailmodels.design.naming import outcome_name
from sailmodels.errors import counted, in_words
from sailmodels.report.text.findings import adjusted_names
from sailmodels.report.text.naming import shown_value

from .document import Document, Table

PRINTED = ["shown_outcome", "shown_exposure", "shown_contrast", "shown_measure", "alpha"]  # For tables and plots alone.
_MOST_SCREENED = 30
_AMONG_EXPOSURES = {
    False: "Each exposure is analysed without the others.",
    True: "Other screened exposures were among the covariates, so each effect is adjusted for those.",
}


def effect_rows(
    analysis: Analysis, scale: str | None, effects: pd.DataFrame | None = None, estimator: str | None = None
) -> pd.DataFrame:
    """One for each contrast, with all that printing it needs. `effects` stands in for the analysis's own."""
    if estimator is None:
        rows = effect_on(analysis, scale or analysis.family.leading_scale)
    else:
        rows = effect_by(analysis, estimator, scale)
    if effects is not None:
        rows = effects.merge(rows[["estimator", "measure"]].drop_duplicates())
    statistics = analysis.fit.statistics
    return rows[["contrast", "measure", *BOUNDS, "pvalue"]].assign(
        n=round(statistics.n_people),
        events=np.nan if statistics.n_events is None else round(statistics.n_events),
        heterogeneity_pvalue=analysis.heterogeneity_pvalue,
        adjusted_for=in_words(adjusted_names(analysis, estimator)),
        shown_outcome=outcome_name(analysis.design),
        shown_exposure=analysis.exposure.name,
        shown_contrast=[shown_value(analysis, contrast) for contrast in rows["contrast"]],
        shown_measure=rows["measure"].map(analysis.measure),
        alpha=analysis.options.alpha,
    )


def compared_rows(analyses: Mapping[str, Analysis], scale: str | None, estimator: str | None = None) -> pd.DataFrame:
    tables = {str(name): effect_rows(own, scale, estimator=estimator) for name, own in analyses.items()}
    return pd.concat(tables, names=["analysis"]).reset_index("analysis").reset_index(drop=True)


def measure_of(rows: pd.DataFrame) -> pd.Series:
    """With its unit."""
    return rows["shown_measure"].map(lambda measure: measure.heading.capitalize())


def intervals_of(rows: pd.DataFrame) -> list[Interval]:
    return [measure.shown(bounds) for measure, bounds in zip(rows["shown_measure"], rows[BOUNDS].to_numpy(float))]


def _table(title: str, leading: Mapping[str, pd.Series], rows: pd.DataFrame, pvalues: Mapping[str, str]) -> Table:
    """What all rows share goes into the title or a heading."""
    names = {"Outcome": "shown_outcome", "Exposure": "shown_exposure", "Contrast": "shown_contrast"}
    texts = {heading: rows[name] for heading, name in names.items()} | {"Measure": measure_of(rows)}
    texts["Level"] = rows["alpha"].map(level_of)
    shared = {heading: column.iloc[0] for heading, column in texts.items() if column.nunique() == 1}
    columns = {**leading, **{heading: column for heading, column in texts.items() if heading not in shared}}
    n_left = len(columns)
    columns["No."] = [fixed(n, 0) for n in rows["n"]]
    if rows["events"].notna().any():
        columns["Events"] = [fixed(n, 0) for n in rows["events"]]
    level = f"{shared['Level']} CI" if "Level" in shared else "CI"
    columns[f"{shared.get('Measure', 'Estimate')} ({level})"] = list(map(str, intervals_of(rows)))
    columns |= {heading: list(map(pvalue, rows[name])) for heading, name in pvalues.items()}
    words = {"Exposure": " of {}", "Contrast": " ({})", "Outcome": " on {}"}
    subject = "".join(form.format(shared[heading]) for heading, form in words.items() if heading in shared)
    aligns = "l" * n_left + "r" * (len(columns) - n_left)
    return Table(
        f"{title}: the effect{subject}" if subject else title, list(columns), list(zip(*columns.values())), aligns
    )


def summarise_comparison(rows: pd.DataFrame, title: str = "Analyses compared") -> Document:
    table = _table(title, {"Analysis": rows["analysis"].mask(rows["analysis"].duplicated(), "")}, rows, {"P": "pvalue"})
    names = rows.drop_duplicates("analysis").groupby("adjusted_for", sort=False)["analysis"].agg(list)
    notes = [
        f"{'All' if len(names) == 1 else in_words(own)}: "
        f"{f'adjusted for {covariates}' if covariates else 'not adjusted'}."
        for covariates, own in names.items()
    ]
    if rows["n"].nunique() > 1:
        notes.append("The analyses are not of the same people, so they may differ for that reason too.")
    return Document([table], [" ".join(notes)])


def summarise_screen(rows: pd.DataFrame) -> Document:
    pairs, done = rows.drop_duplicates(["outcome", "exposure"]), rows[rows["error"].isna()]
    failed, alpha = pairs[pairs["error"].notna()], done["alpha"].max()
    lead = [
        f"Of {counted(len(pairs), 'pair')} of an outcome and an exposure, {len(pairs) - len(failed):,} could be "
        f"analysed."
    ]
    tables, notes = [], []
    if len(done):
        lead[0] += (
            f" At a false discovery rate of {100 * alpha:g}%, {counted((done['fdr'] < alpha).sum(), 'effect')} stood "
            f"out."
        )
        shown = done.sort_values("pvalue", kind="stable").head(_MOST_SCREENED)
        title = "Screen" + (f", the {len(shown)} smallest P of {len(done):,}" if len(shown) < len(done) else "")
        tables.append(
            _table(title, {}, shown, {"P": "pvalue", "FDR": "fdr", "P for variation": "heterogeneity_pvalue"})
        )
        notes.append(
            "FDR is Benjamini and Hochberg's, over all effects. The intervals do not allow for the number of "
            "effects, and the largest estimates are likely to be exaggerated. "
            + _AMONG_EXPOSURES[bool(done["has_other_exposures"].any())]
        )
    if len(failed):
        lines = [(f"{row.outcome}, {row.exposure}:", row.error) for row in failed.head(_MOST_SCREENED).itertuples()]
        tables.append(Table("Pairs that could not be analysed", None, lines, "ll"))
    if n_warned := int(pairs["warnings"].notna().sum()):
        notes.append(f"{counted(n_warned, 'pair')} had warnings, which are in the column 'warnings' of the table.")
    return Document(tables, notes, lead)
