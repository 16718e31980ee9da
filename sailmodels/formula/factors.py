"""Factors: levels learned once, and the columns that stand for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.memory import check_memory
from sailmodels.data.table import Column, observed_levels, plain
from sailmodels.errors import SailError, listing


@dataclass(frozen=True)
class Coding:
    """Row i of `matrix` holds the columns for level i."""

    levels: list[Any]
    matrix: Array
    suffixes: list[str]

    def __call__(self, column: Column) -> Array:
        return self.matrix[level_numbers(column, self.levels)]

    @property
    def reference(self) -> Any:
        """The level that the contrasts compare with."""
        return self.levels[int(np.argmin(self.matrix.any(axis=1)))]

    def full(self) -> "Coding":
        return Coding(self.levels, np.eye(len(self.levels)), [f"[{level}]" for level in self.levels])


def learn_coding(column: Column, contrasts: Any = None, levels: Any = None) -> Coding:
    """`C()`: treatment contrasts against the first level, or any of formulaic's."""
    present = observed_levels(column)
    if levels is not None:
        wanted = [plain(level) for level in levels]
        left_out = [level for level in present if level not in wanted]
        if left_out:
            raise SailError(f"levels= leaves out {listing(left_out)}. List every level, or drop those rows.")
        present = [level for level in wanted if level in present]
    check_memory(len(present) * (len(column) + len(present)), f"a factor of {len(present):,} levels", "Merge levels.")
    if len(present) == 1:
        return Coding(present, np.zeros((1, 1)), [f"[{present[0]}]"])
    if contrasts is None:
        return Coding(present, np.eye(len(present))[:, 1:], [f"[T.{level}]" for level in present[1:]])

    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    coding = contrasts.get_coding_matrix(present, reduced_rank=True)
    pattern = contrasts.get_factor_format(present, reduced_rank=True)
    return Coding(present, np.array(coding, float), [pattern.format(name="", field=name) for name in coding.columns])
