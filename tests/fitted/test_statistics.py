"""A fit's likelihood, degrees of freedom and residuals, against statsmodels and against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import DESIGNS, FAMILIES, designed, formula, study

from sailmodels import DataWarning, SailError, load, sail

FREE = {"lam": 0, "heredity": "none"}


def columns(data):
    return pd.DataFrame({"1": 1.0, "x": data["x2"], "E": data["E"], "xE": data["x2"] * data["E"]})


@pytest.mark.parametrize(
    ("outcome", "family", "peer"),
    [
        ("y", "gaussian", sm.families.Gaussian()),
        ("case", "binomial", sm.families.Binomial()),
        ("count", "poisson", sm.families.Poisson()),
        ("I(cost + 0.1)", "gamma", sm.families.Gamma(sm.families.links.Log())),
    ],
)
@pytest.mark.parametrize("is_counted", [False, True])
def test_without_a_penalty_they_are_those_of_statsmodels(outcome, family, peer, is_counted):
    data = designed().sample(frac=1, random_state=0)
    counts = {"freq_weights": data["w"]} if is_counted else {}
    ours = sail(f"{outcome} ~ x2 | E", data, family=family, **counts).fit(**FREE)
    theirs = sm.GLM(data.eval(outcome.removeprefix("I")), columns(data), peer, **counts).fit(tol=1e-12)
    found = [ours.llf, ours.aic, ours.bic, ours.df_effective, ours.df_resid]
    np.testing.assert_allclose(found, [theirs.llf, theirs.aic, theirs.bic_llf, 3, theirs.df_resid], rtol=1e-5)
    np.testing.assert_allclose(ours.rsquared, 1 - theirs.deviance / theirs.null_deviance, rtol=1e-6)
    for name in ("resid_deviance", "resid_pearson"):
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), atol=1e-4, check_names=False)


def test_weights_are_precisions(data):
    ours, theirs = sail("y ~ x2 | E", data, weights="w").fit(**FREE), sm.WLS(data["y"], columns(data), data["w"]).fit()
    np.testing.assert_allclose([ours.llf, ours.aic, ours.rsquared], [theirs.llf, theirs.aic, theirs.rsquared])


def test_a_row_of_cases_and_controls_is_one_observation():
    data = designed()
    ours = sail("cbind(count, controls) ~ x2 | E", data, family="binomial").fit(**FREE)
    theirs = sm.GLM(data[["count", "controls"]], columns(data), sm.families.Binomial()).fit()
    np.testing.assert_allclose(ours.resid_deviance, theirs.resid_deviance, atol=1e-4)
    np.testing.assert_allclose(ours.resid_pearson, theirs.resid_pearson, atol=1e-4)


@pytest.mark.parametrize("design", ["delayed entry", "strata", "matched", "ordinal"])
def test_other_likelihoods_are_those_of_the_refit(design):
    outcome, options = DESIGNS[design]
    ours = sail(f"{outcome} ~ x2 | E", designed(), **options).fit(**FREE)
    theirs = ours.refit()
    llf = theirs.model.loglike(np.asarray(theirs.params))
    np.testing.assert_allclose([ours.llf, ours.aic], [llf, -2 * llf + 2 * len(theirs.params)], rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_equal_imputed_copies_have_the_likelihood_of_one(data, family):
    one, three = (sail(formula(family, "x2"), own, family=family).fit(**FREE) for own in (data, [data] * 3))
    assert three.bic == pytest.approx(one.bic, abs=0.05) and three.df_resid == pytest.approx(one.df_resid)


def test_a_negative_binomial_counts_its_theta():
    data = designed()
    ours = sail("days ~ x2 | E", data, family="negbin").fit(**FREE)
    theirs = sm.NegativeBinomial(data["days"], columns(data)).fit(disp=False, maxiter=200)
    np.testing.assert_allclose([ours.llf, ours.aic], [theirs.llf, theirs.aic], rtol=1e-5)


@pytest.mark.parametrize("heredity", ["none", "strong", "weak"])
def test_the_effective_df_are_how_far_the_fit_follows_the_outcome(heredity):
    """Stein's Σ ∂ŷᵢ/∂yᵢ, by differences."""
    data, options = study(40, 1), {"lam": 0.03, "heredity": heredity, "standardize": False}

    def fit(y):
        return sail("y ~ poly(x1, 2) + x2 + x3 | E", data.assign(y=y)).fit(**options)

    first, step = fit(data["y"]), 1e-3
    moves = [fit(data["y"] + step * (data.index == row)).fittedvalues[row] for row in data.index] - first.fittedvalues
    assert first.df_effective == pytest.approx(moves.sum() / step - 1, rel=0.01 if heredity == "none" else 0.1)
    assert first.df_effective < first.df_model


def test_terms_tell_a_curve_from_a_line():
    terms = sail("y ~ bs(x1) + bs(x2) + bs(x3) + g | E", study(3000)).fit().terms
    assert terms["curved"].tolist() == [True, False, False, False]
    assert 1 < terms["main_df"].iloc[0] < 5 and ((terms["main_df"] > 0) == terms["main"]).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_criterion_picks_its_least_value(data, family):
    model, options = sail(formula(family), data, family=family), {"n_lambdas": 12, "lambda_min_ratio": 0.01}
    path = model.fit_path(**options)
    everywhere = [path.at(lam) for lam in path.lambdas]
    for rule in ("bic", "aic"):
        best = min(everywhere, key=lambda fit: getattr(fit, rule))
        assert model.fit(rule=rule, cv=None, **options).lam == pytest.approx(best.lam)
        assert model.fit(cv=3, **options).at(rule).lam == pytest.approx(best.lam)
    assert "least BIC" in str(model.fit(rule="bic", cv=None, **options).adaptive().summary())


def test_bic_does_not_run_to_a_perfect_fit_of_wide_data():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 302))).add_prefix("x")
    results = sail("y ~ . | x0", x.assign(y=2 * x["x1"] + x.pop("x301"))).fit(rule="bic", cv=None, heredity="none")
    assert "x1" in results.selected and len(results.selected) < 8


@pytest.mark.parametrize("name", ["bse", "pvalues", "conf_int"])
def test_there_are_no_standard_errors_and_it_says_why(data, name):
    with pytest.raises(AttributeError, match=r"shrunk.*select\(\).*infer\(\).*analyze\(\)"):
        getattr(sail(formula(), data).fit(lam=0.1), name)


def test_they_are_saved(data, tmp_path):
    results = sail(formula(), data).fit(rule="bic")
    results.save(tmp_path / "fit")
    opened = load(tmp_path / "fit")
    assert (opened.llf, opened.bic, opened.df_resid) == (results.llf, results.bic, results.df_resid)
    assert opened.terms.equals(results.terms) and str(opened.summary()) == str(results.summary())
    with pytest.raises(SailError, match="data="):
        _ = opened.cv_predictions


def test_a_row_that_makes_an_effect_is_named(data):
    data = data.set_axis(data.index + 1000)
    data.loc[1007, ["x3", "y"]] = 4, 16
    with pytest.warns(DataWarning, match=r"One row makes most of 'bs\(x3\).* row 1007, where x3 is 4"):
        results = sail("y ~ bs(x3) + x2 | E", data).fit(lam=0.01, heredity="none")
    assert "One outlying row" in str(results.summary())
    assert results.plot_diagnostics().axes[-1].get_yticklabels()[-1].get_text() == "1007"


def test_cooks_distances_are_those_of_least_squares(data):
    bars = sail("y ~ x2 | E", data).fit(**FREE).plot_diagnostics().axes[-1].patches
    cook = sm.OLS(data["y"], columns(data)).fit().get_influence().cooks_distance[0]
    np.testing.assert_allclose([bar.get_width() for bar in bars], np.sort(cook)[-10:], rtol=1e-4)
