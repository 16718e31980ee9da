"""A test of every effect, and the false discovery rate at which each one passes."""

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.design.sample import Sample
from sailmodels.sampling.multiplicity import false_discovery_rates
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.selection import Selection

from . import settings
from .checks import adjust_rows
from .doses.tests import pvalues_beyond
from .effects.main_tests import main_effect_pvalues
from .modifiers.tests import heredity_weights, heterogeneity_tests
from .options import AnalysisOptions


class Discoveries(Selection):
    """Selects by the analysis's own tests."""

    def test(self, sample: Sample, is_candidate: Array, runner: Runner) -> pd.DataFrame:
        adjustment = adjust_rows(
            sample, AnalysisOptions(), LambdaChoice(cv=settings.SELECTION_FOLDS, seed=None), runner
        )
        modifiers, exposure = heterogeneity_tests(adjustment).table, adjustment.rows.exposure_block.columns
        parts = [
            pvalues_beyond(adjustment, None, exposure, np.array(exposure.shape[1:])),
            main_effect_pvalues(adjustment, set(modifiers["term"][modifiers["holm"] < settings.CLEAR_PVALUE])),
            modifiers["pvalue"].to_numpy(),
        ]
        pvalues = np.where(is_candidate, np.nan_to_num(np.concatenate(parts), nan=1.0), np.nan)
        weights = np.concatenate([np.ones(1 + len(modifiers)), heredity_weights(adjustment)])
        kinds = np.repeat(np.arange(3), [len(part) for part in parts])
        rates = np.full(len(pvalues), np.nan)
        rates[is_candidate] = _rates(pvalues[is_candidate], weights[is_candidate], kinds[is_candidate])
        return pd.DataFrame({"pvalue": pvalues, "fdr": rates})


def _rates(pvalues: Array, weights: Array, kinds: Array) -> Array:
    """Each kind of effect has a fixed share of the weight, however many there are of it."""
    shares = weights / np.bincount(kinds, weights)[kinds] * np.array(settings.SHARES_OF_WEIGHT)[kinds]
    return false_discovery_rates(pvalues, shares)
