"""The search's last round: the effects that chance could have put in a fit are taken out of it."""

from dataclasses import replace

import numpy as np
from scipy import special

from sailmodels.sampling.multiplicity import false_discovery_rates
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM
from sailmodels.solver.layout import Penalty
from sailmodels.solver.path import Path

from .cross_validation import CrossValidation

_RATE = 0.1


def screened(cv: CrossValidation, fit: int, penalty: Penalty, solution: Path) -> Penalty:
    """A penalty that excludes all but the effects of a solution of cv.losses[fit] that pass a rough test.

    An effect's statistic is Σ (s·z)², over the z-scores of its unshrunk coefficients and the scales s that smooth them.
    It is referred to Satterthwaite's (1946) scaled χ², and then to Benjamini and Hochberg's rule among all the effects.
    Correlation between terms is ignored, which errs towards keeping them. Held-out rows judge the result.
    """
    matrix, loss = cv.matrix, cv.losses[fit]
    coefficients = solution.coefficients.toarray().reshape(-1, matrix.n_columns)
    here = loss.family.derivatives(loss.outcome, matrix.predict(solution.coefficients)[0])
    noise = here.residual**2 / loss.outcome.independent_people
    multipliers = np.vstack([np.ones(matrix.n_rows), matrix.exposure])
    level_scales = np.append(1.0, penalty.scale[matrix.start[EXPOSURE] :][: len(matrix.exposure)])
    pvalues = np.ones((2, len(matrix.start)))
    for block in np.unique(cv.design.index.block_of_column[coefficients.any(axis=0)]).tolist():
        span, columns = slice(matrix.start[block], matrix.start[block] + matrix.width[block]), matrix.block(block)
        information = (multipliers**2 * here.curvature) @ (columns**2).T
        scores = coefficients[:, span] * information + (multipliers * here.residual) @ columns.T
        squares = scores**2 / np.maximum((multipliers**2 * noise) @ (columns**2).T, 1e-300)
        weights = np.outer(level_scales, penalty.scale[span]) ** 2
        for kind, levels in enumerate((slice(1), slice(1, None))):
            if coefficients[levels, span].any():
                total, spread = weights[levels].sum(), np.sum(weights[levels] ** 2)
                statistic = np.sum(weights[levels] * squares[levels])
                pvalues[kind, block] = special.chdtrc(total**2 / spread, statistic * total / spread)
    main, interaction = (false_discovery_rates(pvalues.ravel()) <= _RATE).reshape(2, -1)
    main[:FIRST_TERM] = True
    main |= interaction & (penalty.heredity != "none")
    return replace(
        penalty,
        main=np.where(main | (penalty.main == 0), penalty.main, np.inf),
        interaction=np.where(interaction | (penalty.interaction == 0), penalty.interaction, np.inf),
    )
