"""analyze() beside the usual regression, in studies that are hard for it. Monte Carlo errors are in brackets.

The usual regression has the exposure and every covariate as a straight line, with statsmodels' errors. Covariates are
independent standard normals unless said, and s is their sum over √p.
"""

import warnings
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import OUTCOMES, chosen_parts, percent, print_row, repeated, with_outcome
from scipy.special import expit

from sailmodels import Sail, SailError, sail

EFFECT = 0.5


class Study(NamedTuple):
    data: pd.DataFrame
    family: str = "gaussian"
    options: dict | None = None
    target: str = "all"
    truth: float = EFFECT  # Of the standardised difference, or of the log ratio.
    copies: list | None = None


def covariates(random, n, p):
    x = pd.DataFrame(random.normal(size=(n, p))).add_prefix("x")
    return x, x.sum(axis=1).to_numpy() / np.sqrt(p)


def drawn(random, eta):
    return (random.random(len(eta)) < expit(eta)).astype(float)


def dense(n, p, on_exposure, on_outcome, family="gaussian", exposed=0.0, level=0.0, is_dose=False):
    def make(random):
        x, s = covariates(random, n, p)
        e = on_exposure * s + random.normal(size=n) if is_dose else drawn(random, exposed + on_exposure * s)
        return Study(with_outcome(x.assign(E=e), level + EFFECT * e + on_outcome * s, family, random), family)

    return make


def sparse(random):
    x, _ = covariates(random, 300, 200)
    e = drawn(random, x["x0"] + 0.5 * x["x1"])
    return Study(x.assign(E=e, y=EFFECT * e + 0.3 * x["x0"] + x["x1"] + x["x2"] + random.normal(size=300)))


def squared(random):
    x, _ = covariates(random, 500, 10)
    e = drawn(random, 0.8 * (x["x0"] ** 2 - 1))
    return Study(x.assign(E=e, y=EFFECT * e + 0.6 * x["x0"] ** 2 + 0.5 * x["x1"] + random.normal(size=500)))


def skewed(random):
    """Correlated log-normal covariates, two factors, and errors with heavy tails."""
    z = random.normal(size=(250, 12)) + 0.7 * random.normal(size=(250, 1))
    x = pd.DataFrame(np.exp(0.7 * z[:, :8])).add_prefix("x").join(pd.DataFrame(z[:, 8:] > 1).add_prefix("b") * 1.0)
    s = (x - x.mean()).sum(axis=1).to_numpy() / 6
    e = drawn(random, 0.7 * s)
    return Study(x.assign(E=e, y=EFFECT * e + s + random.standard_t(4, 250)))


def cluster_trial(n_clusters, family="gaussian", sizes=(30, 31)):
    def make(random):
        site = np.repeat(np.arange(n_clusters), random.integers(*sizes, n_clusters))
        x = covariates(random, len(site), 9)[0]
        x.iloc[:, :4] = random.normal(size=(n_clusters, 4))[site]
        e = (random.permutation(n_clusters) % 2)[site] * 1.0
        effect = EFFECT if family == "gaussian" else 0.0
        eta = effect * e + 0.3 * x["x0"] + 0.5 * x["x5"] + 0.4 * random.normal(size=n_clusters)[site]
        data = with_outcome(x.assign(E=e, site=site), eta.to_numpy(), family, random)
        return Study(data, family, {"cluster": "site"}, truth=effect)

    return make


def survey(family):
    """15 strata of two units, with eight numbers and a factor of five levels."""

    def make(random):
        unit = np.repeat(np.arange(30), 50)
        x = covariates(random, 1500, 8)[0] + 0.4 * random.normal(size=(30, 8))[unit]
        e = drawn(random, 0.5 * x["x0"] + 0.4 * random.normal(size=30)[unit])
        effect = EFFECT if family == "gaussian" else 0.0
        eta = effect * e + 0.5 * x["x0"] + 0.3 * x["x1"] + 0.3 * random.normal(size=30)[unit]
        data = x.assign(g=random.choice(list("abcde"), 1500), E=e, site=unit, stratum=unit // 2)
        data = with_outcome(data.assign(w=np.exp(0.6 * random.normal(size=1500))), eta.to_numpy(), family, random)
        return Study(data, family, {"cluster": "site", "survey_strata": "stratum", "weights": "w"}, truth=effect)

    return make


def modified(target):
    """The effect is 1 + 2x."""

    def make(random):
        x, _ = covariates(random, 600, 5)
        e = drawn(random, x["x0"] - 0.7)
        data = x.assign(E=e, y=e * (1 + 2 * x["x0"]) + x["x0"] + 0.5 * x["x1"] + random.normal(size=600))
        grid = np.linspace(-7, 7, 2001)
        chance = expit(grid - 0.7)
        tilt = {"all": 1, "treated": chance, "overlap": chance * (1 - chance)}[target]
        return Study(data, target=target, truth=np.average(1 + 2 * grid, weights=tilt * np.exp(-(grid**2) / 2)))

    return make


def imputed(random):
    """A third of one confounder is missing. Five copies draw it from its true conditional distribution."""
    x, s = covariates(random, 500, 40)
    e = 0.8 * s + 0.4 * x["x0"] + random.normal(size=500)
    data = x.assign(E=e, y=EFFECT * e + 0.6 * s + 0.5 * x["x0"] + random.normal(size=500))
    rest = s - x["x0"] / np.sqrt(40)
    a, b = 0.4 + 0.8 / np.sqrt(40), 0.5 + 0.6 / np.sqrt(40)
    precision = 1 + a**2 + b**2
    mean = (a * (e - 0.8 * rest) + b * (data["y"] - EFFECT * e - 0.6 * rest)) / precision
    is_missing = random.random(500) < 1 / 3
    copies = [
        data.assign(x0=x["x0"].mask(is_missing, mean + random.normal(size=500) / np.sqrt(precision))) for _ in range(5)
    ]
    return Study(copies[0], copies=copies)


def matched(random):
    """100 sets of a case and two controls."""
    x, s = covariates(random, 300, 15)
    data = x.assign(E=drawn(random, 0.8 * s), set=np.arange(300) // 3)
    utility = (EFFECT * data["E"] + 0.6 * s + random.gumbel(size=300)).groupby(data["set"])
    return Study(data.assign(y=(utility.rank() == 3) * 1.0), "binomial", {"strata": "set"})


def kang_schafer(random):
    z = random.normal(size=(4, 1000))
    e = drawn(random, np.array([-1, 0.5, -0.25, -0.1]) @ z)
    x = np.exp(z[0] / 2), z[1] / (1 + np.exp(z[0])) + 10, (z[0] * z[2] / 25 + 0.6) ** 3, (z[1] + z[3] + 20) ** 2
    y = 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ z + EFFECT * e + random.normal(size=1000)
    return Study(pd.DataFrame(np.transpose(x)).add_prefix("x").assign(E=e, y=y))


STUDIES = {
    "60 weak confounders, 500 rows": dense(500, 60, 0.8, 0.6),
    "40 weak confounders, Cox, 190 events": dense(800, 40, 0.8, 0.6, "cox", level=-2.7),
    "40 weak confounders, logistic, 500 rows": dense(500, 40, 0.8, 0.6, "binomial", level=-1),
    "30 weak confounders, Poisson, 300 rows": dense(300, 30, 0.8, 0.4, "poisson", level=-1),
    "15 weak confounders, 100 matched sets": matched,
    "10 confounders, logistic, 40 events": dense(400, 10, 0.8, 0.6, "binomial", level=-2.65),
    "10 confounders, Cox, 40 events": dense(200, 10, 0.8, 0.6, "cox", level=-3),
    "150 weak confounders, 300 rows": dense(300, 150, 1, 0.8),
    "300 weak confounders, 300 rows": dense(300, 300, 1, 0.8),
    "3 of 200 covariates matter, 300 rows": sparse,
    "A confounder is x²": squared,
    "3% exposed, 1,500 rows": dense(1500, 15, 0.8, 0.6, exposed=-3.8),
    "Skewed covariates, heavy tails": skewed,
    "A trial of 20 clusters": cluster_trial(20),
    "A trial of 20 unequal clusters, logistic": cluster_trial(20, "binomial", (5, 80)),
    "A survey with 15 df": survey("gaussian"),
    "A survey with 15 df, logistic": survey("binomial"),
    "The effect is 1 + 2x, in all": modified("all"),
    "The effect is 1 + 2x, in the treated": modified("treated"),
    "The effect is 1 + 2x, in the overlap": modified("overlap"),
    "A dose with 40 confounders, imputed": imputed,
    "Kang and Schafer": kang_schafer,
}


def usual_regression(study):
    """The exposure's coefficient and its limits."""
    data, options = study.data, study.options or {}
    x = pd.get_dummies(data[["E", *data.filter(regex=r"^[xbg]")]], drop_first=True, dtype=float).to_numpy()
    if x.shape[1] >= len(x) - 1:
        return np.full(3, np.nan)
    if study.family == "cox":
        fit = sm.PHReg(data["time"], x, data["y"]).fit()
    elif "strata" in options:
        fit = sm.PHReg(np.ones(len(x)), x, data["y"], strata=data["set"]).fit()
    else:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": data["site"]}} if "cluster" in options else {}
        family = getattr(sm.families, study.family.capitalize())()
        model = sm.GLM(data["y"].to_numpy(), sm.add_constant(x, prepend=False), family, var_weights=data.get("w"))
        fit = model.fit(use_t=study.family == "gaussian", **errors)
    return np.array([fit.params[0], *np.asarray(fit.conf_int())[0]])


@cache
def risk_difference(name):
    """Of the logistic studies, from the standardised effect in 200 of them under their own model."""
    differences = []
    for seed in range(200):
        data = STUDIES[name](np.random.default_rng([seed, 1])).data
        s = data.filter(regex="^x").sum(axis=1) / np.sqrt(data.filter(regex="^x").shape[1])
        level = -1 if len(data) == 500 else -2.65
        differences.append(np.mean(expit(level + EFFECT + 0.6 * s) - expit(level + 0.6 * s)))
    return np.mean(differences)


def one_study(seed, name):
    study = STUDIES[name](np.random.default_rng([seed, len(name)]))
    data = study.data
    formula = f"{OUTCOMES[study.family]} ~ {' + '.join(data.filter(regex='^[xbg]'))} | E"
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            model = sail(formula, study.copies or data, family=study.family, **(study.options or {}))
            analysis = model.analyze(target=study.target, n_jobs=1)
        except SailError:
            return {"refused": True}
    exposure = pd.concat(study.copies or [data])["E"]
    step = np.ptp(exposure.quantile([0.25, 0.75])) if exposure.nunique() > 2 else 1
    effects = analysis.effects.set_index(["estimator", "measure"])[["estimate", "ci_lower", "ci_upper"]]
    adjusted = effects.loc["adjusted"].iloc[0].to_numpy()
    found = {"adjusted": (adjusted if study.family == "gaussian" else np.log(adjusted)) / step - study.truth}
    found["usual"] = usual_regression(study) - study.truth
    if "standardized" in effects.index:
        standardized = effects.loc["standardized"].to_numpy()
        found["headline"] = (np.log(standardized[1]) if study.family == "poisson" else standardized[0]) / step
        found["headline"] -= risk_difference(name) if study.family == "binomial" and study.truth else study.truth
    result = {"refused": False, "warns": any("Confounding may remain" in str(each.message) for each in caught)}
    for estimator, (error, lower, upper) in found.items():
        result |= {estimator: error, f"{estimator} width": upper - lower}
        result[f"{estimator} covers"] = np.nan if np.isnan(error) else float(lower < 0 < upper)
    return result | {
        "global": analysis.heterogeneity_pvalue < 0.05,
        "holm": (analysis.heterogeneity["holm"] < 0.05).any(),
    }


def ratio_of_rmse(ours, usual):
    """With its error by the delta method."""
    shares = ours**2 / np.mean(ours**2) - usual**2 / np.mean(usual**2)
    ratio = np.sqrt(np.mean(ours**2) / np.mean(usual**2))
    return f"{ratio:.2f} ({ratio * shares.std() / 2 / np.sqrt(len(ours)):.2f})"


def coverage(studies):
    names = "Adjusted covers, %", "Standardised covers, %", "Usual covers, %", "RMSE / usual", "Width / usual"
    print_row("Study", *names, "Global test rejects, %", "Any after Holm, %", "Warns, %", "Refused", is_header=True)
    for name in STUDIES:
        every = repeated(one_study, studies, name)
        found = every[~every["refused"]].astype(float)
        covers = [
            percent(found[f"{e} covers"]) if e in found and found[e].notna().all() else ""
            for e in ("adjusted", "headline", "usual")
        ]
        beside = [
            ratio_of_rmse(found["adjusted"], found["usual"]),
            f"{found['adjusted width'].median() / found['usual width'].median():.2f}",
        ]
        rates = (percent(found[column]) for column in ("global", "holm", "warns"))
        print_row(name, *covers, *beside, *rates, every["refused"].sum())


def many_terms_study(seed, p):
    random = np.random.default_rng([seed, p])
    x, e = random.binomial(2, 0.3, (300, p)).astype(np.int8), random.integers(0, 2, 300)
    analysis = Sail(EFFECT * e + 0.7 * x[:, 0] + random.normal(size=300), x, e).analyze(n_jobs=1)
    return {"global": analysis.heterogeneity_pvalue < 0.05, "holm": (analysis.heterogeneity["holm"] < 0.05).any()}


def many_terms(p, studies):
    print_row("Markers, in 300 rows", "Global test rejects, %", "Any after Holm, %", is_header=True)
    found = repeated(many_terms_study, studies, p)
    print_row(f"{p:,}", percent(found["global"]), percent(found["holm"]))


if __name__ == "__main__":
    chosen_parts({"coverage": coverage, "2000": partial(many_terms, 2000), "20000": partial(many_terms, 20_000)}, 400)
