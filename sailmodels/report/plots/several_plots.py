"""Several analyses in one figure."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.errors import SailError
from sailmodels.report.tables.several import intervals_of, measure_of

from .canvas import GREY, NEUTRAL, figure_of, legend, new_figure, panel, style, text
from .forest import round_ratios

_MOST_LINES, _MOST_NAMED = 30, 12


def plot_effects_of(rows: pd.DataFrame, names: pd.Series) -> Figure:
    """A forest plot, with a panel for each measure."""
    for column in ("shown_outcome", "shown_exposure", "shown_contrast"):
        if rows[column].nunique() > 1 and (column == "shown_contrast" or names.duplicated().any()):
            names = (names + ", " + rows[column]).str.removeprefix(", ")
    labels = names.map(lambda name: text(name, 36, 4))
    groups = list(rows.groupby(measure_of(rows), sort=False))
    step = 0.12 + 0.16 * (1 + labels.str.count("\n").max())
    figure = new_figure(7.2, 0.3 + 0.75 * len(groups) + step * len(rows))
    grid = figure.add_gridspec(len(groups), height_ratios=[len(own) + 0.4 for _, own in groups])
    for place, (measure, own) in enumerate(groups):
        _draw(panel(figure.add_subplot(grid[place])), own, labels[own.index].tolist(), str(measure))
    return figure


def _draw(ax: Axes, rows: pd.DataFrame, labels: list[str], measure: str) -> None:
    is_ratio, places = rows["shown_measure"].iloc[0].is_ratio, np.arange(len(rows))
    estimate, lower, upper = rows[BOUNDS].to_numpy(float).T * rows["shown_measure"].iloc[0].times
    ax.axvline(float(is_ratio), color="black", linewidth=0.8)
    ax.hlines(places, lower, upper, color=NEUTRAL, linewidth=1.2)
    ax.plot(estimate, places, "s", color=NEUTRAL, markersize=5)
    if is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.FixedLocator(round_ratios(*ax.get_xlim())))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.set_yticks(places, labels, size="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=text(measure + " (log scale)" * is_ratio, 60))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for place, shown in zip(places, intervals_of(rows)):
        ax.annotate(str(shown), (1.03, place), xycoords=ax.get_yaxis_transform(), size="small", va="center")


def plot_screen(rows: pd.DataFrame) -> Figure:
    """Few effects make a forest plot. Many are drawn by their p-values, up for a rise and down for a fall."""
    rows = rows[rows["error"].isna() & rows["pvalue"].notna()]
    if rows.empty:
        raise SailError("No pair of the screen could be analysed, so there is nothing to draw. See its table's errors.")
    if len(rows) <= _MOST_LINES:
        return plot_effects_of(rows, pd.Series("" if len(rows) > 1 else rows["shown_exposure"], rows.index))
    null, alpha = rows["shown_measure"].map(lambda measure: measure.null), rows["alpha"].max()
    height = -np.log10(rows["pvalue"].clip(1e-300)) * np.sign(rows["estimate"] - null)
    is_by_exposure = rows["exposure"].nunique() >= rows["outcome"].nunique()
    along, within = ("shown_exposure", "shown_outcome")[:: 1 if is_by_exposure else -1]
    place, ax, entries = pd.Series(pd.factorize(rows[along])[0] + 1, rows.index), panel(None, 7.2, 4.2), []
    for number, (name, own) in enumerate(rows.groupby(within, sort=False)):
        colour, found = style(number)["color"], own.index[own["fdr"] < alpha]
        ax.plot(place[own.index], height[own.index], "o", color=colour, markerfacecolor="white", markersize=3.5)
        entries.append((ax.plot(place[found], height[found], "o", color=colour, markersize=4.5)[0], name))
    ax.axhline(0, color=GREY, linewidth=0.8)
    for side in (1, -1):
        ax.axhline(
            -side * np.log10(alpha * max((rows["fdr"] < alpha).sum(), 1) / len(rows)),
            color=GREY,
            linewidth=0.8,
            linestyle="--",
        )
    ax.margins(0.04, 0.1)
    _name_the_strongest(ax, place, height[rows["fdr"] < alpha], rows[along])
    legend(ax, entries if 1 < len(entries) <= _MOST_NAMED else [])
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(
        xlabel=f"{'Exposure' if is_by_exposure else 'Outcome'}, in the order given",
        ylabel="−log₁₀ p, with the sign of the effect",
    )
    ax.set_title(f"Filled points pass a false discovery rate of {100 * alpha:g}%", loc="left")
    return figure_of(ax)


def _name_the_strongest(ax: Axes, place: pd.Series, height: pd.Series, names: pd.Series) -> None:
    """As many as have room."""
    taken: list[tuple[float, float]] = []
    room, is_left = (0.2 * np.ptp(ax.get_xlim()), 0.04 * np.ptp(ax.get_ylim())), place < 0.75 * place.max()
    for row in height.abs().nlargest(_MOST_NAMED).index:
        if all(abs(place[row] - x) > room[0] or abs(height[row] - y) > room[1] for x, y in taken):
            taken.append((place[row], height[row]))
            offset, side = ((5, 0), "left") if is_left[row] else ((-5, 0), "right")
            ax.annotate(
                text(names[row], 24, 1),
                taken[-1],
                offset,
                textcoords="offset points",
                size="x-small",
                ha=side,
                va="center",
            )
