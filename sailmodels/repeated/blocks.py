"""People as small independent blocks of rows, with the covariance T·Σ·T′. Many like people become a few blocks with
the same cross-products, so a likelihood's cost does not grow with their number."""

from typing import NamedTuple

import numpy as np

from sailmodels._types import Array

from .occasions import Occasions


class PersonBlocks(NamedTuple):
    values: Array  # (N, d, p + 1): the columns and then the outcome. A row that a block lacks is 0.
    maps: Array  # (N, d, D): T.
    counts: Array  # (N,): how many people's determinants each carries.


def blocks_of(occasions: Occasions, values: Array) -> PersonBlocks:
    parts = _turned(occasions, values) if occasions.visit is None else _by_pattern(occasions, values)
    return PersonBlocks(*map(np.concatenate, zip(*parts)))


def _by_pattern(occasions: Occasions, values: Array) -> list[PersonBlocks]:
    patterns, groups, padded = occasions.patterns[0], occasions.people_by_pattern, occasions.by_visit(values)
    return [_pooled(padded[people], np.diag(is_seen * 1.0), len(people)) for is_seen, people in zip(patterns, groups)]


def _compressed(values: Array) -> Array:
    return np.asarray(np.linalg.qr(values, mode="r"))


def _pooled(values: Array, own_map: Array, count: float) -> PersonBlocks:
    if len(values) > values[0].size:
        values = _compressed(values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    maps = np.broadcast_to(own_map, (len(values), *own_map.shape))
    return PersonBlocks(values, maps, np.full(len(values), count / len(values)))


def _turned(occasions: Occasions, values: Array) -> list[PersonBlocks]:
    """A person's rows are turned so that only d of them hold their random effects. All others are plain noise."""
    basis, size = occasions.basis, occasions.basis.shape[1]
    squares, turns = np.linalg.eigh(occasions.crossed(basis, basis))
    is_there = squares > 1e-10 * squares[:, -1:]
    lengths, turns = np.sqrt(np.where(is_there, squares, 1.0))[..., None], turns.swapaxes(1, 2) * is_there[..., None]
    leading = turns @ occasions.crossed(basis, values) / lengths
    maps = np.concatenate([turns * lengths, is_there[..., None] * np.eye(size)], axis=2)
    own = turns.swapaxes(1, 2) @ (leading / lengths)
    rest = _compressed(values - sum(basis[:, [k]] * own[occasions.person, k] for k in range(size)))
    noise_map = np.zeros((size, 2 * size))
    noise_map[0, -1] = 1.0
    noise = _pooled(np.pad(rest[:, None], ((0, 0), (0, size - 1), (0, 0))), noise_map, len(values) - is_there.sum())
    return [PersonBlocks(leading, maps, np.ones(len(maps))), noise]
