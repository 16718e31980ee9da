"""Tests of modification, curves, subgroups and individual effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests
from support import FAMILIES, formula, study

from sailmodels import DataWarning, ExtrapolationWarning, SailError, load, sail


def true_effect(x1):
    return 0.8 + np.sin(1.3 * x1)


@pytest.fixture(scope="module", params=FAMILIES)
def large(request):
    data = study(2500)
    return data, sail(formula(request.param), data, family=request.param).analyze()


def test_the_modifier_is_found_and_no_other(large):
    table = large[1].heterogeneity
    assert table.index.tolist() == ["bs(x1, df=4)", "x2", "poly(x3, 2)", "g"] and large[1].heterogeneity_pvalue < 1e-6
    assert (table["holm"] < 0.01).tolist() == [True, False, False, False] and table["selected"].iloc[0]
    assert_allclose(table["holm"], multipletests(table["pvalue"], method="holm")[1])
    assert_allclose(table["fdr"], multipletests(table["pvalue"], method="fdr_bh")[1])


def test_a_band_holds_the_true_curve(large):
    pointwise, whole = (large[1].exposure_effect(by="x1", scale="link", simultaneous=s) for s in (False, True))
    true = true_effect(whole["x1"])
    assert ((whole["ci_lower"] < true) & (true < whole["ci_upper"])).all()
    assert np.sqrt(np.mean((pointwise["estimate"] - true) ** 2)) < 0.2
    widening = (whole["ci_upper"] - whole["estimate"]) / (pointwise["ci_upper"] - pointwise["estimate"])
    assert widening.between(1.25, 1.6).all()


def test_each_rows_effect_is_near_its_own(large):
    data, analysis = large
    effects = analysis.predict_effect(scale="link")
    assert np.sqrt(np.mean((effects - true_effect(data["x1"])) ** 2)) < 0.25
    new = data.iloc[[7, 3, 5]][["x1", "x2", "x3", "g"]].assign(x1=lambda d: d["x1"].mask(d.index == 5))
    assert_allclose(analysis.predict_effect(new, scale="link"), [effects[7], effects[3], np.nan])
    assert_allclose(analysis.predict_effect(contrast=(0, 1), scale="link"), -effects)


def test_the_table_of_an_interaction_agrees_with_the_curve(large):
    table = large[1].interaction_table("x1", at=[-1, 1]).query("section == 'stratum'")
    curve = large[1].exposure_effect(by="x1", at=[-1, 1], scale="link")[["estimate", "ci_lower", "ci_upper"]]
    assert_allclose(table[curve.columns], curve if large[1].results.family == "gaussian" else np.exp(curve))


def test_shrinking_spares_the_modifier(large):
    table = large[1].subgroups()
    assert table.columns.tolist() == ["term", "level", "n", "estimate", "ci_lower", "ci_upper", "shrunk"]
    assert (table.groupby("term")["n"].sum() == 2500).all()
    spreads = table.groupby("term")[["estimate", "shrunk"]].std()
    kept = spreads["shrunk"] / spreads["estimate"]
    assert kept["x1"] > 0.85 and kept[["x3", "g"]].max() < 0.5
    pd.testing.assert_frame_equal(large[1].subgroups("g"), table.query("term == 'g'").reset_index(drop=True))


def test_subgroups_are_those_of_a_product_term():
    data = study(900)
    table = sail("case ~ g | E", data, family="binomial").analyze().subgroups()
    fit = smf.glm("case ~ g + g:E", data, family=sm.families.Binomial()).fit()
    assert_allclose(np.log(table["estimate"]), fit.params.filter(like=":E"), atol=0.005)
    assert_allclose(np.log(table["ci_upper"] / table["estimate"]) / 1.96, fit.bse.filter(like=":E"), rtol=0.02)


def test_a_binary_terms_test_is_raos():
    data = study(2000).assign(high=lambda d: d["x1"] > 1.5)
    analysis = sail("case ~ high | E", data, family="binomial").analyze()
    null = smf.glm("case ~ high + E", data, family=sm.families.Binomial()).fit()
    expected = null.score_test(exog_extra=(data["high"] * data["E"]).to_numpy(float)[:, None])[1]
    assert np.log(analysis.heterogeneity["pvalue"].iloc[0]) == pytest.approx(np.log(expected.item()), rel=0.05)


def test_a_modifiers_twin_is_not_blamed():
    def rejects(seed):
        data = study(500, seed)
        data["twin"] = 0.8 * data["x1"] + 0.6 * data["x4"]
        return sail("y ~ bs(x1) + x2 + bs(twin) | E", data).analyze(n_jobs=1).heterogeneity["pvalue"] < 0.05

    rates = pd.concat(map(rejects, range(30)), axis=1).mean(axis=1)
    assert rates["bs(x1)"] > 0.9 and rates["bs(twin)"] < 0.2


def test_an_effect_that_grows_with_the_baseline_is_found():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(1500, 12))).add_prefix("x")
    baseline = data.sum(axis=1) / 2
    data["E"] = random.integers(0, 2, 1500)
    data["y"] = baseline + data["E"] * np.maximum(baseline, 0) + random.normal(size=1500)
    analysis = sail("y ~ . | E", data).analyze()
    assert np.sqrt(np.mean((analysis.predict_effect() - np.maximum(baseline, 0)) ** 2)) < 0.35
    low, _, high = analysis.subgroups("baseline")["estimate"]
    assert abs(low) < 0.25 and high > 1.5


@pytest.mark.parametrize("design", [{}, {"weights": "w", "offset": "off", "adjust": "x0"}, {"freq_weights": "w"}])
def test_an_outcome_that_bends_with_one_index_has_its_effects_found(design, tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(800, 8))).add_prefix("x")
    index = data.iloc[:, :6].sum(axis=1) / 2
    data = data.assign(E=random.integers(0, 2, 800), w=random.integers(1, 3, 800), off=random.normal(size=800))
    unexposed = 2 * np.maximum(index + 0.5, 0) ** 2
    data["y"] = np.where(data["E"], index, unexposed) + random.normal(0, 0.5, 800) + data["off"] * ("offset" in design)
    analysis = sail(f"y ~ {' + '.join(data.columns[:8])} | E", data, **design).analyze()
    assert np.sqrt(np.mean((analysis.predict_effect() - (index - unexposed)) ** 2)) < 0.04 * np.std(unexposed)
    analysis.save(tmp_path / "a.sail")
    assert_allclose(load(tmp_path / "a.sail").predict_effect(data), analysis.predict_effect())


def test_what_cannot_be_estimated_is_said():
    data = study(400).query("g != 'c' or E == 0")
    with pytest.warns(DataWarning, match="overlap"):
        analysis = sail(formula(), data).analyze()
    assert analysis.subgroups("g")["estimate"].isna().tolist() == [False, False, True]
    with pytest.warns(DataWarning, match="cannot be estimated where 'g' is 'c'"):
        assert analysis.exposure_effect(by="g")["ci_upper"].tolist()[-1] == np.inf
    with pytest.warns(ExtrapolationWarning, match="x2"):
        analysis.exposure_effect(by="x2", at=[9])
    with pytest.raises(SailError, match="not a term"):
        analysis.subgroups("x9")
