"""The dose-response curve, with its band and the spread of the doses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._rounding import level_of
from sailmodels.analysis import settings
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.doses.curve import DoseCurves
from sailmodels.analysis.doses.questions import curves_by, dose_response, reference_dose
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.design.labels import named
from sailmodels.design.naming import outcome_name
from sailmodels.fitted.estimand import show
from sailmodels.report.text.naming import dose_name

from .canvas import PALE, effect_axis, figure_of, finish_x_axis, frame_the_informative, legend, panel, style, text


def plot_dose_response(
    analysis: Analysis,
    at: Any,
    reference: Any,
    by: Any,
    scale: str | None,
    alpha: float,
    simultaneous: bool,
    ax: Axes | None,
) -> Figure:
    table = dose_response(analysis, at, reference, by, scale, alpha, simultaneous)
    name, curves = curves_by(analysis, by)
    measure, reference, ax = analysis.measure(table["measure"].iloc[0]), reference_dose(curves, reference), panel(ax)
    is_ratio, unit = measure.is_ratio, measure.unit
    table[BOUNDS] *= measure.times
    n = len(table) // len(curves.subgroups)
    parts = [table.iloc[first : first + n].sort_values("dose") for first in range(0, len(table), n)]
    lines = [_draw(ax, part, curves, style(number), number - (len(parts) - 1) / 2) for number, part in enumerate(parts)]
    ax.plot(reference, float(is_ratio), "D", color="black", markersize=4, zorder=5)
    doses = parts[0]["dose"].to_numpy()
    is_poor = parts[0]["support"].to_numpy() < 1 - settings.MOST_EXTREME_SHARE
    look: dict[str, Any] = {"facecolor": "none", "edgecolor": PALE, "hatch": "///", "linewidth": 0, "zorder": 0}
    poor = ax.fill_between(doses, 0, 1, where=is_poor, transform=ax.get_xaxis_transform(), **look)
    entries = [*(zip(lines, curves.subgroups) if name else ()), *[(poor, "Poor overlap")] * int(is_poor.sum() > 1)]
    legend(ax, entries, named(analysis.design, name) if name else None)
    shown = {key: np.array([part[key] for part in parts]) for key in BOUNDS}
    frame_the_informative(ax, shown, np.ones(n), is_ratio)
    effect_axis(ax, is_ratio)
    band = f"{level_of(alpha)} {'simultaneous ' if simultaneous else ''}intervals"
    ax.set_title(text(f"Effect on {outcome_name(analysis.design)}, with {band}", 56, 3), loc="left")
    ax.set_ylabel(text(f"{measure.name.capitalize()} against {show(reference, 3)}{f', {unit}' if unit else ''}", 40, 3))
    finish_x_axis(ax, analysis.design, replace(curves.variable, name=""), doses.tolist())
    ax.set_xlabel(text(dose_name(analysis), 60))
    if (margin := 0.03 * np.ptp(span := [*doses, reference])) > 0:
        ax.set_xlim(min(span) - margin, max(span) + margin)
    return figure_of(ax)


def _draw(ax: Axes, rows: pd.DataFrame, curves: DoseCurves, look: dict[str, Any], place: float) -> Any:
    """Few doses are points, and so is none at all where the curve may step."""
    has_few = min(len(curves.points), len(rows)) <= settings.MOST_GRADES
    is_point = has_few | (curves.has_step & (rows["dose"] == curves.points[0]))
    points, curve = rows[is_point], rows[~is_point]
    beside = points["dose"] + 0.012 * place * np.ptp(rows["dose"].to_numpy())
    ax.vlines(beside, points["ci_lower"], points["ci_upper"], color=look["color"])
    marks = ax.plot(beside, points["estimate"], "o", color=look["color"], markersize=5)[0]
    ax.fill_between(curve["dose"], curve["ci_lower"], curve["ci_upper"], color=look["color"], alpha=0.18, linewidth=0)
    return marks if has_few else ax.plot(curve["dose"], curve["estimate"], linewidth=2, **look)[0]
