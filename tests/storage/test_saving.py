import json
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import FAMILIES, ROOT, formula, study

from sailmodels import Sail, SailError, load, sail


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.sail"


def content(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("fit.json").decode()


def rewrite(path, old, new):
    text = content(path)
    assert old in text
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("fit.json", text.replace(old, new))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_loaded_fit_does_all_that_needs_no_rows(data, path, family):
    terms = "bs(x1) + scale(x2) + cr(x3, df=3) + C(g, contr.sum) + I(x4 - x4.mean()):g"
    results = sail(formula(family, terms, "arm"), data, family=family, offset="off").fit_auto(
        cv=3, n_lambdas=10, heredity="weak"
    )
    results.save(path)
    loaded = load(path)
    assert loaded.predict(data).equals(results.predict(data)) and loaded.path.params.equals(results.path.params)
    assert loaded.summary().as_text() == results.summary().as_text()
    pd.testing.assert_frame_equal(loaded.leaderboard, results.leaderboard)
    for by in ("x1", "g"):
        pd.testing.assert_frame_equal(loaded.exposure_effect(by=by), results.exposure_effect(by=by))
    loaded.plot_interaction("x1", "contour")
    loaded.report(path.with_suffix(".html"))
    for needs_rows in (loaded.infer, loaded.adaptive, loaded.predict, lambda: loaded.exposure_effect(by="x1", at=[0])):
        with pytest.raises(SailError, match="data="):
            needs_rows()
    loaded.save(path.with_suffix(".again"))
    assert content(path.with_suffix(".again")) == content(path)


@pytest.mark.parametrize("family", FAMILIES)
def test_files_of_format_1_still_open(family):
    """These files are never written again. A new format version adds a folder of its own."""
    folder = ROOT / "tests/files/format-1"
    data, loaded = pd.read_csv(folder / "study.csv"), load(folder / f"{family}.sail")
    np.testing.assert_allclose(loaded.predict(data), data[f"predicted_{family}"], rtol=1e-9)
    assert "bs(x1, df=4)" in loaded.summary().as_text() and loaded.plot_effects().axes and loaded.plot_cv().axes
    with_rows = load(folder / f"{family}.sail", data=data)
    np.testing.assert_allclose(with_rows.fittedvalues, data[f"predicted_{family}"], rtol=1e-9)
    assert with_rows.infer(n_splits=2, n_jobs=1).frequencies["x2"] > 0


def test_with_its_data_a_loaded_fit_carries_on(data, path):
    folds, weights = np.arange(300) % 3, data["w"].to_numpy()
    results = sail(formula(), data, weights=weights).fit(cv=folds, n_lambdas=15).adaptive()
    results.save(path)
    with pytest.raises(SailError, match="weights="):
        load(path, data=data)
    loaded = load(path, data=data, weights=weights)
    assert loaded.infer(n_splits=2, n_jobs=1).pvalues.equals(results.infer(n_splits=2, n_jobs=1).pvalues)
    with pytest.raises(SailError, match="cv="):
        loaded.at("1se")
    assert load(path, data=data, weights=weights, cv=folds).at("1se").params.equals(results.at("1se").params)
    with pytest.raises(SailError, match="not the data that was fitted"):
        load(path, data=study(seed=1), weights=weights)


def test_a_fit_from_arrays(data, path):
    y, x, e = data["y"].to_numpy(), data[["x1", "x2"]].to_numpy(), data["E"].to_numpy()
    results = Sail(y, x, e, groups=[7, 7]).fit(validation=(y[:99], x[:99], e[:99]))
    results.save(path)
    assert load(path).predict(x, exposure=e).equals(results.fittedvalues)
    assert load(path, data=(y, x, e)).resid.equals(results.resid)


def test_no_participants_row_is_saved(path):
    data = study(2000).set_axis([f"patient{number}" for number in range(2000)])
    sail(formula(), data, cluster=data.index.to_numpy()).fit(validation=data, n_lambdas=5).save(path)
    text = content(path)
    assert "patient" not in text and not any(repr(value) in text for value in data["y"])
    assert sum(repr(value) in text for value in data["x1"]) <= 2  # The ends of its range.


def test_the_users_function_is_passed_again(data, path):
    context = {"power": lambda x, k: x**k, "k": 3}
    results = sail("y ~ power(x2, k) | E", data, context=context).fit(lam=0.01)
    results.save(path)
    with pytest.raises(SailError, match=r"context=\{'power'"):
        load(path)
    assert load(path, context={"power": context["power"]}).predict(data).equals(results.predict(data))


@pytest.mark.parametrize(
    "code",
    [
        "open('MARK', 'w')",
        "__import__('pathlib').Path('MARK').touch()",
        "np.save('MARK', _column_0)",
        "_column_0.to_csv('MARK')",
    ],
)
def test_an_edited_file_runs_no_code(data, path, code, monkeypatch):
    monkeypatch.chdir(path.parent)
    sail("y ~ np.exp(x2) | E", data).fit(lam=0.01).save(path)
    rewrite(path, "np.exp(_column_0)", code)
    with pytest.raises(SailError, match=r"known function|cannot call"):
        load(path).predict(data)
    assert os.listdir() == [path.name]


def test_damaged_foreign_and_newer_files(data, path):
    sail(formula(), data).fit(lam=0.05).save(path)
    whole = path.read_bytes()
    for damaged in (b"", whole[:-30], whole[:200] + bytes(9) + whole[209:], pickle.dumps(1)):
        path.write_bytes(damaged)
        with pytest.raises(SailError, match="damaged"):
            load(path)
    for old, new, message in [
        ('"version": 4', '"version": 5', "newer.*Upgrade"),
        ('"degree": 3', '"degree": 30', "damaged"),
        ('"centres"', '"c"', "damaged"),
    ]:
        path.write_bytes(whole)
        rewrite(path, old, new)
        with pytest.raises(SailError, match=message):
            load(path)


def test_a_failed_save_leaves_the_old_file(data, path, monkeypatch):
    def fail(_):
        raise OSError("the disk is full")

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk"):
        sail(formula(), data).fit(lam=0.05).save(path)
    assert path.read_text() == "earlier" and os.listdir(path.parent) == [path.name]


def test_saved_and_pickled_fits_predict_alike_in_a_new_process(data, path):
    results = sail("y ~ bs(x1) + cube(x2) | E", data, context={"cube": lambda x: x**3}).fit()
    results.save(path)
    path.with_suffix(".pkl").write_bytes(pickle.dumps((results, data)))
    script = """
import json, pickle, sailmodels
results, data = pickle.load(open("fit.pkl", "rb"))
loaded = sailmodels.load("fit.sail", context={"cube": lambda x: x**3})
print(json.dumps([fit.predict(data).tolist() for fit in (results, loaded, results.adaptive())]))
"""
    found = json.loads(
        subprocess.run([sys.executable, "-c", script], cwd=path.parent, capture_output=True, check=True).stdout
    )
    assert found == [fit.predict(data).tolist() for fit in (results, results, results.adaptive())]
