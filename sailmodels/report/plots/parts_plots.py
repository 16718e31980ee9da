"""The parts of an effect: a mixture's components, and a mediation's effects with their sensitivity to confounding."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._rounding import level_of
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.components import COMPONENTS
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.mediation.decomposition import PROPORTION
from sailmodels.analysis.mediation.mediation import Mediation
from sailmodels.analysis.outcomes import Measure
from sailmodels.design.labels import named
from sailmodels.design.naming import outcome_name
from sailmodels.report.tables.mediation_summary import measure_of, mediator_names
from sailmodels.report.text.naming import shown_value

from .canvas import GREY, NEUTRAL, PALE, contrast_style, figure_of, legend, panel, ratio_locator, text, texts_apart


def _intervals(ax: Axes, places: np.ndarray, rows: pd.DataFrame, measure: Measure, colour: str) -> object:
    estimate, lower, upper = measure.times * rows[BOUNDS].to_numpy().T
    ax.hlines(places, lower, upper, color=colour, linewidth=1.3)
    return ax.plot(estimate, places, "o", color=colour, markersize=5)[0]


def _finish(ax: Axes, analysis: Analysis, labels: list[str], n_above: int, measure: Measure) -> None:
    ax.axvline(measure.null, color=GREY, linewidth=0.8, zorder=1)
    ax.axhline(n_above - 0.5, color=PALE, linewidth=0.8)
    if measure.is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ratio_locator(*ax.get_xlim()))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_yticks(np.arange(len(labels)), texts_apart(labels, 40))
    ax.set(ylim=(len(labels) - 0.4, -0.6))
    ax.set_xlabel(text(f"{measure.heading.capitalize()} ({level_of(analysis.options.alpha)} CI)", 60))


def plot_components(analysis: Analysis, ax: Axes | None) -> Figure:
    parts = analysis[COMPONENTS].sort_values("estimate", ascending=False, kind="stable")
    joint = analysis.effects[analysis.effects["estimator"] == analysis.plan.assignment.conditional_estimator]
    ax, measure = panel(ax, 6.4, 1.5 + 0.24 * len(parts)), analysis.measure_on("link")
    _intervals(ax, np.arange(len(parts) + 1), pd.concat([joint, parts]), measure, NEUTRAL)
    _finish(ax, analysis, ["All together", *(named(analysis.design, part) for part in parts["component"])], 1, measure)
    ax.set_title(text(f"A rise of one {analysis.exposure.step}: {outcome_name(analysis.design)}", 56), loc="left")
    return figure_of(ax)


def plot_mediation(analysis: Analysis, found: Mediation, ax: Axes | None) -> Figure:
    effects, measure = found.leading[found.leading["effect"] != PROPORTION], measure_of(analysis, found)
    n = effects["contrast"].nunique()
    ax, entries = panel(ax, 6.4, 2.8 + 0.6 * n), []
    for number, (contrast, rows) in enumerate(effects.groupby("contrast", sort=False)):
        places = np.arange(len(rows)) + (number - (n - 1) / 2) * 0.6 / n
        marks = _intervals(ax, places, rows, measure, contrast_style(number, n)["color"])
        entries.append((marks, shown_value(analysis, str(contrast))))
    legend(ax, entries if n > 1 else [], analysis.exposure.name)
    _finish(ax, analysis, [name.capitalize() for name in effects["effect"].unique()], 3, measure)
    ax.set_title(text(f"{outcome_name(analysis.design)}, through {mediator_names(analysis, found)}", 56), loc="left")
    return figure_of(ax)


def plot_sensitivity(analysis: Analysis, found: Mediation, curve: pd.DataFrame, ax: Axes | None) -> Figure:
    ax, entries, measure, n = panel(ax, 6.4, 3.8), [], measure_of(analysis, found), curve["contrast"].nunique()
    for number, (contrast, rows) in enumerate(curve.groupby("contrast", sort=False)):
        look, (estimate, lower, upper) = contrast_style(number, n), measure.times * rows[BOUNDS].to_numpy().T
        ax.fill_between(rows["rho"], lower, upper, color=look["color"], alpha=0.15, linewidth=0)
        entries.append((ax.plot(rows["rho"], estimate, **look)[0], shown_value(analysis, str(contrast))))
    legend(ax, entries if n > 1 else [], analysis.exposure.name)
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    ax.set_title(text(f"The indirect effect through {mediator_names(analysis, found)}", 56), loc="left")
    ax.set_xlabel("Correlation of the errors of the mediator and of the outcome")
    ax.set_ylabel(text(measure.heading.capitalize(), 36))
    return figure_of(ax)
