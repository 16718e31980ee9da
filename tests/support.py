"""Simulated studies, and answers worked out without the package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

ROOT = Path(__file__).parent.parent
FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
HEREDITIES = ["strong", "weak", "none"]
OUTCOMES = {"gaussian": "y", "binomial": "case", "poisson": "count", "cox": "Surv(time, event)"}
TERMS = "bs(x1, df=4) + x2 + poly(x3, 2) + g"


def study(n=300, seed=0, interaction=1.0):
    """x1 and x2 matter, and x1 changes the effect of E. Times are rounded, so that many are tied."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(-1.7, 1.7, (n, 4)), columns=["x1", "x2", "x3", "x4"])
    data["g"] = random.choice(["a", "b", "c"], n)
    data["E"] = random.integers(0, 2, n)
    data["arm"] = np.where(data["E"] == 0, "none", random.choice(["high", "low"], n))
    data["dose"] = data["E"] + random.uniform(0, 1, n)
    data["w"], data["off"] = random.integers(1, 4, n), random.normal(0, 0.2, n)
    curve = np.sin(1.3 * data["x1"])
    eta = 0.4 * curve + 0.5 * data["x2"] + data["E"] * (0.8 + interaction * curve) - 0.4
    data["y"] = eta + random.normal(size=n)
    data["case"] = (random.random(n) < expit(eta)).astype(int)
    data["count"] = random.poisson(np.exp(eta))
    data["time"] = np.ceil(10 * random.exponential(np.exp(-eta))) / 10
    data["event"] = (random.random(n) < 0.8).astype(int)
    return data


def formula(family="gaussian", terms=TERMS, exposure="E"):
    return f"{OUTCOMES[family]} ~ {terms} | {exposure}"


def effect_row(analysis, estimator):
    """The estimate and limits in an estimator's first row."""
    rows = analysis.effects[analysis.effects["estimator"] == estimator]
    return rows[["estimate", "ci_lower", "ci_upper"]].to_numpy()[0]


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not in a folder 'shared' beside the project")
    return pd.read_csv(path)


def loss_gradient(family, data, eta, weight):
    """−∂L/∂η for each row."""
    weight = weight / weight.sum()
    if family != "cox":
        mean = {"gaussian": eta, "binomial": expit(eta), "poisson": np.exp(np.minimum(eta, 50))}[family]
        return weight * (data[OUTCOMES[family]].to_numpy() - mean)
    time, event, risk = data["time"].to_numpy(), data["event"].to_numpy() == 1, weight * np.exp(eta)
    gradient = weight * event
    for moment in np.unique(time[event]):
        dying = event & (time == moment)
        for gone in range(dying.sum()):
            share = risk * ((time >= moment) - dying * gone / dying.sum())
            gradient -= weight[dying].mean() * share / share.sum()
    return gradient


def violations(
    path,
    data,
    exposure,
    *,
    adjusters=None,
    weight=None,
    offset=0.0,
    alpha=0.5,
    factors=None,
    penalty="lasso",
    gradient=None,
):
    """The largest optimality violation at each lambda of a standardize=False path, from its reported coefficients."""
    model, n = path.model, len(data)
    weight = np.ones(n) if weight is None else np.asarray(weight, float)

    def centred(columns):
        return columns - np.average(columns, axis=0, weights=weight)

    e = centred(np.asarray(exposure, float).reshape(n, -1))
    z = np.ones((n, int("Intercept" in path.params)))
    if adjusters is not None:
        z = np.column_stack([z, centred(np.asarray(adjusters, float))])
    labels = list(dict.fromkeys(model.groups))
    blocks = [model.exog.to_numpy()[:, model.groups == label] for label in labels]
    p, k = len(blocks), e.shape[1]
    factors = np.ones(1 + 2 * p) if factors is None else factors
    sizes = [z.shape[1], k, *(block.shape[1] for block in blocks), *(k * block.shape[1] for block in blocks)]
    gammas = np.zeros((len(path), p, 0)) if path.gamma is None else path.gamma.to_numpy().reshape(len(path), p, -1)
    worst = []
    for lam, params, gamma in zip(path.lambdas, path.params.to_numpy(), gammas):
        delta, beta, *rest = np.split(params, np.cumsum(sizes)[:-1])
        thetas, taus = rest[:p], [tau.reshape(k, -1) for tau in rest[p:]]
        eta = offset + z @ delta + e @ beta
        eta = eta + sum(
            block @ theta + (e * (block @ tau.T)).sum(axis=1) for block, theta, tau in zip(blocks, thetas, taus)
        )
        eta = np.asarray(eta)
        residual = gradient(data, eta) if gradient else loss_gradient(model.family, data, eta, weight)
        groups, for_beta = [(delta, z.T @ residual, 0.0, "lasso")], e.T @ residual
        for j, (block, theta, tau, g) in enumerate(zip(blocks, thetas, taus, gamma)):
            for_theta, for_tau, t = (
                block.T @ residual,
                (e * residual[:, None]).T @ block,
                lam * alpha * factors[1 + p + j],
            )
            if path.heredity == "strong":
                np.testing.assert_allclose(tau, g * np.outer(beta, theta), rtol=1e-9)
                for_theta, for_beta = for_theta + g * beta @ for_tau, for_beta + g * for_tau @ theta
                groups.append((g, np.array([beta @ for_tau @ theta]), t, "lasso"))
            elif path.heredity == "weak":
                np.testing.assert_allclose(tau, g[:, None] * (beta[:, None] + theta), rtol=1e-9)
                for_theta, for_beta = for_theta + g @ for_tau, for_beta + g * for_tau.sum(axis=1)
                groups.append((g, (for_tau * (beta[:, None] + theta)).sum(axis=1), t, "lasso"))
            else:
                groups.append((tau.ravel(), for_tau.ravel(), t, penalty))
            groups.append((theta, for_theta, lam * (1 - alpha) * factors[1 + j], penalty))
        groups.append((beta, for_beta, lam * (1 - alpha) * factors[0], "lasso"))
        worst.append(
            max(_distance(*group) / (group[2] or lam * (1 - alpha)) for group in groups if np.isfinite(group[2]))
        )
    return np.array(worst)


def _distance(value, pull, t, penalty):
    size = np.linalg.norm(value)
    if size == 0:
        return max(np.linalg.norm(pull) - t, 0)
    slope = {"lasso": t, "mcp": max(t - size / 3, 0), "scad": t if size <= t else max(3.7 * t - size, 0) / 2.7}[penalty]
    return np.linalg.norm(pull - slope * value / size)


def full_design(model, exposure, weight=None):
    """The centred exposure, the main-effect columns and all their products, for a numeric exposure."""
    e = np.asarray(exposure, float) - np.average(exposure, weights=weight)
    return np.column_stack([e, model.exog, model.exog.to_numpy() * e[:, None]])


def designed(n=360, seed=0):
    """`study`, with the columns of every design. Sets of four are matched on m."""
    data, random = study(n, seed), np.random.default_rng(seed + 1)
    data["entry"] = np.floor(10 * data["time"] * random.random(n)) / 10 * (random.random(n) < 0.5)
    data["id"], data["set"], data["centre"] = np.arange(n), np.arange(n) // 4, random.choice(["N", "S", "W"], n)
    data["m"] = random.normal(size=n)[data["set"]]
    data["region"], data["psu"] = np.arange(n) % 12, np.arange(n) // 12 % 3
    data["controls"], data["days"] = random.integers(1, 4, n), random.poisson(random.gamma(2, (data["count"] + 1) / 2))
    data["cost"] = random.gamma(4, np.exp(data["y"])) * (random.random(n) < 0.9)
    data["grade"], data["status"] = (
        np.digitize(data["y"], [-1, 0, 1]),
        np.where(data["event"] == 1, 1, random.choice([0, 2], n, p=[0.25, 0.75])),
    )
    return data[data.groupby("set")["case"].transform("nunique") == 2].reset_index(drop=True)


def cut_in_two(data):
    """Each follow-up as two intervals."""
    middle = (data["entry"] + data["time"]) / 2 + 0.01
    return pd.concat([data.assign(time=middle, event=0), data.assign(entry=middle)]).sort_index().reset_index(drop=True)


# The outcome and options of each design, for `designed`.
DESIGNS = {
    "delayed entry": ("Surv(entry, time, event)", {"family": "cox"}),
    "intervals": ("Surv(entry, time, event)", {"family": "cox", "cluster": "id"}),
    "strata": ("Surv(time, event)", {"family": "cox", "strata": "centre"}),
    "matched": ("case", {"family": "binomial", "strata": "set"}),
    "table": ("cbind(count, controls)", {"family": "binomial"}),
    "counts": ("y", {"freq_weights": "w"}),
    "negbin": ("days", {"family": "negbin", "offset": "off"}),
    "gamma": ("cost", {"family": "gamma", "cluster": "set"}),
    "ordinal": ("grade", {"family": "ordinal", "freq_weights": "w"}),
    "competing": ("Surv(entry, time, status)", {"family": "cox", "event": 1, "censored": 0, "strata": "centre"}),
    "survey": (
        "case",
        {"family": "binomial", "weights": "w", "cluster": "psu", "survey_strata": "region", "subset": "x4 < 1.3"},
    ),
}
