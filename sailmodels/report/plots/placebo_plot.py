"""The false findings of a placebo check."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from sailmodels.analysis.placebo.check import FINDINGS, PlaceboCheck
from sailmodels.report.tables.placebo_summary import FINDING_WORDS

from .canvas import GREY, new_figure, panel, style


def plot_placebo(check: PlaceboCheck) -> Figure:
    figure, table = new_figure(7.2, 3.0), check.table.dropna()
    rates, spread = (panel(ax) for ax in figure.subplots(1, 2))
    for place, row in enumerate(table.itertuples()):
        colour = style(place)["color"]
        rates.plot([row.ci_lower, row.ci_upper], [place, place], color=colour)
        rates.plot(row.rate, place, "o", color=colour, clip_on=False)
        pvalues = np.sort(check.draws[FINDINGS[row.Index]].dropna())
        spread.step([0, *pvalues], np.linspace(0, 1, len(pvalues) + 1), where="post", color=colour)
    rates.axvline(check.alpha, color=GREY, linewidth=0.8, linestyle="--")
    rates.set_yticks(range(len(table)), [FINDING_WORDS[finding].capitalize() for finding in table.index])
    rates.set(xlim=(0, None), ylim=(max(len(table), 1) - 0.5, -0.5), xlabel="False findings, with 95% intervals")
    spread.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    spread.set(xlim=(0, 1), ylim=(0, 1), xlabel="P-value", ylabel="Draws at or below it")
    rates.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    for axis in (rates.xaxis, spread.yaxis):
        axis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    return figure
