import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import FAMILIES, formula, full_design

from sailmodels import ExtrapolationWarning, SailError, SeparationWarning, datasets, sail


@pytest.fixture
def results(data):
    return sail(formula(), data, adjust="x4", offset="off").fit(lam=0.005)


def test_params_multiply_the_centred_columns(data, results):
    x = np.column_stack([np.ones(300), data["x4"] - data["x4"].mean(), full_design(results.model, data["E"])])
    np.testing.assert_allclose(x @ results.params + data["off"], results.fittedvalues)
    np.testing.assert_allclose(results.resid, data["y"] - results.fittedvalues)
    assert results.deviance == pytest.approx((results.resid**2).sum()) and results.kkt <= 1e-6
    theta, tau = results.params["bs(x1, df=4)[2]"], results.params["bs(x1, df=4)[2]:E"]
    assert tau != 0 and tau == pytest.approx(results.gamma["bs(x1, df=4)"] * results.params["E"] * theta)
    assert results.terms.loc["x2", "main_size"] == pytest.approx(abs(results.params["x2"]) * data["x2"].std(ddof=0))


def test_a_row_predicts_the_same_however_it_comes(data, results):
    batch = results.predict(data)
    for row in (
        data[4:5],
        data[4:5].iloc[:, ::-1].drop(columns="y").assign(extra="x"),
        data.iloc[4],
        data.iloc[4].to_dict(),
    ):
        assert results.predict(row).iloc[0] == pytest.approx(batch[4], abs=1e-12)
    assert results.predict(data[:0]).empty


def test_prediction_keeps_the_index_and_marks_missing_rows(data, results):
    new = data[:3].set_axis(["p", "p", "a"]).assign(x2=[0.1, np.nan, 0.3], g=["a", "b", None])
    predicted = results.predict(new)
    assert list(predicted.index) == ["p", "p", "a"] and list(predicted.isna()) == [False, True, True]


def test_prediction_reads_only_the_selected_terms(data):
    results = sail(formula(), data).fit(lam=0.3)
    assert "g" not in results.selected
    np.testing.assert_allclose(results.predict(data.drop(columns="g")), results.fittedvalues)


def test_new_values_and_levels(data, results):
    with pytest.warns(ExtrapolationWarning, match="x1") as caught:
        line = results.predict(data.iloc[[0, 0, 0]].assign(x1=[3, 4, 5], x3=2))
    assert len(caught) == 1 and np.diff(line, 2) == pytest.approx(0)
    with pytest.raises(SailError, match="In g: the level 'new' was not seen"):
        results.predict(data.assign(g="new"))
    with pytest.raises(SailError, match="no column 'x2'"):
        results.predict(data.drop(columns="x2"))
    with pytest.raises(SailError, match="'x2' must be numeric"):
        results.predict(data.assign(x2="1,5"))


def test_an_offset_given_as_an_array_is_asked_for(data):
    results = sail(formula("poisson"), data, family="poisson", offset=data["off"].to_numpy()).fit(lam=0.05)
    with pytest.raises(SailError, match="offset="):
        results.predict(data)
    np.testing.assert_allclose(results.predict(data, offset=data["off"]), results.fittedvalues)


def test_at_solves_between_lambdas(data):
    model = sail(formula(), data)
    path = model.fit_path(n_lambdas=3, heredity="none")
    np.testing.assert_allclose(path.at(0.07).params, model.fit(lam=0.07, heredity="none").params, atol=1e-6)


@pytest.mark.parametrize(
    ("exposure", "contrast"), [("E", (1, 0)), ("arm", ("low", "none")), ("bs(dose, df=3)", (1.5, 0.2))]
)
@pytest.mark.parametrize("family", FAMILIES)
def test_effects_are_predictions_on_altered_data(data, family, exposure, contrast):
    data["y"] += 10  # A ratio needs positive means.
    model = sail(
        formula(family, "bs(x1, df=4) + x2 + g + x1:x3", exposure), data, family=family, weights="w", offset="off"
    )
    results, name = model.fit(lam=0.004, heredity="none"), "dose" if "dose" in exposure else exposure

    def mean(which, **changes):
        return np.average(results.predict(data.assign(**changes), which=which), weights=data["w"])

    for scale, which in (("difference", "mean"), ("ratio", "mean"), ("link", "linear")):
        compare = np.divide if scale == "ratio" else np.subtract
        for by, at in ((None, None), ("x1", [-1.0, 0.5]), ("g", ["c", "a"])):
            expected = [
                compare(*(mean(which, **{name: e}, **({by: x} if by else {})) for e in contrast)) for x in at or [None]
            ]
            np.testing.assert_allclose(
                results.exposure_effect(by=by, at=at, contrast=contrast, scale=scale)["estimate"], expected
            )
        if scale != "link":
            np.testing.assert_allclose(
                results.main_effect("x2", at=[1], scale=scale)["estimate"], compare(mean(which, x2=1), mean(which))
            )


def test_usual_contrasts_and_named_ratios(data):
    results = sail(formula("cox", exposure="dose"), data, family="cox").fit(lam=0.02)
    low, high = data["dose"].quantile([0.25, 0.75])
    effect = results.exposure_effect(scale="link")
    pd.testing.assert_frame_equal(effect, results.exposure_effect(scale="link", contrast=(high, low)))
    assert effect["hazard_ratio"][0] == pytest.approx(np.exp(results.params["dose"] * (high - low)))


def test_the_main_effect_is_the_curve_at_the_average_exposure(data, results):
    curve = results.main_effect("x1")
    rows = data.iloc[[0] * len(curve)].assign(x1=curve["x1"].to_numpy(), E=data["E"].mean())
    assert np.ptp(results.predict(rows).to_numpy() - curve["estimate"].to_numpy()) < 1e-10 < np.ptp(curve["estimate"])


def test_an_ambiguous_name_lists_the_terms(data):
    with pytest.raises(SailError, match=r"could mean 'log\(dose\)', 'bs\(dose\)'"):
        sail("y ~ log(dose) + bs(dose) | E", data).fit(lam=1).main_effect("dose")


@pytest.mark.parametrize("family", FAMILIES)
def test_refit_is_statsmodels_on_the_selected_columns(data, family):
    model = sail(formula(family), data, family=family)
    results = model.fit(lam=0.06, heredity="none")
    refit, labels = results.refit(), set(model._sample.design.effects)
    unpenalised = model.fit(
        lam=0, heredity="none", penalty_factor=dict.fromkeys(labels - set(results.selected), np.inf)
    )
    np.testing.assert_allclose(refit.params, unpenalised.params[results.params != 0], atol=1e-5)
    assert isinstance(refit.model, sm.PHReg | sm.GLM | sm.OLS) and "infer()" in str(refit.summary())


def test_separation_in_a_refit_is_reported(data):
    data.loc[data["g"] == "c", "case"] = 0
    with pytest.warns(SeparationWarning, match="refit"):
        assert sail(formula("binomial"), data, family="binomial").fit(lam=0.05).refit().params.abs().max() < 100


@pytest.mark.parametrize(("scenario", "noise"), [("1a", 11.98), ("1b", 5.47), ("1c", 2.43), ("2", 8.21), ("3", 8.57)])
def test_simulations_have_the_papers_noise(scenario, noise):
    simulation = datasets.simulate(scenario, n=100_000, p=5, correlation=0)
    assert (simulation.data["y"] - simulation.signal).var() == pytest.approx(noise, rel=0.03)


def test_simulated_correlation():
    correlations = datasets.simulate("1a", n=50_000, p=6, correlation=1).data.corr()
    np.testing.assert_allclose([correlations.X1.X4, correlations.X5.X6, correlations.X1.X5], [0.5, 0.5, 0], atol=0.02)
