"""What is kept of the solver's path."""

from dataclasses import dataclass

import pandas as pd
from scipy import sparse

from sailmodels._types import Array
from sailmodels.tuning.options import PathOptions

from .coefficients import Coefficients


@dataclass(frozen=True)
class Solutions:
    options: PathOptions
    coefficients: Coefficients
    gamma: sparse.csr_array  # (L, p), or (L, p·K) under weak heredity; no columns under none
    sizes: sparse.csr_array  # (L, 1 + 2p): the norm of each effect's coefficients in the solver's columns
    lambdas: Array
    objective: Array
    kkt: Array
    converged: Array
    deviance_ratio: Array
    stop_reason: str

    def gamma_table(self) -> pd.DataFrame | None:
        if self.options.heredity == "none":
            return None
        labels = [term.label for term in self.coefficients.design.terms]
        per_term = self.gamma.shape[1] // max(len(labels), 1)
        if per_term > 1:
            labels = [f"{label}[{k + 1}]" for label in labels for k in range(per_term)]
        return pd.DataFrame(self.gamma.toarray(), columns=labels)
