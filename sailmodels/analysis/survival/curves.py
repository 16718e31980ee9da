"""The record of standardised survival curves, and the risks and mean times that are read from it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.analysis.caution import Caution
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.fitted.estimand import Estimand
from sailmodels.sampling.pooling import rubin


@dataclass(frozen=True)
class SurvivalCurves:
    times: Array  # The origin, and then the event times; some of them if `is_thinned`.
    is_thinned: bool
    risks: Array  # (copies, exposure values, times)
    covariances: Array  # (2, times, values, values): of the risks, and of their integrals up to each time
    df: float
    ends: Array  # Where each value's follow-up ends.
    ticks: Array
    at_risk: Array  # (levels of the exposure, ticks); one row for a dose
    cautions: list[Caution] = field(default_factory=list)

    def risk(self, estimand: Estimand, times: Array, alpha: float) -> pd.DataFrame:
        before, share = self._place(times)
        share, after = share * self.is_thinned, np.minimum(before + 1, len(self.times) - 1)
        risks = self.risks[..., before] * (1 - share) + self.risks[..., after] * share
        share, covariances = share[:, None, None], self.covariances[0]
        cov = covariances[before] * (1 - share) + covariances[after] * share
        return self._table("risk", estimand, times, risks, cov, np.ones(len(times)), alpha)

    def rmst(self, estimand: Estimand, horizons: Array, alpha: float) -> pd.DataFrame:
        before, _ = self._place(horizons)
        after = np.append(self.risks[..., 1:], self.risks[..., -1:], axis=-1)
        heights = (self.risks + after) / 2 if self.is_thinned else self.risks
        areas = heights * np.diff(self.times, append=self.times[-1])
        beyond, spans = horizons - self.times[before], horizons - self.times[0]
        lost = (np.cumsum(areas, axis=-1) - areas)[..., before] + heights[..., before] * beyond
        # Between two times the integral's SD is taken to grow as it does from one to the next.
        sds = np.sqrt(np.einsum("ktaa->kta", self.covariances))
        reach = sds[1, before] + sds[0, before] * beyond[:, None] * self._persistence(sds)[before]
        shape = self.covariances[1, before] + self.covariances[0, before] * beyond[:, None, None] ** 2
        scale = reach / np.maximum(np.sqrt(np.einsum("taa->ta", shape)), 1e-300)
        cov = shape * scale[..., None] * scale[:, None]
        return self._table("rmst", estimand, horizons, spans - lost, cov, spans, alpha)

    def _persistence(self, sds: Array) -> Array:
        growth = np.diff(sds[1], axis=0) / np.maximum(sds[0, :-1] * np.diff(self.times)[:, None], 1e-300)
        return np.clip(np.vstack([growth, growth[-1:] if len(growth) else np.ones_like(sds[0])]), 0, 1)

    def _place(self, times: Array) -> tuple[Array, Array]:
        """The last of the curves' times that is not later than each, and the share of the way to the next."""
        before = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        return before, np.clip((times - self.times[before]) / np.diff(self.times, append=np.inf)[before], 0, 1)

    def _table(
        self, name: str, estimand: Estimand, times: Array, values: Array, cov: Array, whole: Array, alpha: float
    ) -> pd.DataFrame:
        """`values` are (copies, exposure values, times), and lie between 0 and `whole`.

        Each arm's interval is on the log(−log) scale (Kalbfleisch and Prentice 2002), and a ratio's on the log scale.
        """
        signs, levels = estimand.signs, np.eye(values.shape[1])

        def bounds(weights: Array, transformed: Array, slopes: Array) -> Array:
            gradients = weights[:, :, None] * slopes
            within = np.abs(np.einsum("pat,tab,pbt->pt", gradients, cov, gradients))
            # A value that a comparison does not use may be infinite.
            copies = np.where(weights[:, :, None] != 0, weights[:, :, None] * transformed[:, None], 0).sum(axis=2)
            return rubin(copies, within[None], self.df).bounds(alpha)

        with np.errstate(all="ignore"):
            mean = values.mean(axis=0)
            hazards, is_inside = -np.log1p(-mean / whole), (mean > 0) & (mean < whole)
            slopes = np.where(is_inside, 1 / (hazards * (whole - mean)), 0)
            each = bounds(levels, np.log(hazards) + (values - mean) * slopes, slopes)
            each = np.where(is_inside, -whole * np.expm1(-np.exp(each)), mean)
            differences = np.clip(bounds(signs, values, np.ones_like(mean)), -whole, whole)
            slopes = np.where(mean > 0, 1 / mean, 0)
            ratios = np.exp(bounds(signs, np.log(mean) + (values - mean) * slopes, slopes))
            ratios[:, (signs != 0) @ (mean <= 0)] = np.nan
        labels = [*estimand.value_names, *estimand.contrasts * 2]
        measures = np.repeat([name, f"{name} difference", f"{name} ratio"], [len(levels), len(signs), len(signs)])
        numbers = np.concatenate([each, differences, ratios], axis=1).transpose(0, 2, 1).reshape(3, -1)
        table = pd.DataFrame({"time": np.repeat(times, len(labels)), "contrast": labels * len(times)})
        return table.assign(measure=np.tile(measures, len(times)), **dict(zip(BOUNDS, numbers)))
