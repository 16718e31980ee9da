"""Risk ratios, weighted effects, hazard ratios by period, and the bounds for an unmeasured confounder.

Six covariates correlate at 0.3. Three confound, one of them through a bend. Monte Carlo errors are in brackets.
"""

from functools import cache

import numpy as np
import pandas as pd
import real_studies
from common import chosen_parts, percent, print_row, repeated
from scipy import optimize
from scipy.special import expit

from sailmodels import sail

TERMS = "x0 + x1 + x2 + x3 + x4 + x5 | E"
BOUNDS = ["estimate", "ci_lower", "ci_upper"]
DESIGNS = {"simple": {}, "weights": {"weights": "w"}, "30 clusters": {"cluster": "site"}}


def cohort(random, n, design="simple"):
    """With each row's chance of exposure, and its prognosis."""
    site = random.integers(30, size=n) if n < 100_000 else np.arange(n)
    shared = random.normal(size=(2, site.max() + 1))[:, site] if "clusters" in design else random.normal(size=(2, n))
    x = np.sqrt(0.7) * random.normal(size=(6, n)) + np.sqrt(0.3) * shared[0]
    chance = expit(-0.5 + 0.5 * x[0] + 0.4 * x[1] + 0.4 * np.abs(x[2]) - 0.3)
    data = pd.DataFrame(x.T).add_prefix("x").assign(E=1.0 * (random.random(n) < chance), site=site)
    data["w"] = np.exp(0.5 * random.normal(size=n))
    return data, chance, 0.5 * x[0] + 0.3 * x[1] + 0.4 * np.abs(x[2]) + 0.2 * shared[1]


def scored(bounds, truth):
    error, lower, upper = np.asarray(bounds, float) - truth
    return {"error": error, "width": upper - lower, "covers": lower < 0 < upper}


def cells(found):
    found = found.dropna()
    width = found["width"].mean() / 3.92 / np.sqrt(np.mean(found["error"] ** 2))
    return percent(found["covers"]), f"{found['error'].mean() / found['error'].std():.2f}", f"{width:.2f}"


HEADER = "Covers, %", "Bias over SD", "Width over 3.92 RMSE"


def risk_study(seed, link, n, risk, design):
    random = np.random.default_rng([seed, n])
    data, _, prognosis = cohort(random, n, design)
    base = 2 * risk * expit(1.5 * prognosis - 0.5)
    chance = base * 1.5 ** data["E"] if link == "log" else base + 0.1 * data["E"]
    data["y"] = random.random(n) < chance
    analysis = sail(f"y ~ {TERMS}", data, family="binomial", link=link, **DESIGNS[design]).analyze(n_jobs=1)
    bounds = analysis.effects.query("estimator == 'adjusted'")[BOUNDS].to_numpy()[0]
    found = scored(np.log(bounds), np.log(1.5)) if link == "log" else scored(bounds, 0.1)
    return found | {"global": analysis.heterogeneity_pvalue < 0.05}


def risks(studies):
    print_row("Link", "Rows", "Risk", "Design", *HEADER, "Global test rejects, %", is_header=True)
    for cell in [
        ("log", 800, 0.3, "simple"),
        ("log", 600, 0.06, "weights"),
        ("log", 800, 0.3, "30 clusters"),
        ("identity", 400, 0.2, "simple"),
    ]:
        found = repeated(risk_study, studies, *cell)
        print_row(*cell, *cells(found), percent(found["global"]))


def outcomes(random, data, prognosis, family, exposure):
    eta = prognosis + exposure * (0.5 + 0.3 * data["x0"].to_numpy())
    if family == "cox":
        event, censoring = random.exponential(np.exp(-eta)), np.minimum(random.exponential(2, len(eta)), 1.5)
        return {"time": np.minimum(event, censoring), "y": event <= censoring}
    return {
        "y": eta + random.normal(size=len(eta)) if family == "gaussian" else random.random(len(eta)) < expit(eta - 1)
    }


@cache
def marginal_truth(family, target):
    """From a million people, each under both exposures."""
    random = np.random.default_rng(0)
    data, chance, prognosis = cohort(random, 1_000_000)
    tilt = {"all": 1 + 0 * chance, "treated": chance, "overlap": chance * (1 - chance)}[target]
    arms = [outcomes(np.random.default_rng(1), data, prognosis, family, exposure) for exposure in (0, 1)]
    if family != "cox":
        return np.average(1.0 * arms[1]["y"] - arms[0]["y"], weights=tilt)
    edges = np.linspace(0, 1.5001, 1000)
    left, events = (
        np.array([np.histogram(arm["time"], edges, weights=tilt * (arm["y"] | is_any))[0] for arm in arms])
        for is_any in (True, False)
    )
    at_risk = np.cumsum(left[:, ::-1], axis=1)[:, ::-1] - left / 2
    odds = np.log(at_risk[1] / at_risk[0])
    return optimize.brentq(lambda beta: np.sum(events[1] - events.sum(axis=0) * expit(odds + beta)), -2, 2)


def weighted_study(seed, family, target, n, design, truth):
    random = np.random.default_rng([seed, n, len(target)])
    data, _, prognosis = cohort(random, n, design)
    data = data.assign(**outcomes(random, data, prognosis, family, data["E"].to_numpy()))
    formula = f"{'Surv(time, y)' if family == 'cox' else 'y'} ~ {TERMS}"
    analysis = sail(formula, data, family=family, **DESIGNS[design]).analyze(target=target, n_jobs=1)
    bounds = analysis.weighted[BOUNDS].to_numpy()[0]
    return scored(np.log(bounds) if family == "cox" else bounds, truth)


def weighted(studies):
    print_row("Outcome", "Target", "Rows", "Design", *HEADER, is_header=True)
    for cell in [
        *(("cox", target, 600, "simple") for target in ("all", "treated", "overlap")),
        ("cox", "treated", 600, "weights"),
        ("gaussian", "all", 600, "30 clusters"),
        ("gaussian", "treated", 200, "simple"),
        ("binomial", "overlap", 600, "simple"),
    ]:
        print_row(*cell, *cells(repeated(weighted_study, studies, *cell, marginal_truth(*cell[:2]))))


def period_study(seed, design):
    """The log hazard ratio is 0.8 until 0.3, and then −0.2. The covariates' effects fade too."""
    random = np.random.default_rng([seed, 3])
    data, *_ = cohort(random, 700, design)
    prognosis = 0.5 * data["x0"] + 0.3 * data["x1"] + 0.4 * data["x2"].abs() - 0.5
    early, late = (
        random.exponential(np.exp(-share * prognosis - beta * data["E"])) for share, beta in ((1, 0.8), (0.5, -0.2))
    )
    event, censoring = np.where(early < 0.3, early, 0.3 + late), random.exponential(2, 700)
    data = data.assign(time=np.minimum(event, censoring), y=event <= censoring)
    table = (
        sail(f"Surv(time, y) ~ {TERMS}", data, family="cox", **DESIGNS[design]).analyze(n_jobs=1).hazard_ratios([0.3])
    )
    bounds = np.log(table.query("estimator == 'adjusted'")[BOUNDS].to_numpy())
    return {"Early": scored(bounds[0], 0.8), "Late": scored(bounds[1], -0.2)}


def periods(studies):
    print_row("Design", "Period", *HEADER, is_header=True)
    for design in DESIGNS:
        for period, found in repeated(period_study, studies, design).items():
            print_row(design, period, *cells(pd.DataFrame(list(found))))


def hidden_study(seed, family):
    """Two confounders are equally strong. One is hidden, and the other is the benchmark."""
    random = np.random.default_rng([seed, 4])
    x = random.normal(size=(4, 1500))
    data = pd.DataFrame(x.T).add_prefix("x").assign(E=1.0 * (random.random(1500) < expit(0.5 * x[:3].sum(axis=0))))
    data = data.assign(**outcomes(random, data.assign(x0=0), 0.5 * x[:3].sum(axis=0), family, data["E"].to_numpy()))
    outcome, on_link = "Surv(time, y)" if family == "cox" else "y", float if family == "gaussian" else np.log
    full, short = (
        sail(f"{outcome} ~ {x} + x2 + x3 | E", data, family=family).analyze(n_jobs=1) for x in ("x0 + x1", "x1")
    )
    change = on_link(short.effects["estimate"][2]) - on_link(full.effects["estimate"][2])
    bounds = short.unmeasured("x1", [1, 2]).table.query("estimator == 'adjusted'")["bias"].map(on_link).to_numpy()
    return {"ratio": change / bounds[0], "holds": abs(change) < bounds[1]}


def hidden(studies):
    print_row("Outcome", "True change over the bound at 1 ×", "The bound at 2 × holds, %", is_header=True)
    for family in ("gaussian", "binomial", "cox"):
        found = repeated(hidden_study, studies, family)
        print_row(family, f"{found['ratio'].median():.2f}", percent(found["holds"]))


def balance(_):
    print_row("Study", "Target", "Largest standardised difference before", "After", is_header=True)
    for name, model, target in (
        ("NHEFS", real_studies.nhefs, "all"),
        ("lalonde", real_studies.job_training, "treated"),
    ):
        largest = model().analyze(target=target).balance.abs().max()
        print_row(name, target, f"{largest['before']:.2f}", f"{largest['after']:.5f}")


if __name__ == "__main__":
    chosen_parts({"risks": risks, "weighted": weighted, "periods": periods, "hidden": hidden, "balance": balance}, 400)
