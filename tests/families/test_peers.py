"""Against statsmodels and cvxpy."""

import cvxpy
import numpy as np
import pytest
import statsmodels.api as sm
from support import FAMILIES, HEREDITIES, OUTCOMES, formula, full_design, study

from sailmodels import Sail, SeparationWarning, sail

GLMS = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("family", GLMS)
def test_lambda_zero_is_the_glm(data, family, standardize):
    model = sail(formula(family), data, family=GLMS[family](), weights="w", offset="off")
    results = model.fit(lam=0, heredity="none", standardize=standardize)
    x = sm.add_constant(full_design(model, data["E"], data["w"]))
    peer = sm.GLM(data[OUTCOMES[family]], x, GLMS[family](), offset=data["off"], freq_weights=data["w"]).fit(tol=1e-12)
    np.testing.assert_allclose(results.params, peer.params, atol=1e-6)
    np.testing.assert_allclose(results.fittedvalues, peer.fittedvalues, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(
        [results.deviance, results.null_deviance], [peer.deviance, peer.null_deviance], rtol=1e-7
    )
    assert results.df_model == peer.df_model


@pytest.mark.parametrize("standardize", [True, False])
def test_lambda_zero_is_phreg(data, standardize):
    model = sail(formula("cox"), data, family="cox", offset="off")
    results = model.fit(lam=0, heredity="none", standardize=standardize)
    regression = sm.PHReg(
        data["time"], full_design(model, data["E"]), data["event"], offset=data["off"].to_numpy(), ties="efron"
    )
    peer = regression.fit()
    np.testing.assert_allclose(results.params, peer.params, atol=1e-6)
    assert results.null_deviance - results.deviance == pytest.approx(
        2 * (peer.llf - regression.loglike(0 * peer.params))
    )
    assert results.resid.sum() == pytest.approx(0, abs=0.1 * data["event"].sum())


def test_survival_is_breslows_without_ties(data):
    data["time"] += np.random.default_rng(0).uniform(0, 0.01, len(data))
    results = sail(formula("cox"), data, family="cox").fit(lam=0.02)
    risk = results.predict()
    hazard = sum(1 / risk[data["time"] >= time].sum() for time in data.query("event == 1 and time <= 1")["time"])
    survival = results.predict_survival(data[:5], [0, 1.0])
    np.testing.assert_allclose(survival, np.column_stack([np.ones(5), np.exp(-hazard * risk[:5])]))
    assert results.resid.sum() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_no_heredity_is_the_group_lasso(family):
    data, lam = study(120), 0.02
    model = sail(formula(family), data, family=family)
    x, y = full_design(model, data["E"]), data[OUTCOMES[family]].to_numpy()
    groups = np.concatenate([["E"], model.groups, model.groups + ":E"])
    intercept, slopes = cvxpy.Variable(), cvxpy.Variable(x.shape[1])
    eta = intercept + x @ slopes
    loss = (
        cvxpy.sum_squares(y - eta) / 2
        if family == "gaussian"
        else cvxpy.sum(cvxpy.logistic(eta) - cvxpy.multiply(y, eta))
    )
    penalty = sum(
        (0.3 if ":" in label else 0.7) * cvxpy.norm(slopes[groups == label]) for label in dict.fromkeys(groups)
    )
    best = cvxpy.Problem(cvxpy.Minimize(loss / len(y) + lam * penalty)).solve(solver="CLARABEL")
    results = model.fit(lam=lam, heredity="none", alpha=0.3, standardize=False)
    assert results.objective == pytest.approx(best, rel=1e-6)
    np.testing.assert_allclose(results.params[1:], slopes.value, atol=2e-3)


@pytest.mark.parametrize("heredity", HEREDITIES)
@pytest.mark.parametrize("family", FAMILIES[:3])
def test_an_integer_weight_is_a_repeated_row(data, family, heredity):
    text = formula(family, "bs(x1, knots=[0]) + x2 + g")
    weighted = sail(text, data, family=family, weights="w").fit(lam=0.02, heredity=heredity)
    repeated = sail(text, data.loc[data.index.repeat(data["w"])], family=family).fit(lam=0.02, heredity=heredity)
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-5)


@pytest.mark.parametrize("exposure", ["E", "arm"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_true_terms_are_recovered(family, exposure):
    model = sail(formula(family, "bs(x1) + bs(x2) + bs(x3) + bs(x4) + g", exposure), study(3000, 1, 1.5), family=family)
    results = model.fit(cv=5, n_lambdas=40).adaptive().at("1se")
    assert results.selected == [exposure, "bs(x1)", "bs(x2)", f"bs(x1):{exposure}"]


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_large_mean_is_not_separation(data, family):
    model = sail(formula(family, "temperature"), data.assign(temperature=37 + data["x2"] / 2), family=family)
    centred, plain = (model.fit(lam=0, heredity="none", center=center) for center in (True, False))
    assert plain.converged and plain.deviance == pytest.approx(centred.deviance)


@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_an_adjusters_level_without_events_leaves_the_rest_alone(data, family):
    data.loc[data["g"] == "a", ["count", "event"]] = 0
    with pytest.warns(SeparationWarning, match="adjusters 'g'"):
        results = sail(formula(family, "x1 + x2"), data, family=family, adjust="g").fit(cv=3, n_lambdas=20)
    assert {"E", "x2", "x1:E"} <= set(results.selected)


@pytest.mark.parametrize("heredity", ["strong", "weak"])
@pytest.mark.filterwarnings("ignore:One row makes most")  # x·e grows as the cube of x.
def test_a_free_interaction_of_one_column_is_least_squares(heredity):
    random = np.random.default_rng(0)
    for _ in range(15):
        x, e = random.normal(size=(2, 100))
        e += 0.5 * x**2
        y = 0.2 * (e - x) + 0.3 * x * e + random.normal(size=100)
        results = Sail(y, x, e).fit(lam=0.1, heredity=heredity, penalty_factor={"x1:E": 0})
        assert results.deviance == pytest.approx(sm.OLS(y, np.column_stack([e**0, e, x, x * e])).fit().ssr)
