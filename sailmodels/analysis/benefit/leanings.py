"""Orders the rows to which a sparse fit gives one effect, by the modifiers that were too weak for it to select.

It is a single-effect regression (Wang et al. 2020, section 2) of the scores Γ on the terms. With zⱼ the statistic of
column j's slope bⱼ, a row leans by Σⱼ αⱼ·bⱼ·xⱼ, where αⱼ ∝ exp(zⱼ²·k/2) and k is the share of a slope that the prior
keeps.
"""

import numpy as np
from scipy.special import softmax

from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.modifiers.shapes import leading_columns
from sailmodels.analysis.rows import AnalysedRows


def leanings(rows: AnalysedRows, effects: Array, trainings: Array) -> Array:
    """(fits, rows). Each row of `trainings` has the share of each analysed row that one fit may see."""
    x = np.vstack([leading_columns(rows, term).astype(np.float32) for term in rows.design.terms])
    kept = settings.WEAK_MODIFIER_SD**2 / (1 + settings.WEAK_MODIFIER_SD**2)
    found = []
    for training in trainings:
        shares = training * rows.shares / (training @ rows.shares)
        deviations = effects - shares @ effects
        slopes = x @ (shares * deviations).astype(np.float32)
        z2 = slopes**2 * rows.n_people * (training @ rows.shares) / max(shares @ deviations**2, 1e-300)
        found.append((softmax(z2 * kept / 2) * slopes).astype(np.float32) @ x)
    return np.array(found)
