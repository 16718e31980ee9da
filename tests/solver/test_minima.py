"""Where Q has several minima, the solver ends in a low one."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sailmodels import sail


def crossover(n, seed):
    """The exposure helps where x2 is low and harms where it is high, and does nothing on average."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, 15))).add_prefix("x").assign(E=random.choice([-0.5, 0.5], n))
    eta = data.eval("0.5 * x0 + 0.5 * x1 + 0.4 * x2 + 0.9 * E * x2")
    outcomes = {"y": eta + random.normal(size=n), "case": 1 * (random.random(n) < expit(2 * eta))}
    return data.assign(**outcomes, time=random.exponential(np.exp(-eta)), event=1)


TERMS = " + ".join(f"x{j}" for j in range(15))


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("case", "binomial"), ("Surv(time, event)", "cox")])
@pytest.mark.parametrize("seed", range(4))
def test_a_crossover_is_found(outcome, family, seed):
    results = sail(f"{outcome} ~ {TERMS} | E", crossover(500, seed), family=family).fit(cv=5, n_lambdas=40)
    assert "x2:E" in results.selected and "x2:E" in results.adaptive().selected


@pytest.mark.parametrize("heredity", ["strong", "weak"])
@pytest.mark.parametrize("seed", range(3))
def test_no_solution_of_a_path_beats_another_at_its_own_lambda(heredity, seed):
    data = crossover(200, seed)
    path = sail(f"y ~ {TERMS} | E", data).fit_path(heredity=heredity, standardize=False, n_lambdas=50)
    loss = ((path.predict().sub(data["y"], axis=0)) ** 2).mean().to_numpy() / 2
    mains = path.params[["E", *(f"x{j}" for j in range(15))]]
    penalty = 0.5 * (mains.abs().sum(axis=1) + path.gamma.abs().sum(axis=1)).to_numpy()
    rivals = loss[:, None] + penalty[:, None] * path.lambdas
    np.testing.assert_allclose(np.diag(rivals), path.objective, rtol=1e-6)
    assert (path.objective - rivals.min(axis=0)).max() < 1e-3 * path.objective[0]
