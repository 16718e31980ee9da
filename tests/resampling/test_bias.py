import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sailmodels import sail
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.estimation.bias import partial_likelihood_bias
from sailmodels.estimation.likelihood import maximise


@pytest.mark.parametrize("n_sets", [1, 100])
def test_the_bias_is_near_that_of_leaving_each_unit_out(n_sets):
    random, n, k = np.random.default_rng(0), 300, 12
    x, sets = random.normal(size=(n, k)), np.arange(n) % n_sets
    data = pd.DataFrame({"time": random.exponential(np.exp(-0.6 * x[:, :3].sum(axis=1))), "E": x[:, 0], "x": x[:, 1]})
    data = data.assign(set=sets, event=True if n_sets == 1 else data["time"].groupby(sets).rank() == 1)
    if n_sets == 1:
        model, unit = sail("Surv(time, event) ~ x | E", data, family="cox"), np.arange(n)
    else:
        model, unit = sail("event ~ x | E", data, family="binomial", strata="set"), sets
    rows, zeros = AnalysedRows(model._sample), np.zeros(k)
    fit = maximise(x, rows.family, rows.outcome, rows.sampling, zeros, zeros)
    peer = sm.PHReg(data["time"], x, data["event"], strata=sets).fit()
    np.testing.assert_allclose(fit.params, peer.params, atol=1e-5)

    def without(own):
        return maximise(x, rows.family, rows.outcome.weighted(unit != own), rows.sampling, zeros, fit.params).params

    jackknife = unit.max() * (np.mean([without(own) for own in np.unique(unit)], axis=0) - fit.params)
    inflation = [bias @ fit.params / (fit.params @ fit.params) for bias in (partial_likelihood_bias(fit), jackknife)]
    assert 0.4 * inflation[1] < inflation[0] < 1.1 * inflation[1]


def test_an_analysis_says_when_it_corrects(data):
    few, many = (sail("Surv(time, event) ~ x1 + x2 + g | E", own, family="cox").analyze() for own in (data[:80], data))
    assert "jackknife" in few.methods() and "jackknife" not in many.methods()
