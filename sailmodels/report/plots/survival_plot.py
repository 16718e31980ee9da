"""Standardised survival curves, with the numbers at risk."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.survival.curves import SurvivalCurves
from sailmodels.design.labels import named
from sailmodels.design.naming import outcome_name
from sailmodels.report.text.naming import value_names

from .canvas import figure_of, legend, panel, style, text, texts_apart


def plot_survival(analysis: Analysis, curves: SurvivalCurves, alpha: float, ax: Axes | None) -> Figure:
    design, usual = analysis.design, analysis.usual
    levels, names, words = analysis.exposure.value_names, value_names(analysis), analysis.plan.outcome.curve_words
    times = np.unique([*curves.times, *curves.ends])
    table = curves.risk(usual, times, alpha).query("measure == 'risk'")
    highest = table[BOUNDS].max(axis=None)
    table = table.assign(**(1 - table[BOUNDS])) if words.is_falling else table
    ax, entries = panel(ax, 6.8, 4.3 + 0.2 * len(curves.at_risk)), []
    for number, (level, end) in enumerate(zip(levels, curves.ends)):
        own, look = table[(table["contrast"] == level) & (table["time"] <= end)], style(number)
        lower, upper = own["ci_lower"], own["ci_upper"]
        ax.fill_between(own["time"], lower, upper, step="post", color=look["color"], alpha=0.15, linewidth=0)
        entries.append((ax.step(own["time"], own["estimate"], where="post", linewidth=1.8, **look)[0], names[number]))
    legend(ax, entries, analysis.exposure.name)
    subject = words.title.format(outcome_name(design))
    ax.set_title(text(f"{subject}, {100 * (1 - alpha):g}% intervals", 56), loc="left")
    ax.set_ylabel(words.axis)
    ax.set_xlabel(text(named(design, design.roles["time"].label)))
    margin, span = 0.04 * np.ptp(times) or 0.5, 1.0 if words.is_falling and highest > 0.4 else min(1.2 * highest, 1.0)
    limits = (1 - span, 1 + 0.02 * span) if words.is_falling else (0.0, 1.02 * span)
    ax.set(xticks=curves.ticks, xlim=(times[0] - margin, times[-1] + margin), ylim=limits)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
    counts_below(ax, "Number at risk", curves.ticks, curves.at_risk, names if len(curves.at_risk) > 1 else ["All"])
    return figure_of(ax)


def counts_below(ax: Axes, title: str, ticks: Any, counts: Any, names: list[str], are_curves: bool = True) -> None:
    def write(words: str, x: float, system: Any, shift: float, line: int, **look: Any) -> None:
        offset = (shift, -44 - 13 * line)
        ax.annotate(words, (x, 0), offset, system, "offset points", size="small", annotation_clip=False, **look)

    write(title, 0, "axes fraction", -12, 0, weight="bold")
    for line, (name, numbers) in enumerate(zip(texts_apart(names, 30), counts), start=1):
        colour = style(line - 1)["color"] if len(names) > 1 and are_curves else "black"
        write(name, 0, "axes fraction", -12, line, ha="right", color=colour)
        for tick, number in zip(ticks, numbers):
            write(f"{number:,.0f}", tick, ax.get_xaxis_transform(), 0, line, ha="center")
