"""A model of the effects that pass their tests."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.design.sample import Sample
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM

from .options import PathOptions
from .penalty import build_penalty


@dataclass(frozen=True)
class Selection(ABC):
    """`options` are those of the model, before it is cut down to the effects that pass at the rate `fdr`."""

    options: PathOptions
    fdr: float

    @property
    def candidates(self) -> tuple[PathOptions, ...]:
        return (self.options,)

    @property
    def shared_options(self) -> PathOptions:
        return self.options

    @abstractmethod
    def test(self, sample: Sample, is_candidate: Array, runner: Runner) -> pd.DataFrame:
        """The `pvalue` and `fdr` of each of `Design.effects`. They are NaN where it is no candidate."""

    def narrowed(self, sample: Sample, runner: Runner) -> tuple[PathOptions, pd.DataFrame]:
        """Options that exclude every other effect, and the tests."""
        design, options = sample.design, self.options
        penalty = build_penalty(design, sample.coordinates(options.standardize, options.center), options)
        weights = design.index.by_effect(penalty.main, penalty.interaction)
        tests = self.test(sample, np.isfinite(weights), runner)
        is_kept = (tests["fdr"].to_numpy() <= self.fdr) | (weights == 0)
        main, interaction = design.index.by_term(is_kept)
        needs_parent = interaction & ~penalty.is_exempt[FIRST_TERM:]
        if options.heredity == "strong":
            is_kept[design.index.main_of(EXPOSURE)] |= needs_parent.any()
        if options.heredity == "strong" or (options.heredity == "weak" and not is_kept[0]):
            main |= needs_parent
        factors = np.where(is_kept, options.penalty_factor or 1.0, np.inf)
        # The parents are in, so an interaction is left free: tied to the shape of its main effect, it could vanish.
        return replace(
            options, heredity="none", penalty_factor=tuple(factors.tolist()), lambdas=None, max_terms=None
        ), tests
