"""Awkward columns, values, outcomes and options."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from support import FAMILIES, formula, study

from sailmodels import DataWarning, SailError, sail


def fitted(data, text=None, **options):
    return sail(text or formula(), data, **options).fit(lam=0.02).fittedvalues.to_numpy()


def through_file(write, read):
    def convert(data):
        buffer = io.BytesIO()
        write(data, buffer)
        buffer.seek(0)
        return read(buffer)

    return convert


CONVERSIONS = {
    "nullable": lambda d: d.convert_dtypes().astype({"E": "boolean"}),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda d: d.astype({"g": pd.CategoricalDtype(["z", "a", "b", "c"]), "E": "category"}),
    "objects": lambda d: d.astype(object).where(d.notna(), None),
    "decimals": lambda d: d.assign(x1=[Decimal(x) for x in d["x1"]]),
    "duplicated index": lambda d: d.set_axis(np.arange(len(d))[::-1] // 3),
    "multi-index": lambda d: d.set_index(["w", "count"]),
    "polars": lambda d: pl.from_pandas(d).with_columns(pl.col("g").cast(pl.Enum(["a", "b", "c"]))),
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
    "arrow table": pa.Table.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "csv": through_file(lambda d, file: d.to_csv(file, index=False), pd.read_csv),
    "excel": through_file(lambda d, file: d.to_excel(file, index=False), pd.read_excel),
    "stata": through_file(lambda d, file: d.drop(columns="case").to_stata(file, write_index=False), pd.read_stata),
}


@pytest.mark.parametrize("name", CONVERSIONS)
def test_every_kind_of_table_gives_the_same_fit(data, name):
    data.loc[3, "x2"], data.loc[8, "g"] = np.nan, None
    converted = CONVERSIONS[name](data)
    results = sail(formula(), converted).fit(lam=0.02)
    np.testing.assert_allclose(results.fittedvalues, fitted(data.dropna()), atol=1e-6)
    np.testing.assert_allclose(results.predict(converted)[-20:], results.fittedvalues[-20:])
    assert (results.nobs, results.n_dropped) == (298, 2)


def test_the_table_is_neither_changed_nor_watched(data):
    before = data.copy(deep=True)
    model = sail(formula(), data, weights="w")
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "x2"] = 0.0
    np.testing.assert_array_equal(model.fit(lam=0.02).fittedvalues, fitted(before, weights="w"))


@pytest.mark.parametrize("odd", ["1,5", "1 200", "<0.1", ".", "n/a", "12%"])
@pytest.mark.parametrize("terms", ["x2", "bs(x2)", "bs(.)", "log(x2 + 9)"])
def test_numbers_read_as_text(data, odd, terms):
    data["x2"] = data["x2"].round(3).astype(str)
    data.loc[5, "x2"] = odd
    with pytest.raises(SailError, match=f"'x2'.*'{odd}'"):
        sail(formula(terms=terms), data[["y", "E", "x2"]])


def test_a_coded_column_with_a_mark_for_missing(data):
    data["E"] = data["E"].astype(str).mask(data.index < 4, ".")
    with pytest.raises(SailError, match=r"'E' looks numeric.*'\.'"):
        sail(formula(), data)


def test_twin_levels_are_listed(data):
    data["g"] = data["g"].replace({"a": "Male", "b": "male "})
    with pytest.warns(DataWarning, match="'Male', 'male '") as caught:
        sail(formula(), data)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "values",
    [
        np.arange(300),
        [f"P{number}" for number in range(300)],
        [f"seen on visit {number % 200}" for number in range(300)],
        pd.date_range("2020-01-01", periods=300),
        pd.date_range("2020-01-01", periods=300).date,
        [f"2020-01-{1 + number % 9:02}" for number in range(300)],
    ],
)
def test_the_dot_refuses_identifiers_text_and_dates(data, values):
    data = data[["y", "E", "x1"]].assign(odd=values)
    with pytest.raises(SailError, match=r"'odd'.*- odd"):
        sail("y ~ bs(.) | E", data)
    assert set(sail("y ~ bs(.) - odd | E", data).groups) == {"bs(x1)"}


def test_one_row_mask_comes_before_the_knots(data):
    data.loc[0, ["x1", "w"]], data.loc[1, "off"], data.loc[2, "arm"], data.loc[3, "y"] = (
        [99, np.nan],
        np.nan,
        None,
        np.nan,
    )
    roles = {"weights": "w", "offset": "off", "cluster": "arm"}
    np.testing.assert_allclose(fitted(data, **roles), fitted(data[4:], **roles))
    assert "296 used, 4 dropped" in sail(formula(), data, **roles).fit(lam=1).summary().as_text()
    with pytest.raises(SailError, match="missing in 'y'"):
        sail(formula(), data, missing="raise")


def test_many_dropped_rows_name_the_worst_column(data):
    data.loc[:40, "x2"] = np.nan
    with pytest.warns(DataWarning, match=r"41 of 300.*'x2' \(41\)"):
        sail(formula(), data)


def test_a_series_of_weights_is_aligned_by_its_index(data):
    np.testing.assert_allclose(fitted(data, weights=data["w"][::-1]), fitted(data, weights="w"))
    with pytest.raises(SailError, match="index of weights"):
        sail(formula(), data, weights=data["w"].set_axis(data.index + 1))


def test_repeated_column_names_matter_only_if_used(data):
    assert len(fitted(pd.concat([data, data["x4"]], axis=1))) == 300
    with pytest.raises(SailError, match="named 'x2'"):
        sail(formula(), pd.concat([data, data["x2"]], axis=1))


@pytest.mark.parametrize("term", ["k", "bs(k)", "C(k)", "poly(k, 2)", "ns(k, df=3)"])
@pytest.mark.parametrize("standardize", [True, False])
def test_a_constant_term_stays_zero(data, term, standardize):
    with pytest.warns(DataWarning, match="constant") as caught:
        results = sail(formula(terms=f"x2 + {term}"), data.assign(k=0.1)).fit(heredity="none", standardize=standardize)
    assert len(caught) == 1 and not results.path.params.filter(like="k").any(axis=None)


def test_a_column_that_is_constant_in_one_fold(data):
    with pytest.warns(DataWarning, match="'k' is constant in a training fold") as caught:
        results = sail(formula(terms="x2 + k"), data.assign(k=data.index == 0)).fit()
    assert len(caught) == 1 and np.isfinite(results.cv["mean"]).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore::sailmodels.SeparationWarning")
@pytest.mark.parametrize("adjust", [None, "g"])
def test_a_level_that_one_training_fold_lacks(data, family, adjust):
    data.loc[0, "g"] = "rare"
    results = sail(formula(family), data, family=family, adjust=adjust).fit(n_lambdas=20)
    assert np.isfinite(results.cv["mean"]).all() and "x2" in results.selected


def test_a_spline_of_mostly_zeros(data):
    model = sail("y ~ bs(x, df=6) | E", data.assign(x=data["x1"].clip(lower=1) - 1))
    assert model.exog.shape[1] == np.linalg.matrix_rank(model.exog) < 6 and model.fit().converged


@pytest.mark.parametrize("standardize", [True, False])
def test_twins_and_aliases(data, standardize):
    data = data.assign(twin=data["x2"], sum=data["x3"] + 2 * data["x4"])
    with pytest.warns(DataWarning, match="'sum' is aliased"):
        results = sail("y ~ x2 + twin | E", data, adjust="x3 + x4 + sum").fit(standardize=standardize)
    assert results.converged and results.params["sum"] == 0


def test_the_smallest_models(data):
    only_adjusters = sail("y ~ 1 | E", data, adjust="x2").fit(penalty_factor={"E": 0})
    assert only_adjusters.params["E"] == pytest.approx(
        sm.OLS(data["y"], sm.add_constant(data[["E", "x2"]])).fit().params["E"]
    )
    assert "No term was selected" in only_adjusters.summary().as_text()
    tiny = sail("y ~ bs(x1) | dose", data[:3])
    assert tiny.fit(cv=3).converged
    with pytest.raises(SailError, match="at most the number of rows, 3"):
        tiny.fit()
    with pytest.raises(SailError, match="too few"):
        sail("y ~ x1 | dose", data[:2])


@pytest.mark.parametrize("levels", [(False, True), (1, 2), ("no", "yes"), ("control", "case"), ("alive", "dead")])
def test_codings_of_a_binary_outcome(data, levels):
    recoded = data.assign(case=data["case"].map(dict(enumerate(levels))))
    results = sail(formula("binomial"), recoded, family="binomial").fit(lam=0.02)
    np.testing.assert_allclose(results.fittedvalues, fitted(data, formula("binomial"), family="binomial"))
    assert f"the event is case = {levels[1]} " in results.summary().as_text()


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("gaussian", {"y": 1.0}, "'y' is constant"),
        ("gaussian", {"E": "a"}, "'E' is constant"),
        ("gaussian", {"y": lambda d: d.case.map({0: "no", 1: "yes"})}, "family='binomial'"),
        ("gaussian", {"w": lambda d: d.w - 2}, "'w' has negative"),
        ("gaussian", {"w": 0}, "'w' is zero in every row"),
        ("gaussian", {"x2": lambda d: d.x2.mask(d.index == 0, np.inf)}, "'x2' is infinite"),
        ("gaussian", {"x2": np.nan}, "No row is complete.*'x2'"),
        ("binomial", {"case": lambda d: d.w}, "'case' must have two values"),
        ("binomial", {"case": 1}, "'case' is constant"),
        ("poisson", {"count": lambda d: d["count"] - 1}, "negative counts"),
        ("poisson", {"count": lambda d: d.dose}, "whole counts"),
        ("poisson", {"count": 0}, "no events"),
        ("cox", {"time": lambda d: d.time - 1}, "'time' has negative"),
        ("cox", {"event": 0}, "no events"),
        ("cox", {"event": lambda d: d.w}, "'event' must have two values"),
    ],
)
def test_data_that_cannot_be_fitted(data, family, change, message):
    with pytest.raises(SailError, match=message):
        sail(formula(family), data.assign(**change), family=family, weights="w")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_scale_of_weights_and_rows_of_weight_zero(family):
    data = study(200)
    padded = pd.concat([data.assign(w=1000 * data["w"]), study(50, 1).assign(w=0, x1=9, g="unseen")])
    first, second = (sail(formula(family), d, family=family, weights="w").fit(n_lambdas=20) for d in (data, padded))
    pd.testing.assert_series_equal(first.params, second.params, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"heredity": "Strong"}, "Did you mean 'strong'.*'weak', 'none'"),
        ({"penalty": "ridge"}, "'lasso', 'mcp', 'scad'"),
        ({"rule": "best"}, "'min', '1se'"),
        ({"smooth": 1}, "Did you mean 'smoothing'"),
        ({"alpha": 1}, "between 0 and 1"),
        ({"alpha": None}, "between 0 and 1"),
        ({"lam": -1}, "0 or more"),
        ({"lambdas": [1, np.nan]}, "negative or missing"),
        ({"n_lambdas": 0}, "at least 1"),
        ({"penalty_factor": {"x9": 0}}, "'x9' is not a term.*choices"),
        ({"penalty_factor": [1, 1]}, "needs 9 numbers"),
        ({"cv": 1}, "at least 2"),
        ({"cv": [0, 1]}, "each of the 300 rows"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_bad_option_lists_the_choices(data, options, message):
    with pytest.raises(SailError, match=message):
        sail(formula(), data).fit(**options)


def test_an_unknown_family_or_link(data):
    with pytest.raises(SailError, match="'gaussian', 'binomial'"):
        sail(formula(), data, family="tweedie")
    with pytest.raises(SailError, match="and logit links only"):
        sail(formula("binomial"), data, family=sm.families.Binomial(sm.families.links.Probit()))
