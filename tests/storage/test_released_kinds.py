"""Files of each kind of study that format 3 brought. Their answers were recorded when they were saved."""

import json

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from sailmodels import load

FOLDER = ROOT / "tests/files/format-3"
RECORDED = json.loads((FOLDER / "kinds.json").read_text())
QUESTIONS = {
    "costs": lambda analysis: analysis.main_effect("x2", at=[-1, 1]),
    "ordinal": lambda analysis: analysis.means,
    "competing": lambda analysis: pd.concat([analysis.risk([0.5]), analysis.competing]),
    "imputed": lambda analysis: analysis.exposure_effect(by="lacking", at=[-1, 1]),
    "dose": lambda analysis: pd.concat([analysis.dose_response([0.5, 1.5]), analysis.dose_categories()]),
}


def rows():
    data = pd.read_csv(ROOT / "tests/files/format-1/study.csv")
    return data.assign(
        cost=np.exp(data["y"] / 2),
        grade=np.digitize(data["y"], [-0.5, 0.5]),
        status=data["event"] * (1 + data.index % 3 // 2),
        lacking=data["x2"].mask(data.index % 7 == 0),
    )


def answers(name, analysis):
    tables = [analysis.effects, analysis.subgroups("x1"), QUESTIONS[name](analysis)]
    return pd.concat(tables)[["estimate", "ci_lower", "ci_upper"]].to_numpy(float)


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_kind_still_opens(name, tmp_path):
    path = FOLDER / f"{name}-analysis.sail"
    for opened in (load(path), load(path, data=rows())):
        np.testing.assert_allclose(answers(name, opened), np.array(RECORDED[name]["answers"], float), rtol=1e-6)
    assert load(path).methods() == RECORDED[name]["methods"]
    load(path).report(tmp_path / "report.html")
    assert "Age" in (tmp_path / "report.html").read_text("utf-8")


NEW_FOLDER = ROOT / "tests/files/format-4"
NEW_QUESTIONS = {
    "risk-ratio": lambda analysis: pd.concat([analysis.weighted, analysis.mediation("x4").table]),
    "periods": lambda analysis: pd.concat([analysis.hazard_ratios([0.5]), analysis.unmeasured().table]),
    "mixture": lambda analysis: pd.concat([analysis.components, analysis.dose_response([0.5, 2])]),
    "tangled": lambda analysis: analysis.exposure_effect(by="x2", at=[-1, 1]),
}


def new_rows():
    """Two of three criteria raise both the exposure and the outcome."""
    data = rows()
    meets = (data[["x1", "x2", "x3"]] > 0).sum(axis=1) >= 2
    return data.assign(treated=1 * (data.index % 10 < 2 + 6 * meets), raised=data["x4"] + 6 * meets)


def new_answers(name, analysis):
    return pd.concat([analysis.effects, NEW_QUESTIONS[name](analysis)]).select_dtypes("number").to_numpy(float)


@pytest.mark.parametrize("name", NEW_QUESTIONS)
def test_each_kind_of_format_4_still_opens(name, tmp_path):
    path, recorded = NEW_FOLDER / f"{name}-analysis.sail", json.loads((NEW_FOLDER / "kinds.json").read_text())[name]
    for opened in (load(path), load(path, data=new_rows())):
        np.testing.assert_allclose(new_answers(name, opened), np.array(recorded["answers"], float), rtol=1e-6)
    assert load(path).methods() == recorded["methods"]
    load(path).report(tmp_path / "report.html")
    assert "could not be shown" not in (tmp_path / "report.html").read_text("utf-8")
