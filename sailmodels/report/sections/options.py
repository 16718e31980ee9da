"""What the user asked of a report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.questions import subgroup_scale
from sailmodels.analysis.modifiers.subgroups import SUBGROUPS
from sailmodels.analysis.placebo.check import PlaceboCheck
from sailmodels.report.render.content import Block


@dataclass(frozen=True)
class ReportOptions:
    title: str | None
    check: PlaceboCheck | None
    subgroups: Any
    better: str | None
    scale: str | None
    horizon: Any
    curves: list[str] | None
    sensitivity: Mapping[str, Analysis]
    included: Sequence[Callable[[], Iterable[Block]]] = ()  # Further sections, which the user chose.

    def scale_for(self, analysis: Analysis) -> str:
        """A file of format 2 has subgroups on the link scale alone."""
        family = analysis.family
        if self.scale is None:
            scale = subgroup_scale(analysis, family.leading_scale)
            return scale if analysis.fit.data is not None or SUBGROUPS[scale].name in analysis.results else "link"
        return "link" if self.scale == "ratio" and family.has_time else subgroup_scale(analysis, self.scale)
