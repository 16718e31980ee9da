"""Repeats the procedure behind a fit on part of its rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sailmodels._checks import count
from sailmodels._parallel import Runner
from sailmodels.design.sample import Sample
from sailmodels.errors import ConvergenceWarning, warn
from sailmodels.sampling.sampling import Resample
from sailmodels.solver.path import Path
from sailmodels.tuning.procedure import Procedure, ProcedureResult


class Repeat(NamedTuple):
    run: ProcedureResult
    solution: Path

    @property
    def converged(self) -> bool:
        return bool(self.solution.converged[0] or self.solution.separated[0])


@dataclass(frozen=True)
class Resampler:
    """What every split or resample needs. It goes to each worker once."""

    sample: Sample
    procedure: Procedure
    seed: int

    def __post_init__(self) -> None:
        count("seed", self.seed, 0)

    def random(self, repeat: int) -> np.random.Generator:
        """Each repeat has a stream of its own, so it does not matter who runs it, or when."""
        return np.random.default_rng([int(self.seed), repeat])

    def fit(self, resample: Resample, random: np.random.Generator) -> Repeat:
        """Do the whole procedure on part of the sample."""
        part = self.sample.resampled(resample)
        procedure = self.procedure.for_resample(int(random.integers(2**31)), part.rows.sampling.n_independent)
        run = ProcedureResult(part, procedure, Runner())
        return Repeat(run, run.solution())


def warn_of_unconverged(converged: list[bool], repeats: str) -> None:
    if not all(converged):
        warn(
            f"The fit did not converge in {converged.count(False)} of {len(converged)} {repeats}. They are kept. "
            "Raise max_iter in the first fit.",
            ConvergenceWarning,
        )
