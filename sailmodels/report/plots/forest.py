"""The forest plot: the overall effect and the subgroups, with their numbers printed beside them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sailmodels.analysis import questions
from sailmodels.analysis.analysis import Analysis
from sailmodels.design.labels import named
from sailmodels.report.text.naming import outcome_name
from sailmodels.report.text.rounding import fixed, interval, pvalue

from .canvas import new_figure, style, text, texts_apart
from .fonts import use_fallback_fonts

_MOST_LINES = 44
_POINTS, _LINE, _GAP, _PLOT = 8.5, 0.175, 0.16, 2.3  # The size of the type; the rest are inches.


class _Line(NamedTuple):
    """`cells` are the label, any contrast, the counts, the interval and the test."""

    cells: list[str]
    bounds: tuple[float, float, float] = (np.nan,) * 3
    contrast: int = 0
    is_heading: bool = False


def plot_forest(analysis: Analysis, by: Any) -> Figure:
    table, is_ratio = questions.subgroups(analysis, by), analysis.family.link.gives_ratios
    overall, names = questions.overall(analysis), list(dict.fromkeys(table["term"]))
    shown = names if by is not None else _those_that_fit(analysis, table)
    contrasts = dict(zip(analysis.usual.contrasts, texts_apart(analysis.usual.contrasts, 22)))
    has_counts, everyone = not analysis.design.is_aggregated, analysis.description.totals.iloc[0]

    def line(label: str, row: Any, n: float, events: float) -> _Line:
        bounds, number = (row.estimate, row.ci_lower, row.ci_upper), list(contrasts).index(row.contrast)
        counts = "/".join(fixed(own, 0) for own in [events] * is_ratio + [n] * has_counts)
        cells = [label * (not number), contrasts[row.contrast] * (len(contrasts) > 1), counts * (not number)]
        margin = (overall["ci_upper"] - overall["ci_lower"]).iloc[number] / 2  # So that the digits line up.
        return _Line([*cells, str(interval(*bounds, is_ratio, margin)), ""], bounds, number)

    n_all = table[table["term"] == names[0]]["n"].sum() / len(contrasts) if names else everyone["people"]
    lines = [line("Overall", row, n_all, everyone.get("events", 0)) for row in overall.itertuples()]
    for name, heading in zip(shown, texts_apart([named(analysis.design, name) for name in shown], 40)):
        own = table[table["term"] == name]
        levels = dict(zip(own["level"].unique(), texts_apart(list(own["level"].unique()), 26)))
        lines.append(_Line([heading, "", "", "", pvalue(analysis.pvalue_of(name))], is_heading=True))
        for level, label in levels.items():
            lines += [line(f"   {label}", row, row.n, row.events) for row in own[own["level"] == level].itertuples()]
    measure = overall["measure"].iloc[0].capitalize()
    counted_as = "/".join(["Events"] * is_ratio + ["No."] * has_counts)
    header = ["Subgroup", "", counted_as, f"{measure}\n(95% CI)", "P for\ninteraction"]
    compared = f", {analysis.usual.contrasts[0]}," if len(contrasts) == 1 else ""
    title = f"Effect of {analysis.exposure.name}{compared} on {outcome_name(analysis.design)}"
    if len(shown) < len(names):
        title += f": {len(shown)} of {len(names):,} covariates, chosen for their small P"
    figure, ax = _lay_out(title, header, lines, len(overall))
    _draw(ax, lines, len(overall), is_ratio)
    ax.set_xlabel(measure + (" (log scale)" if is_ratio else ""), size=_POINTS)
    return figure


def _those_that_fit(analysis: Analysis, table: pd.DataFrame) -> list[str]:
    """In the formula's order. Where a page is too short for all, the likeliest modifiers."""
    sizes, room, kept = table["term"].value_counts() + 1, _MOST_LINES - len(questions.overall(analysis)), set()
    for name in (name for name in analysis.leading_variables if name in sizes and sizes[name] < _MOST_LINES - 4):
        room -= sizes[name]
        if room >= 0:
            kept.add(name)
    return [name for name in dict.fromkeys(table["term"]) if name in kept]


def _lay_out(title: str, header: list[str], lines: list[_Line], n_overall: int) -> tuple[Figure, Axes]:
    """Each column is as wide as its text, so that nothing can overlap."""
    figure = new_figure()
    figure.set_layout_engine("none")
    look: dict[str, Any] = {"size": _POINTS, "transform": figure.dpi_scale_trans}
    texts = [[figure.text(0, 0, cell, va="bottom", weight="bold", **look) for cell in header]]
    for number, line in enumerate(lines):
        weight = "bold" if line.is_heading or number < n_overall else "normal"
        texts.append(
            [
                figure.text(0, 0, cell, va="center", weight="normal" if k else weight, **look)
                for k, cell in enumerate(line.cells)
            ]
        )
    use_fallback_fonts(figure)
    sizes = np.array([[own.get_window_extent().width / figure.dpi for own in row] for row in texts])
    is_heading = np.array([False, *(line.is_heading for line in lines)])
    widths = np.append(sizes[~is_heading, :-1].max(axis=0), sizes[:, -1].max())
    widths = np.insert(widths, 3, _PLOT)
    widths[0] += max(sizes[is_heading, 0].max(initial=0) - widths[:3].sum(), 0)
    ends = np.cumsum(widths + _GAP * (widths > 0))
    heading = text(title, int(ends[-1] * 10.5))
    bottom, top = 0.55, 0.55 + _LINE * (len(lines) + 0.3)
    width, height = ends[-1] + _GAP, top + 0.65 + 0.18 * heading.count("\n") + 0.05
    figure.set_size_inches(width, height)
    for row, y in zip(texts, [top + 0.04, *(top - _LINE * (np.arange(len(lines)) + 0.8))]):
        for own, x, side in zip(row, [_GAP, ends[0] + _GAP, *ends[[2, 4, 5]]], ["left"] * 2 + ["right"] * 3):
            own.set(position=(x, y), ha=side)
    figure.text(_GAP, top + 0.45, heading, va="bottom", **{**look, "size": 10})
    figure.add_artist(Line2D([_GAP, ends[-1]], [top, top], color="black", linewidth=0.8, transform=look["transform"]))
    ax = figure.add_axes(((ends[3] - _PLOT) / width, bottom / height, _PLOT / width, (top - bottom) / height))
    ax.set(ylim=(len(lines) - 0.5, -0.8), yticks=[], facecolor="none")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(labelsize=_POINTS)
    return figure, ax


def _draw(ax: Axes, lines: list[_Line], n_overall: int, is_ratio: bool) -> None:
    """An interval that is far wider than the rest ends in an arrow."""
    bounds = np.array([line.bounds for line in lines])
    scaled = np.log(np.clip(bounds, 1e-9, 1e9)) if is_ratio else bounds
    widths = scaled[:, 2] - scaled[:, 1]
    is_usual = widths <= 2.5 * np.nanmedian(widths)
    ends = np.array([min(scaled[is_usual, 1].min(initial=0), 0), max(scaled[is_usual, 2].max(initial=0), 0)])
    ends += 0.06 * (np.ptp(ends) or 1) * np.array([-1, 1])
    low, high = np.exp(ends) if is_ratio else ends
    if is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.FixedLocator(_round_ratios(low, high)))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.set_xlim(low, high)
    ax.axvline(float(is_ratio), color="black", linewidth=0.8)
    for y, (line, (estimate, lower, upper), width) in enumerate(zip(lines, bounds, widths)):
        colour = style(line.contrast)["color"]
        if y < n_overall:
            ax.axvline(estimate, color=colour, linewidth=0.7, linestyle=":")
            ax.fill([lower, estimate, upper, estimate], y + np.array([0, -0.35, 0, 0.35]), color=colour)
        elif np.isfinite(estimate):
            ax.plot(np.clip([lower, upper], low, high), [y, y], color=colour, linewidth=1.1)
            size = np.clip(7.5 * widths[line.contrast] / max(width, 1e-300), 2.5, 6.5)  # Its area is its precision.
            ax.plot(estimate, y, "s", color=colour, markersize=size)
            for is_cut, end, marker in ((lower < low, low, "<"), (upper > high, high, ">")):
                if is_cut:
                    ax.plot(end, y, marker, color=colour, markersize=3.5, clip_on=False)


def _round_ratios(low: float, high: float) -> list[float]:
    """1, and round numbers on both sides that are far enough apart to be read."""
    ticks, least = [1.0], np.log(high / low) / 6.5
    for candidate in (
        10,
        0.1,
        100,
        0.01,
        1e3,
        1e-3,
        2,
        0.5,
        5,
        0.2,
        20,
        0.05,
        3,
        0.3,
        1.5,
        0.7,
        1.2,
        0.8,
        1.1,
        0.9,
        1.05,
        0.95,
    ):
        if low <= candidate <= high and np.abs(np.log(np.array(ticks) / candidate)).min() >= least:
            ticks.append(candidate)
    return sorted(ticks)
