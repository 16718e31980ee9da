"""A panel for each selected effect: main effects as curves, and interactions as the exposure's effect along a
modifier.
"""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels._checks import count
from sailmodels._rounding import level_of
from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.doses.curve import DOSE_CURVE
from sailmodels.analysis.effects.questions import coefficients
from sailmodels.fitted.fit import Fit
from sailmodels.formula.splines import Spline
from sailmodels.report.text.naming import shown_value
from sailmodels.solver.blocks import FIRST_TERM

from .canvas import GREY, figure_of, new_figure, panel, remark, share_y_scale, text
from .dose_plot import plot_dose_response
from .effect_plots import draw_contrasts, plot_banded_main, plot_curve, plot_exposure_effect, plot_main
from .interaction_plots import plot_interaction
from .row_plots import draw_group, draw_partial_residuals, is_group


@dataclass(frozen=True)
class Panels:
    """What a fit's panels show. With an `analysis`, its curves and bands stand in for the fit's own."""

    fit: Fit
    analysis: Analysis | None = None
    alpha: float = 0.05
    with_residuals: bool = False
    against: Mapping[int, tuple[str, Array]] = field(default_factory=dict)

    def is_surface(self, effect: int) -> bool:
        """Where the exposure is a curve too, no one contrast of it tells the interaction."""
        design = self.fit.design
        is_curve = isinstance(design.exposure.basis, Spline) and design.exposure.width > 1
        is_alone = len(self.fit.term(design.effects[effect])[1]) == 1
        return is_curve and is_alone and self.analysis is None and design.index.is_interaction(effect)

    def draw(self, effect: int, ax: Axes) -> None:
        fit, analysis, label = self.fit, self.analysis, self.fit.design.effects[effect]
        (block, (along, *_)), is_interaction = fit.term(label), fit.design.index.is_interaction(effect)
        if is_group(fit, block) and fit.data is not None:
            draw_group(fit, effect, self.against.get(block), self.with_residuals, ax)
            return None if analysis is None else remark(ax, "As fitted: a group has no band")
        if self.with_residuals and effect and not is_interaction:
            draw_partial_residuals(fit, block, along, ax)
        if analysis is not None:
            _draw_banded(analysis, effect, self.alpha, ax)
        elif self.is_surface(effect):
            plot_interaction(fit, label, "contour", ax, None)
        elif is_interaction:
            plot_exposure_effect(fit, along.name, None, None, "link", ax, None)
        else:
            plot_main(fit, label, ax, None)


def plot_effects(panels: Panels, max_panels: int, shares_scale: bool = True) -> Figure:
    fit, lines = panels.fit, []

    def draw(effect: int, ax: Axes) -> None:
        panels.draw(effect, ax)
        lines.extend([] if panels.is_surface(effect) else [ax])

    selected, notes = np.flatnonzero(fit.coefficients.is_selected[0]), []
    if panels.analysis is not None:
        notes.append(f"The analysis's estimates, with pointwise {level_of(panels.alpha)} intervals")
    figure = _grid(fit, selected[(selected > 0) | (len(fit.design.exposure.variables) == 1)], max_panels, draw, notes)
    if shares_scale and lines:
        share_y_scale(lines, fit.family.link.gives_ratios)
    return figure


def plot_banded_effects(analysis: Analysis, max_panels: int, alpha: float) -> Figure:
    fit, design = analysis.fit, analysis.design
    selected = np.union1d(np.flatnonzero(fit.coefficients.is_selected[0]), [0])
    by_strata = [design.index.main_of(FIRST_TERM + index) for index in design.stratum_terms]
    draw, notes = Panels(fit, analysis, alpha).draw, [f"Pointwise {level_of(alpha)} intervals"]
    return _grid(fit, np.setdiff1d(selected, by_strata), max_panels, draw, notes)


def _draw_banded(analysis: Analysis, effect: int, alpha: float, ax: Axes) -> None:
    fit, label = analysis.fit, analysis.design.effects[effect]
    if analysis.design.index.is_interaction(effect):
        plot_curve(analysis, analysis.estimand(fit.term(label)[1][0].name, None, None, "link"), alpha, False, ax, None)
        ax.set_title(ax.get_title(loc="left").replace("\n", " ").rpartition(", ")[0], loc="left")
    elif effect:
        plot_banded_main(analysis, label, alpha, ax)
    elif analysis.has(DOSE_CURVE):
        plot_dose_response(analysis, None, None, None, "link", alpha, False, ax)
        ax.set_title(text(f"Effect of {analysis.exposure.name}", 36), loc="left")
    else:
        names = [shown_value(analysis, contrast) for contrast in analysis.usual.contrasts]
        draw_contrasts(fit, names, coefficients(analysis)[1].bounds(alpha), ax)


def _grid(fit: Fit, selected: Array, max_panels: int, draw: Callable[[int, Axes], None], notes: list[str]) -> Figure:
    drawn = np.array([own for own in selected if not fit.term(fit.design.effects[own])[1][0].is_withheld], int)
    shown = np.sort(
        drawn[np.argsort(-fit.statistics.sizes[drawn], kind="stable")[: count("max_panels", max_panels, 1)]]
    )
    if not len(shown):
        ax = panel(None, 6.4, 1.5)
        ax.set_axis_off()
        ax.text(
            0.5,
            0.5,
            "No effect can be drawn" if len(selected) else "No effect was selected",
            ha="center",
            va="center",
            color=GREY,
        )
        return figure_of(ax)
    n_columns = 2 if len(shown) == 4 else min(len(shown), 3)
    n_rows = -(-len(shown) // n_columns)
    figure, key = new_figure(3.9 * n_columns, 3.0 * n_rows + 0.5), None
    for number, effect in enumerate(shown.tolist(), start=1):
        draw(effect, ax := panel(figure.add_subplot(n_rows, n_columns, number)))
        ax.set_title(
            "\n".join(textwrap.fill(line, 36) for line in ax.get_title(loc="left").splitlines()),
            loc="left",
            fontsize="medium",
        )
        if (own := ax.get_legend()) is not None:  # Every interaction has the same contrasts, so one key serves.
            key = own
            own.remove()
    if key is not None:
        labels = [f" {entry.get_text()}" for entry in key.get_texts()]  # A leading underscore would hide one.
        handles = [handle for handle in key.legend_handles if handle is not None]
        figure.legend(handles, labels, loc="outside lower center", ncols=n_columns, frameon=False)
    if (
        notes := [f"The {len(shown)} largest of {len(selected)} selected effects"] * (len(shown) < len(selected))
        + notes
    ):
        figure.suptitle(". ".join(notes))
    return figure
