"""The forest plot: the overall effect and the subgroups, with their numbers printed beside them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sailmodels._rounding import fixed, level_of, pvalue
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.table_one import ARMS
from sailmodels.analysis.effects.questions import overall, subgroup_scale
from sailmodels.analysis.modifiers.questions import subgroups
from sailmodels.analysis.modifiers.tests import leading_variables, pvalue_of
from sailmodels.design.labels import named
from sailmodels.design.naming import outcome_name
from sailmodels.estimation.units import People
from sailmodels.report.text.favours import arm_names, favoured_sides
from sailmodels.report.text.naming import shown_value

from .canvas import contrast_style, new_figure, text, texts_apart
from .fonts import use_fallback_fonts

_MOST_LINES = 44
_ROUND_RATIOS = [(10, 0.1), (100, 0.01), (1e3, 1e-3), (2, 0.5), (5, 0.2), (20, 0.05), (3, 0.3), (1.5, 0.7)]
_ROUND_RATIOS += [(1.2, 0.8), (1.1, 0.9), (1.05, 0.95)]
_POINTS, _LINE, _GAP, _PLOT = 8.5, 0.175, 0.16, 2.3  # The size of the type; the rest are inches.


class _Line(NamedTuple):
    """`cells` are the label, any contrast, two counts, the interval and the test."""

    cells: list[str]
    bounds: tuple[float, ...] = (np.nan,) * 3
    contrast: int = 0
    is_heading: bool = False


def plot_forest(analysis: Analysis, by: Any, scale: str | None, better: str | None) -> Figure:
    scale = subgroup_scale(analysis, scale)
    names = analysis.design.candidate_variables
    table = subgroups(analysis, _likeliest(analysis, names) if by is None else by, scale)
    average = overall(analysis, scale)
    measure, contrasts = analysis.measure_on(scale), analysis.usual.contrasts
    shown = _those_that_fit(analysis, table) if by is None else list(dict.fromkeys(table["term"]))
    counts, short = _Counts(analysis), texts_apart(contrasts, 44) if len(contrasts) > 1 else [""]

    def line(label: str, row: Any, counted: list[str]) -> _Line:
        bounds, number = np.array([row.estimate, row.ci_lower, row.ci_upper]), contrasts.index(row.contrast)
        margin = (average["ci_upper"] - average["ci_lower"]).iloc[number] / 2  # So that the digits line up.
        cells = ["" if number else label, short[number], *counted, str(measure.shown(bounds, margin)), ""]
        return _Line(cells, tuple(measure.times * bounds), number)

    lines = [line("Overall", row, counts.overall(number)) for number, row in enumerate(average.itertuples())]
    for name, heading in zip(shown, texts_apart([named(analysis.design, name) for name in shown], 70)):
        rows = table[table["term"] == name]
        levels = dict(zip(rows["level"].unique(), texts_apart(list(rows["level"].unique()), 40)))
        tested = rows["pvalue"].fillna(pvalue_of(analysis, name)).iloc[0]
        lines.append(_Line([heading, "", "", "", "", pvalue(tested)], is_heading=True))
        for level, label in levels.items():
            lines += [line(f"   {label}", row, counts.of(row)) for row in rows[rows["level"] == level].itertuples()]
    test = "P for\ninteraction" if scale == "link" else f"P, for the\n{analysis.family.effect_name('link')}"
    estimates = f"{text(measure.name.capitalize(), 18)}\n({level_of(analysis.options.alpha)} CI)"
    header = ["Subgroup", "", *counts.headings, estimates, test]
    compared = f" ({shown_value(analysis, contrasts[0])})" if len(contrasts) == 1 else ""
    title = f"Effect of {analysis.exposure.name}{compared} on {outcome_name(analysis.design)}"
    if by is None and len(shown) < (n_covariates := len(set(names) - set(analysis.fit.identifiers))):
        title += f": {len(shown)} of {n_covariates:,} covariates, chosen for their small P"
    sides = None if better is None else favoured_sides(analysis, better)
    figure, ax = _lay_out(title, header, lines, len(average), 0.8 if sides else 0.55)
    _draw(ax, lines, len(average), measure.is_ratio)
    ax.set_xlabel(measure.heading.capitalize() + (" (log scale)" if measure.is_ratio else ""), size=_POINTS)
    if sides:
        _label_sides(ax, sides, measure.null)
    return figure


class _Counts:
    """A trial's are by arm. Otherwise the two arms of a contrast are counted together."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, exposure = analysis, analysis.exposure
        self._has_events, self._has_people = (
            analysis.family.counts_events,
            analysis.plan.units.heading == People.heading,
        )
        self._is_by_arm = analysis.applies(ARMS) and bool(exposure.arm_values)
        heading = "/".join(name for name, has in (("Events", self._has_events), ("No.", self._has_people)) if has)
        self.headings = ["", heading]
        if self._is_by_arm:
            self.headings = [f"{arm}\n{heading}" for arm in (text(name, 14, 2) for name in arm_names(analysis))]

    def _cell(self, events: float, people: float) -> str:
        return "/".join(
            fixed(count, 0) for count, has in ((events, self._has_events), (people, self._has_people)) if has
        )

    def of(self, row: Any) -> list[str]:
        if self._is_by_arm:
            return [self._cell(row.events_exposed, row.n_exposed), self._cell(row.events_reference, row.n_reference)]
        return ["", self._cell(row.events, row.n)]

    def overall(self, contrast: int) -> list[str]:
        analysis, signs = self._analysis, self._analysis.usual.signs[contrast]
        totals = analysis.description.totals.reindex(columns=["events", "people", "rows"], fill_value=0)
        if analysis.family.has_risks:  # As in the subgroups, each of a person's rows can have the event.
            totals["people"] = totals[["people", "rows"]].max(axis=1)
        totals = totals[["events", "people"]].to_numpy()
        if len(analysis.exposure.arm_values) <= 2 and not self._is_by_arm:
            return ["", self._cell(*totals[0])]
        arms = totals[[1 + signs.argmax(), 1 + signs.argmin()]]
        return [self._cell(*arm) for arm in arms] if self._is_by_arm else ["", self._cell(*arms.sum(axis=0))]


def _label_sides(ax: Axes, sides: list[str], null: float) -> None:
    look: dict[str, Any] = {
        "xycoords": ax.get_xaxis_transform(),
        "textcoords": "offset points",
        "size": _POINTS,
        "annotation_clip": False,
    }
    lower, higher = texts_apart(sides, 34)
    ax.annotate(f"← Favours {lower}", (null, 0), (-5, -43), ha="right", **look)
    ax.annotate(f"Favours {higher} →", (null, 0), (5, -43), ha="left", **look)


def _likeliest(analysis: Analysis, names: list[str]) -> list[str]:
    """As many modifiers as a page could hold, since each takes at least three lines."""
    known = set(names)
    leading = set([name for name in leading_variables(analysis) if name in known][: _MOST_LINES // 3])
    return [name for name in names if name in leading]


def _those_that_fit(analysis: Analysis, table: pd.DataFrame) -> list[str]:
    """In the formula's order. Where a page is too short for all, the likeliest modifiers."""
    sizes, left, kept = table["term"].value_counts() + 1, _MOST_LINES - len(analysis.usual.pairs), set()
    for name in (name for name in leading_variables(analysis) if name in sizes and sizes[name] < _MOST_LINES - 4):
        left -= sizes[name]
        if left >= 0:
            kept.add(name)
    return [name for name in dict.fromkeys(table["term"]) if name in kept]


def _lay_out(title: str, header: list[str], lines: list[_Line], n_overall: int, bottom: float) -> tuple[Figure, Axes]:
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
    sizes = np.array([[cell.get_window_extent().width / figure.dpi for cell in row] for row in texts])
    is_heading = np.array([False, *(line.is_heading for line in lines)])
    widths = np.insert(np.append(sizes[~is_heading, :-1].max(axis=0), sizes[:, -1].max()), 4, _PLOT)
    widths[0] += max(sizes[is_heading, 0].max(initial=0) - widths[:4].sum(), 0)
    ends = np.cumsum(widths + _GAP * (widths > 0))
    heading, top = text(title, int(ends[-1] * 10.5)), bottom + _LINE * (len(lines) + 0.3)
    above = top + 0.3 + 0.15 * max(cell.count("\n") for cell in header)
    width, height = ends[-1] + _GAP, above + 0.25 + 0.18 * heading.count("\n")
    figure.set_size_inches(width, height)
    for row, y in zip(texts, [top + 0.04, *(top - _LINE * (np.arange(len(lines)) + 0.8))]):
        for cell, x, side in zip(row, [_GAP, ends[0] + _GAP, *ends[[2, 3, 5, 6]]], ["left"] * 2 + ["right"] * 4):
            cell.set(position=(x, y), ha=side)
    figure.text(_GAP, above, heading, va="bottom", **{**look, "size": 10})
    figure.add_artist(Line2D([_GAP, ends[-1]], [top, top], color="black", linewidth=0.8, transform=look["transform"]))
    ax = figure.add_axes(((ends[4] - _PLOT) / width, bottom / height, _PLOT / width, (top - bottom) / height))
    ax.set(ylim=(len(lines) - 0.5, -0.8), yticks=[], facecolor="none")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(labelsize=_POINTS)
    return figure, ax


def _draw(ax: Axes, lines: list[_Line], n_overall: int, is_ratio: bool) -> None:
    """An interval that is far wider than the rest ends in an arrow."""
    bounds = np.array([line.bounds for line in lines])
    scaled = np.log(np.clip(bounds, 1e-9, 1e9)) if is_ratio else bounds
    scaled = np.where(np.isnan(scaled), scaled[:, :1], scaled)  # An estimate without an interval is a point.
    widths = scaled[:, 2] - scaled[:, 1]
    is_usual = widths <= 2.5 * np.median(widths[~np.isnan(widths)])
    ends = np.array([min(scaled[is_usual, 1].min(initial=0), 0), max(scaled[is_usual, 2].max(initial=0), 0)])
    ends += 0.06 * (np.ptp(ends) or 1) * np.array([-1, 1])
    low, high = np.exp(ends) if is_ratio else ends
    if is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.FixedLocator(round_ratios(low, high)))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    ax.set_xlim(low, high)
    ax.axvline(float(is_ratio), color="black", linewidth=0.8)
    for y, (line, (estimate, lower, upper), width) in enumerate(zip(lines, bounds, widths)):
        colour = contrast_style(line.contrast, n_overall)["color"]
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


def round_ratios(low: float, high: float) -> list[float]:
    """1, and round numbers on both sides that are far enough apart to be read."""
    ticks, least = [1.0], np.log(high / low) / 6.5
    for candidate in (ratio for pair in _ROUND_RATIOS for ratio in pair):
        if low <= candidate <= high and np.abs(np.log(np.array(ticks) / candidate)).min() >= least:
            ticks.append(candidate)
    return sorted(ticks)
