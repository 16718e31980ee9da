"""The columns that the solver works on, and the way back to the user's own.

In standardised coordinates each block is orthonormal. A spline's first column is its straight line, and the
rest are ever rougher. Smoothing only rescales those columns, so every smoothing shares one copy of them.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array
from sailmodels.data.matrices import MatrixValues
from sailmodels.data.rows import Rows
from sailmodels.data.table import Values
from sailmodels.formula.splines import Spline
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM
from sailmodels.solver.columns import Columns, DenseColumns
from sailmodels.solver.compact import CompactColumns
from sailmodels.solver.kernels.structures import ABSENT

from .aliasing import aliased_columns
from .design import Design
from .orthonormal import centre, orthonormalise

_BATCH_VALUES = 100_000


@dataclass(frozen=True)
class Coordinates:
    """matrix = ((user's columns − centres) · transform)', with a block's dead columns last and zero."""

    matrix: Columns
    centres: Array
    transform: sparse.csr_array  # (C, C), block diagonal
    roughness: Array  # (C,) 0 for a straight line and outside splines; 1 for the smoothest curve
    is_spline: Array  # (B,)
    is_aliased: Array  # (C,) the adjusters' columns that are held at zero

    def to_user(self, coefficients: sparse.csr_array) -> sparse.csr_array:
        """Rows of expanded coefficients, for the user's columns."""
        first, after = self.matrix.start[EXPOSURE], [*self.matrix.start[:3], len(self.centres)][FIRST_TERM]
        exposure = self.transform[first:after].toarray()[:, first : first + self.matrix.width[EXPOSURE]]
        levels = np.zeros((len(exposure) + 1, exposure.shape[1] + 1))
        levels[0, 0], levels[1:, 1:] = 1.0, exposure
        converted = sparse.csr_array(coefficients @ sparse.kron(levels, self.transform, format="csr").T)
        converted.eliminate_zeros()
        return converted

    def columns_of(self, design: Design, rows: Rows) -> Columns:
        """Other rows in these coordinates."""
        values = np.empty((len(self.centres), len(rows)))
        for block in range(len(design.blocks)):
            values[design.index.span(block)] = design.evaluate(block, rows.values, len(rows)).T
        values -= self.centres[:, None]
        return DenseColumns(self.transform.T @ values, self.matrix.start, self.matrix.width)


def build_coordinates(design: Design, rows: Rows, standardize: bool, center: bool) -> Coordinates:
    """Evaluate the design. Blocks of one width are worked on together, in batches that stay in the cache."""
    n, starts, n_columns = len(rows), design.index.starts, design.index.n_columns
    weight = rows.outcome.shares
    source = _sources(design, rows.values)
    is_stored, stored_row = source == ABSENT, np.cumsum(source == ABSENT) - 1
    values, centres, roughness = np.empty((is_stored.sum(), n)), np.zeros(n_columns), np.zeros(n_columns)
    alive = design.index.widths.copy()
    is_spline = np.array([False, *(isinstance(term.basis, Spline) for term in [design.exposure, *design.terms])])
    is_aliased = aliased_columns(design, rows)
    is_spline[design.index.block_of_column[is_aliased]] = False  # Part of a basis may lack the straight line.
    entries, is_left, magnitude = [], np.ones(len(starts), bool), 1.0
    if isinstance(rows.values, MatrixValues):  # Its single columns need only their means and variances.
        alone = np.flatnonzero(~is_stored & (design.index.widths == 1)[design.index.block_of_column])
        mean, variance = (own[source[alone]] for own in rows.values.raw.moments(weight))
        centres[alone] = np.where(center | (variance == 0), mean, 0.0)
        size, blocks = np.sqrt(variance + (mean - centres[alone]) ** 2), design.index.block_of_column[alone]
        alive[blocks], is_left[blocks], varies = variance > 0, False, variance > 0
        entries.append((1 / size[varies] if standardize else np.ones(varies.sum()), alone[varies], alone[varies]))
        magnitude = 1.0 if standardize else size.max(initial=1.0)
    for batch in _batches(design, is_spline, is_left, n):
        checkpoint()
        width, first = design.index.widths[batch[0]], batch[0]
        columns = np.empty((len(batch), width, n))
        for place, block in enumerate(batch):
            columns[place] = design.evaluate(block, rows.values, n).T
        positions = starts[batch, None] + np.arange(width)
        centres[positions] = centre(columns, weight, first == ADJUSTERS, center or first == ADJUSTERS)
        transform = np.eye(width) * ~is_aliased[positions][:, None]
        columns[is_aliased[positions]] = 0.0
        if standardize and is_spline[first]:
            splines = [basis for block in batch if isinstance(basis := design.blocks[block][0].basis, Spline)]
            columns, transform = _line_first(columns, np.array([spline.line() for spline in splines]))
            transform, alive[batch] = orthonormalise(columns, transform, weight)
            rotation, roughness[positions] = _smoothest_first(splines, transform, alive[batch])
            columns, transform = rotation.swapaxes(1, 2) @ columns, transform @ rotation
        elif standardize:
            transform, alive[batch] = orthonormalise(columns, transform, weight)
        elif first == ADJUSTERS:  # The user's own columns, with the aliased ones last.
            order = np.argsort(is_aliased[positions[0]], kind="stable")
            columns, transform = columns[:, order], transform[:, :, order]
            alive[batch] -= is_aliased[positions].sum()
        else:
            alive[batch] *= columns.any(axis=(1, 2))
        if is_stored[positions].all():
            values[stored_row[positions]] = columns
        else:
            values[stored_row[positions[is_stored[positions]]]] = columns[is_stored[positions]]
            magnitude = max(magnitude, np.sqrt(np.mean(columns**2, axis=2).max()))
        member, row, column = np.nonzero(transform)
        entries.append((transform[member, row, column], positions[member, row], positions[member, column]))
    data, row, column = map(np.concatenate, zip(*entries))
    whole = sparse.csr_array((data, (row, column)), shape=(n_columns, n_columns))
    matrix: Columns
    if isinstance(rows.values, MatrixValues):
        magnitude = max(magnitude, np.sqrt(np.mean(values**2, axis=1).max()))
        matrix = CompactColumns(rows.values.raw, source, values, centres, whole, starts, alive, float(magnitude))
    else:
        matrix = DenseColumns(values, starts, alive)
    matrix.is_centred = center
    return Coordinates(matrix, centres, whole, roughness, is_spline, is_aliased)


def _sources(design: Design, values: Values) -> Array:
    """For each column, its position in a raw matrix; ABSENT if it has to be worked out and stored."""
    source = np.full(design.index.n_columns, ABSENT)
    if isinstance(values, MatrixValues):
        for start, term in zip(design.index.starts[FIRST_TERM:].tolist(), design.terms):
            factor = term.factors[0]
            if len(term.factors) == 1 and factor.basis is None and factor.names[0] in values.positions:
                source[start : start + len(factor.names)] = [values.positions[name] for name in factor.names]
    return source


def _batches(design: Design, is_spline: Array, is_left: Array, n_rows: int) -> list[Array]:
    alike = defaultdict(list)
    for block in (FIRST_TERM + np.flatnonzero(is_left[FIRST_TERM:])).tolist():
        alike[design.index.widths[block], is_spline[block]].append(block)
    batches = [np.array([block]) for block in (ADJUSTERS, EXPOSURE) if design.index.widths[block]]
    for (width, _), blocks in alike.items():
        size = max(_BATCH_VALUES // (width * n_rows), 1)
        batches += [np.array(blocks[first : first + size]) for first in range(0, len(blocks), size)]
    return batches


def _line_first(columns: Array, lines: Array) -> tuple[Array, Array]:
    """Make each block's first column its straight line, in place of the column that adds most to that."""
    count, width, _ = columns.shape
    blocks, replaced = np.arange(count), (np.abs(lines) * np.abs(columns).max(axis=2)).argmax(axis=1)
    transform = np.tile(np.eye(width), (count, 1, 1))
    transform[blocks, :, replaced] = transform[blocks, :, 0]
    transform[:, :, 0] = lines
    return transform.swapaxes(1, 2) @ columns, transform


def _smoothest_first(splines: list[Spline], transform: Array, alive: Array) -> tuple[Array, Array]:
    """Rotations of the columns after the line that make the roughness diagonal, and that diagonal."""
    count, width, _ = transform.shape
    rotation, roughness = np.tile(np.eye(width), (count, 1, 1)), np.zeros((count, width))
    alike = defaultdict(list)
    for block in np.flatnonzero(alive > 1):
        bends = splines[block].bends() @ transform[block, :, 1 : alive[block]]
        alike[bends.shape].append((block, bends))
    for (_, n_curves), members in alike.items():
        blocks, stacked = map(np.array, zip(*members))
        _, singular, directions = np.linalg.svd(stacked, full_matrices=False)
        rotation[blocks, 1 : n_curves + 1, 1 : n_curves + 1] = directions[:, ::-1].swapaxes(1, 2)
        singular = np.maximum(singular[:, ::-1], 1e-14 * singular[:, :1])
        roughness[blocks, 1 : n_curves + 1] = (singular / singular[:, :1]) ** 2
    return rotation, roughness
