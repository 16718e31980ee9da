"""How the selection and the curves change when the rows are resampled."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sailmodels._checks import MOST_DRAWS, count
from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.errors import check_choice
from sailmodels.fitted.assemble import coefficients_of
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.fit import Fit
from sailmodels.sampling.sampling import Resample
from sailmodels.tuning.folds import deal

from .resampler import Resampler, warn_of_unconverged


@dataclass(frozen=True)
class Stability:
    fit: Fit
    resamples: list[Coefficients]
    method: str
    seed: int

    @property
    def n_resamples(self) -> int:
        return len(self.resamples)

    @cached_property
    def selections(self) -> pd.DataFrame:
        labels = pd.Index(self.fit.design.effects, name="term")
        return pd.DataFrame(np.vstack([fit.is_selected for fit in self.resamples]), columns=labels)

    @property
    def frequencies(self) -> pd.Series:
        return self.selections.mean().rename("frequency")

    @property
    def sets(self) -> pd.DataFrame:
        counts = Counter(tuple(self.selections.columns[row]) for row in self.selections.to_numpy())
        return pd.DataFrame(
            [(s, n / self.n_resamples) for s, n in counts.most_common()], columns=["selected", "frequency"]
        )


def resample(fit: Fit, n_resamples: int, method: str, seed: int, runner: Runner) -> Stability:
    check_choice("method", method, ("bootstrap", "subsample"))
    resampler = Resampler(fit.sample, fit.repeatable(on_other_rows=True), seed)
    repeats = range(count("n_resamples", n_resamples, 1, MOST_DRAWS))
    done = runner.map(_fit_resample, (resampler, method), repeats, "Resampling", prefer="processes")
    warn_of_unconverged([converged for _, _, converged in done], "resamples")
    return Stability(fit, [Coefficients(fit.design, centres, values) for centres, values, _ in done], method, seed)


def _fit_resample(shared: tuple[Resampler, str], repeat: int) -> tuple[Array, sparse.csr_array, bool]:
    resampler, method = shared
    random = resampler.random(repeat)
    if method == "bootstrap":
        drawn = resampler.sample.rows.sampling.bootstrap(random)
    else:
        drawn = Resample.of_shares(deal(resampler.sample, 2, random)[0])
    fit = resampler.fit(drawn, random)
    coefficients = coefficients_of(fit.run, fit.solution)
    return coefficients.centres, coefficients.values, fit.converged
