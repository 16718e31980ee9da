"""The selected effects as comparisons that a reader can follow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sailmodels.fitted.comparisons import usual_comparisons
from sailmodels.fitted.effects import exposure_columns, term_curves
from sailmodels.fitted.estimand import versus
from sailmodels.fitted.fit import Fit


def tidy(fit: Fit) -> pd.DataFrame:
    """A row for each comparison within each selected effect, on the link scale."""
    design = fit.design
    rows = []
    for position in np.flatnonzero(fit.coefficients.is_selected[0]).tolist():
        kind = "exposure" if position == 0 else "interaction" if design.index.is_interaction(position) else "main"
        for comparison, contrast, estimate in _comparisons(fit, position, kind):
            rows.append(
                (design.effects[position], kind, fit.statistics.sizes[position], comparison, contrast, estimate)
            )
    table = pd.DataFrame(rows, columns=["term", "kind", "size", "comparison", "contrast", "estimate"])
    table = table.astype({"size": float, "estimate": float})
    if design.family.link.gives_ratios:
        table[design.family.ratio_name.replace(" ", "_")] = np.exp(table["estimate"])
    return table


def _comparisons(fit: Fit, position: int, kind: str) -> Iterator[tuple[str, str, Any]]:
    """The covariate's two values, the exposure's two values, and the difference that they make to η."""
    coefficients, estimand = fit.coefficients, fit.estimand(None, None, None, "link")
    block, variables = fit.term(fit.design.effects[position])
    columns = exposure_columns(coefficients, estimand)
    steps = {name: columns[a] - columns[b] for name, (a, b) in zip(estimand.contrasts, estimand.pairs)}
    if kind == "exposure":
        yield from (("", name, step @ coefficients.of_block(block)[0, 0]) for name, step in steps.items())
        return
    pairs = usual_comparisons(fit.design, variables[0], block) if len(variables) == 1 else []
    if not pairs:  # A term of several variables has no one comparison.
        yield "", "", np.nan
    for a, b in pairs:
        high, low = term_curves(coefficients, block, variables, [a, b])
        if kind == "main":
            yield versus(a, b), "", high[0] - low[0]
        else:
            yield from ((versus(a, b), name, step @ (high - low)[1:]) for name, step in steps.items())
