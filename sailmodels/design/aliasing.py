"""Finds where the adjusters, the terms and the exposure span the same directions."""

import numpy as np

from sailmodels._types import Array
from sailmodels.data.rows import Rows
from sailmodels.data.table import Values
from sailmodels.errors import DataWarning, SailError, listing, warn
from sailmodels.formula.functions import Names
from sailmodels.formula.terms import Term
from sailmodels.solver.blocks import ADJUSTERS, EXPOSURE, FIRST_TERM

from .design import Design
from .orthonormal import independent_columns


def _beyond_intercept(*blocks: Array, stratum: Array | None = None) -> Array:
    """A mask of the blocks' columns that the intercept and the earlier ones do not span."""
    return independent_columns(np.column_stack([np.ones(len(blocks[0])), *blocks]), stratum)[1:]


def match_adjusters(
    adjusters: list[Term], terms: list[Term], values: Values, names: Names
) -> tuple[list[Term], list[int]]:
    """The adjusters that are not terms, and the terms that are adjusters. `C(race)` is `race`, however it is spelt."""

    def are_alike(adjuster: Term, term: Term) -> bool:
        if set(adjuster.variables) != set(term.variables):
            return False
        blocks = adjuster.evaluate(values, names), term.evaluate(values, names)
        return len({int(_beyond_intercept(*some).sum()) for some in (blocks[:1], blocks[1:], blocks)}) == 1

    own, adjusted = [], []
    for adjuster in adjusters:
        alike = [index for index, term in enumerate(terms) if are_alike(adjuster, term)]
        if alike:
            adjusted.append(next((index for index in alike if terms[index].label == adjuster.label), alike[0]))
        else:
            own.append(adjuster)
    return own, list(dict.fromkeys(adjusted))


def constant_within_strata(terms: list[Term], rows: Rows, names: Names) -> list[int]:
    """The terms that vary only between strata, as a matching variable does."""
    if rows.outcome.stratum is None:
        return []
    _, first, member = np.unique(rows.outcome.stratum, return_index=True, return_inverse=True)
    leader, found = first[member], []
    for index, term in enumerate(terms):
        columns = term.evaluate(rows.values, names)
        if (columns == columns[leader]).all() and (columns != columns[0]).any():
            found.append(index)
    return found


def _adjusting_columns(design: Design, rows: Rows) -> tuple[list[int], list[Array]]:
    """The unpenalised blocks, without the intercept. Those that can interact come first, and so are kept."""
    blocks = [*(FIRST_TERM + index for index in design.adjusted), ADJUSTERS]
    columns = [design.evaluate(block, rows.values, len(rows)) for block in blocks]
    return blocks, [*columns[:-1], columns[-1][:, 1:]]


def aliased_columns(design: Design, rows: Rows) -> Array:
    """A mask, (C,), of the adjusters' columns that other adjusters span."""
    blocks, columns = _adjusting_columns(design, rows)
    is_aliased = np.zeros(design.index.widths.sum(), bool)
    ends = np.cumsum([own.shape[1] for own in columns])
    for block, own, is_new in zip(
        blocks, columns, np.split(_beyond_intercept(*columns, stratum=rows.outcome.stratum), ends[:-1])
    ):
        if block == ADJUSTERS:
            is_aliased[design.index.span(block)][1:] = ~is_new
        elif is_new.sum() < _beyond_intercept(own).sum():  # A basis that only repeats itself is no fault.
            is_aliased[design.index.span(block)] = ~is_new
    return is_aliased


def check_exposure_varies(design: Design, rows: Rows) -> None:
    exposure, label = design.evaluate(EXPOSURE, rows.values, len(rows)), design.exposure.label
    rank, columns = _beyond_intercept(exposure).sum(), _adjusting_columns(design, rows)[1]
    if not rank:
        raise SailError(f"The exposure {label!r} is constant in the rows used, so it can have no effect.")
    stratum = rows.outcome.stratum
    if stratum is not None and _beyond_intercept(exposure, stratum=stratum).sum() < rank:
        raise SailError(
            f"The exposure {label!r} is constant within the strata {design.roles['strata'].label!r}, and rows are "
            "compared only within them. Do not match or stratify on the exposure."
        )
    if _beyond_intercept(*columns, exposure, stratum=stratum)[-exposure.shape[1] :].sum() < rank:
        raise SailError(
            f"The exposure {label!r} is aliased: the adjusters {listing(design.adjuster_labels)} determine it, so its "
            "effect cannot be told from theirs. Remove the one that does. For an exposure that is the same throughout "
            "each site, give the site as cluster=."
        )


def warn_of_overlap(design: Design) -> None:
    """Under strong heredity, an adjuster that takes over part of a term's main effect can shut out its interaction."""
    overlaps = [
        (adjuster.label, design.terms[block - FIRST_TERM].label)
        for adjuster in design.adjusters
        for block in design.blocks_of_variable[adjuster.variables[0]]
        if block >= FIRST_TERM
        and block - FIRST_TERM not in design.adjusted
        and design.variables_of([block]) == adjuster.variables
    ]
    if overlaps:
        adjusters, terms = (listing(dict.fromkeys(labels)) for labels in zip(*overlaps))
        warn(
            f"The adjuster {adjusters} takes over part of the main effect of {terms}. Under strong heredity, that can "
            "keep a real interaction out. Write the same term in adjust and in the formula, or use heredity='none'.",
            DataWarning,
        )
