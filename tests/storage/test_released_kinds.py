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
