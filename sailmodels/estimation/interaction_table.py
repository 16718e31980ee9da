"""Interaction on the multiplicative and additive scales, laid out as Knol and VanderWeele (2012) recommend."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.design.design import Design
from sailmodels.design.labels import level_name, named
from sailmodels.errors import SailError, check_choice
from sailmodels.fitted.comparisons import usual_comparisons
from sailmodels.fitted.estimand import Estimand, show, show_apart

from .cells import Transform


def additive_interaction(r10: float, r01: float, r11: float) -> tuple[float, float, float]:
    """RERI, AP and S, from the ratios of three cells to the cell with neither factor.

    Examples
    --------
    >>> odds = {"00": 3 / 20, "10": 6 / 12, "01": 8 / 18, "11": 225 / 166}
    >>> ratios = [odds[cell] / odds["00"] for cell in ("10", "01", "11")]
    >>> [round(value, 3) for value in additive_interaction(*ratios)]
    [3.74, 0.414, 1.87]
    """
    reri, apart = r11 - r10 - r01 + 1, r10 + r01 - 2
    return reri, reri / r11, (r11 - 1) / apart if apart else np.nan


class _Line(NamedTuple):
    """A row of the table. `value` is a log if `is_log`; `gradient` is in the cell means."""

    section: str
    exposure: str
    modifier: str
    measure: str
    value: float
    gradient: Array
    is_log: bool


def table_lines(estimand: Estimand, means: Array, strata: list[str]) -> list[_Line]:
    """Every quantity of the table, from the cell means: logs, unless the link is the identity."""
    has_ratios = estimand.family.link.gives_ratios
    name = estimand.family.measure_name(estimand.scale).removeprefix("log ")
    exposures = estimand.value_names
    unit = np.eye(means.size).reshape(*means.shape, -1)
    cells = unit - unit[0, 0]

    def linear(section: str, exposure: str, modifier: str, measure: str, weights: Array) -> _Line:
        return _Line(section, exposure, modifier, measure, float(weights @ means.ravel()), weights, has_ratios)

    lines = [
        linear("cell", exposures[e], strata[m], name, cells[e, m])
        for m in range(len(strata))
        for e in range(len(exposures))
    ]
    versus = {e: f"{exposures[e]} vs {exposures[0]}" for e in range(1, len(exposures))}
    lines += [
        linear("stratum", versus[e], strata[m], name, cells[e, m] - cells[0, m])
        for e in versus
        for m in range(len(strata))
    ]
    for e, m in ((e, m) for e in versus for m in range(1, len(strata))):
        where, trio = (versus[e], f"{strata[m]} vs {strata[0]}"), np.array([cells[e, 0], cells[0, m], cells[e, m]])
        product = trio[2] - trio[0] - trio[1]
        if not has_ratios:
            lines.append(linear("additive", *where, "difference of differences", product))
            continue
        lines.append(linear("multiplicative", *where, f"ratio of {name}s", product))
        with np.errstate(all="ignore"):
            r10, r01, r11 = np.exp(trio @ means.ravel())
            reri, ap, s = additive_interaction(r10, r01, r11)
            of_ap = np.array([-r10, -r01, r10 + r01 - 1]) / r11
            of_log_s = np.array([-r10 / (r10 + r01 - 2), -r01 / (r10 + r01 - 2), r11 / (r11 - 1)])
            lines.append(_Line("additive", *where, "RERI", reri, np.array([-r10, -r01, r11]) @ trio, False))
            lines.append(_Line("additive", *where, "AP", ap, of_ap @ trio, False))
            lines.append(_Line("additive", *where, "S", np.log(s), of_log_s @ trio, True))
    return lines


def table_estimand(
    design: Design, estimand_of: Callable[..., Estimand], modifier: str, at: Any, contrast: Any, scale: str
) -> Estimand:
    check_choice("scale", scale, ("link", "ratio"))
    estimand = estimand_of(modifier, at, contrast, scale if design.family.link.gives_ratios else "link")
    assert estimand.modifier is not None
    if at is None:
        is_covariate = estimand.modifier.name in design.blocks_of_variable
        pairs = usual_comparisons(design, estimand.modifier) if is_covariate else [estimand.modifier.low_and_high[::-1]]
        estimand = replace(estimand, at=list(dict.fromkeys(value for pair in pairs for value in reversed(pair))))
    if len(estimand.at) < 2 or len(estimand.exposure_values) < 2:
        raise SailError("An interaction needs two different values of the exposure, and two of the modifier.")
    return estimand


def table_transform(estimand: Estimand) -> Transform:
    def transform(means: Array) -> tuple[Array, Array]:
        lines = table_lines(estimand, means, show_apart(estimand.at))
        return np.array([line.value for line in lines]), np.array([line.gradient for line in lines])

    return transform


def build_table(design: Design, estimand: Estimand, bounds: Iterable[Array], alpha: float, others: str) -> pd.DataFrame:
    """All estimates follow from the strata's effects and their reference cells, so the table agrees with itself."""
    assert estimand.modifier is not None
    median, lower, upper = bounds
    shape = (len(estimand.exposure_values), len(estimand.at))
    n_cells, is_matched = shape[0] * shape[1], design.is_constant_in_strata(estimand.modifier.name)
    effects = np.append(np.zeros(shape[1]), median[n_cells : 2 * n_cells - shape[1]]).reshape(shape)
    cells = effects + (0.0 if is_matched else median[: n_cells : shape[0]])
    strata = [level_name(design, estimand.modifier.name, shown) for shown in show_apart(estimand.at)]
    lines = table_lines(estimand, np.nan_to_num(cells), strata)
    value = np.array([np.nan if (line.gradient != 0) @ np.isnan(cells).ravel() else line.value for line in lines])
    value[n_cells : 2 * n_cells - shape[1]] = effects[1:].ravel()
    numbers: Any = np.array([value, np.minimum(lower, value), np.maximum(upper, value)])
    is_log = np.array([line.is_log for line in lines])
    with np.errstate(over="ignore"):
        numbers[:, is_log] = np.exp(numbers[:, is_log])
    table = pd.DataFrame([line[:4] for line in lines], columns=["section", "exposure", "modifier", "measure"])
    table["estimate"], table["ci_lower"], table["ci_upper"] = numbers

    exposure, modifier = named(design, design.exposure.label), named(design, estimand.modifier.name)
    adjusters = ", ".join(named(design, label) for label in design.adjuster_labels)
    notes = [
        f"The reference cell has {exposure} = {estimand.value_names[0]} and {modifier} = {strata[0]}.",
        f"Adjusted for {adjusters}{', and ' if adjusters else ''}{others}.",
    ]
    if is_matched:
        table = table[table["section"].isin(["stratum", "multiplicative"])].reset_index(drop=True)
        notes[0] = f"{modifier} is constant within strata, so its own effect, and additive interaction, are not known."
    elif note := estimand.family.interaction_note(estimand.scale):
        notes.append(note)
    is_protective = min(cells[1:, 0].min(), cells[0, 1:].min()) < cells[0, 0]
    if is_protective and estimand.family.link.gives_ratios and not is_matched:
        lowest = np.unravel_index(np.nan_to_num(cells, nan=np.inf).argmin(), shape)
        protective = exposure if cells[1:, 0].min() < cells[0, 0] else modifier
        notes.append(
            f"{protective} is protective here (its ratio alone is below 1), which makes AP and S meaningless. To take "
            f"the lowest cell as the reference, put {show(estimand.exposure_values[lowest[0]])} last in contrast= and "
            f"{show(estimand.at[lowest[1]])} first in at=."
        )
    table.attrs.update(notes=notes, exposure=exposure, modifier=modifier, alpha=alpha)
    return table
