"""What `report(include=...)` takes: a result that knows its own section."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.errors import SailError

if TYPE_CHECKING:
    from sailmodels.report.render.content import Block


class Includable:
    _analysis: Analysis | None = None

    def _section(self, analysis: Analysis) -> "Iterable[Block]":
        raise NotImplementedError


def checked_inclusions(analysis: Analysis, given: Any) -> list[Includable]:
    results = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    for result in results:
        if not isinstance(result, Includable) or result._analysis is None:
            raise SailError(
                "include= takes whole results of unmeasured(), mediation(), hazard_ratios(), interaction_table() and "
                f"dropout_sensitivity(), not this {type(result).__name__}. The report has the analysis's own tables "
                "already; a placebo check goes in checks=, and another analysis in sensitivity=."
            )
        ours, theirs = analysis.effects[BOUNDS], result._analysis.effects[BOUNDS]
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
            raise SailError("include= has a result of another analysis, which says nothing of this one. Pass its own.")
    return results
