"""Every threshold of an analysis, with its reason. Guards against rounding stay beside the arithmetic that they
guard.
"""

import numpy as np

# What is too small to analyse

FEWEST_UNITS = 6  # Five folds need five, and a variance one more.
FEW_EVENTS = 10  # Below this, Wald intervals for a ratio are rough (Peduzzi et al. 1996).
FEW_CLUSTERS = 15  # Below this, even a corrected sandwich is so noisy that tests have little power.

# Refits

# A normal prior with an SD of 2.5 on each standardised coefficient (after Gelman et al. 2008). It keeps sparse cells
# finite, and does little else.
WEAK_RIDGE = 0.16
NEGLIGIBLE_RIDGE = 1e-10  # For each person. It only resolves aliased columns.
# The bias of a maximum is corrected in full below the first number of events for each column. Above the second it is
# slight, and the plain maximum stands.
EVENTS_PER_COLUMN_WITH_BIAS = (12, 20)

# R's sandwich stands for the crude and prespecified estimates from these degrees of freedom up: by 30, its 95% interval
# covers about 94% (Imbens and Kolesár 2016). A survey's has a t distribution already, and holds down to about 8 (Korn
# and Graubard 1999).
FEWEST_SANDWICH_DF, FEWEST_SURVEY_DF = 30, 8

FEWEST_TABLE_DF = (
    1  # A table has no sandwich to fall back on, so clear overdispersion counts however roughly it is known.
)

# Straight lines

# Columns as a share of the rows or events. With a share c, plain regression is 1/√(1 − c) times as wide as it need be.
# Up to the first of these it is used whole, at a price of at most a quarter. By the second the price is 70%, and the
# unselected terms have faded out, unless they confound.
CROWDED = (0.35, 0.65)
OVERCROWDED = (0.75, 0.9)  # Over this range plain regression becomes too wide to be of use, even if they do.
SHARED_SIGNAL = (
    1.5,
    3.0,
)  # As their z grows over this range, they come back. By chance, that is 4% of them on average.
ALARMING_SIGNAL = 1.96  # The z that is left unmended gives a warning. By chance, that is one wide study in twenty.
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
MOST_CURVED_TERMS, MOST_PAIRED_LINES, PRODUCTS_PER_ROUND, MOST_SHORTLISTED = 100, 150, 20, 200
# These bound the time of tall ones. A block whose plain z is below the second would keep next to nothing, so such
# blocks are listed only up to so many values.
MOST_IDLE_VALUES, IDLE_Z = 10_000_000, 2.0
PROPENSITY_DEGREE, PROPENSITY_KNOTS = 4, 41  # A quartic in its rank is about as flexible as the classic five strata.

# Selection

N_LAMBDAS, LAMBDAS_PER_ROUND = 25, 2  # Only the set of terms matters, so a coarse path that stops early will do.
# As the rows grow over the first range, the path's tolerance grows over the second. It stays far below the step of 47%
# between two lambdas, and each of them then takes about one pass over the rows. The chosen fit is polished as ever.
TALL_ROWS, TALL_TOLS = (20_000, 200_000), (0.01, 0.1)

# Overlap

EXTREME_CHANCE = 0.1  # As a share of its level's prevalence. That is 0.05 in an even split (Crump et al. 2009).
MOST_EXTREME_SHARE = 0.1  # Of the target. Beyond it, much of the effect is extrapolated.
LEAST_EFFECTIVE_SHARE = 0.2  # Of the smallest level, after weighting: the interval is then over twice as wide.
LEAST_UNEXPLAINED_DOSE = 0.1  # Of its variance: a variance inflation factor of 10.

# Tests of modifiers

# Polynomials of a number's ranks are tested with these degrees of freedom, and count this much in Cauchy's rule. Most
# modifiers are monotone, so the straight line gets half.
TEST_DEGREES = {1: 0.5, 2: 0.25, 4: 0.25}
# The null model has the interactions of the terms that are most correlated with the tested one. Below this
# correlation, a modifier lends its neighbour under 4% of its χ².
MOST_TWINS, LEAST_TWIN_CORRELATION = 5, 0.2
# So many terms with the least plain p-values are tested again with their twins, or so many where each takes a refit.
FEWEST_RETESTED, FEWEST_REFITTED = 500, 100
RETESTED_RATE = 0.5  # So is any other within this false discovery rate. No one would take the rest for discoveries.
CLEAR_PVALUE = 0.05  # After Holm's correction. An effect below it is in the null model of the others' tests.
# Of the exposure, the main effects and the interactions, in a selection's false discovery rate.
SHARES_OF_WEIGHT = (0.1, 0.45, 0.45)
SELECTION_FOLDS = 5
MOST_PRODUCT_TERMS = 200  # Each takes a refit. Among more, those that the sparse fit found largest get one.
PER_TWIN_COLUMN = (10, 4)  # Rows, and events. With fewer, the twins would cost the test more power than they are worth.
FEWEST_IN_A_LEVEL = 5  # In its smallest arm. Rarer levels are pooled, as for Pearson's χ² (Cochran 1954).

# Curves

CURVE_DF = 9  # Enough that the penalty, and not the basis, limits the curve.
CURVE_QUANTILES = 21  # A saved curve has points at every 5% of the data, beside its even grid.
# Knots are spaced by a mean of the unskewed value and its rank. By value alone they would crowd the empty tails; by
# rank alone the tails would have none.
SHARE_OF_RANK, MOST_SKEW = 0.3, 8
# The prior SDs of the smoothest bend, in standard errors of one coefficient. Weak data cannot rule a bend out, so
# none is small: with a prior near a straight line, the band of a true curve covers too seldom.
BEND_SDS = np.geomspace(7, 140, 10)
BEND_SD_OF_FIRST_FIT = 3.0  # Where the loss is expanded. A stiff curve keeps that point sound in sparse tails.
BEND_SD_OF_MAIN_EFFECT = 10.0  # Loose, so that the modifier's own curve cannot pass for an interaction.
BAND_DRAWS = 20_000  # They give a simultaneous band's width to about 0.5%.
MOST_SAVED_CURVES = 50  # Each takes about 50 kB.
# A term is shown because it was selected, so its curve is often strong, and smoothing would cut its peaks off. It gets
# a richer basis than a dose's, and no prior that is nearly straight.
MAIN_EFFECT_DF, MAIN_EFFECT_SDS = 14, np.geomspace(10, 1000, 12)
MOST_SAVED_MAIN_EFFECTS = 24  # Each takes a refit. They are twice as many as a figure has panels.

# Doses

FEW_DOSES = 12  # Up to this many, a curve is kept and drawn at the doses themselves.
DOSE_POINTS = 50  # Otherwise at these many, between which a cubic is exact to far less than any band's width.
DOSE_PERCENTILES = (0.01, 0.05, 0.5, 0.95, 0.99)  # A curve is drawn between the outer two, and quoted at the next.
SPIKE = 0.05  # With this share at the least dose, the curve may step there.
# As `BEND_SDS`. These reach down to nearly a straight line, since a main effect is far better known than an
# interaction.
DOSE_SDS, DOSE_SD_OF_FIRST_FIT = np.geomspace(2, 200, 12), 20.0
BELIEF_IN_LINE = 0.4  # With less, a straight line is estimated less well; with more, a faint threshold is.
TESTED_BENDS = (1, 2, 4)  # As many as a restricted cubic spline of three, four and six knots has.
DOSE_CATEGORIES = 4
BEND_AGAINST_A_LINE = 1e-4  # A slope was asked of a straight line. Chance bends must not fill a screen with warnings.
MOST_DOSE_CURVES, MOST_SAVED_DOSE_CURVES = 8, 20  # Of one column; and the columns whose curves are saved.

# Subgroups

# The prior is a mixture of normals, with these SDs in units of a typical subgroup's standard error (Stephens 2017).
SUBGROUP_SDS = np.append(0.0, np.geomspace(0.25, 32, 15))
EXTRA_NULL_COVARIATES = 3.0  # The weight of the prior belief that a covariate modifies nothing.
MOST_COVARIATES_IN_PRIOR = 30  # Each takes a refit. Among more, these are spread evenly.

BASELINE_FOLDS = 10  # Each score then comes from nine tenths of the rows, which is nearly as good as all.

RISK_GROUPS = 4  # In a trial's report, as the PATH statement has them (Kent et al. 2020).
MOST_SUBGROUPS = 50  # Of one column. With more it is a number or an identifier.

# Individual effects

FEWEST_SCORE_VALUES = 20  # A spline of the baseline score needs a few for each of its six columns.
# The score is refined where it cuts the held-out deviance to the first share, and for as long as a step cuts it to the
# second. Smaller gains are within the noise of cross-validation.
CLEAR_GAIN, STEP_GAIN, MOST_INDEX_STEPS = 0.9, 0.99, 6

# Ordered outcomes

# As the z of the test of proportional odds grows over this range, each arm's own thresholds take over the chances of
# the levels. By chance, they then have 5% of the say.
OWN_THRESHOLDS = (1.65, 2.5)
MOST_THRESHOLD_DEGREE = 5  # Seven levels are tested in full. With more, sparse ones would spoil the χ².

# Survival

MOST_SURVIVAL_TIMES = 1000  # Each has a covariance, in memory and in a saved file.
# Without `id`, entries that all match exits are people's intervals if chance would do that this seldom, or if this many
# rows enter late.
CHAINED_BY_CHANCE, MOST_LATE = 1e-3, 0.2
MOST_UNSEEN_RISK = 0.02  # Of the other arms, while no one in an arm is at risk. Less is within any curve's noise.
LEAST_COMPARABLE_SHARE = 0.9  # Of people, in strata that have every level of the exposure. Fewer are not the target.

# Benefit

BENEFIT_GROUPS = 4
WEAK_MODIFIER_SD = 2.0  # In standard errors. A much larger modifier would have been selected.
HORIZON_SHARE = 0.25  # Of each arm is still at risk at the default time, so that the weights for censoring stay small.

MOST_CENSORING_COLUMNS = 50  # It bounds the time of wide studies.
LEAST_UNCENSORED = 0.02  # A floor under one person's chance, so that no one stands for more than fifty.

# The placebo check

DOSE_NEIGHBOURS = 20  # Enough for the spread of doses at one expected dose, as in predictive mean matching.

# Description

SKEWED = 1.0  # Beyond this skewness, a number is described by its quartiles (Bulmer 1979).
MOST_GRADES = 5  # A number with no more values is described and drawn by them, as levels are.
PROPENSITY_BINS = 30
RARE_OUTCOME = 0.15  # Below this risk, a hazard ratio stands for a risk ratio (VanderWeele and Ding 2017).
