"""A formula or an option means what it says, and numbers that should agree do."""

import math
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.model_selection import KFold
from support import effect_row

from sailmodels import DataWarning, SailError, load, sail
from sailmodels.sklearn import SailClassifier, SailRegressor


@pytest.mark.parametrize("terms", ["x1*x1", "x1:x1", "x2:x1:x1", "(x2 + x1*x1)", "x1/x1"])
def test_a_product_with_itself_is_told(data, terms):
    with pytest.warns(DataWarning, match=r"I\(x1\*\*2\)"):
        sail(f"y ~ {terms} | E", data)


def test_a_repeat_that_only_saves_writing_is_not(data):
    assert list(sail("y ~ (x1 + x2)*x1 + (x1 + x2)^(2) | E", data).exog) == ["x1", "x2", "x2:x1"]


@pytest.mark.parametrize("log", [np.log10, partial(np.emath.logn, 10), np.vectorize(math.log10)])
def test_context_replaces_a_known_function(data, log, tmp_path):
    results = sail("y ~ log(w) | E", data, context={"log": log}).fit(lam=0)
    np.testing.assert_allclose(results.params, sail("y ~ log10(w) | E", data).fit(lam=0).params, rtol=1e-6)
    results.save(tmp_path / "a")
    with pytest.raises(SailError, match="context="):
        load(tmp_path / "a")


def test_namesakes_and_variables_in_context_replace_nothing(data, tmp_path):
    context = {"log": math.log, "np": np, "C": 3, "abs": np.abs, "poly": np.poly}
    sail("y ~ log(w) + np.exp(x1) + C(g) + abs(x2) + poly(x3, 2) | E", data, context=context).fit(lam=0).save(
        tmp_path / "a"
    )
    assert load(tmp_path / "a").predict(data).notna().all()


@pytest.mark.parametrize("columns", [["case", "E"], ["case", "E", "g"], ["case", "E", "g", "w"]])
def test_a_table_of_counts_as_weights_is_told(data, columns):
    table = data.groupby(columns).size().reset_index(name="k")
    with pytest.warns(DataWarning, match="freq_weights="):
        sail(f"case ~ {'g' if 'g' in columns else 1} | E", table, family="binomial", weights="k")
    assert sail("case ~ g | E", data, family="binomial", weights=100 * data["w"]).nobs == 300


def test_a_zero_weight_in_one_copy_drops_nothing_from_the_others(data):
    copies = [data.assign(w=data["w"] * (data.index % 5 != k)) for k in range(2)]
    found = sail("y ~ x1 | E", copies, weights="w").fit(lam=0, heredity="none")
    stacked = sail("y ~ x1 | E", pd.concat(copies, ignore_index=True), weights="w").fit(lam=0, heredity="none")
    np.testing.assert_allclose(found.params, stacked.params, rtol=1e-6)


def test_a_generator_of_folds_is_its_list(data):
    model = sail("y ~ x1 + x2 | E", data)
    once, listed = (model.fit(cv=kind(KFold(3).split(data))).adaptive() for kind in (iter, list))
    pd.testing.assert_frame_equal(once.cv, listed.cv)
    once, listed = (model.analyze(cv=kind(KFold(3).split(data))) for kind in (iter, list))
    assert effect_row(once, "adjusted").tolist() == effect_row(listed, "adjusted").tolist()


def test_an_outcome_that_is_still_in_x_does_not_predict_itself(data):
    for kind, name, formula in (
        (SailRegressor, "y", "y ~ ."),
        (SailRegressor, "y", "bs(.)"),
        (SailClassifier, "case", "."),
    ):
        x = data[["E", "x1", name]]
        fitted = kind(formula, exposure="E", lam=0.01).fit(x, data[name])
        assert fitted.results_.model.groups[-1] in ("x1", "bs(x1)") and len(fitted.predict(x)) == 300


def test_a_clustered_cox_refit_with_an_early_censoring_and_heavy_ties(data):
    """The oracle is the sandwich of numerical derivatives of each cluster's weight in Efron's likelihood."""
    data = data[:90].assign(time=np.minimum(np.ceil(data["time"]), 3), site=data.index[:90] // 3)
    data.loc[0, ["time", "event"]] = 0.01, 0
    with pytest.warns(DataWarning, match="'time' is coarse"):
        refit = sail("Surv(time, event) ~ 1 | E", data, family="cox", cluster="site").fit(lam=0).refit()
    x, risk, scores = data["E"].to_numpy(), np.exp(refit.params[0] * data["E"].to_numpy()), np.zeros(90)
    for moment in (1, 2, 3):
        dying = ((data["time"] == moment) & (data["event"] == 1)).to_numpy()
        for gone in range(dying.sum()):
            share = risk * ((data["time"] >= moment).to_numpy() - dying * gone / dying.sum())
            scores += (x - share @ x / share.sum()) * (dying / dying.sum() - share / share.sum())
    variance = sm.PHReg(data["time"], x[:, None], data["event"], ties="efron").fit().bse[0] ** 2
    assert refit.bse[0] == pytest.approx(variance * np.linalg.norm(np.bincount(data["site"], scores)), rel=1e-5)


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("case", "binomial"), ("Surv(time, event)", "cox")])
def test_a_refits_summary_keeps_text_as_text(data, outcome, family):
    data["g"] = data["g"].replace({"b": "x<i>high</i>", "c": "Δ"})
    summary = sail(f"{outcome} ~ g | E", data, family=family).fit(lam=0).refit().summary()
    assert "&lt;i&gt;high" in summary.as_html() and "<i>" not in summary.as_html() + summary._repr_html_()
    assert "<i>high" in summary.as_text() and summary.as_latex().isascii()


def test_one_bad_value_is_one_row(data):
    data.loc[0, "w"] = 0
    with pytest.raises(SailError, match="in 1 row,"):
        sail("y ~ log(w) | E", data)


@pytest.mark.parametrize("call", ["fit", "analyze"])
@pytest.mark.parametrize("as_id", [int, "P{}".format])
@pytest.mark.parametrize("term", ["I(id.isin(secret))", "I(id.map(secret))"])
def test_identifiers_stay_out_of_a_saved_file(data, tmp_path, term, as_id, call):
    data["id"] = [as_id(7_700_000 + 13 * row) for row in data.index]
    secret = dict(zip(data["id"], data["x2"])) if "map" in term else data["id"][data["x2"] > 0].tolist()
    results = getattr(sail(f"y ~ x1 + {term} | E", data), call)()
    results.save(tmp_path / "a")
    text = zipfile.ZipFile(tmp_path / "a").read("fit.json").decode()
    assert not [own for own in data["id"] if f" {own}," in text or f'"{own}"' in text or f"{own}.0" in text]
    with pytest.raises(SailError, match="'secret'"):
        load(tmp_path / "a")
    loaded, predict = load(tmp_path / "a", context={"secret": secret}), "predict" if call == "fit" else "predict_effect"
    np.testing.assert_allclose(getattr(loaded, predict)(data), getattr(results, predict)(data))
    loaded.report(tmp_path / "a.html")
    loaded.save(tmp_path / "b")
    assert zipfile.ZipFile(tmp_path / "b").read("fit.json").decode() == text


def test_a_list_of_levels_is_saved_as_ever(data, tmp_path):
    sail("y ~ I(g.isin(some)) | E", data, context={"some": ["a"]}).fit(lam=0).save(tmp_path / "a")
    assert load(tmp_path / "a").predict(data).notna().all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x1 | E", {"cluster": "person", "adjust": "C(person)"}),
        ("y ~ x1 + I(person.isin([3, 4, 9])) | E", {"cluster": "person"}),
        ("Surv(time, event) ~ x1 | E", {"family": "cox", "strata": "person"}),
    ],
)
def test_identifiers_that_the_model_needs_are_told_of(data, tmp_path, formula, options):
    results = sail(formula, data.assign(person=data.index // 4), **options).fit(lam=0.05)
    with pytest.warns(DataWarning, match="holds the values of 'person'"):
        results.save(tmp_path / "a")


def test_text_mapped_to_scores_is_a_number(data):
    assert sail("y ~ I(g.map({'a': 0, 'b': 1, 'c': 5})) | E", data).exog.shape == (300, 1)
