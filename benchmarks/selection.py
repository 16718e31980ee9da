"""What select(fdr=0.1) finds, and how many permuted columns a search keeps."""

import re

import numpy as np
import pandas as pd
from common import OUTCOMES, chosen_parts, mean_and_se, print_row, repeated, with_outcome
from real_tables import ames, real_table, with_permuted

from sailmodels import datasets, sail

RATE = 0.1
HEADINGS = "False discovery rate", "Among main effects", "Among interactions", "Power", "Main effects", "Interactions"


def discoveries(formula, data, family="gaussian", **roles):
    """The labels that pass, without their splines. No lambda matters to the tests, so none is tuned."""
    tests = sail(formula, data, family=family, **roles).fit(lam=1e3).select(RATE, n_jobs=1).tests
    return {re.sub(r"bs\((\w+).*?\)", r"\1", label) for label in tests.index[tests["fdr"] <= RATE]}


def judged(found, true):
    kinds = [lambda label: True, lambda label: label != "E" and ":" not in label, lambda label: ":" in label]
    pairs = [(set(filter(kind, found)), set(filter(kind, true))) for kind in kinds]
    false = [len(found - true) / max(len(found), 1) for found, true in pairs]
    return [*false, *(len(found & true) / len(true) if true else np.nan for found, true in pairs)]


def print_cell(name, table):
    print_row(name, *("" if own.isna().all() else mean_and_se(own, 3) for _, own in table.items()))


def paper_study(seed, scenario):
    simulation = datasets.simulate(scenario, n=200, p=1000, seed=1000 + seed)
    true = {
        "E",
        *simulation.true_terms,
    }  # In 1c too the exposure has an average effect, since its curves are not centred.
    return judged(discoveries("y ~ bs(., df=5) | E", simulation.data), true)


def paper(studies):
    print_row("Scenario", *HEADINGS, is_header=True)
    for scenario in ("1a", "2", "3", "1b", "1c"):
        print_cell(scenario, repeated(paper_study, studies, scenario))


def correlated_study(seed, n, p, has_factor):
    """Neighbours correlate at 0.8; or with a common factor, all pairs do. The exposure follows a covariate."""
    random = np.random.default_rng(1000 + seed)
    x = random.normal(size=(p, n))
    if has_factor:
        x = np.sqrt(0.2) * x + np.sqrt(0.8) * random.normal(size=n)
    for j in () if has_factor else range(1, p):
        x[j] = 0.8 * x[j - 1] + 0.6 * x[j]
    e = 0.3 * x[4] + random.normal(size=n)
    eta = x[4] + 1.4 * np.sin(1.5 * x[14]) + 0.5 * x[24] ** 2 + 0.7 * x[34] + e * (0.7 + 0.8 * x[4] + 0.6 * x[34])
    data = pd.DataFrame(x.T, columns=[f"X{j + 1}" for j in range(p)]).assign(E=e)
    found = discoveries("y ~ bs(., df=5) | E", with_outcome(data, eta, "gaussian", random))
    return judged(found, {"E", "X5", "X15", "X25", "X35", "X5:E", "X35:E"})


def correlated(studies):
    print_row("Covariates at 0.8", *HEADINGS, is_header=True)
    cells = {
        "400 × 50, neighbours": (400, 50, False),
        "400 × 50, all pairs": (400, 50, True),
        "200 × 200, all pairs": (200, 200, True),
    }
    for name, cell in cells.items():
        print_cell(name, repeated(correlated_study, studies, *cell))


DESIGNS = {
    "binary": ("binomial", "y", {}),
    "counts": ("poisson", "y", {}),
    "survival": ("cox", "Surv(time, y)", {}),
    "ordered": ("ordinal", "np.digitize(y, [-1, 0, 1])", {}),
    "costs": ("gamma", "exp(y / 2)", {}),
    "40 clusters, weighted": ("gaussian", "I(y + shared)", {"cluster": "site", "weights": "w"}),
    "negative binomial": ("negbin", "burst", {}),
    "100 matched sets of four": ("binomial", "case", {"strata": "set"}),
    "a survey with 30 df": ("gaussian", "I(y + shared)", {"cluster": "site", "weights": "w", "survey_strata": "area"}),
    "a quarter of two covariates imputed": ("gaussian", "y", {"missing": "impute", "imputations": 10, "n_jobs": 1}),
}


def design_study(seed, name):
    """400 rows and 8 covariates, each correlated with the next at 0.8."""
    (family, outcome, roles), random = DESIGNS[name], np.random.default_rng(seed)
    x = random.normal(size=(8, 400))
    for j in range(1, 8):
        x[j] = 0.8 * x[j - 1] + 0.6 * x[j]
    data, site = pd.DataFrame(x.T).add_prefix("X"), np.arange(400) // 10
    data = data.assign(E=random.choice([-0.5, 0.5], 400), site=site, shared=random.normal(size=40)[site])
    eta = data.eval("0.6 * X1 + 0.6 * sin(2 * X5) + E * (0.6 + 0.7 * X1)").to_numpy()
    data = with_outcome(data, eta, family if family in OUTCOMES else "gaussian", random)
    data = data.assign(w=random.uniform(1, 3, 400), area=site // 4, set=np.arange(400) // 4)
    data["burst"] = random.poisson(np.exp(eta) * random.gamma(2, 0.5, 400))
    data["case"] = pd.Series(eta + random.gumbel(size=400)).groupby(data["set"]).rank() == 4  # A conditional logit.
    if "missing" in roles:
        data[["X1", "X2"]] = data[["X1", "X2"]].mask(random.random((400, 2)) < 0.25)
    formula = f"{outcome} ~ {' + '.join(f'bs(X{j})' for j in range(8))} | E"
    return judged(discoveries(formula, data, family, **roles), {"E", "X1", "X5", "X1:E"})


def designs(studies):
    print_row("Outcome", *HEADINGS, is_header=True)
    for name in DESIGNS:
        print_cell(name, repeated(design_study, studies, name))


def real_study(seed, name, family):
    data = with_permuted(real_table(name), np.random.default_rng(seed))
    found = discoveries("y ~ bs(., df=4) | E", data, family)
    return sum("permuted" in label for label in found) / max(len(found), 1), len(found)


def real(studies):
    print_row("Table", "Share of discoveries that are permuted", "Discoveries", is_header=True)
    for name, family in {
        "Boston": "gaussian",
        "FirstYearGPA": "gaussian",
        "Pima": "binomial",
    }.items():
        table = repeated(real_study, studies, name, family)
        print_row(name, mean_and_se(table[0], 3), mean_and_se(table[1], 1))


def search_study(seed):
    random = np.random.default_rng(100 + seed)
    data = with_permuted(ames(), random).sample(frac=1, random_state=random)
    train, test = data[:2000], data[2000:]
    fit = sail("y ~ bs(., df=5) | E", train).fit_auto(n_jobs=1)
    kept = fit.terms[["main", "interaction"]].any(axis=1)
    return kept[kept.index.str.contains("permuted")].sum(), np.mean((test["y"] - fit.predict(test)) ** 2)


def search(studies):
    """It takes a minute a split, so there is one for every 25 studies."""
    table = repeated(search_study, max(studies // 25, 2))
    print(f"\nAmes: fit_auto() keeps {table[0].tolist()} permuted columns. Test MSE: {table[1].round(5).tolist()}.")
    print(f"The means are {mean_and_se(table[0], 1)} and {mean_and_se(table[1], 5)}.")


if __name__ == "__main__":
    chosen_parts({"paper": paper, "correlated": correlated, "designs": designs, "real": real, "search": search}, 200)
