"""A selection with a false discovery rate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests
from support import DESIGNS, FAMILIES, designed, formula, study

from sailmodels import SailError, load, sail

TERMS = "bs(x1) + x2 + x3 + x4 + g"


def passed(results, fdr=0.1):
    return list(results.tests.index[results.tests["fdr"] <= fdr])


@pytest.mark.parametrize("family", FAMILIES)
def test_it_finds_the_true_effects(family):
    results = sail(formula(family, TERMS), study(2500), family=family).fit(lam=1).select(fdr=0.01)
    assert results.selected == passed(results, 0.01) == ["E", "bs(x1)", "x2", "bs(x1):E"]
    assert len(results.tests) == 11 and results.params["x2"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("design", DESIGNS)
def test_it_serves_every_design(design):
    outcome, options = DESIGNS[design]
    results = sail(f"{outcome} ~ {TERMS} | E", designed(1200), **options).fit(lam=1).select()
    assert {"E", "x2"} <= set(passed(results)) <= set(results.selected)
    # These tables repeat their people, whom frequencies take for independent.
    assert len(passed(results)) <= 6 or "freq_weights" in options


def test_imputed_copies_are_pooled(data):
    copies = [data.assign(x3=data["x3"].mask(data.index % 4 == 0, data[name])) for name in ("x4", "off")]
    assert {"E", "x2"} <= set(sail(formula(terms=TERMS), copies).fit(lam=1).select().selected)


def test_neither_a_seed_nor_the_order_of_the_rows_matters(data):
    first = sail(formula(terms=TERMS), data, weights="w").fit(seed=1).select()
    second = (
        sail(formula(terms=TERMS), data.sample(frac=1, random_state=0), weights="w").fit(seed=2, rule="1se").select()
    )
    pd.testing.assert_frame_equal(first.tests, second.tests, rtol=1e-3)
    pd.testing.assert_series_equal(first.params, second.params, atol=1e-4)


def test_a_main_effect_of_two_levels_gets_the_textbook_test():
    data = study(2000, interaction=0).assign(a=lambda d: 1.0 * (d["x3"] > 0), b=lambda d: 1.0 * (d["x3"] + d["x4"] > 0))
    ours = sail("case ~ a + b | E", data, family="binomial").fit(lam=1).select().tests["pvalue"]
    theirs = smf.logit("case ~ a + b + E", data).fit(disp=False).pvalues
    np.testing.assert_allclose(ours[["a", "b"]], theirs[["a", "b"]], rtol=0.03)


def test_correlated_neighbours_are_not_named():
    random = np.random.default_rng(0)
    x = pd.DataFrame(0.45 * random.normal(size=(1500, 12)) + 0.9 * random.normal(size=(1500, 1))).add_prefix("x")
    x["E"] = random.normal(size=1500) + x["x5"]
    results = sail("y ~ . | E", x.assign(y=x["x0"] + x["x1"] ** 2 + random.normal(size=1500))).fit(lam=1).select(0.02)
    assert passed(results, 0.02) == ["x0", "x1"]


@pytest.mark.parametrize(("heredity", "parents"), [("strong", ["E", "x3"]), ("weak", ["x3"]), ("none", [])])
def test_only_heredity_adds_to_what_passed(data, heredity, parents):
    data["y"] = (data["E"] - data["E"].mean()) * data["x3"] + data["off"] * 3
    results = sail("y ~ x2 + x3 + x4 | E", data).fit(lam=1, heredity=heredity).select(0.01)
    assert passed(results, 0.01) == ["x3:E"] and results.selected == [*parents, "x3:E"]


def test_an_interaction_that_passes_is_not_tied_to_its_main_effect(data):
    data["y"] = (data["g"] == "b") + (data["E"] - 0.5) * (1 + 2 * (data["g"] == "c")) + data["off"]
    results = sail("y ~ g + x2 | E", data).fit(lam=1).select(0.01)
    np.testing.assert_allclose(results.exposure_effect(by="g")["estimate"], [1, 1, 3], atol=0.15)
    assert results.heredity == "strong"


def test_nothing_passes_in_noise_and_the_users_factors_hold(data):
    model = sail("off ~ x1 + x2 + x3 | E", data)
    assert model.fit(lam=0.001).select(0.01).selected == []
    results = model.fit(lam=0.1, penalty_factor={"x1": 0, "x2:E": np.inf}).select(0.01)
    assert results.selected == ["x1"] and "x2:E" not in results.tests.index
    with pytest.raises(SailError, match="fdr"):
        results.select(10)


def test_what_follows_a_selection_repeats_it(data, tmp_path):
    results = sail(formula(terms=TERMS), data).fit_auto(cv=3, n_lambdas=10).select(0.05)
    results.save(tmp_path / "fit")
    opened = load(tmp_path / "fit", data=data)
    assert opened.tests.equals(results.tests) and "false discovery rate of 0.05" in str(opened.summary())
    np.testing.assert_allclose(opened.at(results.lam).params, results.params, atol=1e-6)
    frequencies = opened.stability(n_resamples=4, method="subsample").frequencies
    assert frequencies["x2"] == 1 and frequencies["x4"] < 1
    results.report(tmp_path / "report.html")
    assert ".select(fdr=0.05)" in (tmp_path / "report.html").read_text("utf-8")


def test_modifiers_with_a_main_effect_get_half_of_the_weight(data):
    analysis = sail(formula(terms=TERMS), data).analyze()
    table, is_prognostic = analysis.heterogeneity, analysis.results.terms["main"]
    weights = (1 + is_prognostic * len(table) / is_prognostic.sum()) / 2
    expected = multipletests(table["pvalue"] / weights, method="fdr_bh")[1]
    np.testing.assert_allclose(table["weighted_fdr"], np.maximum(expected, table["pvalue"]))
    np.testing.assert_allclose(table["fdr"], multipletests(table["pvalue"], method="fdr_bh")[1])
