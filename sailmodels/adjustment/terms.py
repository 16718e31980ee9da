"""Terms that the analysis makes from the user's: a term's centred lines, its bends, and the product of two lines."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.order import quantiles
from sailmodels.data.table import Values
from sailmodels.design.orthonormal import whitening
from sailmodels.formula.expression import Expression
from sailmodels.formula.factors import Coding
from sailmodels.formula.functions import Names
from sailmodels.formula.splines import Spline, bs
from sailmodels.formula.terms import Factor, Term

from . import settings


def centred_lines(term: Term, values: Values, names: Names, shares: Array) -> list[Term]:
    """Terms of one column each, with mean 0: a number's line, or an indicator for each level of a factor."""
    if len(term.factors) > 1:
        return []
    factor, basis = term.factors[0], term.basis
    if isinstance(basis, Coding):
        indicators = np.eye(len(basis.levels))
        means = shares @ replace(factor, basis=basis.full()).evaluate(values, names)
        levels = range(len(means)) if len(means) > 2 else range(1, len(means))
        labels = [f"{term.label}[{level}]" if len(means) > 2 else term.label for level in basis.levels]
        codings = {labels[k]: Coding(basis.levels, indicators[:, [k]] - means[k], [""]) for k in levels}
        return [Term(label, [replace(factor, basis=coding, names=[label])]) for label, coding in codings.items()]
    if basis is None and len(factor.names) > 1:
        return []
    x, label = factor.argument(values, names).ravel(), term.argument_label
    ends = np.array([x.min(), x.max()])
    if ends[0] == ends[1]:
        return []
    line = Spline(np.repeat(ends, 2), 1, (ends[:, None] - shares @ x) / x.std(), True)
    return [Term(label, [replace(factor, basis=line, names=[label])])]


def product(first: Term, second: Term) -> Term:
    return Term(f"{first.label}:{second.label}", [*first.factors, *second.factors])


def derived_term(name: str, basis: Spline) -> Term:
    """A curve in a score that the analysis adds to the covariates under `name`."""
    columns = [f"{name}[{number + 1}]" for number in range(basis.coefficients.shape[1])]
    return Term(name, [Factor(Expression.of_column(name), {}, basis, columns)])


def bends_of(term: Term, values: Values, names: Names, shares: Array, counts: Array | None, df: int) -> list[Term]:
    """What a cubic spline of a number adds to its straight line, in bands from the smoothest to the roughest.

    The columns are orthonormal and ever rougher (Demmler and Reinsch 1975). A finer spline of the user's is kept.
    """
    factor, basis = term.factors[0], term.basis
    if len(term.factors) > 1 or isinstance(basis, Coding) or (basis is None and term.width > 1):
        return []
    x = factor.argument(values, names).ravel()
    if (n_distinct := len(pd.unique(x[: 10 * df]))) <= df:  # Beyond df, their number does not matter.
        n_distinct = len(pd.unique(x))
    if n_distinct < 3:
        return []
    if basis is None or term.width < df:
        degree = min(3, n_distinct - 1)
        inner = quantiles(x, np.linspace(0, 1, min(df, n_distinct - 1) - degree + 2)[1:-1], counts)
        basis = bs(x, knots=inner[(x.min() < inner) & (inner < x.max())], degree=degree)
    transform = whitening(basis(x), shares)
    turns = np.linalg.svd(basis.bends() @ transform)[2][::-1][1:]  # The smoothest of all is the line.
    mixing, label = basis.coefficients @ transform @ turns.T, term.argument_label
    bands = []
    for first, band in zip((0, *settings.BEND_BANDS), np.split(mixing, settings.BEND_BANDS, axis=1)):
        if band.size:
            columns = [f"{label}[bend {first + number + 1}]" for number in range(band.shape[1])]
            spline = Spline(basis.knots, basis.degree, np.ascontiguousarray(band), basis.is_polynomial)
            bands.append(
                Term(f"({term.label}: bends from {first + 1})", [replace(factor, basis=spline, names=columns)])
            )
    return bands
