"""Coverage, width, size and power of analyze(), in confounded cohorts. Monte Carlo errors are in brackets."""

from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import OUTCOMES, chosen_parts, percent, print_row, repeated, with_outcome
from scipy.special import expit

from sailmodels import sail

EFFECT = 0.5
# The family, rows, covariates and options of each cell.
CELLS = {
    "binary exposure": ("gaussian", 500, 20, {}),
    "dose": ("gaussian", 500, 20, {"is_dose": True}),
    "logistic": ("binomial", 1000, 20, {}),
    "Poisson": ("poisson", 600, 20, {}),
    "Cox": ("cox", 600, 20, {}),
    "clusters": ("gaussian", 600, 20, {"cluster_size": 10}),
    "300 × 200": ("gaussian", 300, 200, {}),
}
SHAPES = {
    "straight, skewed": ("skewed", lambda x: 0.3 * x),
    "U-shaped": ("x8", lambda x: 0.35 * x**2),
    "step": ("x8", lambda x: 0.8 * (x > 0.3)),
}


def cohort(seed, family, n, p, is_dose=False, cluster_size=1, modified=lambda data: 0):
    """Neighbouring covariates correlate at 0.5. x1 is strong for the exposure and weak for the outcome."""
    random = np.random.default_rng([seed, n, p])
    x = random.normal(size=(n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + np.sqrt(0.75) * x[:, j]
    x[:, 9] = 0.8 * x[:, 7] + 0.6 * random.normal(size=n)
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)])
    data["skewed"] = np.exp(0.8 * data.pop(f"x{p}"))
    truth = np.column_stack([np.tanh(1.2 * x[:, 0]), np.sqrt(x[:, 2] ** 2 + 0.3) - 1, np.sin(1.5 * x[:, 4]), x[:, 6]])
    site = np.arange(n) // cluster_size
    of_site = (random.normal(size=(2, site.max() + 1)) * (cluster_size > 1))[:, site]
    score = truth @ [1.1, 0.8, 0.4, 0] + 0.8 * of_site[0]
    data["E"] = 0.7 * score + random.normal(size=n) if is_dose else (random.random(n) < expit(score)).astype(float)
    eta = truth @ [0.2, 0.9, 0.6, 0.4] + data["E"] * (EFFECT + modified(data)) + 0.5 * of_site[1]
    if family == "gaussian":
        noise = (0.6 + 0.4 * (data["E"] > 0.5) + 0.25 * np.abs(x[:, 6])) * random.normal(size=n)
        data["y"] = eta + noise
    else:
        frailty = np.log(random.gamma(5, 1 / 5, n)) if family == "poisson" else 0  # The counts are overdispersed.
        data = with_outcome(data, eta.to_numpy() - 0.5 + frailty, family, random)
    return (
        data.assign(**({"site": site} if cluster_size > 1 else {})),
        truth,
        (eta - EFFECT * data["E"]).to_numpy() - 0.5,
    )


def analysis_of(data, family):
    cluster = "site" if "site" in data else None
    return sail(f"{OUTCOMES[family]} ~ bs(., df=5) | E", data, family=family, cluster=cluster).analyze(n_jobs=1)


def oracle_widths(data, truth, family):
    """Of statsmodels' intervals with the true terms: for the coefficient, and for the standardised effect."""
    x = np.column_stack([data["E"], truth, np.ones(len(data))])
    if family == "cox":
        return 3.92 * sm.PHReg(data["time"], x[:, :-1], data["y"], ties="efron").fit().bse[0], np.nan
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": data["site"]}} if "site" in data else {"cov_type": "HC0"}
    fit = sm.GLM(data["y"].to_numpy(), x, getattr(sm.families, family.capitalize())()).fit(**errors)
    width = 3.92 * fit.bse[0]
    return width, 3.92 * fit.get_margeff(dummy=True).margeff_se[0] if family == "binomial" else width


def average_study(seed, family, n, p, options):
    data, truth, _ = cohort(seed, family, n, p, **options)
    analysis, found = analysis_of(data, family), {}
    step = np.ptp(data["E"].quantile([0.25, 0.75])) if options.get("is_dose") else 1
    measure = {"binomial": "risk difference", "poisson": "rate ratio"}.get(family, "mean difference")
    rows = analysis.effects.iloc[2:]
    rows = rows[(rows["estimator"] == "adjusted") | (rows["measure"] == measure)]
    for row, oracle in zip(rows.itertuples(), oracle_widths(data, truth, family)):
        low, high = np.log([row.ci_lower, row.ci_upper]) if "ratio" in row.measure else (row.ci_lower, row.ci_upper)
        true = risk_difference() if row.measure == "risk difference" else EFFECT * step
        found |= {f"{row.estimator} covers": low < true < high, f"{row.estimator} width": (high - low) / oracle / step}
    tests = analysis.heterogeneity
    return found | {
        "size": (tests["pvalue"] < 0.05).mean(),
        "holm": (tests["holm"] < 0.05).any(),
        "global": analysis.heterogeneity_pvalue < 0.05,
    }


@cache
def risk_difference():
    unexposed = cohort(0, "binomial", 100_000, 11)[2]
    return np.mean(expit(unexposed + EFFECT) - expit(unexposed))


def average(studies):
    names = "Adjusted covers, %", "Width / oracle", "Standardised covers, %", "Width / oracle"
    print_row("Cell", *names, "Null term rejects, %", "Any after Holm, %", "Global test rejects, %", is_header=True)
    for name, cell in CELLS.items():
        found, cells = repeated(average_study, studies, *cell), []
        for estimator in ("adjusted", "standardized"):
            has = f"{estimator} covers" in found
            cells += (
                [percent(found[f"{estimator} covers"]), f"{found[f'{estimator} width'].mean():.2f}"]
                if has
                else ["", ""]
            )
        print_row(name, *cells, *(percent(found[test]) for test in ("size", "holm", "global")))


def twin_study(seed, family, n, p, options):
    data = cohort(seed, family, n, p, **options, modified=lambda data: 0.6 * np.tanh(1.5 * data["x8"]))[0]
    tests = analysis_of(data, family).heterogeneity
    true = "bs(x8, df=5)"
    return {
        "twin": tests["pvalue"]["bs(x10, df=5)"] < 0.05,
        "false": (tests["holm"].drop(true) < 0.05).any(),
        "power": tests["pvalue"][true] < 0.05,
    }


def twins(studies):
    print_row("Cell", "Twin rejects, %", "Any false after Holm, %", "The modifier rejects, %", is_header=True)
    for name in ("binary exposure", "logistic", "Poisson", "Cox"):
        found = repeated(twin_study, studies, *CELLS[name])
        print_row(name, *(percent(found[column]) for column in found))


def band_study(seed, family, n, shape):
    name, curve = SHAPES[shape]
    analysis = analysis_of(cohort(seed, family, n, 11, modified=lambda data: curve(data[name]))[0], family)
    found = {}
    for simultaneous in (False, True):
        band = analysis.exposure_effect(by=name, scale="link", simultaneous=simultaneous)
        true = EFFECT + curve(band[name])
        covers = (band["ci_lower"] < true) & (true < band["ci_upper"])
        found["whole" if simultaneous else "points"] = covers.all() if simultaneous else covers.mean()
        found.setdefault("width", np.median(band["ci_upper"] - band["ci_lower"]))
    return found


def bands(studies):
    print_row("Family", "Modifier", "Pointwise, %", "Simultaneous, %", "Median pointwise width", is_header=True)
    for family, n in (("gaussian", 800), ("binomial", 2000)):
        for shape in SHAPES:
            found = repeated(band_study, studies, family, n, shape)
            print_row(family, shape, percent(found["points"]), percent(found["whole"]), f"{found['width'].mean():.2f}")


if __name__ == "__main__":
    chosen_parts({"average": average, "twins": twins, "bands": bands}, 400)
