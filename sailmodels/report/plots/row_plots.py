"""What is drawn from the rows themselves: partial residuals, and a term that is made of several ready-made columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import rankdata

from sailmodels._types import Array, Truth
from sailmodels.data.levels import level_numbers
from sailmodels.data.matching import aligned
from sailmodels.data.table import as_numbers, read_column
from sailmodels.data.variables import Variable
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose
from sailmodels.errors import SailError, listing
from sailmodels.fitted.effects import exposure_columns
from sailmodels.fitted.fit import Fit
from sailmodels.solver.blocks import FIRST_TERM

from . import canvas
from .effect_plots import for_readers, link_axis, plot_main


def is_group(fit: Fit, block: int) -> bool:
    """Whether a term is several columns side by side, so that no one of them can be moved alone."""
    factors = fit.design.blocks[block][0].factors
    is_bound = len(factors) == 1 and factors[0].basis is None and len(factors[0].names) > 1
    return block >= FIRST_TERM and is_bound and len(fit.design.variables_of([block])) > 1


def variables_against(fit: Fit, against: Any) -> dict[int, tuple[str, Array]]:
    """By block, the name and the values on the fitted rows of what the user wants it drawn against."""
    if not isinstance(against, Mapping):
        raise SailError("against must be a dict from a term to a column's name, or to a value for each row.")
    rows, found = fit.sample.rows, {}
    for label, given in against.items():
        if isinstance(given, str):
            name = fit.design.find_variable(given)
            values = as_numbers(rows.values[name], name)
        else:
            name, given = str(getattr(given, "name", None) or label), aligned(given, rows.index, "against")
            if np.shape(given) != (len(rows.index),):
                raise SailError(f"against needs a value of {label!r} for each of the {len(rows.index)} rows.")
            values = as_numbers(read_column(given, name), name)[rows.source]
        found[fit.term(label)[0]] = named(fit.design, name), values
    if others := [fit.design.blocks[block][0].label for block in found if not is_group(fit, block)]:
        raise SailError(f"against is for a group of ready-made columns, and {listing(others)} has its own variable.")
    return found


def plot_term(fit: Fit, term: str, ax: Axes | None, truth: Truth, against: Any) -> Figure:
    block = fit.term(term)[0]
    if against is None and (not is_group(fit, block) or fit.data is None or truth is not None):
        return plot_main(fit, term, ax, truth)
    along = None if against is None else variables_against(fit, {term: against})[block]
    draw_group(fit, fit.design.index.main_of(block), along, False, ax := canvas.panel(ax))
    return canvas.figure_of(ax)


def _curves(fit: Fit, block: int) -> Array:
    """(n, K + 1): Ψθ and each Ψτₖ."""
    rows = fit.sample.rows
    return np.asarray(fit.coefficients.centred(block, rows.values, len(rows)) @ fit.coefficients.of_block(block)[0].T)


def draw_group(fit: Fit, effect: int, against: tuple[str, Array] | None, with_residuals: bool, ax: Axes) -> None:
    """Each row's contribution; for an interaction, its contribution to each usual contrast of the exposure."""
    design, is_interaction = fit.design, fit.design.index.is_interaction(effect)
    curves = _curves(fit, design.index.block_of(effect))
    parts = {"": curves[:, 0]}
    if is_interaction:
        estimand = fit.estimand(None, None, None, "link")
        columns = exposure_columns(fit.coefficients, estimand)
        parts = {
            name: curves[:, 1:] @ (columns[a] - columns[b]) for name, (a, b) in zip(estimand.contrasts, estimand.pairs)
        }
    first = next(iter(parts.values()))
    name, x = against or ("Percentile of the contribution", 100 * (rankdata(first) - 0.5) / len(first))
    order = np.argsort(x, kind="stable")[: np.isfinite(x).sum()]
    order = order[canvas.thinned(len(order))]
    if with_residuals and not is_interaction:
        canvas.scatter(ax, x, for_readers(fit, first + _working_residuals(fit)))
    entries = []
    for number, (contrast, part) in enumerate(parts.items()):
        colour = (canvas.contrast_style(number, len(parts)) if is_interaction else canvas.style(0))["color"]
        entries.append((ax.plot(x[order], for_readers(fit, part[order]), ".", color=colour, markersize=4)[0], contrast))
    canvas.legend(ax, entries[: len(entries) * (len(entries) > 1)])
    link_axis(ax, fit)
    ax.set_xlabel(canvas.text(name))
    label = named(design, design.effects[design.index.main_of(design.index.block_of(effect))])
    title = f"{label}: its part in the effect of {in_prose(design, design.exposure.label)}" if is_interaction else label
    ax.set_title(canvas.text(title, 36), loc="left")


def draw_partial_residuals(fit: Fit, block: int, along: Variable, ax: Axes) -> None:
    values = fit.sample.rows.values[along.name]
    x = as_numbers(values, along.name) if along.levels is None else level_numbers(values, along.levels) * 1.0
    if along.levels is not None:  # Spread sideways by the golden ratio, so that the picture is always the same.
        x += 0.5 * (np.arange(len(x)) * 0.618034 % 1 - 0.5)
    is_shown = np.ones(len(x), bool) if along.levels is not None else (along.grid[0] <= x) & (x <= along.grid[-1])
    canvas.scatter(ax, x[is_shown], for_readers(fit, _curves(fit, block)[:, 0] + _working_residuals(fit))[is_shown])


def _working_residuals(fit: Fit) -> Array:
    """Deviance residuals, in the units of η. Under least squares they are the plain ones."""
    rows, family = fit.sample.rows, fit.family
    eta = fit.coefficients.linear(rows.values, len(rows))[:, 0]
    curvature = family.derivatives(rows.outcome.per_person(), eta).curvature.mean()
    return np.asarray(family.deviance_residuals(rows.outcome, eta) / np.sqrt(curvature))
