"""Every threshold of the adjustment, with its reason."""

import numpy as np

# Straight lines

# Columns as a share of the rows or events. With a share c, plain regression is 1/√(1 − c) times as wide as it need be.
# Up to the first of these it is used whole, at a price of at most a quarter. By the second the price is 70%, and the
# unselected terms have faded out, unless they confound.
CROWDED = (0.35, 0.65)
OVERCROWDED = (0.75, 0.9)  # Over this range plain regression becomes too wide to be of use, even if they do.
SHARED_SIGNAL = (1.5, 3.0)  # As their z grows over this range, they come back: by chance, 4% of them on average.
LEAST_SHARED_RIDGE = 1.0  # It halves a direction of average variance, so that noise in the weak ones counts little.

# Bends, products and interactions

ADJUSTMENT_DF = (4, 12)  # Of a covariate's spline. The prior limits the curve, so more would only cost time.
BEND_BANDS = (1, 3)  # The first bend, the next two and the rest each have a prior, since rougher bends are rarer.
PRIOR_SIZES = np.append(0.0, np.geomspace(2, 2e6, 13))  # Variances, in units of one coefficient's sampling variance.
EXTRA_NULL_BLOCKS = 2.0  # The weight of the prior belief that a block is null, against 1 that it is not.
NEGLIGIBLE_SHARE = 0.1  # It is taken off each block's kept share, so that most null blocks cost no time at all.
CLEAR_SHARE = 0.5  # A block that keeps more is named in the tables. No estimate depends on it.
MOST_ROUNDS, SETTLED_SHARE = 4, 0.3  # Priors are learned again while any block gains this much.
# These bound the time and memory of wide studies.
MOST_CURVED_TERMS, PRODUCTS_PER_ROUND, MOST_SHORTLISTED = 100, 20, 200
# These bound the time of tall ones. A block whose plain z is below the second would keep next to nothing, so such
# blocks are listed only up to so many values.
MOST_IDLE_VALUES, IDLE_Z = 10_000_000, 2.0
PROPENSITY_KNOTS = 41

# Tangles

# A lead is fitted if its χ² exceeds what chance would give by this multiple of √n. With a like χ² for the exposure, it
# could then bias the effect by so many standard errors.
LEAST_TANGLE_LEAD = 0.2
LEAST_TANGLE_MERIT = 4.0  # In χ² beyond its cost. With less, its prior would keep next to nothing of it.
LEAST_SUMMED_Z = 3.0  # Of a main effect that may join a sum. The best of its shapes often reaches less by chance.
SEARCH_SPARSITY, FINAL_SPARSITY = 3.0, 0.5  # A coefficient of a curve with a smaller χ² is dropped.
# These bound the time: the pieces whose products are scored; the covariates whose triples are, and those that may join
# a sum; and the rounds.
MOST_TANGLE_PIECES, MOST_TANGLED_LINES, MOST_SUMMED, MOST_TANGLE_ROUNDS = 200, 10, 30, 20

# Selection

N_LAMBDAS, LAMBDAS_PER_ROUND = 25, 2  # Only the set of terms matters, so a coarse path that stops early will do.
# As the rows grow over the first range, the path's tolerance grows over the second. It stays far below the step of 47%
# between two lambdas, and each of them then takes about one pass over the rows. The chosen fit is polished as ever.
TALL_ROWS, TALL_TOLS = (20_000, 200_000), (0.01, 0.1)
