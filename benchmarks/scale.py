"""How analyze(), report() and save() grow with the rows and the terms. Needs Linux and an idle machine."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import chosen_parts, fastest, print_row, timed, with_outcome
from scipy.special import expit

from sailmodels import sail

FAMILIES = "gaussian", "binomial", "poisson", "negbin", "gamma", "ordinal", "cox"


def study(n, p, family):
    """Two curves, a confounder and a modifier; the other covariates are noise."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(n, p)), columns=[f"x{j}" for j in range(p)])
    data["E"] = (random.random(n) < expit(data.x0 / 2)) * 1
    eta = -1 + data.x0 / 2 + 0.4 * np.sin(1.5 * data.x1) + 0.2 * np.abs(data.x2) + data.E * (0.4 + 0.3 * data.x3)
    if family == "ordinal":
        return data.assign(y=np.digitize(eta + random.logistic(size=n), [-1.5, 0, 1]))
    if family in ("negbin", "gamma"):
        mean = np.exp(eta) * random.gamma(2, 0.5, n)
        return data.assign(y=mean if family == "gamma" else random.poisson(mean))
    return with_outcome(data, eta.to_numpy(), family, random)


def analysed(data, family):
    return sail(f"{'Surv(time, y)' if family == 'cox' else 'y'} ~ bs(.) | E", data, family=family).analyze()


def costs(n, p, family):
    """The seconds of the analysis and of its report, and the most memory that they allocate."""
    data = study(n, p, family)
    with tempfile.TemporaryDirectory() as folder:
        seconds, analysis = timed(lambda: analysed(data, family))
        reporting = timed(lambda: analysis.report(Path(folder, "report.html")))[0]
        tracemalloc.start()  # It slows Python, so this run is not timed.
        analysed(data, family).report(Path(folder, "report.html"))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return np.array([seconds, reporting, peak])


def growth(_):
    header = "Ten times the rows: analyze(), report(), memory", "Ten times the terms: the same"
    print_row("From 3,000 × 20", *header, is_header=True)
    for family in FAMILIES:
        costs(300, 4, family)
        small = costs(3000, 20, family)
        ratios = (costs(*size, family) / small for size in ((30_000, 20), (3000, 200)))
        print_row(family, *(", ".join(f"{ratio:.1f}" for ratio in own) for own in ratios))


def tall(_):
    print_row("Binomial, 30 splines", "analyze(), s", "statsmodels' GLM of the lines, s", "Ratio", is_header=True)
    analysed(study(3000, 4, "binomial"), "binomial")
    for n in (30_000, 300_000):
        data = study(n, 30, "binomial")
        glm = sm.GLM(data["y"], sm.add_constant(data.drop(columns="y")), sm.families.Binomial())
        ours, theirs = fastest([partial(analysed, data, "binomial"), glm.fit], 2)
        print_row(f"{n:,} rows", f"{ours:.1f}", f"{theirs:.2f}", f"{ours / theirs:.1f}")


def waits(_):
    """Each call gets a fresh analysis, which has worked nothing else out."""
    header = "analyze(), s", "save(), s", "Ratio", "A Word report(), s", "Ratio", "subgroups() of one, s"
    print_row("Splines", *header, is_header=True)
    cases = [(30_000, 30, "binomial"), (3000, 200, "binomial"), (10_000, 50, "gaussian"), (5000, 50, "cox")]
    with tempfile.TemporaryDirectory() as folder:
        saved, reported = Path(folder, "saved.sail"), Path(folder, "report.docx")
        calls = methodcaller("save", saved), methodcaller("report", reported), methodcaller("subgroups", "x3")
        for n, p, family in cases:
            small, data, times = analysed(study(300, 4, family), family), study(n, p, family), []
            for call in calls:
                call(small)
                seconds, analysis = timed(partial(analysed, data, family))
                times.append((seconds, timed(partial(call, analysis))[0]))
            whole, (saving, reporting, one) = min(times)[0], np.array(times)[:, 1]
            figures = whole, saving, saving / whole, reporting, reporting / whole, one
            print_row(f"{family}, {n:,} × {p}", *(f"{own:.1f}" for own in figures))
    few, many = (timed(partial(calls[2], analysed(study(5000, p, "binomial"), "binomial")))[0] for p in (30, 300))
    print(f"\nsubgroups() of one covariate in 5,000 rows, with 300 terms over 30: {many / few:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen_parts({"growth": growth, "tall": tall, "waits": waits}, 1)
