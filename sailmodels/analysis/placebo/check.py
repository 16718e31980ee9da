"""Counts the false findings of a study's own analysis. Its outcomes and covariates are real, as in a plasmode
simulation (Franklin et al. 2014), so no model of the outcome is needed."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._checks import MOST_DRAWS, count
from sailmodels._parallel import Runner
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.checks import adjust
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.options import AnalysisOptions
from sailmodels.errors import SailError, SailWarning
from sailmodels.tuning.procedure import Procedure

from .drawing import Lottery

# The findings, and the column of `draws` that has the p-value of each.
FINDINGS = {"effect": "pvalue", "heterogeneity": "heterogeneity_pvalue", "any term": "least_holm"}


@dataclass(frozen=True)
class Placebo:
    """All that a draw needs."""

    lottery: Lottery
    options: AnalysisOptions
    procedure: Procedure
    seed: int

    @staticmethod
    def of(analysis: Analysis, seed: int) -> "Placebo":
        return Placebo(Lottery.of(analysis.adjustment), analysis.options, analysis.fit.procedure, seed)

    def analysis(self, number: int) -> Analysis:
        """Each draw has a random stream of its own, so it does not depend on the workers."""
        sample = self.lottery.draw(np.random.default_rng([self.seed, number]))
        tuning = self.procedure.for_resample(number, sample.rows.sampling.n_independent).tuning
        return Analysis.of(adjust(sample, self.options, tuning, Runner()))


@dataclass(frozen=True)
class PlaceboCheck:
    draws: pd.DataFrame
    alpha: float
    assigned: str  # How the exposure was drawn.
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)  # Of the analysis that was checked.

    def check_is_of(self, analysis: Analysis) -> None:
        ours, theirs = self.effects[BOUNDS], analysis.effects[BOUNDS]
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
            raise SailError(
                "checks= is the placebo check of another analysis, and says nothing of this one. Pass this "
                "analysis's own placebo_check()."
            )

    @property
    def table(self) -> pd.DataFrame:
        """Each rate among the draws that have its p-value, with Clopper and Pearson's 95% interval."""
        pvalues = self.draws[list(FINDINGS.values())]
        false, n = (pvalues < self.alpha).sum().to_numpy(), pvalues.notna().sum().to_numpy()
        with np.errstate(invalid="ignore"):
            rates = {
                "rate": false / n,
                "ci_lower": np.where(false > 0, special.betaincinv(false, n - false + 1, 0.025), false / n),
                "ci_upper": np.where(false < n, special.betaincinv(false + 1, n - false, 0.975), false / n),
            }
        return pd.DataFrame(rates, pd.Index(FINDINGS, name="finding")).assign(nominal=self.alpha)


def placebo_check(analysis: Analysis, n: int, seed: int, runner: Runner) -> PlaceboCheck:
    numbers, placebo = range(count("n", n, 1, MOST_DRAWS)), Placebo.of(analysis, count("seed", seed, 0))
    with warnings.catch_warnings(action="ignore", category=SailWarning):  # They would be about a made-up study.
        found = runner.map(_findings, placebo, numbers, "Placebo check", prefer="processes")
    draws = pd.DataFrame(found, pd.RangeIndex(len(found), name="draw"), [*BOUNDS, *FINDINGS.values(), "error"])
    if draws["error"].notna().all():
        raise SailError(f"No placebo exposure could be analysed. The first was refused: {draws['error'].iloc[0]}")
    return PlaceboCheck(draws, analysis.options.alpha, placebo.lottery.description, analysis.effects)


def findings(analysis: Analysis) -> dict[str, Any]:
    """The first contrast's headline. With several, the p-value is the least by Bonferroni."""
    headline = analysis.headline
    contrasts = headline[headline["measure"] == headline["measure"].iloc[0]]
    has_tests = not np.isnan(analysis.heterogeneity_pvalue)
    return {
        **contrasts[BOUNDS].iloc[0],
        "pvalue": np.minimum(contrasts["pvalue"].min() * len(contrasts), 1.0),
        "heterogeneity_pvalue": analysis.heterogeneity_pvalue,
        "least_holm": analysis.heterogeneity["holm"].min() if has_tests else np.nan,
    }


def _findings(placebo: Placebo, number: int) -> dict[str, Any]:
    try:
        return findings(placebo.analysis(number))
    except SailError as error:  # Such as a draw in which an arm has no events.
        return {"error": str(error)}
