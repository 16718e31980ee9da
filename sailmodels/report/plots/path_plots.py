"""Plots against lambda."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sailmodels._types import Array
from sailmodels.design.labels import named
from sailmodels.errors import SailError
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.solutions import Solutions

from .canvas import COLOURS, GREY, PALE, figure_of, legend, new_figure, panel, remark, style

_MOST_LABELS = 12


def plot_path(path: Solutions, chosen: Solutions | None) -> Figure:
    """Label what the chosen fit selects, or without one, the first effects to enter."""
    design, index = path.coefficients.design, path.coefficients.design.index
    figure = new_figure(8, 6.4)
    entered = np.unique(path.sizes.indices)
    sizes = path.sizes[:, entered].toarray()
    priority = (
        (sizes > 0).sum(axis=0) + sizes[-1] / (1 + sizes[-1])
        if chosen is None
        else chosen.sizes[:, entered].toarray()[0]
    )
    axes, is_interaction = figure.subplots(2, sharex=True), index.is_interaction(entered)
    for ax, title, belongs in zip(axes, ("Main effects", "Interactions"), (~is_interaction, is_interaction)):
        panel(ax).set_title(title, loc="left")
        ax.set_ylabel("Size of effect" if path.options.standardize else "Norm of coefficients")
        wanted = np.flatnonzero(belongs & (priority > 0))
        shown = wanted[np.argsort(-priority[wanted], kind="stable")[:_MOST_LABELS]]
        others = [np.column_stack([path.lambdas, sizes[:, i]]) for i in np.setdiff1d(np.flatnonzero(belongs), shown)]
        ax.add_collection(LineCollection(others, colors=PALE, linewidths=0.7))
        marker = "o" if len(path.lambdas) == 1 else None
        entries = [
            (
                ax.plot(path.lambdas, sizes[:, i], marker=marker, **style(n))[0],
                named(design, design.effects[entered[i]]),
            )
            for n, i in enumerate(shown)
        ]
        some = "" if len(shown) == len(wanted) else f"{len(shown)} of {len(wanted)} "
        legend(
            ax,
            entries,
            f"First {some}to enter" if chosen is None else f"{'Top ' if some else ''}{some}selected".capitalize(),
        )
        if not belongs.any():
            remark(ax, "None on this path")
        ax.set_ylim(0, 1.05 * sizes[:, belongs].max() if belongs.any() else 1)
        if chosen is not None:
            ax.axvline(chosen.lambdas[0], color=GREY, linestyle="--", linewidth=1)
    _lambda_axis(axes[1], path.lambdas if chosen is None else np.append(path.lambdas, chosen.lambdas))
    if chosen is not None:
        axes[1].set_xlabel("Lambda (dashed: this fit)")
    return figure


def plot_cv(fit: Fit, ax: Axes | None) -> Figure:
    validation = fit.validation
    if validation is None:
        raise SailError(
            "This fit was given its lambda, so it has no cross-validation to plot. Call fit() without lam=."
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
