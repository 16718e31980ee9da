"""What the user asked of an analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sailmodels._checks import level_alpha
from sailmodels.errors import SailError, check_choice

# In the order in which they ask less of the overlap.
TARGETS = ("all", "treated", "overlap")


@dataclass(frozen=True)
class AnalysisOptions:
    """The folds and the seed are in the sparse fit's `Procedure`."""

    target: str
    pairs: bool
    alpha: float

    @staticmethod
    def checked(target: Any, pairs: Any, alpha: Any) -> "AnalysisOptions":
        check_choice("target", target, TARGETS)
        if not isinstance(pairs, bool | np.bool_):
            raise SailError(f"pairs must be True or False, not {pairs!r}.")
        return AnalysisOptions(target, bool(pairs), level_alpha(alpha))
