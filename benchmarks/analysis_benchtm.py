"""The global test and the shrunk subgroups on benchtm's trials (Sun et al. 2024): 500 rows and 30 covariates.

The usual test adds one product term at a time to the covariate and the treatment, with Bonferroni's correction.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import OUTCOMES, chosen_parts, mean_and_se, percent, print_row, repeated, shared_table
from scipy import stats
from scipy.special import expit

from sailmodels import sail

FAMILIES = {"continuous": "gaussian", "binary": "binomial", "survival": "cox", "count": "poisson"}


def trial(seed, kind, strength):
    """The seeds take the four scenarios in turn. Return the data, and each row's true effect."""
    population, scenarios = (shared_table(f"data/benchtm/{name}") for name in ("x_population.csv.gz", "scen_param.csv"))
    scenario = scenarios.query("type == @kind and b1_rel == @strength").iloc[seed % 4]
    random = np.random.default_rng([seed, len(kind)])
    data = population.iloc[random.choice(len(population), 500, replace=False)].reset_index(drop=True)
    names = {"pnorm": stats.norm.cdf, **{name: data[name].to_numpy() for name in data}}
    prognosis, predictor = (np.asarray(eval(scenario[part], names), float) for part in ("prog", "pred"))
    data["E"], effect = random.permutation(500) % 2, scenario["b0"] + scenario["b1"] * predictor
    eta = prognosis + data["E"].to_numpy() * effect
    if kind == "survival":
        event = random.exponential(1 / (0.0002 * np.exp(eta)))
        end = np.where(random.random(500) < 0.05, random.uniform(0, 1000, 500), 1000 + 1000 * random.beta(1, 1.5, 500))
        return data.assign(time=np.minimum(event, end), y=(event <= end).astype(int)), effect
    draws = {
        "continuous": lambda: eta + random.normal(size=500),
        "binary": lambda: (random.random(500) < expit(eta)).astype(int),
        "count": lambda: random.negative_binomial(4.8, 4.8 / (4.8 + np.exp(eta))),
    }
    return data.assign(y=draws[kind]()), effect


def analysis_of(data, kind):
    return sail(f"{OUTCOMES[FAMILIES[kind]]} ~ bs(., df=5) | E", data, family=FAMILIES[kind]).analyze(n_jobs=1)


def usual_test(data, kind):
    """By likelihood ratios. Counts are negative binomial, with θ estimated in each model."""

    def likelihood(*columns):
        x = np.column_stack(columns)
        if kind == "survival":
            return sm.PHReg(data["time"], x, data["y"]).fit().llf
        y, x = data["y"].to_numpy(), sm.add_constant(x)
        if kind == "count":
            return sm.NegativeBinomial(y, x).fit(disp=False, maxiter=200, skip_hessian=True).llf
        return sm.GLM(y, x, sm.families.Binomial() if kind == "binary" else None).fit().llf

    pvalues, e = [], data[["E"]].to_numpy(float)
    for name in data.filter(like="X"):
        x = pd.get_dummies(data[[name]], drop_first=True).to_numpy(float)
        try:
            pvalues.append(stats.chi2.sf(2 * (likelihood(e, x, e * x) - likelihood(e, x)), x.shape[1]))
        except np.linalg.LinAlgError:
            pvalues.append(1.0)
    return np.nanmin(pvalues) * len(pvalues)


def our_test(data, kind):
    return analysis_of(data, kind).heterogeneity_pvalue


def test_study(seed, test, kind, strength):
    return test(trial(seed, kind, strength)[0], kind) < 0.05


def tests(test, studies):
    print_row("Outcome", "Size, %", "Power at b1_rel = 2, %", is_header=True)
    for kind in FAMILIES:
        print_row(kind, *(percent(repeated(test_study, studies, test, kind, strength)[0]) for strength in (0, 2)))


def subgroup_study(seed, strength):
    data, effect = trial(seed, "continuous", strength)
    table = analysis_of(data, "continuous").subgroups()
    true = []
    for name, own in table.groupby("term", sort=False):
        order = np.argsort(data[name].to_numpy(), kind="stable")  # Levels and thirds both come in sorted order.
        true += [effect[rows].mean() for rows in np.split(order, own["n"].cumsum().iloc[:-1])]
    errors = table[["estimate", "shrunk"]].sub(true, axis=0).dropna() ** 2
    extreme = (table["estimate"] - table["estimate"].median()).abs().idxmax()
    return [*errors.mean(), *errors.loc[extreme]]


def subgroups(studies):
    print_row("b1_rel", "Squared error: raw", "Shrunk", "In the most extreme subgroup: raw", "Shrunk", is_header=True)
    for strength in (0, 1, 2):
        found = repeated(subgroup_study, studies, strength)
        print_row(strength, *(mean_and_se(found[own], 4) for own in found))


if __name__ == "__main__":
    shared_table("data/benchtm/scen_param.csv")
    chosen_parts({"tests": partial(tests, our_test), "usual": partial(tests, usual_test), "subgroups": subgroups}, 400)
