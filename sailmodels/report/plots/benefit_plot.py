"""Estimated against predicted effects, on held-out rows."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._rounding import level_of
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.benefit.validation import Benefit
from sailmodels.report.tables.benefit_summary import benefit_measure

from .canvas import COLOURS, GREY, PALE, figure_of, legend, panel, text


def plot_benefit(benefit: Benefit, analysis: Analysis, ax: Axes | None) -> Figure:
    (measure, times), ax = benefit_measure(benefit, analysis), panel(ax, 5.6, 4.2)
    groups = times * benefit.groups
    ax.axhline(0, color=PALE, linewidth=0.8)
    ax.vlines(groups["predicted"], groups["ci_lower"], groups["ci_upper"], color=COLOURS[0])
    points = ax.plot(groups["predicted"], groups["estimate"], "o", color=COLOURS[0])[0]
    bounds = groups[["predicted", "ci_lower", "ci_upper"]].to_numpy()
    ends = [bounds.min(), bounds.max()]  # Both axes have this range, so that predictions that hardly differ look so.
    line = ax.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--")[0]
    legend(ax, [(points, f"Quarters, with {level_of(benefit.alpha)} intervals"), (line, "As predicted")], beside=False)
    ax.set(xlabel=text(f"Predicted {measure}", 60), ylabel=text(f"Held-out {measure}", 36))
    return figure_of(ax)
