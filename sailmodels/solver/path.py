"""Solutions along a sequence of lambdas."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from sailmodels._types import Array


@dataclass(frozen=True)
class Path:
    """A row or value for each λ."""

    lambdas: Array
    points: sparse.csr_array  # the solver's own variables, for warm starts
    coefficients: sparse.csr_array  # of the matrix's expanded design, in the outcome's units
    objective: Array
    violation: Array
    converged: Array
    deviance_ratio: Array
    separated: Array
    stop_reason: str

    def __len__(self) -> int:
        return len(self.lambdas)

    def point(self, index: int) -> Array:
        first, last = self.points.indptr[index : index + 2]
        point = np.zeros(self.points.shape[1])
        point[self.points.indices[first:last]] = self.points.data[first:last]
        return point

    def start_for(self, lam: float) -> tuple[float, Array] | None:
        """The last λ not below `lam`, which is where the path would come from, and its solution."""
        index = int(np.searchsorted(-self.lambdas, -lam * (1 - 1e-12), side="right")) - 1
        return (self.lambdas[index], self.point(index)) if index >= 0 else None

    def take(self, rows: Array) -> "Path":
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(Path)[:-1]}
        return Path(**columns, stop_reason=self.stop_reason)

    @staticmethod
    def joined(pieces: list["Path"], stop_reason: str) -> "Path":
        columns = {}
        for field in fields(Path)[:-1]:
            parts = [getattr(piece, field.name) for piece in pieces]
            is_sparse = sparse.issparse(parts[0])
            columns[field.name] = sparse.vstack(parts, format="csr") if is_sparse else np.concatenate(parts)
        return Path(**columns, stop_reason=stop_reason)
