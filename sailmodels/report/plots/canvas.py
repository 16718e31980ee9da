"""Figures, colours and axes that all plots share. pyplot and rcParams are never touched."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sailmodels._plain_text import one_line, shortened_apart
from sailmodels._types import Array
from sailmodels.analysis.settings import MOST_GRADES
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.design.labels import level_name, named
from sailmodels.fitted.estimand import show, show_apart

from .fonts import use_fallback_fonts

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
NEUTRAL = "#333333"  # For what belongs to no one level.
GREY, PALE = "#666666", "#C8C8C8"
TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.2}
_HISTOGRAM_HEIGHT, _STRIP = 0.1, 0.12  # As shares of a panel, and of the range of its curves.
_MOST_POINTS = 3000


class NotebookFigure(Figure):
    """Shows in a notebook even where pyplot has not set up a backend."""

    def draw(self, renderer: Any) -> None:
        use_fallback_fonts(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panel(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    ax = new_figure(width, height).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Axes) -> Any:
    figure: Any = ax.figure.figure  # A subfigure's root, or the figure itself.
    if not isinstance(figure, NotebookFigure):
        use_fallback_fonts(figure)
    return figure


def text(value: Any, width: int = 48, lines: int = 4) -> str:
    """Users' text, wrapped to fit, with its dollar signs kept from starting mathematics."""
    wrapped = textwrap.wrap(one_line(show(value)), width, break_on_hyphens=False)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [wrapped[lines - 1][: width - 1] + "…"]
    return "\n".join(wrapped).replace("$", r"\$")


def texts_apart(values: Sequence[Any], width: int, is_final: bool = True) -> list[str]:
    """On one line each, and no two alike."""
    whole = [one_line(shown) for shown in show_apart(values)]
    return [short.replace("$", r"\$") if is_final else short for short in shortened_apart(whole, width)]


def style(number: int) -> dict[str, Any]:
    """A colour, and beyond the palette a dash pattern too."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": ("-", "-.", ":")[number // len(COLOURS) % 3]}


def contrast_style(number: int, n_contrasts: int) -> dict[str, Any]:
    """A contrast has the colour of its level, which comes after the reference. A lone one needs none."""
    return style(number + 1) if n_contrasts > 1 else {"color": NEUTRAL, "linestyle": "-"}


def legend(ax: Axes, entries: Sequence[tuple[Any, Any]], title: str | None = None, beside: bool = True) -> None:
    """A key beside or above the panel, where it can cover no data."""
    if not entries:
        return
    handles, labels = (
        [handle for handle, _ in entries],
        [text(label, 30, 3) for label in texts_apart([label for _, label in entries], 80, False)],
    )
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
    if not beside:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1.0), "ncols": len(entries)}
    key = ax.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", alignment="left", **place)
    for entry, label in zip(key.get_texts(), labels):  # Set afterwards, since a leading underscore hides a label.
        entry.set_text(label)
    if title:
        key.set_title(text(title, 24))
        key.get_title().set_fontsize("small")


def is_continuous(variable: Variable, at: list[Any]) -> bool:
    """A line through a genotype or a grade would show values that no one has."""
    return variable.levels is None and len(at) > 1 and (len(variable.grid) > MOST_GRADES or len(at) > MOST_GRADES)


def draw_curve(ax: Axes, variable: Variable, at: list[Any], values: Array, place: float = 0, **look: Any) -> Any:
    """A line along a number, or points at a factor's levels, shifted sideways by `place`."""
    if is_continuous(variable, at):
        return ax.plot(at, values, **{"linewidth": 2, **look})[0]
    marker = "x" if look.get("linestyle") == "--" else "o"
    return ax.plot(positions(variable, at) + place, values, **{**look, "linestyle": "none", "marker": marker})[0]


def thinned(n_points: int) -> Array:
    """Evenly spread positions, so that a large study's picture stays light."""
    return np.unique(np.linspace(0, n_points - 1, min(n_points, _MOST_POINTS)).round().astype(int))


def scatter(ax: Axes, x: Array, y: Array) -> None:
    """Grey points behind the curves. Among very many, the highest and the lowest are always shown."""
    shown = np.argsort(y, kind="stable")[thinned(len(y))]
    ax.scatter(
        x[shown], y[shown], 8, GREY, alpha=float(np.clip(150 / max(len(shown), 1), 0.15, 0.6)), linewidths=0, zorder=1
    )


def share_y_scale(axes: Sequence[Axes], is_ratio: bool) -> None:
    """Give finished panels one range, with room below it for their strips of data."""
    ends = np.array([ax.get_ylim() for ax in axes])
    ends = np.log(ends) if is_ratio else ends
    has_strip = np.array([bool(ax.patches) for ax in axes])
    low, high = (ends[:, 0] + has_strip * np.ptp(ends, axis=1) * _STRIP / (1 + _STRIP)).min(), ends.max()
    limits = np.array([low - _STRIP * has_strip.any() * (high - low), high])
    for ax in axes:
        ax.set_ylim(*np.exp(limits) if is_ratio else limits)
        if is_ratio:
            ax.yaxis.set_major_locator(ratio_locator(*ax.get_ylim()))


def positions(variable: Variable, at: list[Any]) -> Array:
    return np.array(at, float) if variable.levels is None else np.arange(len(at), dtype=float)


def finish_x_axis(ax: Axes, design: Design, variable: Variable, at: list[Any]) -> None:
    """Name the axis, and show the data's spread in a strip of its own below the curves. Call this last."""
    ax.set_xlabel(text(named(design, variable.name)))
    to_scale, back = ax.yaxis.get_transform().transform, ax.yaxis.get_transform().inverted().transform
    low, high = to_scale(np.array(ax.get_ylim()))
    ax.set_ylim(*back(np.array([low - _STRIP * (high - low), high])))
    if variable.levels is None:
        edges = np.linspace(variable.grid[0], variable.grid[-1], len(variable.counts) + 1)
        centres, counts, width = (edges[1:] + edges[:-1]) / 2, variable.counts, edges[1] - edges[0]
        if len(variable.grid) <= MOST_GRADES:
            ax.set_xticks(variable.grid, show_apart(variable.grid.tolist()))
    else:
        by_level = dict(zip(variable.levels, variable.counts))
        centres, counts, width = positions(variable, at), np.array([by_level.get(level, 0) for level in at]), 0.4
        label_levels(ax, [level_name(design, variable.name, shown) for shown in show_apart(at)])
    heights = _HISTOGRAM_HEIGHT * counts / max(counts.max(), 1)
    ax.bar(centres, heights, width, color=PALE, linewidth=0, transform=ax.get_xaxis_transform(), zorder=0)


def label_levels(ax: Axes, levels: list[Any]) -> None:
    labels = texts_apart(levels, 30)
    room = ax.get_position().width * figure_of(ax).get_figwidth() * 9 / len(levels)
    slant: dict[str, Any] = {"rotation": 40 if room > 2.5 else 90, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(levels)), labels, **(slant if max(map(len, labels)) > room else {}))
    ax.set_xlim(-0.5, len(levels) - 0.5)


def effect_axis(ax: Axes, is_ratio: bool) -> None:
    if is_ratio:
        ratio_axis(ax)
    else:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)


def frame_the_informative(ax: Axes, shown: Mapping[str, Array], weights: Array, is_ratio: bool) -> None:
    """Where there are hardly any rows a band is boundless. It runs off the panel, and does not flatten the rest."""
    with np.errstate(divide="ignore"):
        lower, upper = (np.log(shown[name]) if is_ratio else shown[name] for name in ("ci_lower", "ci_upper"))
    widths = np.fmax.reduce(upper - lower)
    if np.isnan(widths[weights >= np.median(weights)]).all():
        return
    is_usual = np.isfinite(widths) & (widths <= 4 * np.nanmedian(widths[weights >= np.median(weights)]))
    if is_usual.any() and not is_usual.all():
        low, high = min(np.nanmin(lower[:, is_usual]), 0), max(np.nanmax(upper[:, is_usual]), 0)
        limits = np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])
        ax.set_ylim(np.exp(np.clip(limits, -50, 50)) if is_ratio else limits)


def ratio_axis(ax: Axes) -> None:
    """A log axis with plain numbers, and a line at 1."""
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=1)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(ratio_locator(*ax.get_ylim()))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def ratio_locator(low: float, high: float) -> ticker.Locator:
    """Round ratios between two bounds."""
    if high / low < 4:
        return ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    steps = (1, 1.5, 2, 3, 5, 7) if high / low < 10 else (1, 2, 5) if high / low < 300 else (1,)
    return ticker.LogLocator(subs=steps, numticks=12)


def remark(ax: Axes, message: str) -> None:
    ax.text(0.5, 0.85, message, transform=ax.transAxes, ha="center", va="center", color=GREY)
