"""What the user asked of an analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sailmodels._checks import level_alpha
from sailmodels.data.table import plain
from sailmodels.errors import SailError, check_choice

# In the order in which they ask less of the overlap.
TARGETS = {
    "all": "the whole study population",
    "treated": "the exposed",
    "overlap": "those who could have had either exposure",
}


@dataclass(frozen=True)
class AnalysisOptions:
    """The folds and the seed are in the sparse fit's `Procedure`."""

    target: str = "all"
    pairs: bool = False
    alpha: float = 0.05
    at_visit: Any = None

    @property
    def population(self) -> str:
        """The target, for a sentence."""
        return TARGETS[self.target]

    @staticmethod
    def checked(target: Any, pairs: Any, alpha: Any, at_visit: Any = None) -> "AnalysisOptions":
        check_choice("target", target, TARGETS)
        if not isinstance(pairs, bool | np.bool_):
            raise SailError(f"pairs must be True or False, not {pairs!r}.")
        if np.ndim(at_visit):
            raise SailError(f"at_visit must be one visit, or 'average', not {at_visit!r}.")
        return AnalysisOptions(target, bool(pairs), level_alpha(alpha), None if at_visit is None else plain(at_visit))
