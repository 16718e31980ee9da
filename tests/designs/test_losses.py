"""Optimality of each design's fit, from likelihoods written out in NumPy."""

import itertools

import numpy as np
import pytest
from scipy import special, stats
from support import HEREDITIES, designed, violations

from sailmodels import sail


def risk_set_gradient(data, eta):
    time, event, risk = data["time"].to_numpy(), data["event"].to_numpy() == 1, np.exp(eta)
    gradient = event.astype(float)
    for centre, moment in set(zip(data["centre"][event], time[event])):
        at_risk = ((data["centre"] == centre) & (data["entry"] < moment)).to_numpy() & (time >= moment)
        dying = at_risk & event & (time == moment)
        for gone in range(dying.sum()):
            share = risk * (at_risk - dying * gone / dying.sum())
            gradient -= share / share.sum()
    return gradient / len(data)


def matched_gradient(data, eta):
    """Every way to choose each set's cases is listed."""
    gradient = data["case"].to_numpy(float, copy=True)
    for rows in data.groupby("set").indices.values():
        choices = np.array(list(itertools.combinations(rows, int(gradient[rows].sum()))))
        np.subtract.at(gradient, choices, special.softmax(eta[choices].sum(axis=1))[:, None])
    return gradient / len(data)


@pytest.mark.parametrize("heredity", HEREDITIES)
@pytest.mark.parametrize("design", ["cox", "matched", "negbin"])
def test_a_path_is_optimal(design, heredity):
    data = designed(240).assign(set=lambda data: data["set"] // 2)
    outcome, options = {
        "cox": ("Surv(entry, time, event)", {"family": "cox", "strata": "centre"}),
        "matched": ("case", {"family": "binomial", "strata": "set"}),
        "negbin": ("days", {"family": "negbin"}),
    }[design]
    model = sail(f"{outcome} ~ bs(x1, df=4) + x2 + g | E", data, **options)
    path = model.fit_path(heredity=heredity, standardize=False, n_lambdas=8, lambda_min_ratio=0.01, tol=1e-5)
    theta = path.at(path.lambdas[0]).theta

    def negbin_gradient(data, eta):
        def likelihood(eta):
            return stats.nbinom.logpmf(data["days"], theta, theta / (theta + np.exp(eta)))

        return (likelihood(eta + 1e-5) - likelihood(eta - 1e-5)) / 2e-5 / len(data)

    gradient = {"cox": risk_set_gradient, "matched": matched_gradient, "negbin": negbin_gradient}[design]
    assert violations(path, data, data["E"], gradient=gradient).max() < 1e-4
    assert path.summary()["df_interaction"].iloc[-1] > 0


@pytest.mark.parametrize("heredity", HEREDITIES)
def test_a_matching_variable_modifies_without_a_main_effect(heredity):
    data = designed(1200).assign(m=lambda data: data.groupby("set")["x1"].transform("mean"))
    results = sail("case ~ x2 + m | E", data, family="binomial", strata="set").fit(lam=1e-3, heredity=heredity)
    assert "m:E" in results.selected and "m" not in results.selected
    pull = matched_gradient(data, results.predict(which="linear").to_numpy()) @ (data["m"] * data["E"])
    assert pull / data["m"].std(ddof=0) / data["E"].std(ddof=0) == pytest.approx(0.5e-3, rel=1e-3)


def test_overdispersion_is_reported_with_advice():
    results = sail("days ~ x1 + x2 | E", designed(), family="poisson").fit(lam=0, heredity="none")
    refit = results.refit()
    assert results.dispersion == pytest.approx(refit.pearson_chi2 / refit.df_resid, rel=1e-4)
    assert "family='negbin'" in str(results.summary())
