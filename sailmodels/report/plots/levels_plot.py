"""The standardised chance of each level of an ordered outcome, as stacked bars."""

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.ordered import LEVEL_CHANCES
from sailmodels.design.labels import level_name
from sailmodels.design.naming import outcome_name
from sailmodels.report.text.naming import value_names

from .canvas import GREY, figure_of, legend, panel, text, texts_apart

_MOST_IN_A_KEY = 10
_NARROWEST_LABELLED = 0.06


def plot_levels(analysis: Analysis, ax: Axes | None) -> Figure:
    analysis.plan.outcome.check_has_levels("Stacked bars need")
    design, names = analysis.design, value_names(analysis)
    levels = [level_name(design, design.roles["outcome"].label, level) for level in design.outcome_coding.levels or ()]
    chances = analysis[LEVEL_CHANCES]["estimate"].to_numpy().reshape(len(names), len(levels))
    ends, places, shades = np.cumsum(chances, axis=1), np.arange(len(names)), np.linspace(0.1, 0.95, len(levels))
    ax, bars = panel(ax, 6.8, max(1.3 + 0.6 * len(names), 0.7 + 0.22 * min(len(levels), _MOST_IN_A_KEY))), []
    for widths, rights, shade in zip(chances.T, ends.T, shades):
        bars.append(ax.barh(places, widths, 0.6, left=rights - widths, color=colormaps["Blues"](shade)))
        labels = [f"{width:.0%}" if width >= _NARROWEST_LABELLED else "" for width in widths]
        ax.bar_label(bars[-1], labels, label_type="center", size="small", color="white" if shade > 0.6 else "black")
    if len(levels) <= _MOST_IN_A_KEY:
        for place in places[:-1]:
            ax.plot(ends[place : place + 2, :-1], [place + 0.3, place + 0.7], color=GREY, linewidth=0.7, linestyle=":")
        legend(ax, list(zip(bars, levels)), outcome_name(analysis.design))
    else:
        step = shades[1] - shades[0]
        key = ax.figure.colorbar(ScalarMappable(Normalize(-0.1 / step, 0.9 / step), "Blues"), ax=ax)
        ticks = np.unique(np.linspace(0, len(levels) - 1, 5).round().astype(int))
        key.set_ticks(ticks.tolist(), labels=texts_apart([levels[tick] for tick in ticks], 16))
        key.set_label(text(outcome_name(analysis.design), 24))
    ax.set_yticks(places, [text(name, 20) for name in names])
    ax.set(
        xlim=(0, 1),
        ylim=(len(names) - 0.5, -0.5),
        xlabel="Standardised share",
        ylabel=text(analysis.exposure.name, 20),
    )
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    return figure_of(ax)
