"""Plots of a main effect, and of the exposure's effect along a modifier."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._types import Array, Truth
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.modifiers.questions import effect, main_effect
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose, outcome_name
from sailmodels.errors import SailError
from sailmodels.fitted.effects import term_curves
from sailmodels.fitted.estimand import Estimand, show
from sailmodels.fitted.fit import Fit
from sailmodels.report.text.naming import shown_value
from sailmodels.resampling.split_inference import SplitInference
from sailmodels.solver.blocks import EXPOSURE

from . import canvas
from .canvas import TRUTH, draw_curve, figure_of, finish_x_axis, legend, panel, remark, style, text


def plot_main(fit: Fit, term: str, ax: Axes | None, truth: Truth) -> Figure:
    block, variables = fit.term(term)
    along, ax = variables[0], panel(ax)
    if block == EXPOSURE and len(variables) == 1 and len(along.levels or ()) == 2 and truth is None:
        estimand = fit.estimand(None, None, None, "link")
        return draw_contrasts(fit, estimand.contrasts, fit.answer(estimand, is_usual=True).T, ax)
    at = along.points()
    curve = term_curves(fit.coefficients, block, variables, at)[:, 0]
    fitted = draw_curve(ax, along, at, for_readers(fit, curve), **style(0))
    if truth is not None:
        true = aligned(true_values(truth, at), curve, density(along, at))
        legend(ax, [(fitted, "Fitted"), (draw_curve(ax, along, at, for_readers(fit, true), **TRUTH), "Truth")])
    if not fit.coefficients.is_nonzero[0, 0, block]:
        remark(ax, "Not selected")
    ax.set_title(title_of(fit.design, named(fit.design, fit.design.blocks[block][0].label), variables), loc="left")
    link_axis(ax, fit)
    finish_x_axis(ax, fit.design, along, at)
    return figure_of(ax)


def draw_contrasts(fit: Fit, names: list[str], values: Array, ax: Axes) -> Figure:
    """The exposure's average effects on the link scale. `values` has the estimates, and then any limits."""
    estimates, *limits = for_readers(fit, values)
    for place, estimate in enumerate(estimates):
        colour = canvas.contrast_style(place, len(names))["color"]
        ends = [limit[place] for limit in limits] or [float(fit.family.link.gives_ratios), estimate]
        ax.plot([place, place], ends, color=colour, linewidth=1.5, linestyle="-" if limits else ":")
        ax.plot(place, estimate, "o", color=colour)
    ax.margins(y=0.15)
    link_axis(ax, fit, is_centred=False)
    canvas.label_levels(ax, names)
    if len(names) == 1:  # It has room to wrap, and need not slant.
        ax.set_xticks([0], [text(names[0], 30, 2)], rotation=0, ha="center")
    ax.set_title(text(f"Effect of {in_prose(fit.design, fit.design.exposure.label)}", 36), loc="left")
    return figure_of(ax)


def plot_banded_main(analysis: Analysis, term: str, alpha: float, ax: Axes) -> None:
    fit, (along, at, bounds) = analysis.fit, main_effect(analysis, term, None, alpha, False)
    shown, look = dict(zip(("estimate", "ci_lower", "ci_upper"), for_readers(fit, bounds[:, None]))), style(0)
    draw_curve(ax, along, at, shown["estimate"][0], **look)
    _draw_band(ax, along, at, shown["ci_lower"][0], shown["ci_upper"][0], 0.0, look["color"])
    if canvas.is_continuous(along, at):
        canvas.frame_the_informative(ax, shown, density(along, at), fit.family.link.gives_ratios)
    ax.set_title(title_of(fit.design, in_prose(fit.design, term), fit.term(term)[1]), loc="left")
    link_axis(ax, fit)
    finish_x_axis(ax, fit.design, along, at)


def _draw_band(ax: Axes, along: Variable, at: list[Any], lower: Array, upper: Array, place: float, colour: str) -> None:
    if canvas.is_continuous(along, at):
        ax.fill_between(canvas.positions(along, at), lower, upper, color=colour, alpha=0.18, linewidth=0)
    else:
        ax.vlines(canvas.positions(along, at) + place, lower, upper, color=colour)


def for_readers(fit: Fit, eta: Any) -> Array:
    """A part of η in the outcome's units, or as a ratio."""
    return np.exp(np.clip(eta, -300, 300)) if fit.family.link.gives_ratios else eta


def link_label(fit: Fit, is_centred: bool = True) -> str:
    """A centred curve has no reference level: its ratios are against the average row."""
    if not fit.family.link.gives_ratios:
        return text(f"Difference in {outcome_name(fit.design)}", 34)
    return fit.family.ratio_name.capitalize() + (" vs average" if is_centred else "")


def link_axis(ax: Axes, fit: Fit, is_centred: bool = True) -> None:
    canvas.effect_axis(ax, fit.family.link.gives_ratios)
    ax.set_ylabel(link_label(fit, is_centred))


def title_of(design: Design, label: str, variables: list[Variable]) -> str:
    held = ", ".join(f"{named(design, other.name)} = {show(other.typical)}" for other in variables[1:])
    return text(f"{label}, at {held}" if held else label, 36)


def density(variable: Variable, at: list[Any]) -> Array:
    """About how much of the data lies at each point."""
    if variable.levels is not None:
        return variable.counts
    middles = np.linspace(variable.grid[0], variable.grid[-1], 2 * len(variable.counts) + 1)[1::2]
    return np.interp(at, middles, variable.counts) + 1e-9


def true_values(truth: Callable[..., Any], *arguments: list[Any]) -> Array:
    try:
        return np.broadcast_to(np.asarray(truth(*map(np.array, arguments)), float), len(arguments[0]))
    except (TypeError, ValueError) as error:
        form = "truth(x)" if len(arguments) == 1 else "truth(x, e)"
        raise SailError(f"{form} must take arrays, and give a number for each value of x: {error}") from error


def aligned(true: Array, fitted: Array, weights: Array) -> Array:
    """A fitted curve is centred, so the truth is shifted to the same mean."""
    return true + np.average(fitted - true, weights=np.broadcast_to(weights, fitted.shape))


def plot_exposure_effect(
    fit: Fit, by: str, at: Any, contrast: Any, scale: str | None, ax: Axes | None, truth: Truth
) -> Figure:
    estimand = fit.estimand(by, at, contrast, scale or fit.family.summary_scales[0])
    estimate = fit.answer(estimand, is_usual=at is None and contrast is None)
    ax = _draw_exposure_effect(fit, estimand, {"estimate": estimate}, ax, truth)
    assert estimand.modifier is not None
    if not fit.coefficients.is_nonzero[0, 1, fit.design.blocks_of_variable[estimand.modifier.name]].any():
        remark(ax, "Interaction not selected")
    return figure_of(ax)


def plot_banded_effect(
    inference: SplitInference,
    by: str,
    at: Any,
    contrast: Any,
    scale: str | None,
    alpha: float,
    ax: Axes | None,
    truth: Truth,
) -> Figure:
    fit = inference.fit
    estimand = fit.estimand(by, at, contrast, scale or fit.family.summary_scales[0])
    ax = _draw_exposure_effect(
        fit, estimand, inference.effect(estimand, alpha), ax, truth, f", {100 * (1 - alpha):g}% intervals"
    )
    return figure_of(ax)


def plot_curve(
    analysis: Analysis, estimand: Estimand, alpha: float, simultaneous: bool, ax: Axes | None, truth: Truth
) -> Figure:
    values = effect(analysis, estimand, alpha, simultaneous)
    suffix = f", {100 * (1 - alpha):g}% {'simultaneous ' if simultaneous else ''}intervals"
    ax = _draw_exposure_effect(analysis.fit, estimand, values, ax, truth, suffix)
    contrast = f" ({shown_value(analysis, estimand.contrasts[0])})" if len(estimand.pairs) == 1 else ""
    ax.set_title(text(f"Effect of {analysis.exposure.name}{contrast}{suffix}", 56), loc="left")
    if analysis.family.link.gives_ratios:
        ax.set_ylabel(text(analysis.family.effect_name(estimand.scale).capitalize(), 34))
    return figure_of(ax)


def _draw_exposure_effect(
    fit: Fit, estimand: Estimand, values: Mapping[str, Array], ax: Axes | None, truth: Truth, suffix: str = ""
) -> Axes:
    along, at, ax = estimand.modifier, estimand.at, panel(ax)
    assert along is not None
    is_log = estimand.scale == "link" and fit.family.link.gives_ratios
    shown = {name: for_readers(fit, value) if is_log else value for name, value in values.items()}
    entries = []
    for number, contrast in enumerate(estimand.contrasts):
        place, look = (
            0.5 * (number - (len(estimand.pairs) - 1) / 2) / len(estimand.pairs),
            canvas.contrast_style(number, len(estimand.pairs)),
        )
        entries.append((draw_curve(ax, along, at, shown["estimate"][number], place, **look), contrast))
        if "ci_lower" in shown:
            _draw_band(ax, along, at, shown["ci_lower"][number], shown["ci_upper"][number], place, look["color"])
    exposure = in_prose(fit.design, fit.design.exposure.label)
    contrast = f" ({entries[0][1]})" if len(entries) == 1 else ""
    if truth is not None:
        true = true_values(truth, at)
        entries.append((draw_curve(ax, along, at, for_readers(fit, true) if is_log else true, **TRUTH), "Truth"))
    if len(entries) > 1:
        legend(ax, entries)
    is_ratio = is_log or estimand.scale == "ratio"
    if "ci_lower" in shown:
        canvas.frame_the_informative(
            ax, shown, density(along, at) if along.levels is None else np.ones(len(at)), is_ratio
        )
    canvas.effect_axis(ax, is_ratio)
    ax.set_title(text(f"Effect of {exposure}{contrast}{suffix}", 56 if suffix else 36), loc="left")
    measure = fit.family.measure_name(estimand.scale).removeprefix("log ").capitalize()
    ax.set_ylabel(measure if fit.family.link.gives_ratios or is_ratio else link_label(fit))
    finish_x_axis(ax, fit.design, along, at)
    return ax
