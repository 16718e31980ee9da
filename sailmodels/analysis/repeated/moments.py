"""What an effect is of: one visit, the mean of all visits, or the slope."""

from typing import Any, NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.data.levels import find_level
from sailmodels.design.design import Design
from sailmodels.design.labels import level_name, named
from sailmodels.design.naming import in_prose, outcome_name
from sailmodels.errors import SailError, suggestion
from sailmodels.repeated.occasions import Occasions

AVERAGE = "average"


class Moment(NamedTuple):
    """A weighted sum of the means at some visits or times."""

    at: list[Any]
    weights: Array
    outcome: str  # For readers.

    def in_basis(self, design: Design, occasions: Occasions) -> Array:
        """The same sum, of a person's coefficients."""
        if design.visits:
            return np.bincount(list(map(design.visits.index, self.at)), self.weights, len(design.visits))
        centre, sd = occasions.time_scale
        return np.array([self.weights.sum(), self.weights @ (np.array(self.at) - centre) / sd])


def visit_name(design: Design, visit: Any) -> str:
    """As in "month 8". Text names itself."""
    column = str(design.schedule)
    name = level_name(design, column, visit)
    return name if isinstance(visit, str) or column in design.level_labels else f"{named(design, column)} {name}"


def fitted_outcome(design: Design) -> str:
    """What a trajectory is of. Slopes are on the link scale."""
    return outcome_name(design) if design.visits else design.family.link_units(outcome_name(design))


def moment_at(design: Design, visit: Any) -> Moment:
    return Moment([visit], np.ones(1), f"{_stem(design)} at {visit_name(design, visit)}")


def moment_of(design: Design, occasions: Occasions, at_visit: Any) -> Moment:
    if not design.visits:
        centre, sd = occasions.time_scale
        words = f"the slope of {_stem(design)} on {named(design, str(design.schedule))}"
        return Moment([centre - sd, centre + sd], np.array([-0.5, 0.5]) / sd, words)
    visit = design.visits[-1] if at_visit is None else find_level(at_visit, design.visits)
    if visit is not None:
        return moment_at(design, visit)
    if at_visit != AVERAGE:
        choices = suggestion(at_visit, [*design.visits, AVERAGE])
        raise SailError(f"at_visit={at_visit!r} is no visit of {design.schedule!r}. {choices}")
    n = len(design.visits)
    return Moment(design.visits, np.full(n, 1 / n), f"{_stem(design)} averaged over the {n} visits")


def _stem(design: Design) -> str:
    return in_prose(design, design.roles["outcome"].label) if design.visits else fitted_outcome(design)
