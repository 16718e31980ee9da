"""Whether the effect varies, and for whom."""

from collections.abc import Iterator

import numpy as np

from sailmodels._rounding import level_of, p_equals
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.doses.curve import DOSE_CURVE
from sailmodels.analysis.modifiers.subgroups import RISK_GROUPS
from sailmodels.analysis.modifiers.tests import likely_modifiers, pvalue_of
from sailmodels.analysis.settings import MOST_DOSE_CURVES
from sailmodels.data.variables import Variable
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose
from sailmodels.errors import SailError, collected_warnings
from sailmodels.estimation.smoother import FEW_VALUES
from sailmodels.report.plots.dose_plot import plot_dose_response
from sailmodels.report.plots.effect_plots import plot_curve
from sailmodels.report.plots.forest import plot_forest
from sailmodels.report.render.content import Block, Heading, Picture, absence, notes
from sailmodels.report.tables.analysis_summary import modifiers_table
from sailmodels.report.tables.trial_tables import risk_groups_table
from sailmodels.report.text.favours import arm_names
from sailmodels.report.text.findings import adjusted_names

from .options import ReportOptions

_UNSUPPORTED = 0.02  # The share of the rows in each tail, where a band is too wide to say anything.


def heterogeneity(analysis: Analysis, options: ReportOptions) -> list[Block]:
    scale = options.scale_for(analysis)
    if np.isnan(analysis.heterogeneity_pvalue) and options.subgroups is None and not options.curves:
        return []
    note = (
        f"Each term is tested for modifying the {analysis.family.effect_name('link')}. Holm's P allows for the number "
        "of tests, and FDR is the false discovery rate."
    )
    caption = (
        f"The effect overall and in subgroups{', adjusted as above' if adjusted_names(analysis) else ''}. P is not "
        f"corrected for the number of tests. The most striking subgroup is likely to be exaggerated."
    )
    return [
        Heading("Whether the effect varies"),
        *modifiers_table(analysis, in_prose),
        *notes(note if len(analysis.heterogeneity) else ""),
        Picture(plot_forest(analysis, options.subgroups, scale, options.better), caption),
        *_curves(analysis, options.curves, scale),
    ]


def _curves(analysis: Analysis, asked: list[str] | None, scale: str) -> Iterator[Block]:
    """A dose has a curve in each subgroup. Any other exposure has its effect along the modifier."""
    alpha, n_tests = analysis.options.alpha, len(analysis.heterogeneity)
    has_dose = analysis.has(DOSE_CURVE)
    for name in likely_modifiers(analysis, only_numbers=not has_dose) if asked is None else asked:
        variable = analysis.variable(name)
        tested, uncorrected = pvalue_of(analysis, variable.name), f", not corrected for {n_tests:,} tests"
        test = "" if np.isnan(tested) else f" ({p_equals(tested)} for interaction{uncorrected if n_tests > 1 else ''})"
        try:
            with collected_warnings():
                if has_dose and len(variable.levels or ()) <= MOST_DOSE_CURVES:
                    figure = plot_dose_response(analysis, None, None, name, scale, alpha, False, None)
                    subject = "The dose-response curve by"
                else:
                    estimand, subject = analysis.estimand(name, _supported(variable), None, scale), "The effect along"
                    figure = plot_curve(analysis, estimand, alpha, False, None, None)
        except SailError as error:
            if asked is not None:
                raise
            yield absence(f"The effect along {named(analysis.design, variable.name)}", error)
            continue
        figure.set_size_inches(6.4, 3.6)
        yield Picture(
            figure,
            f"{subject} {named(analysis.design, variable.name)}{test}, with pointwise {level_of(alpha)} intervals. "
            f"Grey bars show where the data lie.",
        )


def _supported(variable: Variable) -> list[float] | None:
    if len(variable.grid) <= FEW_VALUES:
        return None
    edges = np.linspace(variable.grid[0], variable.grid[-1], len(variable.counts) + 1)
    reached = np.append(0, np.cumsum(variable.counts)) / variable.counts.sum()
    low, high = np.interp([_UNSUPPORTED, 1 - _UNSUPPORTED], reached, edges)
    return np.linspace(low, high, len(variable.grid)).tolist()


def risk_groups(analysis: Analysis, options: ReportOptions) -> list[Block]:
    groups = analysis[RISK_GROUPS]
    note = (
        f"The groups are as equal as ties allow, by the prediction for {arm_names(analysis)[1]}. The test that the "
        f"{analysis.family.effect_name('link')} differs among them has {p_equals(groups['pvalue'].iloc[0])}."
    )
    if groups["scale"].nunique() > 1:
        note += " A constant ratio still means a difference that changes with the baseline."
    return [Heading("Benefit by baseline risk"), risk_groups_table(analysis), *notes(note)]
