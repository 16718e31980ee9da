"""The exposure's columns, which multiply each marker."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.design.design import Design
from sailmodels.design.orthonormal import independent_columns
from sailmodels.errors import SailError
from sailmodels.fitted.estimand import show_apart
from sailmodels.formula.factors import Coding
from sailmodels.solver.blocks import EXPOSURE


class Multipliers(NamedTuple):
    """A factor of several levels has an indicator for each but the reference, however it was coded."""

    columns: Array  # (K, n), each standardised.
    centres: Array
    sds: Array
    names: list[str]
    reference: str | None  # Of such a factor.

    @property
    def against_commonest(self) -> Array:
        """Combinations of the products' coefficients that compare each level with the commonest one."""
        if self.reference is None or self.centres.max() <= 1 - self.centres.sum():
            return np.eye(len(self.sds))
        combinations, commonest = np.diag(1 / self.sds), self.centres.argmax()
        combinations[:, commonest] = -1 / self.sds[commonest]
        return np.asarray(combinations / np.linalg.norm(combinations, axis=1, keepdims=True))


def multipliers_of(design: Design, rows: Rows) -> Multipliers:
    term, shares, reference = design.exposure, rows.outcome.shares, None
    columns, names = design.evaluate(EXPOSURE, rows.values, len(rows)), term.column_names
    if isinstance(basis := term.basis, Coding) and term.width > 1:
        columns = np.column_stack([(columns == row).all(axis=1) for row in basis.matrix]).astype(float)
        present = sorted(np.flatnonzero(shares @ columns), key=lambda level: basis.levels[level] != basis.reference)
        reference, *names = show_apart([basis.levels[level] for level in present])
        columns = columns[:, present[1:]]
    is_new = independent_columns(np.column_stack([np.ones(len(rows)), columns]))[1:]
    if not is_new.any():
        raise SailError(f"The exposure {term.label!r} is constant among those who have markers.")
    columns, centres = columns[:, is_new].T, shares @ columns[:, is_new]
    columns = columns - centres[:, None]
    sizes = np.abs(columns).max(axis=1)
    sds = sizes * np.sqrt((columns / sizes[:, None]) ** 2 @ shares)
    return Multipliers(
        columns / sds[:, None], centres, sds, [name for name, own in zip(names, is_new) if own], reference
    )
