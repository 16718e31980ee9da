"""The Manhattan plot and the quantile plot of a scan."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from sailmodels._types import Array
from sailmodels.report.tables.scan_summary import threshold
from sailmodels.scan.scan import TESTS, Scan

from .canvas import GREY, NEUTRAL, PALE, figure_of, legend, panel, style, text

_CELLS = (1500, 400)  # Points that share one of these cannot be told apart, so one of them is drawn.
_MOST_NAMED = 5


def _distinct(x: Array, y: Array) -> Array:
    cells = [np.round((own - own.min()) / (np.ptp(own) or 1) * count) for own, count in zip((x, y), _CELLS)]
    return np.unique(cells[0] * (_CELLS[1] + 1) + cells[1], return_index=True)[1]


def _in_the_genome(chromosome: str) -> tuple[float, bool]:
    """Those with numbers come first, and the mitochondrion last."""
    name = chromosome.lower().removeprefix("chr")
    return float(name) if name.isdecimal() else np.inf, name in ("m", "mt")


def plot_manhattan(scan: Scan, test: str, ax: Axes | None) -> Figure:
    table, ax = scan.table, panel(ax, 7.2, 3.2)
    height, x, number = (
        -np.log10(table[f"{test}_pvalue"].clip(1e-300).to_numpy()),
        np.arange(1.0, len(table) + 1),
        np.zeros(len(table), int),
    )
    ax.set_xlabel("Marker, in the order given")
    if "position" in table and table["position"].nunique() > 1:
        names = sorted(table["chromosome"].unique(), key=_in_the_genome)
        number = pd.Index(names).get_indexer(table["chromosome"])
        ends = table["position"].groupby(number).agg(["min", "max"]).to_numpy(float)
        spans = np.diff(ends)[:, 0] + 0.01 * np.diff(ends).sum()
        starts = np.cumsum(spans) - spans
        x = table["position"].to_numpy() + (starts - ends[:, 0])[number]
        labels = [
            text(name, 6, 1) if span > 0.028 * spans.sum() or k % 2 else ""
            for k, (name, span) in enumerate(zip(names, spans))
        ]
        ax.set_xticks(starts + np.diff(ends)[:, 0] / 2, labels, size="small")
        ax.set_xlabel("Chromosome")
    known, line = np.flatnonzero(~np.isnan(height)), -np.log10(threshold(scan))
    drawn = known[_distinct(x[known], height[known])] if len(known) else known
    colours = np.where(
        height[drawn] > line, style(TESTS.index(test))["color"], np.array([NEUTRAL, "#999999"])[number[drawn] % 2]
    )
    ax.scatter(x[drawn], height[drawn], 5 + 9 * (height[drawn] > line), colours, linewidths=0, rasterized=True)
    ax.axhline(line, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(ylim=(0, 1.12 * max(line, height[known].max(initial=0))), ylabel="−log₁₀ p")
    ax.set_title(f"{test.capitalize()} test", loc="left")
    named: list[float] = []
    for row in scan.leading(100, test):
        if (
            height[row] > line
            and len(named) < _MOST_NAMED
            and all(abs(x[row] - other) > 0.15 * np.ptp(x) for other in named)
        ):
            named.append(x[row])
            ax.annotate(
                text(table.index[row], 24, 1),
                (x[row], height[row]),
                (0, 4),
                textcoords="offset points",
                size="x-small",
                ha="center",
            )
    return figure_of(ax)


def plot_qq(scan: Scan, ax: Axes | None) -> Figure:
    """The band holds 95% of the p-values at each rank, if the markers are independent and do nothing."""
    ax, entries, n = panel(ax, 6.0, 4.0), [], max(int(scan.table["marginal_pvalue"].notna().sum()), 1)
    rank = np.unique(np.round(np.geomspace(1, n, 200)))
    expected, (lower, upper) = (
        -np.log10(rank / (n + 1)),
        -np.log10(special.betaincinv(rank, n + 1 - rank, [[0.975], [0.025]])),
    )
    ax.fill_between(expected, lower, upper, color=PALE, alpha=0.5, linewidth=0)
    ax.plot(expected, expected, color=GREY, linewidth=0.8)
    for number, (test, inflation) in enumerate(scan.inflation.items()):
        observed = -np.log10(np.sort(scan.table[f"{test}_pvalue"].dropna().clip(1e-300)))
        if len(observed):
            expected = -np.log10(np.arange(1, len(observed) + 1) / (len(observed) + 1))
            drawn = _distinct(expected, observed)
            points = ax.plot(expected[drawn], observed[drawn], "o", color=style(number)["color"], markersize=2.5)[0]
            entries.append((points, f"{test} (λ = {inflation:.2f})"))
    legend(ax, entries)
    ax.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
    return figure_of(ax)
