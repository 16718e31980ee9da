"""Standardised survival curves, with the numbers at risk."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels.analysis import questions
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.survival.curves import SurvivalCurves
from sailmodels.design.labels import named
from sailmodels.report.text.naming import exposure_name, outcome_name, value_names

from .canvas import figure_of, legend, panel, style, text, texts_apart


def plot_survival(analysis: Analysis, alpha: float, ax: Axes | None) -> Figure:
    curves, design, usual = questions.curves_until(analysis, np.empty(0)), analysis.design, analysis.usual
    levels, names, times = (
        analysis.exposure.value_names,
        value_names(analysis),
        np.unique([*curves.times, *curves.ends]),
    )
    table = curves.risk(usual, times, alpha).query("measure == 'risk'")
    is_incidence, bounds = design.family.has_competing_events, ["estimate", "ci_lower", "ci_upper"]
    highest = table[bounds].max(axis=None)
    table = table if is_incidence else table.assign(**(1 - table[bounds]))
    ax, entries = panel(ax, 6.8, 4.3 + 0.2 * len(curves.at_risk)), []
    for number, (level, end) in enumerate(zip(levels, curves.ends)):
        own, look = table[(table["contrast"] == level) & (table["time"] <= end)], style(number)
        lower, upper = own["ci_lower"], own["ci_upper"]
        ax.fill_between(own["time"], lower, upper, step="post", color=look["color"], alpha=0.15, linewidth=0)
        entries.append((ax.step(own["time"], own["estimate"], where="post", linewidth=1.8, **look)[0], names[number]))
    legend(ax, entries, exposure_name(analysis))
    subject = (
        f"Cumulative incidence of {outcome_name(design)}"
        if is_incidence
        else f"Time to the event ({outcome_name(design)})"
    )
    ax.set_title(text(f"{subject}, {100 * (1 - alpha):g}% intervals", 56), loc="left")
    ax.set_ylabel("Share who have had the event" if is_incidence else "Share without the event")
    ax.set_xlabel(text(named(design, design.roles["time"].label)))
    margin, span = 0.04 * np.ptp(times) or 0.5, min(1.2 * highest, 1.0) if is_incidence or highest <= 0.4 else 1.0
    limits = (0.0, 1.02 * span) if is_incidence else (1 - span, 1 + 0.02 * span)
    ax.set(xticks=curves.ticks, xlim=(times[0] - margin, times[-1] + margin), ylim=limits)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
    _numbers_at_risk(ax, curves, names if len(curves.at_risk) > 1 else ["All"])
    return figure_of(ax)


def _numbers_at_risk(ax: Axes, curves: SurvivalCurves, names: list[str]) -> None:
    def write(words: str, x: float, system: Any, shift: float, line: int, **look: Any) -> None:
        offset = (shift, -44 - 13 * line)
        ax.annotate(words, (x, 0), offset, system, "offset points", size="small", annotation_clip=False, **look)

    write("Number at risk", 0, "axes fraction", -12, 0, weight="bold")
    for line, (name, numbers) in enumerate(zip(texts_apart(names, 30), curves.at_risk), start=1):
        colour = style(line - 1)["color"] if len(names) > 1 else "black"
        write(name, 0, "axes fraction", -12, line, ha="right", color=colour)
        for tick, number in zip(curves.ticks, numbers):
            write(f"{number:,.0f}", tick, ax.get_xaxis_transform(), 0, line, ha="center")
