"""Each arm's trajectory over the visits, and the effect under other assumptions about dropout."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._rounding import level_of
from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.repeated.moments import fitted_outcome
from sailmodels.analysis.repeated.sensitivity import JUMP, DropoutSensitivity
from sailmodels.analysis.repeated.visits import VISITS
from sailmodels.design.labels import level_name, named
from sailmodels.design.naming import outcome_name
from sailmodels.report.text.naming import shown_value, value_names

from .canvas import GREY, contrast_style, figure_of, legend, panel, style, text, texts_apart
from .survival_plot import counts_below

_MOST_TICKS = 12


def plot_visits(analysis: Analysis, ax: Axes | None) -> Figure:
    found, design, names = analysis[VISITS], analysis.design.as_declared, value_names(analysis)
    is_text = any(isinstance(visit, str) for visit in found.visits) or (np.diff(found.visits) < 0).any()
    x = np.arange(len(found.visits), dtype=float) if is_text else np.array(found.visits, float)
    ax, entries = panel(ax, 6.8, 4.3 + 0.2 * found.seen.shape[1]), []
    for number, level in enumerate(analysis.exposure.value_names):
        own, look = found.means[found.means["level"] == level], style(number)
        at = x + (number - (len(names) - 1) / 2) * 0.012 * np.ptp(x) * bool(design.visits)
        entries.append((ax.plot(at, own["estimate"], marker="o" if design.visits else "", **look)[0], names[number]))
        if design.visits:
            ax.vlines(at, own["ci_lower"], own["ci_upper"], color=look["color"], linewidth=1.2)
        else:
            ax.fill_between(at, own["ci_lower"], own["ci_upper"], color=look["color"], alpha=0.15, linewidth=0)
    legend(ax, entries, analysis.exposure.name)
    subject = f"Standardised {analysis.family.standardized_name}s, {level_of(analysis.options.alpha)} intervals"
    ax.set_title(subject, loc="left")
    ax.set(ylabel=text(fitted_outcome(design)), xlabel=text(named(design, str(design.schedule))))
    shown = _spaced(x)
    ax.set_xticks(
        x[shown], texts_apart([level_name(design, str(design.schedule), found.visits[own]) for own in shown], 10)
    )
    if analysis.family.has_risks:
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
    title = "Number seen" if design.visits else "Number still followed"
    groups = analysis.exposure.group_headings(found.thirds) if found.thirds else names
    counts_below(ax, title, x[shown], found.seen[shown].T, groups, not found.thirds)
    return figure_of(ax)


def _spaced(x: Array) -> list[int]:
    """The visits that have room for a label, from the last."""
    kept = [len(x) - 1]
    for place in range(len(x) - 2, -1, -1):
        kept += [place] * bool(x[kept[-1]] - x[place] >= np.ptp(x) / (_MOST_TICKS + 2))
    return kept[::-1]


def plot_dropout(analysis: Analysis, found: DropoutSensitivity, ax: Axes | None) -> Figure:
    ax, entries, n = panel(ax, 6.6, 3.8), [], len(found.left)
    for number, (contrast, rows) in enumerate(found.table.groupby("contrast", sort=False)):
        own, look = rows.dropna(subset="shift").sort_values("shift"), contrast_style(number, n)
        name = f"{shown_value(analysis, str(contrast))}: " if n > 1 else ""
        ax.fill_between(own["shift"], own["ci_lower"], own["ci_upper"], color=look["color"], alpha=0.15, linewidth=0)
        entries.append((ax.plot(own["shift"], own["estimate"], marker="o", markersize=4, **look)[0], f"{name}shifted"))
        jump = rows.loc[rows["assumption"] == JUMP, "estimate"].iloc[0]
        entries.append((ax.axhline(jump, color=look["color"], linestyle=":"), f"{name}{JUMP}"))
        if own["shift"].min() <= (tipping := found.tipping_points[contrast]) <= own["shift"].max():
            entries.append((ax.plot(tipping, 0, "D", color=look["color"], fillstyle="none")[0], f"{name}tipping point"))
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--")
    legend(ax, entries)
    ax.set_title(text(f"Sensitivity to dropout: {outcome_name(analysis.design)}", 56), loc="left")
    ax.set(xlabel="Shift in the outcomes of the exposed who left", ylabel="Mean difference")
    return figure_of(ax)
