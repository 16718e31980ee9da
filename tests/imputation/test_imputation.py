import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs
from scipy.special import expit
from support import effect_row, study

from sailmodels import DataWarning, Sail, SailError, load, sail


def copies_of(model):
    return [pd.DataFrame(dict(rows.values)) for rows in model._sample.rows.copies()]


def with_gaps(data, names, share=0.2, seed=0):
    random = np.random.default_rng(seed)
    return data.assign(**{name: data[name].mask(random.random(len(data)) < share) for name in names})


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: x**2, np.abs], ids=["line", "square", "V"])
def test_an_interaction_is_kept(shape):
    random, n = np.random.default_rng(0), 4000
    data = pd.DataFrame({"x": random.normal(size=n), "z": random.normal(size=n), "E": random.integers(0, 2, n)})
    data["y"] = 0.5 * data["x"] + data["z"] + data["E"] * shape(data["x"]) + random.normal(size=n)
    data.loc[random.random(n) < expit(-0.5 + 0.3 * data["y"] - data["z"]), "x"] = np.nan
    slopes = []
    for copy in copies_of(sail("y ~ bs(x) + z | E", data, missing="impute", imputations=5)):
        curve = shape(copy["x"])
        x = np.column_stack([curve * copy["E"], curve, copy, np.ones(n)])
        slopes.append(np.linalg.lstsq(x, data["y"], rcond=None)[0][0])
    assert np.mean(slopes) == pytest.approx(1, abs=0.12)


def test_a_missing_confounder_and_exposure_leave_no_bias():
    random, n = np.random.default_rng(1), 5000
    data = pd.DataFrame({"x": random.normal(size=n), "g": random.choice(list("abc"), n)})
    data["E"] = (random.random(n) < expit(data["x"] ** 2 - 1 + (data["g"] == "a"))) * 1.0
    data["y"] = data["E"] + data["x"] ** 2 + (data["g"] == "a") + random.normal(size=n)
    model = sail("y ~ bs(x) + g | E", with_gaps(data, ["x", "g", "E"], 0.3), missing="impute", imputations=5)
    assert effect_row(model.analyze(), "standardized")[0] == pytest.approx(1, abs=0.12) and model.nobs == n


def test_imputed_values_are_of_their_columns_kind():
    random, data = np.random.default_rng(0), study(1000)
    data["lab"], data["drinks"] = (
        np.exp(data["x1"] + random.normal(size=1000)),
        random.poisson(np.exp(data["x2"] - 0.5)),
    )
    data["site"] = np.arange(1000) // 10
    data["beds"] = random.integers(50, 500, 100)[data["site"]]
    gapped = with_gaps(data, ["lab", "drinks", "beds"])
    gapped.loc[gapped["site"] < 15, "beds"] = np.nan
    copies = copies_of(
        sail("y ~ log(lab) + drinks + beds + x1 + x2 | E", gapped, cluster="site", missing="impute", imputations=4)
    )
    for copy in copies:
        assert (copy["lab"] > 0).all() and (copy["drinks"] % 1 == 0).all() and copy["drinks"].min() == 0
        assert (copy["beds"].groupby(data["site"]).nunique() == 1).all() and (copy["beds"] == data["beds"])[150:].all()
        assert (copy["drinks"] == 0).mean() == pytest.approx((data["drinks"] == 0).mean(), abs=0.03)
        pd.testing.assert_series_equal(copy["lab"][gapped["lab"].notna()], gapped["lab"].dropna())
    assert (copies[0]["beds"] != copies[1]["beds"]).any()


def test_a_cluster_informs_its_members_values():
    random, site = np.random.default_rng(0), np.arange(1000) // 20
    data = study(1000).assign(site=site, x4=2 * random.normal(size=50)[site] + random.normal(size=1000))
    gapped = with_gaps(data, ["x4"], 0.3)
    copy = copies_of(sail("y ~ x4 + x2 | E", gapped, cluster="site", missing="impute", imputations=2))[0]
    assert np.corrcoef(copy["x4"][gapped["x4"].isna()], data["x4"][gapped["x4"].isna()])[0, 1] > 0.7


def test_the_seed_decides_the_copies_and_the_workers_do_not(capsys):
    data = with_gaps(study(), ["x1", "g"])
    one, two, other = (
        copies_of(
            sail("y ~ bs(x1) + g | E", data, missing="impute", imputations=3, seed=seed, n_jobs=n_jobs, progress=True)
        )[-1]
        for seed, n_jobs in ((0, 1), (0, 2), (1, 2))
    )
    assert one.equals(two) and not one.equals(other) and "Imputing" in capsys.readouterr().err


def test_more_columns_than_rows():
    random = np.random.default_rng(0)
    x, e = random.normal(size=(100, 150)), random.integers(0, 2, 100)
    y = 2 * x[:, 0] + e * (1 + 2 * x[:, 0]) + random.normal(size=100)
    results = Sail(y, np.where(random.random(x.shape) < 0.05, np.nan, x), e, missing="impute", imputations=3).fit(cv=4)
    assert results.nobs == 100 and {"x1", "x1:E"} <= set(results.selected)


def test_nhefs_has_hernan_and_robins_answer():
    terms = (
        "sex + race + poly(age, 2) + C(education) + poly(smokeintensity, 2) + poly(smokeyrs, 2) + C(exercise) + "
        "C(active) + poly(wt71, 2)"
    )
    data = nhefs.load_pandas().data
    analysis = sail(f"wt82_71 ~ {terms} | qsmk", data, missing="impute").analyze()
    estimate, lower, upper = effect_row(analysis, "standardized")
    assert (
        estimate == pytest.approx(3.50, abs=0.15) and 0.44 < (upper - lower) / 3.92 < 0.53
    )  # Theirs has no outcome model.
    assert analysis.missing.loc["wt82_71", ["missing", "handling"]].tolist() == [63, "others weighted"]
    pd.testing.assert_frame_equal(
        analysis.complete_cases.effects, sail(f"wt82_71 ~ {terms} | qsmk", data).analyze().effects
    )


def test_those_who_are_lost_stay_in_the_target():
    random, n = np.random.default_rng(0), 6000
    data = pd.DataFrame({"x": random.normal(size=n), "E": random.integers(0, 2, n)})
    data["y"] = (data["E"] * (1 + data["x"]) + random.normal(size=n)).mask(
        random.random(n) < expit(data["x"] - 1 + data["E"] / 2)
    )
    analysis = sail("y ~ x | E", data, missing="impute", randomized=True).analyze()
    assert effect_row(analysis, "standardized")[0] == pytest.approx(1, abs=0.1)
    assert effect_row(analysis.complete_cases, "standardized")[2] < 0.85 and "Robins et al. 1995" in analysis.methods()


def test_a_loaded_analysis_tells_other_data(tmp_path):
    data = with_gaps(study(), ["x1"])
    sail("y ~ bs(x1) + x2 | E", data, missing="impute", imputations=2).analyze().save(tmp_path / "analysis.sail")
    with pytest.raises(SailError, match="not the data that was fitted"):
        load(tmp_path / "analysis.sail", data=data[::-1])
    with pytest.warns(DataWarning, match="imputed copies are not those"):
        load(tmp_path / "analysis.sail", data=data.assign(x2=data["x3"]))


def test_what_cannot_be_imputed_is_told():
    data = with_gaps(study(), ["x1", "g"])
    with pytest.warns(DataWarning, match="missing='impute'"):
        sail("y ~ x1 + g | E", data)
    with pytest.raises(SailError, match="'x2' is missing in every row"):
        sail("y ~ x1 + x2 | E", data.assign(x2=np.nan), missing="impute")
    with pytest.warns(DataWarning, match="level 'z' of 'g' is seen in only one row"):
        sail("y ~ x1 + g | E", data.assign(g=data["g"].mask(data.index == 0, "z")), missing="impute", imputations=2)
    with pytest.warns(DataWarning, match="No one with 'g' at 'c' has an outcome"):
        sail("y ~ g | E", study().assign(y=lambda own: own["y"].mask(own["g"] == "c")), missing="impute")
    for options, message in (
        ({"imputations": 5}, "are for missing='impute'"),
        ({"missing": "impute", "imputations": 1}, "at least 2"),
    ):
        with pytest.raises(SailError, match=message):
            sail("y ~ x1 | E", data, **options)
    with pytest.raises(SailError, match="imputed already"):
        sail("y ~ x1 | E", [data, data], missing="impute")
