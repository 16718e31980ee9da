"""Columns as SPSS, Stata, SAS, Arrow, Polars and spreadsheets hand them over."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from support import effect_row

from sailmodels import DataWarning, Sail, SailError, sail


def params(table, terms="v", **options):
    return sail(f"y ~ {terms} | E", table, **options).fit(lam=0, heredity="none").params


@pytest.fixture
def small(data):
    return data[["y", "E"]].assign(v=np.resize([30, 10, 20, 0, 10], 300))


def test_an_spss_outcome_is_not_guessed_in_silence(data, tmp_path):
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_value_labels={"case": {0: "Well", 1: "Ill"}})
    read = pd.read_spss(tmp_path / "a.sav")
    with pytest.warns(DataWarning, match=r"taken to be 'Well'.*I\(case == 'Ill'\)"):
        sail("case ~ x1 | E", read, family="binomial")
    said, plain = (
        sail(f"{outcome} ~ x1 | E", table, family="binomial").analyze()
        for outcome, table in (("I(case == 'Ill')", read), ("case", data))
    )
    np.testing.assert_allclose(effect_row(said, "standardized"), effect_row(plain, "standardized"))


@pytest.mark.parametrize("outcome", ["label", "Surv(time, label)"])
@pytest.mark.parametrize(
    "pair",
    [
        *(("Attended", "No-show"), ("Healed", "Nonunion"), ("Union", "Nonunion"), ("Show", "No show")),
        *(("Completed", "Not completed in time"), ("F", "M"), ("Survivor", "Non-survivor"), (2, 3)),
    ],
)
def test_a_doubtful_event_is_told(data, pair, outcome):
    data["label"] = pd.Series(np.where(data["case"], *pair)).astype("category")
    with pytest.warns(DataWarning, match="That is a guess"):
        sail(f"{outcome} ~ x1 | E", data, family="cox" if "Surv" in outcome else "binomial")


def test_stata_keeps_the_order_of_its_codes(data, tmp_path):
    data.drop(columns="case").assign(ill=data["case"]).to_stata(
        tmp_path / "a.dta", value_labels={"ill": {0: "Well", 1: "Ill"}}
    )
    assert (
        sail("ill ~ x1 | E", pd.read_stata(tmp_path / "a.dta"), family="binomial").endog.tolist()
        == data["case"].tolist()
    )


@pytest.mark.parametrize("youngest", [18, 72, 87])
def test_numbers_of_which_some_are_labelled(small, tmp_path, youngest):
    small["v"] = np.resize(np.arange(youngest, 91), 300)
    small.to_stata(tmp_path / "a.dta", value_labels={"v": {90: "90 or older"}})
    pyreadstat.write_sav(small, tmp_path / "a.sav", variable_value_labels={"v": {90: "90 or older"}})
    for table in (pd.read_stata(tmp_path / "a.dta"), pd.read_spss(tmp_path / "a.sav")):
        for terms in ("v", "bs(v)"):
            with pytest.raises((SailError, DataWarning), match=r"'v'.*'90 or older'.*convert_categoricals=False"):
                params(table, terms)


@pytest.mark.parametrize("program", ["stata", "spss", "sas"])
def test_every_type_in_a_file_gives_the_plain_fit(small, tmp_path, program):
    types = ("int8", "int16", "int32", "float32", "float64")
    table = small.assign(**{kind: small["v"].astype(kind) for kind in types}, text=small["v"].map("g{}".format))
    table["day"], path = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.index, "D"), tmp_path / "file"
    table.loc[:4, "float64"], table.loc[5:9, "text"] = np.nan, ""
    if program == "stata":
        table.to_stata(path, write_index=False)
        read = pd.read_stata(path)
    elif program == "spss":
        pyreadstat.write_sav(table, path)
        read = pd.read_spss(path)
    else:
        pyreadstat.write_xport(table.drop(columns="day"), path, file_format_version=5)
        read = pd.read_sas(path, format="xport")  # Its text is bytes, and its zeros are 5e-79.
    for terms in (*types, "text", "I(v > 0)", "I(text == 'g10')"):
        pd.testing.assert_series_equal(params(read, terms), params(table, terms))
    assert sail("y ~ text | E", read, weights="v").nobs == sail("y ~ text | E", table, weights="v").nobs < 240
    if "day" in read:
        with pytest.raises(SailError, match="'day' holds dates"):
            params(read, "day")


def arrow_tables(small, column):
    table = pa.table({"y": small["y"], "E": small["E"], "v": column})
    return table, table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize(
    "kind", ["int8", "uint8", "int64", "uint64", "float32", "float64", pa.decimal128(22, 2)], ids=str
)
def test_arrow_and_polars_numbers(small, kind):
    column = pa.array(small["v"], mask=small.index < 5).cast(kind)
    tables = arrow_tables(small, column)
    for table in (*tables, pl.from_arrow(tables[0]), pl.from_arrow(tables[0]).lazy()):
        pd.testing.assert_series_equal(params(table), params(small[5:]))


@pytest.mark.parametrize(
    "kind", [pa.string(), pa.large_string(), pa.binary(), pa.dictionary(pa.int8(), pa.string())], ids=str
)
def test_arrow_and_polars_text(small, kind):
    small["v"] = small["v"].map("g{}".format)
    tables = arrow_tables(small, pa.array(small["v"].tolist(), kind, mask=small.index < 5))
    for table in (*tables, pl.from_arrow(tables[0])):
        pd.testing.assert_series_equal(params(table), params(small[5:]))


def test_an_arrow_dictionary_of_numbers_is_a_factor(small):
    for table in arrow_tables(small, pa.array(small["v"], mask=small.index < 5).dictionary_encode()):
        pd.testing.assert_series_equal(params(table), params(small[5:].astype({"v": "category"})))


def test_flags_and_decimals(small):
    flags = small.assign(v=small["v"] > 10)
    for table in arrow_tables(small, pa.array(flags["v"], mask=small.index < 5)):
        pd.testing.assert_series_equal(params(table), params(flags[5:]))
    pd.testing.assert_series_equal(params(small.assign(v=small["v"].map(Decimal))), params(small))


@pytest.mark.parametrize(
    "value",
    [
        datetime.date(2020, 1, 1),
        datetime.datetime(2020, 1, 1),
        datetime.time(1),
        datetime.timedelta(1),
        [1],
        {"a": 1},
        None,
    ],
    ids=str,
)
def test_types_that_are_no_covariate_are_named_and_harm_no_other(small, value):
    tables = arrow_tables(small, pa.array([value] * 300))
    for table in (*tables, pl.from_arrow(tables[0])):
        assert len(params(table, ". - v")) == 2
        with pytest.raises(SailError, match="'v'"):
            params(table)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("role", ["weights", "freq_weights", "offset", "cluster"])
def test_a_role_taken_from_the_table_is_no_covariate(data, convert, role):
    table = convert(data[["y", "E", "x1", "w"]])
    pd.testing.assert_series_equal(params(table, ".", **{role: table["w"]}), params(data, "x1", **{role: "w"}))


def test_polars_columns_as_arrays(data):
    table = pl.from_pandas(data)
    expected = Sail(data["y"].to_numpy(), data[["x1"]], data["arm"].to_numpy()).fit(lam=0.01).params
    pd.testing.assert_series_equal(Sail(table["y"], table[["x1"]], table["arm"]).fit(lam=0.01).params, expected)


@pytest.mark.parametrize("name", ["น้ำหนัก", "आयु", "வயது", "عُمر", "a\u0302ge", "سن\u200cها"])
def test_names_with_combining_marks(small, name):
    renamed = small.rename(columns={"v": name})
    for terms in ("{}", "poly({}, 2)", "I({}.abs() > 10)", "."):
        np.testing.assert_allclose(params(renamed, terms.format(name)), params(small, terms.format("v")))
    assert "Age" in str(sail(f"y ~ poly({name}, 2) | E", renamed, labels={name: "Age"}).fit(lam=0).summary())


@pytest.mark.parametrize("formula", ["y ~ . | E", "y ~ bs(v) | E", "y ~ v | E", "v ~ E | y"])
def test_a_row_of_units_is_quoted(small, formula):
    header, rows = small.to_csv(index=False).split("\n", 1)
    with pytest.raises(SailError, match=r"'(kg|cm)'.*skiprows=\[1\]"):
        sail(formula, pd.read_csv(io.StringIO(f"{header}\nkg,,cm\n{rows}")))


@pytest.mark.parametrize("options", [{}, {"sep": ";"}])
def test_a_first_line_that_names_the_separator(small, options):
    with pytest.raises(SailError, match="skiprows=1"):
        params(pd.read_csv(io.StringIO("sep=;\n" + small.to_csv(index=False, sep=";")), **options))


@pytest.mark.parametrize("outcome", ["Surv(t, event)", "Surv(zero, t, event)"])
def test_times_that_differ_only_by_rounding_are_tied(data, outcome):
    start = np.random.default_rng(0).uniform(1990, 2020, 300).round(1)
    computed, exact = (
        sail(f"{outcome} ~ x1 | E", data.assign(t=t, zero=0), family="cox").fit(lam=0).params
        for t in ((start + data["time"]) - start, data["time"])
    )
    pd.testing.assert_series_equal(computed, exact)
