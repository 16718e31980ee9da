"""Mediation, and mixtures. Monte Carlo errors are in brackets.

In a mediation one confounder bends, the exposure interacts with the mediator, and the outcome is common. The true model
is the `prespecified` one, with that bend given to `adjust`.
"""

from functools import cache

import numpy as np
import pandas as pd
from common import OUTCOMES, chosen_parts, fastest, percent, print_row, repeated, with_outcome
from reviewers import BOUNDS, HEADER, cells, scored
from scipy import stats
from scipy.special import expit, ndtri

from sailmodels import sail

TIME, STUDIES_FOR_WIDTH = 0.7, 40
DESIGNS = {
    "simple": {},
    "a survey": {"weights": "w", "cluster": "site", "survey_strata": "stratum"},
    "imputed": {"missing": "impute", "imputations": 5},
}
EFFECTS = ("natural direct", "natural indirect")


class People:
    """With their mediators under both exposures."""

    def __init__(self, random, n, is_binary, on_mediator=0.5, on_outcome=0.4):
        self.site = random.integers(40, size=n) if n < 100_000 else np.arange(n)
        self.x = 0.95 * random.normal(size=(5, n)) + np.sqrt(0.0975) * random.normal(size=(5, n))[:, self.site]
        self.bend, self.on_outcome = self.x[0] ** 2 - 1, on_outcome
        mean = 0.3 * self.bend + 0.4 * self.x[1] + on_mediator * (1 + is_binary) * np.arange(2)[:, None]
        self.mediators = 1.0 * (mean + random.logistic(size=n) > 0) if is_binary else mean + random.normal(size=n)

    def eta(self, exposure, mediator):
        return (
            0.3 * exposure
            + self.on_outcome * (0.6 + 0.4 * exposure) * mediator
            + 0.2 * self.bend
            + 0.3 * self.x[2]
            - 0.5
        )

    def study(self, random, family):
        n = len(self.site)
        e = 1 * (random.random(n) < expit(0.3 * self.bend + 0.4 * self.x[1]))
        data = pd.DataFrame(self.x.T).add_prefix("x").assign(E=e, m=self.mediators[e, np.arange(n)], site=self.site)
        data = data.assign(stratum=self.site // 4, w=np.exp(0.4 * random.normal(size=n)))
        return with_outcome(data, self.eta(e, data["m"].to_numpy()), family, random)


@cache
def true_effects(family, is_binary):
    people = People(np.random.default_rng(0), 4_000_000, is_binary)
    mean = {"gaussian": lambda eta: eta, "binomial": expit, "cox": lambda eta: -np.expm1(-TIME * np.exp(eta))}
    both, crossed, neither = (
        mean.get(family, np.exp)(people.eta(a, people.mediators[b])).mean() for a, b in ((1, 1), (1, 0), (0, 0))
    )
    return crossed - neither, both - crossed


def analysed(data, family, **options):
    return sail(f"{OUTCOMES[family]} ~ x0 + x1 + x2 + x3 + x4 | E", data, family=family, **options).analyze(n_jobs=1)


def coverage_study(seed, family, is_binary, design, truth):
    random = np.random.default_rng([seed, 5])
    data = People(random, 800, is_binary).study(random, family)
    if design == "imputed":
        data["x3"] = data["x3"].mask(random.random(800) < 0.3)
    time, found = TIME if family == "cox" else None, {}
    ours = analysed(data, family, **DESIGNS[design]).mediation("m", time=time).table.set_index(["estimator", "effect"])
    for effect, value in zip(EFFECTS, truth):
        found[effect] = scored(ours.loc[("adjusted", effect), BOUNDS], value)
    if seed < STUDIES_FOR_WIDTH:
        roles = {} if design == "imputed" else DESIGNS[design]
        model = sail(f"{OUTCOMES[family]} ~ x2 | E", data, family=family, adjust="I(x0**2) + x1 + x2", **roles)
        true = model.analyze(pairs=False, n_jobs=1).mediation("m", time=time).table.set_index(["estimator", "effect"])
        for effect in EFFECTS:
            found[effect]["true width"] = scored(true.loc[("prespecified", effect), BOUNDS], 0)["width"]
    return found


def coverage(studies):
    print_row("Outcome", "Mediator", "Design", "Effect", *HEADER, "Width over the true model's", is_header=True)
    for family, is_binary, design in [
        ("binomial", False, "simple"),
        ("gaussian", True, "simple"),
        ("cox", False, "simple"),
        ("binomial", True, "a survey"),
        ("poisson", True, "simple"),
        ("gaussian", False, "imputed"),
    ]:
        every = repeated(coverage_study, studies, family, is_binary, design, true_effects(family, is_binary))
        for effect in EFFECTS:
            found = pd.DataFrame(list(every[effect]))
            width = f"{(found['width'] / found['true width']).median():.2f}"
            print_row(
                family,
                "binary" if is_binary else "numeric",
                design,
                effect,
                *cells(found.drop(columns="true width")),
                width,
            )


def test_study(seed, on_mediator, on_outcome):
    random = np.random.default_rng([seed, 6])
    data = People(random, 300, False, on_mediator, on_outcome).study(random, "gaussian")
    row = analysed(data, "gaussian").mediation("m").table.query("effect == 'natural indirect'").iloc[-1]
    return {"ours": row["pvalue"] < 0.05, "Sobel": abs(row["estimate"] / row["se"]) > 1.96}


def tests(studies):
    print_row("Effect on the mediator", "Its effect on the outcome", "Rejects, %", "Sobel's test", is_header=True)
    for paths in ((0, 0.5), (0.7, 0), (0.3, 0.22)):
        found = repeated(test_study, studies, *paths)
        print_row(*paths, percent(found["ours"]), percent(found["Sobel"]))


def speed(_):
    print_row("100,000 rows", "analyze(), seconds", "mediation() over that", is_header=True)
    for family, is_binary in (("gaussian", False), ("binomial", True), ("cox", False)):
        random = np.random.default_rng(0)
        model = sail(
            f"{OUTCOMES[family]} ~ x0 + x1 + x2 + x3 + x4 | E",
            People(random, 100_000, is_binary).study(random, family),
            family=family,
        )
        analyses, time = [], TIME if family == "cox" else None
        seconds = fastest(
            [
                lambda own=analyses, model=model: own.append(model.analyze()),
                lambda own=analyses, time=time: own[-1].mediation("m", time=time),
            ],
            2,
        )
        print_row(family, f"{seconds[0]:.1f}", f"{seconds[1] / seconds[0]:.2f}")


def mixture_study(seed, n_parts, correlation, family, undetected):
    """The parts share one confounder's square and another's sine. Three raise the outcome, and one lowers it."""
    random, n = np.random.default_rng([seed, n_parts]), 600
    x = random.normal(size=(5, n))
    confounding = 0.5 * (x[0] ** 2 - 1) + np.sin(2 * x[1])
    shared = (confounding + random.normal(size=n)) / np.sqrt(2)
    loadings = np.sqrt(correlation * np.linspace(1, 0.3, n_parts) ** (np.arange(n_parts) > n_parts // 2))[:, None]
    parts = np.exp(loadings * shared + np.sqrt(1 - loadings**2) * random.normal(size=(n_parts, n)))
    scores = np.floor(4 * (stats.rankdata(parts, axis=1) - 0.5) / n)
    parts[::2] = np.maximum(parts[::2], np.exp(ndtri(undetected)))
    eta = np.array([0.2, 0.1, 0.1, -0.1]) @ (scores[[0, 1, -1, -2]] - 1.5) + 0.5 * confounding + 0.3 * x[2]
    data = pd.DataFrame(x.T).add_prefix("x").join(pd.DataFrame(parts.T).add_prefix("p"))
    formula = f"{OUTCOMES[family]} ~ x0 + x1 + x2 + x3 + x4 | mixture({', '.join(data.filter(like='p'))})"
    analysis = sail(formula, with_outcome(data, eta, family, random), family=family).analyze(n_jobs=1)
    bounds = analysis.effects[BOUNDS].to_numpy()[3 if family == "gaussian" else 2]
    return scored(bounds if family == "gaussian" else np.log(bounds), 0.3) | {
        "global": analysis.heterogeneity_pvalue < 0.05
    }


def mixtures(studies):
    print_row(
        "Parts", "Greatest correlation", "Outcome", "Undetected", *HEADER, "Global test rejects, %", is_header=True
    )
    for cell in [
        (5, 0.9, "gaussian", 0),
        (30, 0.9, "gaussian", 0),
        (12, 0.3, "gaussian", 0),
        (12, 0.3, "gaussian", 0.4),
        (10, 0.7, "binomial", 0),
        (8, 0.7, "cox", 0),
    ]:
        found = repeated(mixture_study, studies, *cell)
        print_row(*cell, *cells(found), percent(found["global"]))


if __name__ == "__main__":
    chosen_parts({"coverage": coverage, "tests": tests, "speed": speed, "mixtures": mixtures}, 400)
