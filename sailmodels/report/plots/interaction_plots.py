"""Plots of the joint effect of a term and the exposure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._types import Array, Truth
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.errors import SailError, check_choice
from sailmodels.fitted.comparisons import usual_comparisons
from sailmodels.fitted.effects import term_curves
from sailmodels.fitted.fit import Fit
from sailmodels.solver.blocks import EXPOSURE

from . import canvas
from .canvas import TRUTH, draw_curve, figure_of, finish_x_axis, legend, panel, positions, style, text, texts_apart
from .effect_plots import aligned, density, for_readers, link_axis, link_label, title_of, true_values


@dataclass(frozen=True)
class _Joint:
    """Both main effects and their interaction, (exposure values, covariate values), on the link scale."""

    along: Variable
    x: list[Any]
    exposure: Variable
    e: list[Any]
    fitted: Array
    true: Array | None


def plot_interaction(fit: Fit, term: str, kind: str, ax: Axes | None, truth: Truth) -> Figure:
    check_choice("kind", kind, ("lines", "contour", "surface"))
    design = fit.design
    block, variables = fit.term(term)
    if block == EXPOSURE:
        raise SailError(f"{term!r} is the exposure. Name the term that it interacts with.")
    joint = _joint(fit, block, variables, kind, truth)
    ax = {"lines": _lines, "contour": _contour, "surface": _surface}[kind](fit, joint, ax)
    title = title_of(design, named(design, design.effects[design.index.interaction_of(block)]), variables)
    ax.set_title(
        title if fit.coefficients.is_nonzero[0, 1, block] else f"{title}\nInteraction not selected", loc="left"
    )
    return figure_of(ax)


def _joint(fit: Fit, block: int, variables: list[Variable], kind: str, truth: Truth) -> _Joint:
    coefficients, along = fit.coefficients, variables[0]
    exposure, *others = fit.term(fit.design.exposure.label)[1]
    x, e = along.points(), exposure.points()
    if kind == "lines" and exposure.levels is None:
        compared = {value for pair in usual_comparisons(fit.design, exposure) for value in pair}
        e = sorted(compared | {float(exposure.typical)} if compared == {*exposure.low_and_high} else compared)
    values = {exposure.name: exposure.column(e)} | {
        other.name: other.column([other.typical] * len(e)) for other in others
    }
    columns, curves = coefficients.centred(EXPOSURE, values, len(e)), term_curves(coefficients, block, variables, x)
    fitted = curves[:, 0] + columns @ (coefficients.of_block(EXPOSURE)[0, 0] + curves[:, 1:]).T
    true = None
    if truth is not None:
        unshifted = np.array([true_values(truth, x, [value] * len(x)) for value in e])
        true = aligned(unshifted, fitted, np.outer(density(exposure, e), density(along, x)))
    return _Joint(along, x, exposure, e, fitted, true)


def _lines(fit: Fit, joint: _Joint, ax: Axes | None) -> Axes:
    ax, entries = panel(ax), []
    for number, value in enumerate(joint.e):
        place = 0.5 * (number - (len(joint.e) - 1) / 2) / len(joint.e)
        entries.append(
            (
                draw_curve(ax, joint.along, joint.x, for_readers(fit, joint.fitted[number]), place, **style(number)),
                value,
            )
        )
        if joint.true is not None:
            look = {**TRUTH, "color": style(number)["color"]}
            draw_curve(ax, joint.along, joint.x, for_readers(fit, joint.true[number]), place, **look)
    if joint.true is not None:
        entries.append((ax.plot([], [], **TRUTH)[0], "Truth"))
    legend(ax, entries, named(fit.design, joint.exposure.name))
    link_axis(ax, fit)
    finish_x_axis(ax, fit.design, joint.along, joint.x)
    return ax


def _contour(fit: Fit, joint: _Joint, ax: Axes | None) -> Axes:
    ax = panel(ax)
    x, e = positions(joint.along, joint.x), positions(joint.exposure, joint.e)
    reach = max(np.abs(joint.fitted).max(), 1e-9) if joint.fitted.any() else 1.0
    look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if joint.along.levels is None and joint.exposure.levels is None:
        levels = ticker.MaxNLocator(14, symmetric=True).tick_values(-reach, reach)
        shading: Any = ax.contourf(x, e, joint.fitted, levels, cmap=look["cmap"])
        if joint.true is not None:
            ax.clabel(
                ax.contour(x, e, joint.true, levels, colors="black", linestyles="--", linewidths=0.8),
                fmt=_ticks(fit),
            )
    else:  # Nothing lies between levels, so they get tiles.
        shading = ax.pcolormesh(x, e, joint.fitted, shading="nearest", **look)
    bar = ax.figure.colorbar(shading, ax=ax, label=link_label(fit))
    _mark_heights(fit, bar.ax.yaxis)
    _label_both(ax, fit.design, joint)
    return ax


def _surface(fit: Fit, joint: _Joint, ax: Any) -> Axes:
    if ax is None:
        figure = canvas.new_figure(6.8, 5.4)
        figure.set_layout_engine("none")  # The constrained layout cannot measure 3-D labels.
        ax = figure.add_axes((0.0, 0.03, 0.96, 0.86), projection="3d")
    elif ax.name != "3d":
        raise SailError("kind='surface' needs 3-D axes. Make them with figure.add_subplot(projection='3d').")
    x, e = np.meshgrid(positions(joint.along, joint.x), positions(joint.exposure, joint.e))
    if joint.along.levels is None and joint.exposure.levels is None:
        ax.plot_surface(x, e, joint.fitted, cmap="viridis", linewidth=0, alpha=0.9)
    else:  # A curve for each level, and no surface between them.
        parts = (x.T, e.T, joint.fitted.T) if joint.exposure.levels is None else (x, e, joint.fitted)
        has_curves = joint.along.levels is None or joint.exposure.levels is None
        for number, curve in enumerate(zip(*parts)):
            ax.plot(*curve, "-" if has_curves else "o", color=style(number)["color"], linewidth=2)
    if joint.true is not None:
        ax.plot_wireframe(x, e, joint.true, color="black", linewidth=0.5, rcount=10, ccount=10)
    _label_both(ax, fit.design, joint)
    ax.set_zlabel(link_label(fit), labelpad=8)
    _mark_heights(fit, ax.zaxis)
    ax.set_box_aspect(None, zoom=0.88)
    return ax


def _ticks(fit: Fit) -> ticker.Formatter:
    """Heights and colours are on the link scale; their labels are ratios where that is a log."""
    return ticker.FuncFormatter(lambda eta, _=None: f"{float(for_readers(fit, np.round(eta, 12))):.3g}")


def _mark_heights(fit: Fit, axis: Any) -> None:
    axis.set_major_formatter(_ticks(fit))
    if fit.family.link.gives_ratios:
        low, high = for_readers(fit, axis.get_view_interval())
        ratios = np.asarray(canvas.ratio_locator(low, high).tick_values(low, high))
        axis.set_major_locator(ticker.FixedLocator(np.log(ratios[(low <= ratios) & (ratios <= high)]).tolist()))


def _label_both(ax: Axes, design: Design, joint: _Joint) -> None:
    is_3d = ax.name == "3d"
    for axis, variable, points in ((ax.xaxis, joint.along, joint.x), (ax.yaxis, joint.exposure, joint.e)):
        axis.set_label_text(text(named(design, variable.name), 30))
        if variable.levels is None:
            if is_3d:
                axis.set_major_locator(ticker.MaxNLocator(5))
                axis.labelpad = 8
            continue
        labels = texts_apart(points, 14 if is_3d else 22)
        outward: dict[str, Any] = {"ha": "left" if axis is ax.yaxis else "right"} if is_3d else {}
        axis.set_ticks(range(len(points)), labels, size="small", **outward)
        if is_3d:
            axis.labelpad = 8 + (3 if axis is ax.yaxis else 1.3) * max(map(len, labels))
    if joint.along.levels is not None and not is_3d:
        canvas.label_levels(ax, joint.x)
