"""Coverage and width of analyze() in the study designs, and their times. Monte Carlo errors are in brackets."""

from functools import cache

import numpy as np
import pandas as pd
from analysis_simulation import EFFECT, cohort
from common import chosen_parts, fastest, percent, print_row, repeated, with_outcome
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import NegativeBinomial

from sailmodels import sail

TIMES, HORIZON = np.array([0.4, 1.0, 2.0]), 2.0
# The Weibull shape and the log hazard ratio under exposure. Without it they are 1 and 0.
CURVES = {"proportional": (1.0, EFFECT), "crossing": (2.0, 0.0)}


def survival_study(seed, shape, effect):
    data, _, eta = cohort(seed, "cox", 600, 20)
    random, e = np.random.default_rng([seed, 1]), data["E"].to_numpy()
    event = random.exponential(np.exp(-eta - effect * e)) ** np.where(e, 1 / shape, 1)
    end = random.uniform(0.5, 5, len(e))
    data = data.assign(time=np.minimum(event, end), y=event <= end)
    analysis = sail("Surv(time, y) ~ bs(., df=5) | E", data, family="cox").analyze(n_jobs=1)
    table = pd.concat([analysis.risk(TIMES), analysis.rmst(HORIZON)], ignore_index=True)
    true = true_curves(shape, effect)
    covers = (table["ci_lower"] < true) & (true < table["ci_upper"])
    return dict(covers.groupby(table["measure"], sort=False).mean()) | {
        "width": np.mean((table["ci_upper"] - table["ci_lower"])[table["measure"] == "risk difference"]),
        "test": analysis.proportional_hazards["pvalue"] < 0.05,
    }


@cache
def true_curves(shape, effect):
    hazard, grid = np.exp(cohort(0, "cox", 100_000, 11)[2])[:, None], np.linspace(0, HORIZON, 101)
    curves = np.array([np.exp(-hazard * own).mean(axis=0) for own in (grid, np.exp(effect) * grid**shape)])
    values = [*(1 - curves[:, np.searchsorted(grid, TIMES - 1e-9)]).T, np.trapezoid(curves, grid)]
    return np.ravel([[a, b, b - a, b / a] for a, b in values])


def survival(studies):
    for number, (name, curve) in enumerate(CURVES.items()):
        found = repeated(survival_study, studies, *curve)
        measures = found.columns[:-2]
        if not number:
            others = "Width of the risk difference", "Schoenfeld's test rejects, %"
            print_row("Curves", *(f"{measure} covers, %" for measure in measures), *others, is_header=True)
        print_row(
            name, *(percent(found[own]) for own in measures), f"{found['width'].mean():.3f}", percent(found["test"])
        )


def effect_study(seed, design):
    random = np.random.default_rng([seed, 2])
    if design == "matched":  # 300 sets of one case and two controls.
        data, truth, eta = cohort(seed, "binomial", 900, 20)
        data["set"] = np.arange(900) // 3
        utility = (eta + EFFECT * data["E"] + random.gumbel(size=900)).groupby(data["set"])
        data["y"] = (utility.rank() == 3).astype(int)
        model = sail("y ~ bs(., df=5) | E", data, family="binomial", strata="set")
        oracle = ConditionalLogit(data["y"].to_numpy(), np.column_stack([data["E"], truth]), groups=data["set"])
    else:
        data, truth, eta = cohort(seed, "poisson", 600, 20)
        data["y"] = random.poisson(random.gamma(1.5, np.exp(eta + 1 + EFFECT * data["E"]) / 1.5))
        model = sail("y ~ bs(., df=5) | E", data, family="negbin")
        oracle = NegativeBinomial(data["y"].to_numpy(), np.column_stack([data["E"], truth, np.ones(600)]))
    analysis = model.analyze(n_jobs=1)
    low, high = np.log(analysis.effects.set_index("estimator").loc["adjusted", ["ci_lower", "ci_upper"]].astype(float))
    width = (high - low) / 3.92 / oracle.fit(disp=False).bse[0]
    return {"covers": low < EFFECT < high, "width": width, "size": (analysis.heterogeneity["pvalue"] < 0.05).mean()}


def effects(studies):
    print_row("Design", "Adjusted covers, %", "Width / oracle", "Null term rejects, %", is_header=True)
    for design in ("matched", "negbin"):
        found = repeated(effect_study, studies, design)
        print_row(design, percent(found["covers"]), f"{found['width'].mean():.2f}", percent(found["size"]))


def times(_):
    print_row("Design", "Rows", "Seconds", "Over a plain Cox fit of as many rows", is_header=True)
    for design, n in (("intervals", 200_000), ("matched", 80_000)):
        random = np.random.default_rng(0)
        data = pd.DataFrame(random.normal(size=(n, 10))).add_prefix("x").assign(E=random.integers(0, 2, n))
        eta = (0.5 * data["x0"] + np.sin(data["x1"]) + data["E"] * (0.5 + 0.3 * data["x0"])).to_numpy()
        plain, owner = with_outcome(data, eta, "cox", random), np.arange(n) // 4
        if design == "intervals":  # Four for each person, with covariates that change.
            exit = plain["time"].groupby(owner).cumsum()
            other = plain.assign(entry=exit.groupby(owner).shift(fill_value=0), time=exit, id=owner)
            outcome, options = "Surv(entry, time, y)", {"family": "cox", "cluster": "id"}
        else:
            other = data.assign(set=owner, y=pd.Series(eta + random.gumbel(size=n)).groupby(owner).rank() == 4)
            outcome, options = "y", {"family": "binomial", "strata": "set"}
        runs = [(outcome, other, options), ("Surv(time, y)", plain, {"family": "cox"})]
        ours, peer = fastest([lambda r=r: sail(f"{r[0]} ~ bs(., df=5) | E", r[1], **r[2]).fit(cv=5) for r in runs], 1)
        print_row(design, f"{n:,}", f"{ours:.1f}", f"{ours / peer:.2f}")


if __name__ == "__main__":
    chosen_parts({"survival": survival, "effects": effects, "times": times}, 400)
