"""Files of formats 2 to 4 give what they gave when saved. Neither they nor their answers are ever written again."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from sailmodels import SailAnalysis, SailError, load

FOLDERS = [ROOT / f"tests/files/format-{version}" for version in (2, 3, 4)]


def recorded(file):
    return [
        pytest.param(folder / f"{name}.sail", expected, id=f"{folder.name}-{name}")
        for folder in FOLDERS
        for name, expected in json.loads((folder / file).read_text()).items()
    ]


def answers(opened, data):
    if not isinstance(opened, SailAnalysis):
        return {"predict": opened.predict(data.head(), which="linear"), "params": opened.params}
    bounds = ["estimate", "ci_lower", "ci_upper"]
    found = {
        "effects": opened.effects[bounds],
        "tests": opened.heterogeneity["pvalue"],
        "curve": opened.exposure_effect(by="x1", at=[-1, 1])[bounds],
        "subgroups": opened.subgroups("x2")[[*bounds, "shrunk"]],
        "individual": opened.predict_effect(data.head()),
    }
    found |= {"means": opened.means[bounds]} if "assigned at random" in opened.methods() else {"evalue": opened.evalue}
    return found | ({"risk": opened.risk([0.5])[bounds]} if opened.results.family == "cox" else {})


@pytest.mark.parametrize(("path", "expected_answers"), recorded("answers.json"))
def test_released_files_still_open(path, expected_answers, tmp_path):
    data = pd.read_csv(FOLDERS[0] / "study.csv")
    for opened in (load(path), load(path, data=data)):
        found = answers(opened, data)
        for part, expected in expected_answers.items():
            np.testing.assert_allclose(found[part], expected, rtol=1e-6, atol=1e-9, err_msg=part)
        assert "Age" in str(opened.summary())
    load(path).report(tmp_path / "report.html")
    assert "Age" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("path", "text"), recorded("methods.json"))
def test_methods_keep_the_words_of_the_version_that_wrote_them(path, text):
    assert load(path).methods() == text


def test_format_4_keeps_a_selections_tests_and_likelihood():
    opened, expected = load(FOLDERS[2] / "selected-fit.sail"), json.loads((FOLDERS[2] / "selection.json").read_text())
    np.testing.assert_allclose(opened.tests, expected["tests"])
    assert opened.aic == expected["aic"]


def test_format_4_keeps_an_analysis_of_visits(tmp_path):
    opened, expected = load(FOLDERS[2] / "visits-analysis.sail"), json.loads((FOLDERS[2] / "visits.json").read_text())
    np.testing.assert_allclose(opened.visits[["estimate", "se", "df"]], expected["visits"])
    np.testing.assert_allclose(opened.covariance, expected["covariance"])
    assert opened.dropout_sensitivity().tipping_point == pytest.approx(expected["tipping_point"])
    opened.report(tmp_path / "report.html")
    assert "People seen at each visit" in (tmp_path / "report.html").read_text("utf-8")


def test_an_earlier_file_says_how_to_get_its_likelihood():
    path = ROOT / "tests/files/format-3/declared-fit.sail"
    with pytest.raises(SailError, match=r"at\(results.lam\)"):
        _ = load(path).aic
    opened = load(path, data=pd.read_csv(FOLDERS[0] / "study.csv"))
    assert np.isfinite(opened.at(opened.lam).aic)


def test_results_are_each_optional(tmp_path):
    with zipfile.ZipFile(FOLDERS[1] / "trial-analysis.sail") as archive:
        content = json.loads(archive.read("fit.json"))
    results = content["analysis"]["results"]
    results["of a later release"] = results.pop("means")
    with zipfile.ZipFile(tmp_path / "other.sail", "w") as archive:
        archive.writestr("fit.json", json.dumps(content))
    opened = load(tmp_path / "other.sail")
    assert opened.effects.equals(load(FOLDERS[1] / "trial-analysis.sail").effects)
    with pytest.raises(SailError, match="data="):
        _ = opened.means
