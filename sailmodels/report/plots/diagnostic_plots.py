"""Plots that check a fit: its calibration, its residuals, and the rows that sway it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from sailmodels.design.naming import outcome_name
from sailmodels.fitted.calibration import Calibration
from sailmodels.fitted.estimand import show
from sailmodels.fitted.fit import Fit

from .canvas import COLOURS, GREY, figure_of, new_figure, panel, scatter, text

_MOST_NAMED, _BINS, _PER_BIN = 10, 20, 40


def plot_calibration(fit: Fit, calibration: Calibration, ax: Axes | None) -> Figure:
    ax, family, (predicted, observed, limits, horizon) = panel(ax, 5, 4.8), fit.family, calibration
    ends = min(limits.min(), predicted.min()), max(limits.max(), predicted.max())
    ax.plot(ends, ends, color=GREY, linestyle="--", linewidth=1)
    ax.vlines(predicted, *limits, color=COLOURS[0])
    ax.plot(predicted, observed, "o", color=COLOURS[0])
    measure = f"mean {outcome_name(fit.design)}"
    if horizon is not None:
        measure = f"risk by time {show(horizon)}" + ", with competing events censored" * family.has_competing_events
    elif family.has_ordered_levels:
        measure = "mean level, counted from 0"
    elif family.has_event_flag:
        measure = "risk" if family.has_risks else "share of cases"
    ax.set(xlabel=text(f"Predicted {measure}"), ylabel=text(f"Observed {measure}", 40))
    ax.set_title(f"Held-out rows in {len(predicted)} groups, 95% intervals", loc="left")
    return figure_of(ax)


def plot_diagnostics(fit: Fit, table: pd.DataFrame) -> Figure:
    has_quantiles = fit.family.is_least_squares
    figure = new_figure(3.9 * (2 + has_quantiles), 3.6)
    first, *middle, last = map(panel, figure.subplots(1, 2 + has_quantiles))
    _residuals(first, table)
    first.set_xlabel("Fitted value" if has_quantiles else "Linear predictor")
    for ax in middle:
        ordered = np.sort(table["deviance"])
        normal = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        scatter(ax, normal, ordered)
        ax.plot(normal[[0, -1]], ordered.mean() + ordered.std() * normal[[0, -1]], "--", color=GREY, linewidth=1)
        ax.set(xlabel="Normal quantile", ylabel="Residual")
        ax.set_title("Against the normal", loc="left")
    _influence(last, table["cook"])
    return figure


def _residuals(ax: Axes, table: pd.DataFrame) -> None:
    """Deviance residuals need not have mean 0. So the line is each bin's observed less expected, in a row's SD."""
    linear, deviance, pearson, curvature = table[["linear", "deviance", "pearson", "curvature"]].to_numpy().T
    scatter(ax, linear, deviance)
    groups = np.array_split(np.argsort(linear, kind="stable"), int(np.clip(len(linear) // _PER_BIN, 1, _BINS)))
    gaps = [np.mean(pearson[own] * np.sqrt(curvature[own] / max(curvature[own].mean(), 1e-300))) for own in groups]
    ax.plot([linear[own].mean() for own in groups], gaps, color=COLOURS[1], linewidth=2)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_ylabel("Deviance residual")
    ax.set_title("Residuals (line: their trend)", loc="left")


def _influence(ax: Axes, cook: pd.Series) -> None:
    top = np.argsort(-cook.to_numpy(), kind="stable")[:_MOST_NAMED][::-1]
    ax.barh(np.arange(len(top)), cook.to_numpy()[top], 0.6, color=COLOURS[0])
    ax.set_yticks(np.arange(len(top)), [text(label, 20, 1) for label in cook.index[top]])
    ax.set(xlabel="Cook's distance", ylabel="Row")
    ax.set_title("The most influential rows", loc="left")
