"""How an analysis of repeated outcomes gets its rows: before its adjustment set is chosen, and again with it."""

from typing import Any

from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.repeated.working_sample import working_sample

from .moments import Moment
from .people import People, has_trajectories
from .trajectories import Trajectories


def analysed_sample(sample: Sample, at_visit: Any) -> Sample:
    """A sample without a schedule or a working covariance is left as it is."""
    sample = sample.origin or sample
    if at_visit is not None and not sample.design.visits:
        raise SailError("at_visit= needs planned visits. Declare them with sail(..., id=, visit=).")
    if sample.design.schedule is None:
        return working_sample(sample)
    people = sample.derived(People)
    return people.at(people.moment(at_visit), None, at_visit)


def people_of(adjustment: Adjustment) -> People:
    origin = adjustment.rows.sample.origin
    assert origin is not None
    return origin.derived(People)


def at_baseline(adjustment: Adjustment) -> AnalysedRows:
    """Those whom Table 1 describes: everyone with an outcome, though only some may have been seen at the visit."""
    rows, origin = adjustment.rows, adjustment.rows.design.of_visits
    if origin is None or has_trajectories(origin) or not rows.exposure.arm_values:
        return rows
    return AnalysedRows(people_of(adjustment).everyone)


def with_own_trajectories(adjustment: Adjustment) -> Adjustment:
    """The working mean gets the bends and clear interactions that were chosen, so that dropout cannot act through
    them."""
    origin = adjustment.rows.design.of_visits
    if origin is None or not has_trajectories(origin):
        return adjustment
    return at_moment(adjustment, people_of(adjustment).moment(adjustment.options.at_visit))


def at_moment(adjustment: Adjustment, moment: Moment) -> Adjustment:
    """With the same adjustment set."""
    sample = people_of(adjustment).at(moment, _trajectories(adjustment), adjustment.options.at_visit)
    return Adjustment(
        AnalysedRows(sample, adjustment.options, moment), adjustment.fit, adjustment.set, adjustment.runner
    )


def _trajectories(adjustment: Adjustment) -> Trajectories | None:
    if not has_trajectories(adjustment.rows.design.as_declared):
        return None
    clear = [block for term, block in zip(adjustment.set.interactions, adjustment.interactions) if term.is_chosen]
    return people_of(adjustment).trajectories(adjustment.set, [*adjustment.blocks(), *clear])
