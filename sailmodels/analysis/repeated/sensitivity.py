"""What the effect at a visit would be if those who left the exposed arm did not go on like those who stayed.

Let δ be the effect if outcomes are missing at random, and p the share of the exposed who had left. If they jump to the
reference arm's mean, the effect is (1 − p)·δ (Carpenter, Roger and Kenward 2013). If their outcomes are shifted by Δ,
it is δ + p·Δ. These are what conditional mean imputation gives, with the variance of repeated studies (Wolbers et al.
2022).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._checks import check_grid
from sailmodels._types import Array
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.survival.standardized import round_times
from sailmodels.errors import NotApplicable, SailError
from sailmodels.sampling.pooling import NORMAL_DF, Intervals

from .correlation import CORRELATION
from .visits import VISITS, has_dropout_sensitivity

AT_RANDOM, JUMP, SHIFT = "missing at random", "jump to reference", "shift"


@dataclass(frozen=True)
class DropoutSensitivity:
    table: pd.DataFrame
    tipping_points: pd.Series  # By contrast.
    left: pd.Series  # The share of each contrast's exposed arm.


def check_has_dropouts(analysis: Analysis) -> None:
    if not has_dropout_sensitivity(analysis.plan):
        raise NotApplicable("dropout_sensitivity() needs a numeric outcome, visit=, and an exposure with levels.")
    if len(analysis[VISITS].at) > 1:
        raise NotApplicable("dropout_sensitivity() is of one visit. Name it in analyze(at_visit=).")


def dropout_sensitivity(analysis: Analysis, shifts: Any, alpha: float) -> DropoutSensitivity:
    check_has_dropouts(analysis)
    visits, headline = analysis[VISITS], analysis.headline
    place, arms = visits.visits.index(visits.at[0]), analysis.usual.signs.argmax(axis=1)
    left = 1 - visits.still_in[place, arms] / visits.enrolled[arms]
    noise, (effect, se, df) = left * (1 - left) / visits.enrolled[arms], headline[["estimate", "se", "df"]].to_numpy().T
    tipping = _tipping_points(effect, se, special.stdtrit(np.minimum(df, NORMAL_DF), 1 - alpha / 2), left, noise)
    if shifts is None and not left.any():
        shifts = np.empty(0)
    elif shifts is None:
        reach = max(
            np.sqrt(analysis[CORRELATION].matrix[place, place]),
            1.2 * np.abs(tipping[np.isfinite(tipping)]).max(initial=0),
        )
        shifts = round_times(-reach, 0) if effect[0] > 0 else round_times(0, reach)
        shifts = np.array(sorted((float(f"{shift:.12g}") for shift in shifts if shift), key=abs))
    cases = [
        (AT_RANDOM, 0.0, effect, se**2),
        (JUMP, np.nan, (1 - left) * effect, ((1 - left) * se) ** 2 + effect**2 * noise),
    ]
    cases += [(SHIFT, shift, effect + left * shift, se**2 + shift**2 * noise) for shift in _checked(shifts)]
    tables = []
    for assumption, shift, value, variance in cases:
        intervals = Intervals(value, np.sqrt(variance), df)
        names = {"assumption": assumption, "shift": shift, "contrast": headline["contrast"].to_numpy()}
        limits = dict(zip(BOUNDS, intervals.bounds(alpha)))
        tables.append(pd.DataFrame({**names, **limits, "pvalue": intervals.pvalues, "se": intervals.se}))
    contrasts = pd.Index(headline["contrast"])
    return DropoutSensitivity(
        pd.concat(tables, ignore_index=True), pd.Series(tipping, contrasts), pd.Series(left, contrasts)
    )


def _checked(shifts: Any) -> Array:
    try:
        values = np.atleast_1d(np.asarray(shifts, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not np.isfinite(values).all():
        raise SailError(f"shifts must be finite numbers in the outcome's units, not {shifts!r}.")
    check_grid("shifts", values)
    return values


def _tipping_points(effect: Array, se: Array, quantile: Array, left: Array, noise: Array) -> Array:
    """The least Δ toward no effect with (δ + p·Δ)² = t²·(se² + Δ²·var p). NaN where the interval holds 0 already."""
    spare, square, cross = effect**2 - (quantile * se) ** 2, left**2 - quantile**2 * noise, np.abs(effect) * left
    with np.errstate(all="ignore"):
        size = spare / (cross + np.sqrt(cross**2 - square * spare))
    return np.where(spare > 0, -np.sign(effect) * size, np.nan)
