"""Values that cannot be meant are told, in every role and container. Sound ones are not."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import effect_row, study

from sailmodels import DataWarning, Sail, SailError, load, sail


def cohort():
    random = np.random.default_rng(0)
    data = study(400).assign(age=random.normal(60, 9, 400).round(), years=random.uniform(1, 3, 400))
    return data.assign(weight=random.uniform(1, 2, 400), answer=random.integers(1, 4, 400) * 1.0)


@pytest.mark.parametrize(
    ("formula", "options", "column"),
    [
        ("y ~ age | E", {}, "age"),
        ("y ~ bs(log(age)) | E", {}, "age"),
        ("y ~ x1 | E", {"adjust": "age"}, "age"),
        ("y ~ x1 | dose", {}, "dose"),
        ("y ~ x1 | E", {}, "y"),
        ("Surv(years, event) ~ x1 | E", {"family": "cox"}, "years"),
        ("count ~ x1 | E", {"family": "poisson", "offset": "log(years)"}, "years"),
        ("count ~ x1 | E", {"family": "poisson"}, "count"),
    ],
)
@pytest.mark.parametrize("value", [9999, 7531])
def test_a_lone_value_is_told_in_every_role(formula, options, column, value):
    data = cohort()
    data.loc[17, column] = value
    with pytest.warns(DataWarning, match=rf"'{column}' is {value} in 1 row \(index 17\)"):
        assert sail(formula, data, **options).nobs == 400


@pytest.mark.parametrize("shape", [(400, 3), (1200, 1000)])
@pytest.mark.parametrize("dtype", [np.float32, np.int8, float])
def test_a_lone_value_is_told_in_a_matrix(shape, dtype):
    random = np.random.default_rng(0)
    x, y, e = random.integers(0, 3, shape).astype(dtype), random.normal(size=shape[0]), random.integers(0, 2, shape[0])
    x[:30, 1] = -9
    with pytest.warns(DataWarning, match="'x2' is -9 in 30 rows.*code for a missing"):
        Sail(y, x, e)


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("age", [999]),
        ("age", [-1]),
        ("age", [-99]),
        ("age", [777, 999]),
        ("answer", [9]),
        ("answer", [7, 9]),
        ("E", [9]),
        ("x1", [-999]),
    ],
)
def test_a_code_is_told_however_common(column, codes):
    data = cohort()
    data.loc[:59, column] = np.resize(codes, 60)
    with pytest.warns(DataWarning, match=f"'{column}' is {', '.join(map(str, codes))} in 60 rows.*code for a missing"):
        sail("y ~ age + answer + x1 | E", data)


def test_long_tails_and_designed_doses_are_sound():
    random = np.random.default_rng(0)
    for _ in range(30):
        columns = {
            "cost": np.exp(random.normal(7, 1.6, 400)).round() * (random.random(400) < 0.6),
            "visits": random.poisson(1, 400),
        }
        columns |= {"crp": np.exp(random.normal(size=400)).round(1), "mg": random.choice([0, 1, 10, 500], 400)}
        assert (
            sail(
                "y ~ cost + visits + crp + sign | mg", study(400).assign(**columns, sign=random.integers(-1, 2, 400))
            ).nobs
            == 400
        )


@pytest.mark.parametrize(
    ("outcome", "family", "copy"),
    [
        ("y", "gaussian", lambda d: d["y"]),
        ("y", "gaussian", lambda d: (2.2046 * (d["y"] + 70)).round(1)),
        ("y", "gaussian", lambda d: np.exp(d["y"])),
        ("y", "gaussian", lambda d: np.where(d["y"] > 1, "yes", "no")),
        ("y", "gaussian", lambda d: pd.qcut(d["y"], 4, labels=False)),
        ("case", "binomial", lambda d: d["case"].map({0: "no", 1: "yes"})),
        ("case", "binomial", lambda d: 2 - d["case"]),
        ("I(y > 0)", "binomial", lambda d: d["y"] + 1),
        ("Surv(time, event)", "cox", lambda d: d["time"] * 12),
        ("Surv(time, event)", "cox", lambda d: d["event"] == 1),
    ],
)
@pytest.mark.parametrize("place", ["terms", "adjust"])
def test_a_copy_of_the_outcome_is_told(data, outcome, family, copy, place):
    data["z"] = copy(data)
    with pytest.warns(DataWarning, match="'z' gives the outcome .* away"):
        sail(
            f"{outcome} ~ x1{' + z' if place == 'terms' else ''} | E",
            data,
            family=family,
            adjust="z" if place == "adjust" else None,
        )


def test_a_row_with_most_of_the_weight_is_told():
    data = cohort().assign(weight=np.exp(np.random.default_rng(1).normal(0, 2, 400)))
    data.loc[3, "weight"] = data["weight"].sum()
    for weights in ("weight", data["weight"].to_numpy()):
        with pytest.warns(DataWarning, match=r"5\d% of its total to 1 row \(index 3\)"):
            sail("y ~ x1 | E", data, weights=weights)


def genotypes():
    random = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "snp": random.integers(0, 3, 600).astype(np.int8),
            "age": random.normal(size=600),
            "E": random.integers(0, 2, 600),
        }
    )
    data["y"] = data["snp"] + 0.3 * random.normal(size=600)
    data.loc[:11, "snp"] = -127
    return data


@pytest.mark.parametrize(
    "make",
    [
        lambda d: Sail(d["y"], d[["snp", "age"]], d["E"]),
        lambda d: Sail(d["y"], pl.from_pandas(d[["snp"]]), d["E"]),
        lambda d: Sail(d["y"], d[["age"]], d["E"], adjust=d[["snp"]]),
        lambda d: sail("y ~ snp | E", pl.from_pandas(d)),
        lambda d: sail("y ~ . | E", d.astype(float)),
        lambda d: sail("y ~ age | E", d, adjust="snp"),
    ],
)
def test_a_missing_call_is_missing_in_every_container(make, tmp_path):
    data = genotypes()
    with pytest.warns(DataWarning, match="12 genotype calls"):
        make(data).fit(lam=1e-4).save(tmp_path / "a.sail")
    results = load(tmp_path / "a.sail")
    assert results.params["snp"] == pytest.approx(1, abs=0.05)
    assert_allclose(results.predict(data.head(12)), data["snp"][12:].mean(), atol=0.15)


def test_a_missing_call_drops_its_row_where_a_mean_would_be_no_genotype():
    data = genotypes()
    assert sail("y ~ C(snp) | E", data).n_dropped == sail("y ~ age | snp", data).n_dropped == 12
    assert sail("y ~ snp | E", data[12:]).fit(lam=0.01).predict(data.head(13)).isna().sum() == 12


def test_a_dose_of_mostly_zeros_has_a_contrast_that_no_one_row_sets(tmp_path):
    data = study(400).assign(packs=lambda d: (d["x4"] > 1.05) * (d["dose"] * 10).round())
    analysis, typical = sail("y ~ x1 | packs", data).analyze(), data["packs"][data["packs"] > 0].median()
    assert (
        analysis.effects["contrast"][0] == f"{typical:g} vs 0" and "median of the others" in analysis.summary().lead[0]
    )
    analysis.save(tmp_path / "a.sail")
    assert_allclose(load(tmp_path / "a.sail").exposure_effect()["estimate"], effect_row(analysis, "standardized")[0])


def test_notes_are_not_swept_in():
    data = study(400)[["y", "x1", "E"]].assign(
        note=[f"seen by Dr {number} today" if number < 40 else "none" for number in range(400)]
    )
    with pytest.raises(SailError, match=r"'note'.*free text.*'- note'") as raised:
        sail("y ~ . | E", data)
    assert "Dr" not in str(raised.value)
    with pytest.warns(DataWarning, match="free text"):
        sail("y ~ x1 + note | E", data)
