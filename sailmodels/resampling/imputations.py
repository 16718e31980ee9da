"""The separate fits of imputed copies."""

from collections.abc import Iterator

import pandas as pd

from sailmodels._parallel import Runner
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError
from sailmodels.fitted.fit import Fit
from sailmodels.tuning.procedure import ProcedureResult


def fit_each(fit: Fit, runner: Runner) -> Iterator[ProcedureResult]:
    sample, procedure = fit.sample, fit.repeatable(on_other_rows=False)
    copies = sample.rows.copies()
    if len(copies) == 1:
        raise SailError("per_imputation() needs imputed data. Give sail() a list of copies of the table.")
    with runner.bar(len(copies), "Imputations") as advance:
        for copy in copies:
            yield ProcedureResult(Sample(sample.design, copy), procedure, Runner(runner.n_jobs))
            advance(1)


def sizes_by_copy(fits: list[Fit]) -> pd.DataFrame:
    """Each effect that any copy selected, with its size in each copy."""
    copies, labels = pd.RangeIndex(1, len(fits) + 1, name="imputation"), pd.Index(fits[0].design.effects, name="term")
    sizes = pd.DataFrame([fit.statistics.sizes for fit in fits], copies, labels).T
    return sizes[sizes.any(axis=1)]
