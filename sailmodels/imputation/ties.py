"""Columns that are tied together and missing together, as age is with its square or its bands.

One at a time, each would hold the others at their stand-ins. So they are copied together from a donor, which also keeps
whatever ties them. Donors are drawn by the proportional likelihood ratio model (Luo and Tsai 2012), in which the other
covariates tilt the distribution of the tied columns' scores.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sailmodels._types import Array
from sailmodels.solver.columns import row_chunks

from .conditionals import CANDIDATES
from .study import Study, Vacancies

# The least eigenvalue of the columns' scaled precision. For two it is one less their partial correlation, and a sweep
# of single steps forgets about twice this share of what went before (Roberts and Sahu 1997).
_SLOW = 0.35
_LEAST_LOADING = 0.02  # Of a column, on the slow directions.
_MOST_TIES, _FEWEST_ROWS = 24, 3  # Rarer sets of columns are left to single steps.
_PARTNERS = 3  # Complete columns that may be part of a column's tie, as height is between weight and BMI.
_DONORS = 1000  # For each part of the rows. More would only cost time.


@dataclass(frozen=True)
class Tie:
    names: tuple[str, ...]
    vacancies: Vacancies  # The rows that lack them all.

    def donors(self, scores: Array, others: Array, weight: Array, random: np.random.Generator) -> Array:
        """Rows, (units, C), of which the first is the unit's own. `scores` and `others` have a row for each person.

        The Bayesian bootstrap's weights carry the uncertainty of the regression and of the distribution (Rubin 1981).
        """
        weight = random.gamma(weight)
        weighted = others * weight[:, None]
        means = others @ np.linalg.solve(weighted.T @ others + np.eye(others.shape[1]), weighted.T @ scores)
        variances, directions = np.linalg.eigh(np.cov((scores - means).T, aweights=weight, bias=True))
        # A tie with a complete column leaves no residual, and so next to no donors. Scott's (1992) bandwidth widens it.
        variances = np.maximum(variances, min(len(weight), _DONORS) ** -0.4)
        scores, means = (own @ directions / np.sqrt(variances) for own in (scores, means))
        own = self.vacancies.first_rows
        found = np.tile(own[:, None], CANDIDATES)
        for part in row_chunks(len(own), _DONORS):
            pool = np.arange(len(weight))
            if is_sampled := len(pool) > _DONORS:
                pool = random.choice(pool, _DONORS, p=weight / weight.sum())
            shares = np.ones(len(pool)) if is_sampled else weight
            densities, peaks = _scaled_exp(_closeness(means[pool], scores[pool]), axis=0)
            overall = np.log(shares.astype(np.float32) @ densities + 1e-30) + peaks
            chances = _scaled_exp(_closeness(means[own[part]], scores[pool]) - overall, axis=1)[0] * shares + 1e-300
            chances /= chances.sum(axis=1, keepdims=True)
            steps = np.arange(len(chances))[:, None]
            drawn = np.searchsorted(np.cumsum(chances), steps + random.random((len(chances), CANDIDATES - 1)))
            found[part, 1:] = pool[np.clip(drawn - steps * len(pool), 0, len(pool) - 1)]
        return found


def _closeness(means: Array, scores: Array) -> Array:
    """The log density of each score under each mean, but for a term in the score alone."""
    means, scores = means.astype(np.float32), scores.astype(np.float32)
    return np.asarray(means @ scores.T - np.sum(means**2, axis=1, keepdims=True) / 2)


def _scaled_exp(logs: Array, axis: int) -> tuple[Array, Array]:
    """Over the largest along an axis; and the log of that."""
    peaks = logs.max(axis=axis, keepdims=True)
    return np.exp(np.maximum(logs - peaks, -80)), peaks


def find_ties(study: Study, scores: dict[str, Array]) -> list[Tie]:
    """`scores` are each covariate's, (columns, rows). No row is in two ties."""
    names = [name for name in study.missing_shares if name in scores]
    if len(names) < 2:
        return []
    is_absent = np.array([np.isin(np.arange(len(study)), study.columns[name].vacancies.rows) for name in names])
    precision, column = _scaled_precision(study, names, scores, is_absent)
    patterns, member = np.unique(is_absent.T, axis=0, return_inverse=True)
    found: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for number in np.flatnonzero(patterns.sum(axis=1) > 1).tolist():
        places = np.flatnonzero(patterns[number][column])
        sizes, directions = np.linalg.eigh(precision[np.ix_(places, places)])
        loadings = np.bincount(column[places], np.sum(directions[:, sizes < _SLOW] ** 2, axis=1))
        found[tuple(names[place] for place in np.flatnonzero(loadings > _LEAST_LOADING))].append(number)
    ties = []
    for tied, numbers in found.items():
        owners = [study.columns[name].vacancies.owner for name in tied]
        rows = np.flatnonzero(np.isin(member.ravel(), numbers))
        if len(tied) > 1 and len(rows) >= _FEWEST_ROWS and all(np.array_equal(own, owners[0]) for own in owners):  # type: ignore[arg-type]
            ties.append(Tie(tied, Vacancies(_whole_units(rows, owners[0]), owners[0])))
    return sorted((tie for tie in ties if len(tie.vacancies.rows)), key=lambda tie: -len(tie.vacancies.rows))[
        :_MOST_TIES
    ]


def _whole_units(rows: Array, owner: Array | None) -> Array:
    return rows if owner is None else rows[~np.isin(owner[rows], np.delete(owner, rows))]


def _scaled_precision(
    study: Study, names: list[str], scores: dict[str, Array], is_absent: Array
) -> tuple[Array, Array]:
    """Of the incomplete columns given their partners, from the pairs that are known; and which column each of its rows
    belongs to. A number's square shows a tie that is not monotone."""
    blocks = [
        scores[name] if study.columns[name].has_levels else np.vstack([scores[name], scores[name] ** 2])
        for name in names
    ]
    column = np.repeat(np.arange(len(names)), list(map(len, blocks)))
    own, is_known = np.vstack(blocks), ~is_absent[column]
    complete = np.vstack([own[:0], *(block for name, block in scores.items() if name not in names)])
    sizes = np.abs(_correlations(own, is_known, complete, np.ones(complete.shape, bool)))
    partners = complete[np.unique(np.argsort(-sizes, axis=1)[:, :_PARTNERS])]
    both = np.vstack([own, partners]), np.vstack([is_known, np.ones(partners.shape, bool)])
    correlations = _correlations(*both, *both)
    np.fill_diagonal(correlations, 1.0)
    sizes, directions = np.linalg.eigh(correlations)
    # With few rows for so many columns, small eigenvalues are chance.
    precision = (directions / np.maximum(sizes, max(len(sizes) / len(study), 0.01)) @ directions.T)[
        : len(own), : len(own)
    ]
    root = np.linalg.cholesky(np.where(column[:, None] == column, precision, 0.0))
    return linalg.solve_triangular(root, linalg.solve_triangular(root, precision, lower=True).T, lower=True), column


def _correlations(a: Array, has_a: Array, b: Array, has_b: Array) -> Array:
    """Of each row of a with each of b, where both are known."""
    a, b, has_a, has_b = a * has_a, b * has_b, has_a * 1.0, has_b * 1.0
    n, sum_a, sum_b = np.maximum(has_a @ has_b.T, 1), a @ has_b.T, has_a @ b.T
    spreads = (a**2 @ has_b.T - sum_a**2 / n) * (has_a @ (b**2).T - sum_b**2 / n)
    return np.asarray((a @ b.T - sum_a * sum_b / n) / np.sqrt(np.maximum(spreads, 1e-9)))
