"""Inputs that could be taken in two ways, where the wrong way would give a plausible result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.model_selection import KFold, PredefinedSplit

from sailmodels import DataWarning, ExtrapolationWarning, Sail, SailError, SailWarning, load, sail
from sailmodels.sklearn import SailRegressor

QUICK = {"n_lambdas": 10, "n_jobs": 1}


def plain(formula, data, **options):
    return sail(formula, data, **options).fit(lam=0, heredity="none")


@pytest.mark.parametrize(
    ("event", "other"),
    [
        ("cancer", "no cancer"),
        ("case", "non-case"),
        ("MI", "none"),
        ("Deceased", "Living"),
        ("1. Yes", "2. No"),
        ("Y", "N"),
    ],
)
def test_words_that_mark_the_non_event(data, event, other):
    data["label"] = np.where(data["case"], event, other)
    assert sail("label ~ x1 | E", data, family="binomial").endog.tolist() == data["case"].tolist()


def test_an_event_that_is_a_guess_is_warned_of_unless_the_order_was_set(data):
    data["label"] = np.where(data["case"], "north", "south")
    with pytest.warns(DataWarning, match="taken to be 'south'"):
        sail("label ~ x1 | E", data, family="binomial")
    data["label"] = pd.Categorical(data["label"], ["south", "north"])
    assert sail("label ~ x1 | E", data, family="binomial").endog.tolist() == data["case"].tolist()


@pytest.mark.parametrize("twin", ["e\u0301t\u00e9", "été.", "ｅ\u0301té", "été\u200b", "é té"])
def test_levels_that_are_only_typed_differently(data, twin):
    data["g"] = ["hiver", "été"] * 149 + [twin] * 2
    with pytest.warns(DataWarning, match="differ only in"):
        sail("y ~ g | E", data)


def test_one_level_held_in_several_types(data):
    mixed = data.assign(g=pd.Series([1, "1", "b"] * 100, dtype=object))
    assert list(sail("y ~ C(g) | E", mixed).exog) == ["C(g)[T.b]"]
    doses = data.assign(q=np.resize([0.1, 0.2], 300))
    single = plain("y ~ x1 | C(q)", doses.astype({"q": "float32"}))
    np.testing.assert_allclose(single.predict(doses), single.fittedvalues)


def test_a_series_takes_its_column_from_the_dot_only_if_it_is_that_column(data):
    table = data[["y", "E", "x1", "w"]]
    assert list(sail("y ~ . | E", table, weights=table["w"]).exog) == ["x1"]
    assert list(sail("y ~ . | E", table, weights=1 / table["w"]).exog) == ["x1", "w"]


def test_blank_and_long_cluster_labels(data):
    assert sail("y ~ x1 | E", data.assign(site=["a", "b", "c"] * 98 + [" "] * 6), cluster="site").n_dropped == 6
    table = pl.from_pandas(data[["y", "x1", "E"]]).with_columns(
        site=pl.Series([None] + [10**17 + i % 40 for i in range(299)])
    )
    assert "40 clusters" in plain("y ~ x1 | E", table, cluster="site").summary().as_text()


def test_folds_by_position_count_the_rows_that_were_dropped(data):
    data.loc[:19, "x1"], labels = np.nan, np.arange(300) // 100
    model = sail("y ~ x1 + x2 | E", data)
    expected = model.fit(cv=labels, **QUICK).cv
    for cv in (PredefinedSplit(labels), list(KFold(3).split(data))):
        pd.testing.assert_frame_equal(model.fit(cv=cv, **QUICK).cv, expected)
    with pytest.raises(SailError, match="cv must be"):
        model.fit(cv=KFold)


def test_validation_rows_are_checked_too(data):
    with pytest.warns(DataWarning, match="dropped from validation"):
        sail("y ~ x1 | E", data[:200]).fit(validation=data[200:].assign(x1=[0.1, 0.2] + [np.nan] * 98), **QUICK)
    with pytest.raises(SailError, match="no events in validation"):
        sail("Surv(time, event) ~ x1 | E", data, family="cox").fit(validation=data.assign(event=0))


def test_an_offset_in_predict_is_used_and_aligned(data):
    results = plain("count ~ x1 | E", data, family="poisson", offset="off")
    np.testing.assert_allclose(results.predict(offset=0), results.predict() / np.exp(data["off"]))
    np.testing.assert_allclose(results.predict(data, offset=data["off"].sort_values()), results.predict())
    with pytest.raises(SailError, match="exog"):
        results.predict(exposure=1)


def test_ready_made_columns_go_by_their_names(data):
    exog, exposure = data[["x1", "x2", "x3"]], data["E"].to_numpy()
    results = Sail(data["y"], exog, data["E"]).fit(lam=0.01)
    for table in (exog.iloc[:, ::-1], pl.from_pandas(exog.iloc[:, ::-1]), sparse.csr_array(exog.to_numpy())):
        np.testing.assert_allclose(results.predict(table, exposure=exposure), results.fittedvalues)
    assert results.predict(exog.iloc[0], exposure=exposure[0]).item() == pytest.approx(results.fittedvalues[0])
    with pytest.raises(SailError, match="no column 'x2'"):
        results.predict(exog.rename(columns={"x2": "xx2"}), exposure=exposure)
    groups = {"x3": "b", "x1": "a", "x2": "a"}
    for given in (groups, pd.Series(groups)):
        assert Sail(data["y"], exog, data["E"], groups=given).groups.tolist() == ["a", "a", "b"]


@pytest.mark.parametrize(
    ("columns", "groups", "message"),
    [
        (["x1", "x2"], ["E", "a"], "both be labelled 'E'"),
        (["x1", "g"], ["a", "a"], "'g, in the group a' must be numeric"),
    ],
)
def test_groups_that_cannot_be(data, columns, groups, message):
    with pytest.raises(SailError, match=message):
        Sail(data["y"], data[columns], data["E"], groups=groups)


def test_a_masked_value_is_missing_and_a_list_of_rows_is_a_table(data):
    assert sail("y ~ x1 | E", data, weights=np.ma.array(data["w"], mask=data.index < 5)).n_dropped == 5
    assert sail("y ~ x1 | E", data.to_dict("records")).nobs == 300


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [("offset(off)", "offset="), ("strata(g)", "adjust="), ("(1 | g)", "cluster="), ("I(x1 > 0 & x2 > 1)", "brackets")],
)
def test_habits_from_r_get_their_remedy(data, terms, remedy):
    with pytest.raises(SailError, match=remedy):
        sail(f"y ~ x3 + {terms} | E", data)


def test_a_cut_number_is_compared_across_its_cut(data):
    data["old"], data["third"] = data["x4"] > 1.3, np.digitize(data["x3"], [-1.2, 1.2])
    cut = plain("y ~ C(np.digitize(x3, [-1.2, 1.2])) | I(x4 > 1.3)", data)
    stored = plain("y ~ C(third) | old", data)
    np.testing.assert_allclose(cut.tidy()["estimate"], stored.tidy()["estimate"], rtol=1e-4)
    np.testing.assert_allclose(cut.exposure_effect()["estimate"], stored.exposure_effect()["estimate"], rtol=1e-4)
    with pytest.raises(SailError, match="two values of the column 'x4'"):
        cut.exposure_effect(contrast=(True, False))


def test_a_contrasts_label_tells_its_values_apart(data):
    a, b = (
        plain("y ~ x1 | year", data.assign(year=2019 + data["x4"] / 10)).exposure_effect()["contrast"][0].split(" vs ")
    )
    assert float(a) > float(b)


def test_a_variable_names_the_product_that_holds_it(data):
    results = sail("y ~ x1:g + x2 | E", data).fit(lam=0, heredity="none", penalty_factor={"x1:E": np.inf})
    assert results.selected == ["E", "x1:g", "x2", "x2:E"] and len(results.main_effect("x1")) == 50
    with pytest.raises(SailError, match="one term"):
        results.exposure_effect(by=["x1", "x2"])


def test_a_lambda_beyond_max_terms_is_warned_of(data):
    with pytest.warns(SailWarning, match="max_terms"):
        sail("y ~ x1 + x2 + x3 | E", data).fit(lam=1e-4, max_terms=1)


def test_a_saved_fit_wants_its_rows_in_their_order(data, tmp_path):
    plain("y ~ x1 | E", data).save(tmp_path / "fit")
    with pytest.raises(SailError, match="another order"):
        load(tmp_path / "fit", data=data[::-1])


def test_an_estimators_formula_is_split_only_at_its_top_level(data):
    x = data[["E", "x1", "x2"]]
    assert len(SailRegressor("I((x1 > 1) | ~(x2 > 0))", exposure=0, lam=0).fit(x, data["y"]).selected_) == 3
    with pytest.raises(SailError, match="Transform y"):
        SailRegressor("log(y) ~ x1 | E").fit(x, data["y"])


def test_a_hinge_is_compared_across_its_bend(data):
    results = plain(
        "y ~ x1 | I(np.maximum(x4 - 1.2, 0))", data.assign(y=data["y"] + 9 * np.maximum(data["x4"] - 1.2, 0))
    )
    assert results.exposure_effect()["estimate"].item() > 1


def test_merged_levels_are_one_comparison(data):
    merged, stored = (
        plain("y ~ x1 | I(arm == 'high')", data),
        plain("y ~ x1 | high", data.assign(high=data["arm"] == "high")),
    )
    assert merged.exposure_effect()["estimate"].item() == pytest.approx(stored.exposure_effect()["estimate"].item())


def test_curves_stop_short_of_far_outliers(data):
    assert plain("y ~ x2 | E", data).main_effect("x2")["x2"].max() == data["x2"].max()
    data.loc[0, "x2"] = 100
    with pytest.warns(DataWarning, match="'x2' is 100 in 1 row|One row makes most of 'x2'") as caught:
        assert plain("y ~ x2 | E", data).main_effect("x2")["x2"].max() < 3
    assert "'x2' is 100 in 1 row" in str(caught[0].message)


def test_survival_beyond_follow_up_is_warned_of(data):
    with pytest.warns(ExtrapolationWarning, match="Follow-up ends"):
        plain("Surv(time, event) ~ x1 | E", data, family="cox").predict_survival(data, [1, 1e6])
