"""Plots against lambda."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sailmodels._types import Array
from sailmodels.design.labels import named
from sailmodels.errors import SailError
from sailmodels.fitted.fit import Fit, FittedPath
from sailmodels.fitted.solutions import Solutions
from sailmodels.formula.splines import Spline

from .canvas import COLOURS, GREY, PALE, figure_of, legend, new_figure, panel, remark, style

_MOST_LABELS = 12


def plot_path(record: FittedPath, chosen: Solutions | None) -> Figure:
    """Label what the chosen fit selects, or without one, the first effects to enter."""
    path, design, index = record.path, record.design, record.design.index
    figure = new_figure(8, 6.4)
    entered = np.unique(path.sizes.indices)
    sizes = path.sizes[:, entered].toarray()
    priority = (
        (sizes > 0).sum(axis=0) + sizes[-1] / (1 + sizes[-1])
        if chosen is None
        else chosen.sizes[:, entered].toarray()[0]
    )
    for place, effect in enumerate(entered.tolist()):
        sizes[:, place] *= _signs(record, effect)
    by_priority = entered[np.argsort(-priority, kind="stable")].tolist()
    number = {block: place for place, block in enumerate(dict.fromkeys(map(index.block_of, by_priority)))}
    axes, is_interaction = figure.subplots(2, sharex=True), index.is_interaction(entered)
    for ax, title, belongs in zip(axes, ("Main effects", "Interactions"), (~is_interaction, is_interaction)):
        panel(ax).set_title(title, loc="left")
        ax.set_ylabel("Signed size of effect" if path.options.standardize else "Signed norm of coefficients")
        wanted = np.flatnonzero(belongs & (priority > 0))
        shown = wanted[np.argsort(-priority[wanted], kind="stable")[:_MOST_LABELS]]
        others = [np.column_stack([path.lambdas, sizes[:, i]]) for i in np.setdiff1d(np.flatnonzero(belongs), shown)]
        ax.add_collection(LineCollection(others, colors=PALE, linewidths=0.7))
        marker = "o" if len(path.lambdas) == 1 else None
        entries = [
            (
                ax.plot(path.lambdas, sizes[:, i], marker=marker, **style(number[index.block_of(entered[i])]))[0],
                named(design, design.effects[entered[i]]),
            )
            for i in shown
        ]
        some = "" if len(shown) == len(wanted) else f"{len(shown)} of {len(wanted)} "
        legend(
            ax,
            entries,
            f"First {some}to enter" if chosen is None else f"{'Top ' if some else ''}{some}selected".capitalize(),
        )
        if not belongs.any():
            remark(ax, "None on this path")
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        ax.set_ylim(1.05 * sizes[:, belongs].min(initial=0), 1.05 * sizes[:, belongs].max(initial=0) or 0.05)
        if chosen is not None:
            ax.axvline(chosen.lambdas[0], color=GREY, linestyle="--", linewidth=1)
    _lambda_axis(axes[1], path.lambdas if chosen is None else np.append(path.lambdas, chosen.lambdas))
    if chosen is not None:
        axes[1].set_xlabel("Lambda (dashed: this fit)")
    return figure


def _signs(record: FittedPath, effect: int) -> Array:
    """At each λ, the sign of an effect's one coefficient. A curve has that of its rise between the quartiles, where it
    is largest. Several levels have no sign.
    """
    design, coefficients, block = record.design, record.path.coefficients, record.design.index.block_of(effect)
    values = (
        coefficients.of_block(block)[:, 1:]
        if design.index.is_interaction(effect)
        else coefficients.of_block(block)[:, :1]
    )
    if values[0].size == 1:
        return np.sign(values[:, 0, 0])
    if values.shape[1] > 1 or not isinstance(design.blocks[block][0].basis, Spline):
        return np.ones(len(values))
    variable, *others = map(record.variable, design.variables_of([block]))
    if others or variable.levels is not None:
        return np.ones(len(values))
    low, high = design.evaluate(block, {variable.name: variable.column(list(variable.low_and_high))}, 2)
    rises = values[:, 0] @ (high - low)
    return np.full(len(values), np.sign(rises[np.abs(rises).argmax()]) or 1.0)


def plot_cv(fit: Fit, ax: Axes | None) -> Figure:
    validation = fit.validation
    if validation is None:
        raise SailError(
            "This fit had no held-out rows, so it has no cross-validation to plot. Call fit() without lam=."
        )
    ax, table = panel(ax), validation.table
    lambdas, mean, se = (table[name].to_numpy() for name in ("lam", "mean", "se"))
    # An overfitted tail can be thousands of times worse, and would flatten the part that matters.
    ceiling = (mean + se)[: mean.argmin() + 1].max() + np.ptp(mean[: mean.argmin() + 1]) + 2 * se[mean.argmin()]
    upper = np.minimum(mean + se, 2 * ceiling)
    lower = np.minimum(np.nan_to_num(mean - se, neginf=0.0), upper)
    band = ax.fill_between(lambdas, lower, upper, color=COLOURS[0], alpha=0.2, linewidth=0)
    line = ax.plot(lambdas, np.minimum(mean, 2 * ceiling), color=COLOURS[0], marker=".", markersize=3)[0]
    entries: list[tuple[Any, str]] = [((band, line), "Mean ± SE")]
    for name, lam, look in (("min", validation.lambda_min, "--"), ("1se", validation.lambda_1se, ":")):
        n_terms = table.loc[table["lam"] == lam, "n_terms"].iloc[0]
        marker = ax.axvline(lam, color=COLOURS[1] if name == "min" else "black", linestyle=look)
        entries.append((marker, f"{name}: {lam:.3g} ({n_terms} term{'' if n_terms == 1 else 's'})"))
    if upper.max() > ceiling:
        floor = lower[mean < ceiling].min()
        ax.set_ylim(floor - 0.05 * (ceiling - floor), ceiling)
    source = "Cross-validated" if validation.n_folds else "Validation"
    ax.set_ylabel(f"{source} deviance")
    legend(ax, entries, beside=False)
    _lambda_axis(ax, lambdas)
    return figure_of(ax)


def _lambda_axis(ax: Axes, lambdas: Array) -> None:
    """Logarithmic, with the sparsest fit on the left."""
    positive = lambdas[lambdas > 0]
    low, high = (positive.min(), positive.max()) if len(positive) else (1.0, 1.0)
    if len(positive) < len(lambdas):
        ax.set_xscale("symlog", linthresh=low)
        ax.set_xlim(high * 1.1, -0.05 * low)
    else:
        ax.set_xscale("log")
        margin = 1.1 if high > 3 * low else 4
        ax.set_xlim(high * margin, low / margin)
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_xlabel("Lambda")
