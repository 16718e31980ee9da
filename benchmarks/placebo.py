"""False findings in real studies whose exposure is replaced by a placebo. Monte Carlo errors are in brackets."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from common import chosen_parts, percent, print_row, repeated
from real_studies import STUDIES, birth_weight, lung, veteran

from sailmodels import SailError
from sailmodels.analysis.modifiers.subgroups import subgroups_of, variable_classes
from sailmodels.analysis.placebo.check import FINDINGS, Placebo, findings


@cache
def placebo_of(name):
    return Placebo.of(STUDIES[name]().analyze(n_jobs=1)._record, seed=0)


def one_draw(number, name):
    """As `placebo_check()` does, with the intervals of the baseline's thirds too."""
    try:
        analysis = placebo_of(name).analysis(number)
        found = findings(analysis)
    except SailError:
        return {}
    classes = variable_classes(analysis.adjustment, "baseline")
    thirds = subgroups_of(analysis.adjustment, ["link"], classes)["link"].intervals.pvalues
    rejects = {
        finding: np.nan if np.isnan(found[column]) else found[column] < 0.05 for finding, column in FINDINGS.items()
    }
    return rejects | {"thirds": np.mean(thirds[~np.isnan(thirds)] < 0.05)}


def rates(studies):
    print_row("Study", "The effect, %", "Global test, %", "Any term, %", "A third of baseline risk, %", is_header=True)
    means = []
    for name in STUDIES:
        found = repeated(one_draw, studies, name).astype(float)
        print_row(name, *(percent(found[column].dropna()) for column in found))
        means.append(found.mean())
    print_row("Mean", *(f"{100 * mean:.1f}" for mean in pd.DataFrame(means).mean()))


def seeds(_):
    """The range of the headline over ten seeds, each with the rows in an order of its own."""
    print_row("Study", "Range of the estimates, in standard errors", is_header=True)
    for study in (veteran, lung, birth_weight):
        found = []
        for seed in range(10):
            with warnings.catch_warnings(action="ignore"):
                found.append(study(order=seed).analyze(seed=seed)._record.headline.iloc[-1])
        found = pd.DataFrame(found)
        print_row(study.__name__, f"{np.ptp(np.log(found['estimate'])) / found['se'].mean():.3f}")


if __name__ == "__main__":
    chosen_parts({"rates": rates, "seeds": seeds}, 400)
