"""How much Efron's rule weakens a predictor where times are so coarse that many leave at once.

The exact likelihood of grouped times is Prentice and Gloeckler's (1978): at a time with the step h, a row of relative
hazard r has the event with the chance 1 − exp(−h·r). Each likelihood is asked what multiple of the predictor fits best.
"""

import numpy as np
from scipy import optimize

from sailmodels._types import Array

from .family import Family
from .outcome import Outcome
from .product_limit import relative_hazards

_FEWEST_TIED, _COARSE = 5, 0.1  # Events at one time; and their mean share of those at risk.
_NOTABLE = 0.05  # Of the predictor.
REMEDY = "Use finer times if there are any. For the risk by one time, family='binomial' has no such bias."


def doubt_of_ties(family: Family, outcome: Outcome, eta: Array) -> str | None:
    if outcome.time is None or np.ptp(eta) == 0:
        return None
    slot, has_event = outcome.risk_index.last, (outcome.y > 0) & (outcome.weight > 0)
    events, exposed = _by_slot(outcome, outcome.weight * has_event), _at_risk(outcome, outcome.weight)
    people = _by_slot(outcome, has_event * (1.0 if outcome.count is None else outcome.count))
    is_open = events < exposed * (1 - 1e-9)  # A time that spares no one says nothing.
    is_tied = is_open & (people >= _FEWEST_TIED)
    if np.sum(events[is_tied] ** 2 / exposed[is_tied]) <= _COARSE * events.sum():
        return None
    counted = has_event & np.append(False, is_open)[slot]
    centred = eta - eta.mean()
    rough, exact = (
        optimize.minimize_scalar(loss, bounds=(0.1, 10), method="bounded", options={"xatol": 1e-3}).x
        for loss in (
            lambda multiple: family.deviance(outcome, multiple * centred),
            lambda multiple: _grouped_loss(outcome, counted, multiple * centred),
        )
    )
    if (lost := 1 - rough / exact) < _NOTABLE:
        return None
    return (
        f"So many events share their times that Efron's rule for ties makes the log hazard ratios about {lost:.0%} too "
        "small. Risks then differ too little between people."
    )


def _by_slot(outcome: Outcome, amounts: Array) -> Array:
    index = outcome.risk_index
    return np.bincount(index.last, amounts, len(index.times) + 1)[1:]


def _at_risk(outcome: Outcome, amounts: Array) -> Array:
    entering = np.bincount(outcome.risk_index.first, amounts, len(outcome.risk_index.times) + 1)[1:]
    return np.cumsum((_by_slot(outcome, amounts) - entering)[::-1])[::-1]


def _grouped_loss(outcome: Outcome, has_event: Array, eta: Array) -> float:
    """With each step at its best, which solves Σ w·r / (1 − exp(−h·r)) = R over its events."""
    relative = relative_hazards(eta + outcome.offset)
    risk, slot = outcome.weight * relative, np.maximum(outcome.risk_index.last - 1, 0)
    exposed = np.maximum(_at_risk(outcome, risk), 1e-300)
    steps = _by_slot(outcome, outcome.weight * has_event) / exposed
    for _ in range(50):
        hazard = np.maximum(steps[slot] * relative, 1e-300)
        steps = steps * _by_slot(outcome, risk * has_event / -np.expm1(-hazard)) / exposed
    hazard = np.maximum(steps[slot] * relative, 1e-300)
    return float(steps @ exposed - (outcome.weight * has_event) @ (hazard + np.log(-np.expm1(-hazard))))
