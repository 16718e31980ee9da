"""Every threshold of an analysis, with its reason. Guards against rounding stay beside their arithmetic."""

import numpy as np

from sailmodels.estimation.smoother import Smoothness

# What is too small to analyse

FEWEST_UNITS = 6  # Five folds need five, and a variance one more.
FEW_EVENTS = 10  # Below this, Wald intervals for a ratio are rough (Peduzzi et al. 1996).
FEW_CLUSTERS = 15  # Below this, even a corrected sandwich is so noisy that tests have little power.
ALARMING_SIGNAL = 1.96  # The z of confounding that is left unmended. By chance, one wide study in twenty is warned.
ALARMING_UNLEARNED = 0.4  # Of the standard error, from what tangles may miss. The interval is then a tenth wider.
IMBALANCE_BY_CHANCE = 0.001  # The share of clean trials in which some covariate is said to differ between the arms.

# Overlap

EXTREME_CHANCE = 0.1  # As a share of its level's prevalence. That is 0.05 in an even split (Crump et al. 2009).
MOST_EXTREME_SHARE = 0.1  # Of the target. Beyond it, much of the effect is extrapolated.
LEAST_EFFECTIVE_SHARE = 0.2  # Of the smallest level, after weighting: the interval is then over twice as wide.
LEAST_UNEXPLAINED_DOSE = 0.1  # Of its variance: a variance inflation factor of 10.

# Weights

LEAST_BALANCING_RIDGE = 1e-5  # It leaves a standardised difference of about 1e-5·λ, and bounds λ where none would do.
UNBALANCED = 0.1  # A standardised difference (Austin 2009).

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

# Curves

# Weak data cannot rule a bend out, so no SD is small: near a straight line, the band of a true curve covers too seldom.
MODIFIER_SMOOTHNESS = Smoothness(9, np.geomspace(7, 140, 10), 3.0)
BEND_SD_OF_MAIN_EFFECT = 10.0  # Loose, so that the modifier's own curve cannot pass for an interaction.
MOST_CURVES = 4  # In a report.
MOST_SAVED_CURVES = 50  # Each takes about 50 kB.
MOST_ROWS_IN_CURVES = 600_000  # Of those that are worked out at once. Each row takes about 6 kB.
# A term is shown because it was selected, so its curve is often strong, and smoothing would cut its peaks off. It gets
# a richer basis than a dose's, and looser priors.
MAIN_EFFECT_SMOOTHNESS = Smoothness(14, np.geomspace(20, 1500, 12), 20.0)
MOST_SAVED_MAIN_EFFECTS = 24  # Each takes a refit. They are twice as many as a figure has panels.

# Doses

DOSE_POINTS = 50  # A curve is kept at so many, between which a cubic is exact to far less than any band's width.
DOSE_PERCENTILES = (0.01, 0.05, 0.5, 0.95, 0.99)  # A curve is drawn between the outer two, and quoted at the next.
SPIKE = 0.05  # With this share at the least dose, the curve may step there.
# It reaches down to nearly a straight line, since a main effect is far better known than an interaction.
DOSE_SMOOTHNESS = Smoothness(12, np.geomspace(0.3, 500, 16), 20.0)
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

EVENTS_PER_PERIOD, MOST_USUAL_PERIODS = 50, 3  # Where the user names no periods.
MOST_PERIODS = 50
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

# Mediation

MOST_MEDIATOR_PRODUCTS = 30  # The terms that a mediator may multiply. It bounds the time of wide studies.
MOST_MEDIATOR_SHIFT = 3.0  # In SDs of its residuals. Two normal curves so far apart share an eighth of their area.
LEAST_FREE_MEDIATOR = 0.05  # The SD of its residuals, over its own. With less, its variance is inflated 400 times.

# The placebo check

DOSE_NEIGHBOURS = 20  # Enough for the spread of doses at one expected dose, as in predictive mean matching.

# Description

SKEWED = 1.0  # Beyond this skewness, a number is described by its quartiles (Bulmer 1979).
MOST_GRADES = 5  # A number with no more values is described and drawn by them, as levels are.
PROPENSITY_BINS = 30
RARE_OUTCOME = 0.15  # Below this risk, a hazard ratio stands for a risk ratio (VanderWeele and Ding 2017).
