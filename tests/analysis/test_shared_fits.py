"""Refits that borrow a Hessian give what refits with their own do."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from sailmodels import sail
from sailmodels.estimation import regression
from sailmodels.sampling.estimate import Deferred, Estimate

NOISE = [f"z{number}" for number in range(30)]


def cohort(n=1500):
    random = np.random.default_rng(3)
    data = pd.DataFrame(random.normal(size=(n, 32)), columns=["x", "m", *NOISE])
    data["g"], data["E"] = random.choice(list("abc"), n), 1 * (random.random(n) < expit(data["x"] / 2))
    eta = np.sin(data["x"]) + data["E"] * (0.3 + data["m"] / 2) - 0.5
    data["y"], data["case"] = eta + random.normal(size=n), 1 * (random.random(n) < expit(eta))
    data["count"], data["time"] = random.poisson(np.exp(eta)), random.exponential(np.exp(-eta))
    return data.assign(event=1 * (random.random(n) < 0.7), w=random.uniform(0.5, 2, n), site=np.arange(n) // 10)


def limits(analysis):
    """With ratios as their logs."""
    tables = [analysis.exposure_effect(by=name, scale="link") for name in ("m", "z1", "g")]
    tables += [analysis.main_effect("x"), analysis.subgroups(["m", "z1", "g"])]
    tables = [table[["estimate", "ci_lower", "ci_upper"]].to_numpy() for table in tables]
    return np.vstack([np.log(table) if (table > 0).all() else table for table in tables])


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("case", {"family": "binomial"}),
        ("count", {"family": "poisson", "weights": "w"}),
        ("Surv(time, event)", {"family": "cox"}),
        ("y", {"cluster": "site"}),
    ],
)
def test_limits_are_within_a_fiftieth_of_a_standard_error(outcome, options, monkeypatch):
    model, found, borrowed = sail(f"{outcome} ~ bs(x) + m + g + {' + '.join(NOISE)} | E", cohort(), **options), [], []
    extend = regression.extend
    monkeypatch.setattr(regression, "extend", lambda *given: borrowed.append(extend(*given)) or borrowed[-1])
    for least in (np.inf, 0):
        monkeypatch.setattr(regression, "_LEAST_SHARED_WORK", least)
        found.append(limits(model.analyze(n_jobs=1)))
    own, shared = found
    assert sum(fit.settled().is_borrowed for fit in borrowed) > 20
    assert (np.abs(shared - own).max(axis=1) < 0.02 * (own[:, 2] - own[:, 1]) / 3.92).all()


def test_a_protocols_subgroups_are_those_of_statsmodels(monkeypatch):
    monkeypatch.setattr(regression, "_LEAST_SHARED_WORK", 0)
    data, adjust = cohort().assign(E=lambda data: np.arange(len(data)) % 2), " + ".join(["x", *NOISE])
    found = sail("y ~ g | E", data, adjust=adjust, randomized=True).analyze().subgroups("g")
    expected = smf.ols(f"y ~ g + g:E + {adjust}", data).fit(cov_type="HC2")
    np.testing.assert_allclose(found["estimate"], expected.params.filter(like=":E"), atol=1e-6)
    np.testing.assert_allclose((found["ci_upper"] - found["ci_lower"]) / 3.93, expected.bse.filter(like=":E"), 3e-3)


def test_many_deferred_functions_have_the_influences_of_the_delta_method():
    random = np.random.default_rng(0)
    whole = Estimate(random.normal(size=20), random.normal(size=(50, 20)), random.normal(size=(3, 20)), None)
    contrasts = random.normal(size=(80, 6)) @ random.normal(size=(6, 20)) * np.geomspace(1e-8, 1e8, 80)[:, None]
    found = Deferred(whole.values, lambda of: whole.combined(of.T)).combined(contrasts)
    np.testing.assert_allclose(found.influence, whole.influence @ contrasts.T, rtol=1e-7)
    np.testing.assert_allclose(found.other_errors, whole.other_errors @ contrasts.T, rtol=1e-7)
