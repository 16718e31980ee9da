"""How often a clean trial is told that a covariate came after randomisation, and how well an empty arm is covered."""

import numpy as np
import pandas as pd
from common import chosen_parts, mean_and_se, percent, print_row, repeated

from sailmodels import sail
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.analysis.trial_checks import late_covariates

# People, the chances of the arms, and the roles.
DESIGNS = {
    "40 people": (40, [0.5, 0.5], {}),
    "400, allocated 4:1": (400, [0.2, 0.8], {}),
    "600 in four arms": (600, [0.25] * 4, {}),
    "400, weighted": (400, [0.5, 0.5], {"weights": "w"}),
    "30 randomised clusters": (600, [0.5, 0.5], {"cluster": "site"}),
}


def late_study(seed, design, shift):
    """Twelve covariates: correlated, skewed, rare, or shared within a site. The last may follow the exposure."""
    (n, chances, roles), random = DESIGNS[design], np.random.default_rng(seed)
    site = np.arange(n) % 30
    x = random.normal(size=(n, 12)) + random.normal(size=(n, 1)) + 0.5 * random.normal(size=(30, 12))[site]
    data = pd.DataFrame(x).add_prefix("x").assign(site=site, w=random.lognormal(0, 0.6, n), y=random.normal(size=n))
    arm = random.permutation(np.searchsorted(np.cumsum(chances), (np.arange(n) + 0.5) / n))
    data["E"] = random.permutation(np.arange(30) % 2)[site] if "cluster" in roles else arm
    data = data.assign(x0=np.exp(data.x0), x1=(data.x1 > 3) * 1, x2=np.digitize(data.x2, [-2, 0, 3]).astype(str))
    data["x11"] += 1.5 * shift * (data.E > 0)
    model = sail(f"y ~ {' + '.join(f'x{j}' for j in range(12))} | C(E)", data, randomized=True, **roles)
    return any(late_covariates(AnalysedRows(model._sample)))


def late(studies):
    print_row("Trial", "Warned if clean, %", "Warned at an SMD of 0.5, %", is_header=True)
    for design in DESIGNS:
        print_row(design, *(percent(repeated(late_study, studies, design, shift)[0]) for shift in (0, 0.5)))


def empty_study(seed, risks, n):
    random, arm = np.random.default_rng(seed), np.arange(2 * n) % 2
    data = pd.DataFrame({"E": arm, "x": random.normal(size=2 * n), "y": random.random(2 * n) < np.take(risks, arm)})
    if not data.y.any():
        return {}
    row = sail("y ~ x | E", data, family="binomial", randomized=True).analyze(n_jobs=1).exposure_effect().iloc[0]
    covers = row.ci_lower <= risks[1] - risks[0] <= row.ci_upper
    return {"empty": not data.groupby("E").y.any().all(), "covers": covers, "width": row.ci_upper - row.ci_lower}


def empty(studies):
    print_row("Risks", "In each arm", "An arm is empty, %", "Covers, %", "Width over 3.92 SD", is_header=True)
    for risks, n in [((0.08, 0.002), 200), ((0.05, 0.01), 100), ((0.3, 0.03), 30)]:
        found = repeated(empty_study, studies // 5, risks, n).dropna()
        width = found["width"] / 3.92 / np.sqrt(sum(risk * (1 - risk) for risk in risks) / n)
        print_row(risks, n, percent(found["empty"]), percent(found["covers"]), mean_and_se(width))


if __name__ == "__main__":
    chosen_parts({"late": late, "empty": empty}, 1000)
