"""Held-out predictions, scores, intervals, and the parts of a prediction."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import proportion_confint
from support import DESIGNS, FAMILIES, designed, formula, study

from sailmodels import Sail, SailError, sail

pytestmark = pytest.mark.filterwarnings("ignore::sailmodels.ExtrapolationWarning")
QUICK = {"n_lambdas": 15, "lambda_min_ratio": 0.01}


def by_least_squares(data, folds, new):
    """Each fold's predictions of some rows, (folds, rows)."""
    x, x_new = (np.column_stack([np.ones(len(d)), d["x2"], d["E"], d["x2"] * d["E"]]) for d in (data, new))
    return np.array([x_new @ np.linalg.lstsq(x[folds != k], data["y"][folds != k])[0] for k in np.unique(folds)])


def test_held_out_predictions_and_intervals_are_those_of_their_definitions():
    data, new, folds = study(120).sample(frac=1, random_state=1), study(7, 5), np.arange(120) % 4
    results = sail("y ~ x2 | E", data).fit(cv=folds, lambdas=[0], heredity="none", tol=1e-8)
    held_out = by_least_squares(data, folds, data)[folds, np.arange(120)]
    pd.testing.assert_series_equal(results.cv_predictions, pd.Series(held_out, data.index), atol=1e-5)
    centres, misses = by_least_squares(data, folds, new)[folds], np.abs(data["y"] - held_out).to_numpy()[:, None]
    rank = int(np.ceil(0.9 * 121)) - 1
    frame = results.get_prediction(new).summary_frame(alpha=0.1)
    np.testing.assert_allclose(frame["obs_ci_upper"], np.sort(centres + misses, axis=0)[rank], atol=1e-5)
    np.testing.assert_allclose(frame["obs_ci_lower"], np.sort(centres - misses, axis=0)[-1 - rank], atol=1e-5)
    np.testing.assert_array_equal(frame["mean"], results.predict(new))
    with pytest.raises(SailError, match="too few"):
        results.get_prediction(new).summary_frame(alpha=0.001)


@pytest.mark.parametrize(
    "step", [lambda model: model.fit(**QUICK).adaptive(), lambda model: model.fit_auto(cv=3, **QUICK)]
)
def test_the_held_out_score_is_that_of_the_held_out_predictions(data, step):
    results = step(sail(formula(), data))
    expected = results.cv.set_index("lam")["mean"][results.lam]
    assert np.mean((data["y"] - results.cv_predictions) ** 2) == pytest.approx(expected)


def test_a_fit_without_folds_does_not_see_the_rows_that_it_predicts():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 30))).add_prefix("x")
    results = sail("x0 ~ . | x1", noise).fit(lam=0.01, heredity="none")
    assert results.rsquared > 0.3 and metrics.r2_score(noise["x0"], results.cv_predictions) < 0


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("cost", "gamma")])
def test_intervals_cover_new_outcomes(outcome, family):
    data = designed(6000)
    new = data[1000:].assign(x2=lambda table: table["x2"].mask(table.index == 1000))
    results = sail(f"{outcome} ~ bs(x1) + x2 | E", data[:1000], family=family).fit(**QUICK)
    frame = results.get_prediction(new).summary_frame(0.3)
    assert frame.loc[1000].isna().all()
    assert new[outcome].between(frame["obs_ci_lower"], frame["obs_ci_upper"]).mean() == pytest.approx(0.7, abs=0.04)


def test_scores_are_those_of_scikit_learn(data):
    new = study(200, 3).assign(w=lambda table: table["w"] / 7)
    fit = sail(formula(), data, weights="w").fit(lam=0.05)
    expected = [
        f(new["y"], fit.predict(new), sample_weight=new["w"]) for f in (metrics.mean_squared_error, metrics.r2_score)
    ]
    np.testing.assert_allclose(fit.score(new)[["deviance", "r2"]], expected)
    fit = sail("case ~ g + I(x2 > 0) | E", data, family="binomial").fit(lam=0.005)  # Its predictions are tied.
    expected = [
        f(new["case"], fit.predict(new)) for f in (metrics.log_loss, metrics.roc_auc_score, metrics.brier_score_loss)
    ]
    np.testing.assert_allclose(fit.score(new)[["deviance", "auc", "brier"]] / [2, 1, 1], expected)
    with pytest.raises(SailError, match="case"):
        fit.score(new.drop(columns="case"))


def test_concordance_counts_ordered_pairs(data):
    fit, new = sail(formula("cox"), data, family="cox").fit(lam=0.02), study(80, 3)
    new["time"] += np.arange(80) / 1e4
    risk, time = fit.predict(new).to_numpy(), new["time"].to_numpy()
    is_pair = (time[:, None] < time) & (new[["event"]].to_numpy() == 1)
    assert fit.score(new)["concordance"] == pytest.approx((risk[:, None] > risk)[is_pair].mean())


@pytest.mark.parametrize("family", FAMILIES)
def test_terms_add_up_and_effects_are_differences_of_predictions(data, family):
    fit = sail(formula(family, exposure="arm"), data, family=family, adjust="x4", offset="off").fit(lam=0.005)
    new = study(20, 4).set_axis(list("abcdefghijklmnopqrst"))
    terms = fit.predict(new, which="terms")
    assert list(terms) == ["x4", *fit.selected]
    total = terms.sum(axis=1) + new["off"] + fit.params.get("Intercept", 0)
    pd.testing.assert_series_equal(total, fit.predict(new, which="linear"))
    low, none = (fit.predict(new.assign(arm=arm)) for arm in ("low", "none"))
    np.testing.assert_allclose(fit.predict_effect(new.drop(columns="arm"), contrast=("low", "none")), low - none)
    assert fit.predict_effect().mean() == pytest.approx(fit.exposure_effect()["estimate"][0])


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_has_them(design):
    data, (outcome, options) = designed(1200), DESIGNS[design]
    results = sail(f"{outcome} ~ bs(x1, df=4) + x2 | E", data, **options).fit(cv=3, **QUICK)
    fitted, held_out = (
        np.reshape(own.to_numpy(), (len(own), -1))[:, 0] for own in (results.predict(), results.cv_predictions)
    )
    assert 0.8 < np.corrcoef(fitted, held_out)[0, 1] < 1 and results.cv_predictions.index.equals(results.resid.index)
    assert np.corrcoef(results.resid_deviance, results.resid_pearson)[0, 1] > 0.7
    assert np.isfinite(results.score(data)).all() and np.isfinite(results.predict_effect()).all()
    predicted, observed = results.plot_calibration().axes[0].lines[-1].get_data()
    assert np.corrcoef(predicted, observed)[0, 1] > 0.5
    assert results.plot_diagnostics().axes and results.plot_effects(residuals=True).axes[1].collections


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("smoothing", [0.1, np.inf])
def test_a_refit_puts_a_table_through_the_formula(data, family, smoothing):
    refit = sail(formula(family), data, family=family, offset="off").fit(lam=0.01, smoothing=smoothing).refit()
    found, expected = refit.predict(data[::-1]), refit.predict()
    found, expected = (np.asarray(getattr(own, "predicted_values", own)) for own in (found, expected))
    np.testing.assert_allclose(found[::-1], expected)


def test_calibration_in_time_is_against_kaplan_and_meier(data):
    fit = sail("Surv(time, event) ~ x2 | E", data, family="cox").fit(cv=3, **QUICK)
    horizon, lowest = data["time"][data["event"] == 1].median(), data.loc[fit.cv_predictions.nsmallest(30).index]
    peer = SurvfuncRight(lowest["time"], lowest["event"])
    ax, last = fit.plot_calibration().axes[0], np.searchsorted(peer.surv_times, horizon, side="right") - 1
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(1 - peer.surv_prob[last])
    wilson = proportion_confint(
        30 * (1 - peer.surv_prob[last]), 30, method="wilson"
    )  # Hardly any are censored by then.
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], wilson, atol=0.02)


def test_a_score_needs_only_the_columns_in_use(data):
    fit = sail("y ~ x2 + x3 | E", data).fit(lam=0.01, penalty_factor={"x3": np.inf})
    pd.testing.assert_series_equal(fit.score(data.assign(x3=np.nan)), fit.score(data))


def test_a_fit_at_a_given_lambda_is_tuned_when_it_is_made_adaptive(data):
    model = sail(formula(), data)
    for first in (model.fit(lam=0.1), model.fit_path().at(0.1)):
        second = first.adaptive()
        assert second.lam == second.lambda_min != 0.1 and {"E", "x2"} <= set(second.selected) <= set(first.selected)


def test_ready_made_groups(data):
    powers = pd.DataFrame({f"p{k}": data["x1"] ** k for k in (3, 2, 1)}).assign(x2=data["x2"], x3=data["x3"])
    fit = Sail(data["y"], powers, data["E"], groups={"a": ["p1", "p2", 0], "b": ["x3"]}).fit(lam=0.02)
    assert list(fit.terms.index) == ["a", "x2", "b"]
    x, y = fit.plot_effects(against={"a": data["x1"][::-1]}).axes[1].lines[0].get_data()
    np.testing.assert_allclose(y, fit.predict(which="terms")["a"].iloc[data["x1"].argsort()])
    np.testing.assert_array_equal(x, np.sort(data["x1"]))
    np.testing.assert_allclose(fit.plot_main("a").axes[0].lines[0].get_ydata(), np.sort(y))
    np.testing.assert_allclose(fit.predict_effect(powers.to_numpy()), fit.predict_effect())
    for groups, cause in (
        ({"a": ["p1", "p9"]}, "'p9', which is no column"),
        ({"a": ["p1"], "b": ["p1"]}, "Choose one"),
    ):
        with pytest.raises(SailError, match=cause):
            Sail(data["y"], powers, data["E"], groups=groups)
