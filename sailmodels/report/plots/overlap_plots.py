"""Whether the levels of the exposure can be compared: the propensity by exposure, and the balance of covariates."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.balance import BALANCE, OVERLAP
from sailmodels.design.design import Design
from sailmodels.design.labels import level_name, named
from sailmodels.report.text.naming import group_names, is_flag

from .canvas import COLOURS, GREY, PALE, figure_of, legend, panel, remark, style, text, texts_apart

_MOST_ROWS = 30
_BALANCED = 0.1


def plot_overlap(analysis: Analysis, ax: Axes | None) -> Figure:
    analysis.require(OVERLAP)
    description, exposure, ax, entries = analysis.description, analysis.exposure.name, panel(ax, 6.4, 3.6), []
    names = group_names(analysis)
    for number, (name, shares) in enumerate(zip(names, description.propensity_shares)):
        ax.stairs(shares, description.propensity_edges, fill=True, alpha=0.2, color=style(number)["color"])
        entries.append((ax.stairs(shares, description.propensity_edges, linewidth=1.5, **style(number)), name))
    legend(ax, entries, exposure)
    score = analysis.exposure.propensity_name
    if len(analysis.exposure.arm_values) == 2:
        score = f"Chance of {exposure if is_flag(analysis) else f'being in the group “{names[1]}”'}"
    ax.set_xlabel(text(f"{score}, given the covariates", 60))
    ax.set_ylabel("Share of each group")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))  # Whole percentages.
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    return figure_of(ax)


def plot_balance(analysis: Analysis, ax: Axes | None) -> Figure:
    sizes = analysis[BALANCE].set_index("covariate").abs()
    shown = sizes.loc[sizes.max(axis=1).nlargest(_MOST_ROWS).index].sort_values(
        "before", ascending=False, kind="stable"
    )
    ax, places = panel(ax, 6.4, 1.5 + 0.19 * max(len(shown), 3)), np.arange(len(shown))
    ax.axvline(_BALANCED, color=GREY, linewidth=0.8, linestyle="--")
    ax.hlines(places, shown["before"], shown["after"], color=PALE, linewidth=1)
    before = ax.plot(shown["before"], places, "o", color=COLOURS[1], markerfacecolor="white", clip_on=False)[0]
    after = ax.plot(shown["after"], places, "o", color=COLOURS[0], markersize=5, clip_on=False)[0]
    legend(ax, [(before, "Before"), (after, analysis.exposure.words.balanced)], beside=False)
    ax.set_yticks(places, texts_apart([_name(analysis.design, label) for label in shown.index], 60), size="small")
    ax.set(xlim=(0, 1.1 * max(shown.to_numpy().max(initial=0), _BALANCED)), ylim=(max(len(shown), 1) - 0.4, -0.6))
    some = f"\nThe {len(shown)} largest of {len(sizes):,}" if len(shown) < len(sizes) else ""
    ax.set_xlabel(f"Absolute standardised difference{some}")
    if not len(shown):
        remark(ax, "There are no covariates")
    return figure_of(ax)


def _name(design: Design, label: str) -> str:
    """Of a covariate, or of one of its levels."""
    for name in design.labels.keys() | design.level_labels.keys():
        if label.startswith(f"{name} = "):
            return f"{named(design, name)}: {level_name(design, name, label[len(name) + 3 :])}"
    return design.labels.get(label, label.replace(" = ", ": "))
