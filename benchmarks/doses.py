"""Dose-response curves beside R's mgcv, the size of their tests, and a screen of many exposures."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, chosen_parts, mean_and_se, percent, print_row, repeated, timed
from scipy.special import expit

import sailmodels
from sailmodels import sail

SHAPES = {
    "straight": lambda dose: 0.3 * dose,
    "U-shaped": lambda dose: 0.6 * np.log(dose / 1.2) ** 2,
    "threshold": lambda dose: 0.6 * np.maximum(dose - 1.5, 0),
    "saturating": lambda dose: 2 * dose / (0.7 + dose),
    "none": lambda dose: 0 * dose,
}
AT, REFERENCE = np.geomspace(0.35, 3.8, 15), 1.1  # About the 5th to the 95th percentile.
OUTCOMES = {"gaussian": "y", "binomial": "y", "cox": "Surv(time, y)"}


def study(seed, shape, family, design="simple"):
    """A log-normal dose, confounded through two curves."""
    random, n = np.random.default_rng([seed, 24]), 1000 if family == "gaussian" else 2000
    data = pd.DataFrame(random.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    data["unit"] = np.arange(n) * 30 // n
    shared = random.normal(0, 0.25, (2, 30))[:, data.unit] * (design == "survey")
    data["dose"] = np.exp(
        0.3 * np.sin(1.5 * data.x1) + 0.15 * data.x2**2 + 0.2 * data.x3 + random.normal(0, 0.6, n) + shared[0]
    )
    if design == "zeros":
        data["dose"] *= random.random(n) < expit(0.5 + 0.5 * data.x3)
    eta = SHAPES[shape](data.dose) + 0.6 * np.sin(1.5 * data.x1) + 0.3 * data.x2**2 + 0.3 * data.x3 - 1.5 + shared[1]
    data = data.assign(stratum=data.unit // 2, w=random.lognormal(0, 0.5, n))
    if family == "cox":
        event, censoring = random.exponential(np.exp(-eta)), random.exponential(2, n)
        return data.assign(time=np.minimum(event, censoring), y=(event <= censoring) * 1)
    return data.assign(y=eta + random.normal(size=n) if family == "gaussian" else (random.random(n) < expit(eta)) * 1)


def analysed(seed, shape, family, design):
    options = {"weights": "w", "cluster": "unit", "survey_strata": "stratum"} if design == "survey" else {}
    formula = f"{OUTCOMES[family]} ~ bs(x1) + bs(x2) + bs(x3) + bs(x4) | dose"
    return sail(formula, study(seed, shape, family, design), family=family, **options).analyze(n_jobs=1)


def on_link(table):
    values = table[["estimate", "ci_lower", "ci_upper"]].to_numpy().T
    return np.log(values) if table["measure"].iloc[0].endswith("ratio") else values


def curve_study(seed, shape, family, design):
    analysis, truth = analysed(seed, shape, family, design), SHAPES[shape](AT) - SHAPES[shape](REFERENCE)
    pointwise, whole = (on_link(analysis.dose_response(AT, REFERENCE, None, "link", flag)) for flag in (False, True))
    return {
        "pointwise": np.mean((pointwise[1] <= truth) & (truth <= pointwise[2])),
        "whole": np.all((whole[1] <= truth) & (truth <= whole[2])),
        "square": np.mean((pointwise[0] - truth) ** 2),
        "width": np.mean(pointwise[2] - pointwise[1]),
        "bends": analysis.dose_tests["nonlinear"] < 0.05,
    }


def by_mgcv(shape, family, studies):
    """Its curves and their standard errors, (studies, doses). Rscript must be on the path."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "studies.csv"
        pd.concat([study(seed, shape, family).assign(seed=seed) for seed in range(studies)]).to_csv(path, index=False)
        arguments = ["Rscript", ROOT / "benchmarks/mgcv_curves.R", path, family, *map(str, [REFERENCE, *AT])]
        return np.array(subprocess.check_output(arguments).split(), float).reshape(studies, 2, -1).swapaxes(0, 1)


def curves(studies):
    header = "Pointwise", "Simultaneous", "RMSE over mgcv's", "Width over mgcv's", "mgcv's pointwise", "Bend found"
    print_row("Outcome", "Curve", *header, is_header=True)
    for family in ("gaussian", "binomial"):
        for shape in list(SHAPES)[:-1]:
            found, (estimates, errors) = (
                repeated(curve_study, studies, shape, family, "simple"),
                by_mgcv(shape, family, studies),
            )
            misses = estimates - SHAPES[shape](AT) + SHAPES[shape](REFERENCE)
            ratios = np.sqrt(found["square"].mean() / np.mean(misses**2)), found["width"].mean() / 3.92 / errors.mean()
            covered = percent((np.abs(misses) <= 1.96 * errors).mean(axis=1))
            print_row(
                family,
                shape,
                percent(found["pointwise"]),
                percent(found["whole"]),
                *(f"{own:.2f}" for own in ratios),
                covered,
                percent(found["bends"]),
            )


def designs(studies):
    print_row("Outcome", "Design", "Curve", "Pointwise", "Simultaneous", "Bend found", is_header=True)
    for family, design, shape in [
        ("cox", "simple", "U-shaped"),
        ("gaussian", "survey", "threshold"),
        ("binomial", "survey", "U-shaped"),
        ("gaussian", "zeros", "saturating"),
    ]:
        found = repeated(curve_study, studies, shape, family, design)
        print_row(family, design, shape, *(percent(found[name]) for name in ("pointwise", "whole", "bends")))


def size_study(seed, family, design):
    flat, straight = (analysed(seed, shape, family, design) for shape in ("none", "straight"))
    pvalues = (
        flat.dose_tests["overall"],
        straight.dose_tests["nonlinear"],
        flat.dose_categories()["trend_pvalue"].iloc[0],
    )
    return dict(zip(("any", "bend", "trend"), np.array(pvalues) < 0.05))


def sizes(studies):
    print_row("Outcome", "Design", "Any effect", "Bend", "Trend", is_header=True)
    for family, design in [
        ("gaussian", "simple"),
        ("cox", "simple"),
        ("gaussian", "survey"),
        ("binomial", "survey"),
        ("gaussian", "zeros"),
    ]:
        found = repeated(size_study, studies, family, design)
        print_row(family, design, *(percent(found[name]) for name in found))


def exposome(seed):
    """200 exposures in correlated blocks of ten. One block affects the outcome, and all depend on age."""
    random, n = np.random.default_rng([seed, 200]), 1000
    age, shared = random.normal(size=n), random.normal(size=(n, 20)).repeat(10, axis=1)
    exposures = 0.3 * age[:, None] + 0.7 * shared + 0.7 * random.normal(size=(n, 200))
    data = pd.DataFrame(exposures, columns=[f"e{j}" for j in range(200)])
    return data.assign(
        age=age,
        sex=random.integers(0, 2, n),
        y=np.sin(age) + 0.03 * exposures[:, :10].sum(axis=1) + random.normal(size=n),
    )


def screens(studies):
    formula, names, shares, found = "{outcome} ~ bs(age) + sex | {exposure}", [f"e{j}" for j in range(200)], [], []
    data = exposome(0)
    sail("y ~ bs(age) + sex | e0", data).analyze()
    loop = timed(lambda: [sail(formula.format(outcome="y", exposure=name), data).analyze() for name in names])[0]
    for seed in range(studies // 10):
        time, result = timed(
            lambda seed=seed: sailmodels.screen(formula, exposome(seed), outcomes=["y"], exposures=names)
        )
        is_found = (result.table["fdr"] < 0.05).to_numpy()
        shares.append(is_found[10:].sum() / max(is_found.sum(), 1))
        found.append((is_found[:10].mean(), time))
    print_row(
        "False discoveries, %", "Real ones found, %", "Time over a loop's", "Once the workers are up", is_header=True
    )
    power, times = np.array(found).T
    print_row(percent(shares), percent(power), f"{times[0] / loop:.2f}", mean_and_se(times[1:] / loop))


if __name__ == "__main__":
    chosen_parts({"curves": curves, "designs": designs, "sizes": sizes, "screens": screens}, 400)
