"""Plots of the selection across resamples and imputed copies."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sailmodels._types import Array
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.effects import exposure_columns, term_curves
from sailmodels.fitted.estimand import versus
from sailmodels.resampling.stability import Stability
from sailmodels.solver.blocks import EXPOSURE

from .canvas import (
    COLOURS,
    GREY,
    PALE,
    draw_curve,
    figure_of,
    finish_x_axis,
    legend,
    new_figure,
    panel,
    remark,
    texts_apart,
)
from .effect_plots import for_readers, link_axis, title_of

_MOST_EFFECTS = 30


def _name_rows(ax: Axes, design: Design, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), texts_apart([named(design, label) for label in labels], 44))
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    if not labels:
        remark(ax, "No effect was selected")


def plot_frequencies(stability: Stability, max_effects: int, ax: Axes | None) -> Figure:
    frequencies, chosen = stability.frequencies, set(stability.fit.selected)
    shown = frequencies[frequencies > 0].sort_values(ascending=False, kind="stable").head(max_effects)
    ax = panel(ax, 7, 1.5 + 0.26 * len(shown))
    ax.barh(range(len(shown)), shown, color=[COLOURS[0] if label in chosen else PALE for label in shown.index])
    _name_rows(ax, stability.fit.design, list(shown.index))
    ax.set(xlim=(0, 1), xlabel=f"Share of {stability.n_resamples} resamples that selected it")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    legend(ax, [(Patch(color=COLOURS[0]), "In the fit"), (Patch(color=PALE), "Not in the fit")], beside=False)
    return figure_of(ax)


def plot_sets(stability: Stability, max_sets: int) -> Figure:
    sets = stability.sets.head(max_sets)
    members = {label for selected in sets["selected"] for label in selected}
    ranked = stability.frequencies.sort_values(ascending=False, kind="stable").index
    labels = [label for label in ranked if label in members][:_MOST_EFFECTS]
    height = 0.6 + 0.24 * len(labels)
    figure = new_figure(7, 2.2 + height)
    bars, grid = figure.subplots(2, sharex=True, height_ratios=[1.6, height])
    panel(bars).bar(range(len(sets)), sets["frequency"], color=COLOURS[0])
    bars.set_ylabel("Share of\nresamples")
    bars.set_title("The commonest selected sets", loc="left")
    bars.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    for column, selected in enumerate(sets["selected"]):
        grid.scatter(
            [column] * len(labels),
            range(len(labels)),
            color=["black" if label in selected else "#E6E6E6" for label in labels],
        )
    _name_rows(panel(grid), stability.fit.design, labels)
    grid.set_xticks(range(len(sets)), [str(len(selected)) for selected in sets["selected"]])
    grid.set_xlabel(
        "Effects in the set" + (f" (the {_MOST_EFFECTS} most stable are shown)" if len(members) > _MOST_EFFECTS else "")
    )
    return figure


def plot_curves(stability: Stability, term: str, ax: Axes | None) -> Figure:
    fit, ax = stability.fit, panel(ax)
    design = fit.design
    position, (block, variables) = design.find(term), fit.term(term)
    along, at, estimand = variables[0], variables[0].points(), fit.estimand(None, None, None, "link")
    is_interaction, (a, b) = design.index.is_interaction(position), estimand.pairs[0]
    columns = exposure_columns(fit.coefficients, estimand)

    def curve(own: Coefficients) -> Array:
        # Every curve is centred as the whole sample's is, so that they can be compared.
        own = Coefficients(design, fit.coefficients.centres, own.values)
        curves = term_curves(own, block, variables, at)
        if not is_interaction:
            return for_readers(fit, curves[:, 0])
        return for_readers(fit, (own.of_block(EXPOSURE)[0, 0] + curves[:, 1:]) @ (columns[a] - columns[b]))

    places, faint = np.linspace(-0.15, 0.15, stability.n_resamples), min(0.5, 30 / stability.n_resamples)
    for resample, place in zip(stability.resamples, places):
        draw_curve(ax, along, at, curve(resample), place, color=GREY, alpha=faint, linewidth=0.7, markersize=3)
    whole = draw_curve(ax, along, at, curve(fit.coefficients), color=COLOURS[1], linewidth=2.5)
    legend(ax, [(whole, "All rows"), (ax.plot([], [], color=GREY, linewidth=0.7)[0], "Resamples")])
    name = named(design, design.effects[0 if is_interaction else position])
    title = f"Effect of {name} ({versus(a, b)})" if is_interaction else name
    ax.set_title(
        f"{title_of(design, title, variables)}\nSelected in {stability.frequencies.iloc[position]:.0%}", loc="left"
    )
    link_axis(ax, fit, is_centred=not is_interaction)
    finish_x_axis(ax, design, along, at)
    return figure_of(ax)


def plot_imputations(design: Design, by_copy: pd.DataFrame, ax: Axes | None) -> Figure:
    table = by_copy[by_copy.index.isin(by_copy.mean(axis=1).nlargest(_MOST_EFFECTS).index)]
    ax = panel(ax, 7, 2 + 0.26 * len(table))
    if len(table):
        sizes = np.ma.masked_equal(table.to_numpy(), 0)
        tiles = ax.pcolormesh(
            table.columns, range(len(table)), sizes, shading="nearest", cmap="viridis", vmin=0, edgecolors="white"
        )
        ax.figure.colorbar(tiles, ax=ax, label="Size (blank: not selected)")
    _name_rows(ax, design, list(table.index))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel("Imputed copy")
    if len(table) < len(by_copy):
        ax.set_title(f"The {len(table)} largest of {len(by_copy)} effects", loc="left")
    return figure_of(ax)
