"""From options to the solver's penalty, and from a fit to adaptive weights."""

from dataclasses import replace

import numpy as np

from sailmodels._types import Array
from sailmodels.design.coordinates import Coordinates
from sailmodels.design.design import Design
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM
from sailmodels.solver.layout import Penalty

from .options import PathOptions

# γ multiplies one standardised effect under weak heredity and two under strong. Those are well below 1, so γ is
# far larger than a θ of equal importance, and is penalised less.
KAPPA = {"strong": 0.05, "weak": 0.5}
# An adjuster and the exposure keep their whole bases, even under linear sail.
_MOST_SMOOTHING_OF_WHOLE_BASES = 10.0
_SLIGHT_WEIGHT = 0.01


def build_penalty(
    design: Design, coordinates: Coordinates, options: PathOptions, smoothing: Array | None = None
) -> Penalty:
    """`smoothing` has a value for each block, in place of the options' one."""
    index, matrix = design.index, coordinates.matrix
    factors = np.ones(1 + 2 * index.n_terms) if options.penalty_factor is None else np.array(options.penalty_factor)
    main, interaction = index.by_term(factors)
    main, interaction = np.concatenate([[0.0, factors[0]], main]), np.concatenate([[np.inf, np.inf], interaction])
    adjusted = FIRST_TERM + np.array(design.adjusted, int)
    main[adjusted] = 0.0
    if options.heredity != "none" and (interaction == 0).any():  # Otherwise Q has no minimiser.
        parents = (interaction == 0) | (np.arange(len(main)) == EXPOSURE)
        main[parents & np.isfinite(main)] = 0.0
    is_exempt = np.isin(np.arange(len(main)), FIRST_TERM + np.array(design.stratum_terms, int))
    main[is_exempt] = np.inf
    if design.schedule:  # Each level of the exposure has its own mean at each visit.
        main[EXPOSURE], interaction[FIRST_TERM], is_exempt[FIRST_TERM] = 0.0, 0.0, True

    block = design.index.block_of_column
    within = np.arange(len(block)) - matrix.start[block]
    scale, anchor = (within < matrix.width[block]).astype(float), np.ones(len(block))
    if options.standardize:
        smoothing = np.full(len(main), options.smoothing) if smoothing is None else smoothing.copy()
        whole = np.append(adjusted, EXPOSURE)
        smoothing[whole] = np.minimum(smoothing[whole], _MOST_SMOOTHING_OF_WHOLE_BASES)
        rough = coordinates.roughness > 0
        scale[rough] /= np.sqrt(1 + smoothing[block[rough]] * coordinates.roughness[rough])
        anchor[coordinates.is_spline[block] & (within > 0)] = 0.0
        root_df = np.sqrt(np.maximum(np.add.reduceat(scale**2, matrix.start), 1))
        main *= root_df
        is_free = is_exempt | (options.heredity == "none")
        interaction *= np.where(is_free, root_df, KAPPA.get(options.heredity, 1.0))
        interaction *= np.where(is_free | (options.heredity == "weak"), root_df[EXPOSURE], 1.0)
    return Penalty(
        options.heredity,
        options.alpha,
        options.penalty,
        options.concavity_in_use,
        main,
        interaction,
        scale,
        anchor,
        is_exempt,
    )


def in_fold(penalty: Penalty, constant: Array, short: Array) -> Penalty:
    """A fold's penalty, given the terms that are constant in it, and the unpenalised ones that lack a level there.

    The lacking level's coefficient could grow for ever, and through γ stand in for the exposure's at no cost.
    """
    main, interaction = penalty.main.copy(), penalty.interaction.copy()
    main[short] = _SLIGHT_WEIGHT
    main[constant] = interaction[constant] = np.inf
    return replace(penalty, main=main, interaction=interaction)


def divided_by_sizes(penalty: Penalty, theta: Array, tau: Array) -> Penalty:
    """Adaptive weights, from each block's ‖θ‖ and ‖τ‖. What was zero stays out; what was free stays free."""

    def divided(weights: Array, sizes: Array) -> Array:
        return np.divide(weights, sizes, out=np.where(weights == 0, 0.0, np.inf), where=sizes > 0)

    return replace(penalty, main=divided(penalty.main, theta), interaction=divided(penalty.interaction, tau))
