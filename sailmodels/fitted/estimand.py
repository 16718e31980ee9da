"""What is asked of the exposure's effect: which values are compared, along which modifier, on what scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import number
from sailmodels._types import Array
from sailmodels.data.table import Column
from sailmodels.data.variables import Variable
from sailmodels.design.design import Design
from sailmodels.errors import SailError
from sailmodels.families.family import Family
from sailmodels.formula.mixtures import JOINT

from .comparisons import class_names, usual_pairs

SCALES = ("difference", "ratio", "link")


def show(value: Any, digits: int = 4) -> str:
    """A level or a value, as a reader would write it."""
    if isinstance(value, tuple):
        return f"({', '.join(show(part, digits) for part in value)})"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def show_apart(values: Sequence[Any]) -> list[str]:
    """With as many digits as tell the values apart."""
    for digits in range(4, 18):
        shown = [show(value, digits) for value in values]
        if len(set(shown)) == len(set(values)):
            break
    return shown


def versus(a: Any, b: Any) -> str:
    return " vs ".join(show_apart([a, b]))


def own_column(name: str, taken: Any) -> str:
    """A variable's name as a table's column, kept apart from the table's own."""
    return f"{name}_" if name in taken else name


@dataclass(frozen=True)
class Estimand:
    """Each pair (a, b) asks for a against b. Without a modifier, `at` is [None]."""

    family: Family
    exposures: list[Variable]
    pairs: list[tuple[Any, Any]]
    modifier: Variable | None
    at: list[Any]
    scale: str
    classes: Mapping[Any, Any] | None = None  # The class of each value, where the exposure has classes of its own.
    level_labels: Mapping[str, str] = field(default_factory=dict)  # The user's names for values, as those are shown.

    @property
    def exposure_values(self) -> list[Any]:
        """Every value that is compared, with the reference first."""
        return list(dict.fromkeys(value for pair in self.pairs for value in reversed(pair)))

    @property
    def signs(self) -> Array:
        """For each pair, 1 at its first value and −1 at its second, among `exposure_values`."""
        values = self.exposure_values
        return np.array([[int(value == a) - int(value == b) for value in values] for a, b in self.pairs], float)

    @property
    def contrasts(self) -> list[str]:
        classes = self.classes or {}
        return [" vs ".join(self._named([classes.get(a, a), classes.get(b, b)])) for a, b in self.pairs]

    @property
    def value_names(self) -> list[str]:
        return self._named([(self.classes or {}).get(value, value) for value in self.exposure_values])

    def _named(self, values: list[Any]) -> list[str]:
        return [self.level_labels.get(shown, shown) for shown in show_apart(values)]

    @property
    def measure_in_analysis(self) -> str:
        """An analysis has rates where a fit has expected counts."""
        is_log = self.scale == "link" and self.family.link.gives_ratios
        return ("log " if is_log else "") + self.family.effect_name(self.scale)

    def exposure_at(self, value: Any) -> dict[str, Column]:
        parts = [value] if len(self.exposures) == 1 else value
        return {variable.name: variable.column([part]) for variable, part in zip(self.exposures, parts)}

    def intervals(self, bounds: Array) -> dict[str, Array]:
        """Estimates and their limits by name, from the scale on which means are subtracted."""
        if self.scale == "ratio":
            with np.errstate(over="ignore"):
                bounds = np.exp(bounds)
        elif self.scale == "difference":
            bounds = np.clip(bounds, -self.family.link.largest_difference, self.family.link.largest_difference)
        return dict(zip(("estimate", "ci_lower", "ci_upper"), bounds))

    def table(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Lay out values of shape (pairs, at), with the ratio by name where the scale is a log."""
        table = pd.DataFrame({"contrast": np.repeat(self.contrasts, len(self.at))})
        table = table.assign(**{name: np.ravel(values) for name, values in columns.items()})
        for words in filter(None, [self.family.ratio_name, *self.family.former_ratio_names] * (self.scale == "link")):
            ratio = "_".join(words.split()[-2:])
            for name in columns:
                with np.errstate(over="ignore"):
                    table[ratio + name.removeprefix("estimate").removeprefix("ci")] = np.exp(table[name])
        table["measure"] = self.family.measure_name(self.scale)
        if self.modifier is not None:
            table.insert(0, own_column(self.modifier.name, table), self.at * len(self.pairs))
        return table


def _joint_quantile(q: int) -> Variable:
    """The one that all parts of a mixture are set to."""
    return Variable.describe(JOINT, np.linspace(0, q - 1, 101), False)


def ask(
    design: Design, variable: Callable[[str], Variable], by: str | None, at: Any, contrast: Any, scale: str | None
) -> Estimand:
    scale = design.family.scales[0] if scale is None else scale
    design.family.check_scale(scale)
    if by is None and at is not None:
        raise SailError("at= gives values of a modifier, so name one with by=. For the exposure's own, use contrast=.")
    mixture = design.exposure.mixture
    exposures = [_joint_quantile(mixture["q"])] if mixture else [variable(name) for name in design.exposure.variables]
    if contrast is None and mixture:
        middle = mixture["q"] / 2
        pairs: list[tuple[Any, Any]] = [(middle, middle - 1)]
    elif contrast is None:
        pairs = usual_pairs(design, exposures)
    else:
        if isinstance(contrast, str) or not hasattr(contrast, "__len__") or len(contrast) != 2:
            raise SailError("contrast must be two values of the exposure, (a, b), for a against b.")
        if any(np.size(value) != len(exposures) or np.any(pd.isna(value)) for value in contrast):
            raise SailError(f"Each side of contrast needs a value for {', '.join(own.name for own in exposures)}.")
        first, second = (value if len(exposures) == 1 else tuple(value) for value in contrast)
        pairs = [(first, second)]
        highest = mixture["q"] - 1 if mixture else 0
        for value in pairs[0] if mixture else ():
            number(
                "Each side of contrast",
                value,
                lambda score: 0 <= score <= highest,
                f"from 0 to {highest:g}: a quantile",
            )
    modifier = None if by is None else variable(design.find_variable(by))
    estimand = Estimand(
        design.family, exposures, pairs, modifier, [None] if modifier is None else modifier.points(at), scale
    )
    classes = class_names(design, exposures, [estimand.exposure_at(value) for value in estimand.exposure_values])
    labels = design.level_labels.get(design.exposure.label if classes or len(exposures) > 1 else exposures[0].name, {})
    if classes:
        labels = {**{word: labels[flag] for word, flag in (("no", "0"), ("yes", "1")) if flag in labels}, **labels}
    return replace(
        estimand, classes=dict(zip(estimand.exposure_values, classes)) if classes else None, level_labels=labels
    )
