"""What stands in for a slower routine gives that routine's answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sailmodels import sail
from sailmodels.data.order import quantiles
from sailmodels.families.links import Logit
from sailmodels.sampling.estimate import Estimate
from sailmodels.sampling.estimates import Estimates
from sailmodels.sampling.sampling import Sampling


@pytest.mark.parametrize("arranged", [np.asarray, np.transpose, lambda x: x[::2, 1:], lambda x: pd.Series(x[:, 0])])
def test_the_logistic_function_is_scipys(arranged):
    eta = np.random.default_rng(0).normal(size=(3000, 3)) * [1, 10, 100]
    eta[:6, 0] = [0, np.nan, np.inf, -np.inf, 800, -800]
    eta.flags.writeable = False
    np.testing.assert_allclose(Logit().inverse(arranged(eta)), expit(arranged(eta)), rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("n", [1, 2, 7, 1000])
@pytest.mark.parametrize("decimals", [0, 9])
def test_quantiles_are_numpys(n, decimals):
    x, shares = np.random.default_rng(n).normal(size=n).round(decimals), np.linspace(0, 1, 22)
    np.testing.assert_array_equal(quantiles(x, shares), np.quantile(x, shares))
    assert quantiles(x, 0.5) == np.quantile(x, 0.5)


def test_condensed_estimates_keep_their_covariance_at_any_rank_and_size():
    random = np.random.default_rng(0)
    influence = random.normal(size=(60, 4)) @ random.normal(size=(4, 7)) * [1e-9, 1, 0, 1e6, 1, 1, 1]
    errors = influence[:2] / 3
    sampling = Sampling(np.arange(60) // 3, np.zeros(60, int), is_clustered=True)
    (condensed,) = Estimates(sampling, [Estimate(np.ones(7), influence, errors, None)]).condensed().each
    roots = np.vstack([influence.reshape(20, 3, 7).sum(axis=1), errors])
    np.testing.assert_allclose(sampling.covariance_of(condensed), roots.T @ roots, rtol=1e-9)
    assert len(sampling.error_roots(condensed)) < 7


def test_coxs_hessian_is_the_slope_of_its_residuals():
    random, n = np.random.default_rng(0), 200
    data = pd.DataFrame(random.normal(size=(n, 2)), columns=["x", "E"])
    data = data.assign(start=random.integers(0, 4, n), event=random.integers(0, 2, n), g=random.integers(0, 3, n))
    data = data.assign(stop=data.start + random.integers(1, 6, n), w=random.uniform(0.5, 2, n))
    sample = sail("Surv(start, stop, event) ~ x | E", data, family="cox", strata="g", weights="w")._sample
    family, outcome = sample.design.family, sample.rows.outcome
    eta, columns = random.normal(size=len(outcome)), random.normal(size=(len(outcome), 3))
    falls = [
        (family.derivatives(outcome, eta - step).residual - family.derivatives(outcome, eta + step).residual) / 2e-5
        for step in 1e-5 * columns.T
    ]
    np.testing.assert_allclose(family.derivatives(outcome, eta).hessian_times(columns).T, falls, atol=1e-7)
