"""The estimate that would be left by an unmeasured confounder of each strength, as contours."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.unmeasured import Unmeasured, bias_factor
from sailmodels.report.tables.reviewer_tables import benchmark_name
from sailmodels.report.text.naming import shown_value

from .canvas import COLOURS, GREY, figure_of, legend, panel, text


def plot_unmeasured(analysis: Analysis, found: Unmeasured, ax: Axes | None) -> Figure:
    row, ax = found.leading.iloc[0], panel(ax, 6.8, 4.6)
    points = found.table.merge(found.leading.iloc[:1][["estimator", "contrast"]]).query("times > 0").dropna()
    ends = [
        min(max(1.2 * points[side].to_numpy().max(initial=0), 2 * row["estimate"], 0.005), 0.95)
        for side in ("r2_exposure", "r2_outcome")
    ]
    exposure, outcome = np.meshgrid(*(end * np.linspace(0, 1, 150) ** 2 for end in ends))
    bias = row["size"] * bias_factor(exposure, outcome)
    left, measure = row["value"] - np.sign(row["value"]) * bias, analysis.measure(row["measure"])
    shown = np.exp(np.clip(left, -30, 30)) if row["is_log"] else left * measure.times
    levels = ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(*np.quantile(shown, [0.02, 0.98]))
    levels = [level for level in levels if not np.isclose(level, measure.null) and shown.min() < level < shown.max()]
    if levels:
        lines = ax.contour(exposure, outcome, shown, levels, colors=GREY, linewidths=0.8, linestyles="-")
        along = np.maximum.accumulate(np.abs(np.diag(shown) - shown[0, 0]))  # The labels stand on the diagonal.
        shares = np.interp(np.abs(np.array(levels) - shown[0, 0]), along, np.diag(exposure) / ends[0])
        places = [(share * ends[0], share * ends[1]) for share in shares if 0.04 < share < 0.96]
        ax.set(xlim=(0, ends[0]), ylim=(0, ends[1]))
        ax.clabel(lines, fmt="%g", fontsize="small", manual=places or False)
    entries = []
    for level, look, name in (
        (abs(row["value"]), "-", "No effect"),
        (abs(row["value"]) - row["reach"], "--", "The interval includes no effect"),
    ):
        if 0 < level < bias.max():
            ax.contour(exposure, outcome, bias, [level], colors=COLOURS[1], linestyles=look)
            entries.append((ax.plot([], [], look, color=COLOURS[1])[0], name))
    marks = ax.plot(points["r2_exposure"], points["r2_outcome"], "D", color=COLOURS[0], markersize=5, clip_on=False)[0]
    last = np.full(2, -np.inf)
    for times, *place in points[["times", "r2_exposure", "r2_outcome"]].itertuples(index=False):
        if np.abs((np.array(place) - last) / ends).max() > 0.04:  # Or the labels would overlap.
            ax.annotate(f"{times:g}×", (place[0], place[1]), (5, 2), textcoords="offset points", size="small")
            last = np.array(place)
    legend(ax, [*entries, (marks, f"Times as strong as {benchmark_name(analysis, found)}")])
    which = f": {shown_value(analysis, row['contrast'])}" if len(analysis.usual.pairs) > 1 else ""
    ax.set_title(text(f"What would be left of the {row['estimator']} {measure.heading}{which}", 60), loc="left")
    ax.set(xlim=(0, ends[0]), ylim=(0, ends[1]))
    ax.set(xlabel="The confounder's partial R² with the exposure", ylabel="Its partial R² with the outcome")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
    return figure_of(ax)
