"""What was predicted beside what was seen, in groups of rows from the lowest prediction to the highest."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sailmodels._types import Array
from sailmodels.data.order import quantiles
from sailmodels.families.ordinal import level_chances
from sailmodels.families.outcome import Outcome, at_risk
from sailmodels.sampling.sampling import Sampling

from .fit import Fit

_GROUPS, _FEWEST_IN_A_GROUP = 10, 20
_Z = float(special.ndtri(0.975))


class Calibration(NamedTuple):
    predicted: Array
    observed: Array
    limits: Array  # (2, groups), at 95%.
    horizon: float | None  # For a survival time, the risks are of an event by then: the median time of the events.


def calibration(fit: Fit, eta: Array) -> Calibration:
    """A row whose η is NaN is left out."""
    rows, family, horizon = fit.sample.rows, fit.family, None
    outcome, eta = rows.outcome.weighted(np.isfinite(eta)), np.nan_to_num(eta)
    if outcome.time is not None:
        horizon = float(quantiles(outcome.time[outcome.y > 0], [0.5], None)[0])
        expected = _risks(fit, outcome, eta, horizon)
    elif (thresholds := fit.statistics.thresholds) is not None:
        expected = level_chances(thresholds, eta + outcome.offset) @ np.arange(len(thresholds) + 1)
    elif family.has_intercept:
        expected = family.link.inverse(eta + outcome.offset)
    else:  # The chance of being the case of one's set.
        expected = outcome.y - family.derivatives(outcome, eta).residual / np.maximum(outcome.weight, 1e-300)
    member = np.unique(expected, return_inverse=True)[1]  # Tied rows stay together.
    shares = np.bincount(member, outcome.shares)
    n_groups = int(np.clip(rows.sampling.n_people // _FEWEST_IN_A_GROUP, 2, _GROUPS))
    group = np.minimum((np.cumsum(shares) - shares / 2) * n_groups, n_groups - 1).astype(int)[member]
    found = []
    for own in np.unique(group[outcome.weight > 0]):
        part = outcome.weighted(group == own)
        observed, influence = _mean(part, expected) if horizon is None else _kaplan_meier(part, horizon)
        people = rows.sampling.n_people * outcome.shares @ (group == own)
        found.append((part.shares @ expected, observed, _standard_error(rows.sampling, influence), people))
    predicted, observed, errors, sizes = np.array(found).T
    # Wilson's form gives a risk of 0 or 1 an interval too.
    pull = _Z**2 / sizes * family.has_event_flag
    limits = (observed + pull / 2 + np.outer([-1, 1], np.hypot(_Z * errors, pull / 2))) / (1 + pull)
    limits = np.clip(limits, 0 if family.counts_events else -np.inf, 1 if family.has_event_flag else np.inf)
    return Calibration(predicted, observed, limits, horizon)


def _risks(fit: Fit, outcome: Outcome, eta: Array, horizon: float) -> Array:
    baseline = fit.family.baseline_hazard(outcome, eta)
    assert baseline is not None
    (times, strata, hazard), stratum = baseline, np.zeros(len(eta), int) if outcome.stratum is None else outcome.stratum
    reached = np.zeros(stratum.max() + 1)
    np.maximum.at(reached, strata[times <= horizon], hazard[times <= horizon])
    return np.asarray(-np.expm1(-reached[stratum] * np.exp(eta + outcome.offset)))


def _mean(outcome: Outcome, expected: Array) -> tuple[float, Array]:
    """With each row's influence on its gap from the prediction."""
    gaps = outcome.y - expected
    return float(outcome.shares @ outcome.y), outcome.shares * (gaps - outcome.shares @ gaps)


def _kaplan_meier(outcome: Outcome, horizon: float) -> tuple[float, Array]:
    """The risk by a time, with each row's influence on it."""
    assert outcome.time is not None
    is_event = (outcome.y * outcome.weight > 0) & (outcome.time <= horizon)
    times, slot = np.unique(outcome.time[is_event], return_inverse=True)
    exposed = at_risk(outcome, outcome.weight, times)
    hazards = np.minimum(np.bincount(slot, outcome.weight[is_event], len(times)) / exposed, 1.0)
    spared = np.maximum(exposed * (1 - hazards), 1e-300)
    survival, passed = float(np.prod(1 - hazards)), np.append(0, np.cumsum(np.where(hazards < 1, hazards / spared, 0)))
    influence = -passed[np.searchsorted(times, outcome.time, side="right")]
    if outcome.entry is not None:
        influence += passed[np.searchsorted(times, outcome.entry, side="right")]
    influence[is_event] += np.where(hazards < 1, 1 / spared, 0)[slot]
    return 1 - survival, survival * outcome.weight * influence


def _standard_error(sampling: Sampling, influence: Array) -> float:
    people = 1.0 if sampling.is_grouped else np.sqrt(np.maximum(sampling.counts, 1))
    return float(np.linalg.norm(sampling.totals(influence / people)))
