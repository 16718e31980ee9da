"""A survey's standard errors and degrees of freedom, against the svy package."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import OUTCOMES, designed, effect_row

from sailmodels import sail


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("subset", [None, "keep"])
def test_errors_equal_svys(family, subset):
    svy = pytest.importorskip("svy", reason="svy needs NumPy 2, so scripts/test-oldest lacks it")
    data = designed(600)
    data["keep"] = (data["x4"] > -0.5) & ((data["region"] > 1) | (data["psu"] > 0))  # Two units lose every row.
    design = {"weights": "w", "cluster": "psu", "survey_strata": "region", "subset": subset}
    ours = sail(f"{OUTCOMES[family]} ~ x1 | E", data, family=family, adjust="x1 + x2", **design).analyze()
    sample = svy.Sample(pl.from_pandas(data), svy.Design(stratum="region", psu="psu", wgt="w"))
    where = svy.col("keep") if subset else None
    fit = sample.glm.fit(OUTCOMES[family], x=["E", "x1", "x2"], family=family, where=where, tol=1e-12)
    theirs = next(own for own in fit.coefs if own.term == "E")
    estimate, lower, upper = (np.asarray if family == "gaussian" else np.log)(effect_row(ours, "prespecified"))
    df = 24 - 2 * bool(subset)
    np.testing.assert_allclose([estimate, (upper - lower) / 2 / stats.t.ppf(0.975, df)], [theirs.est, theirs.se], 1e-5)
