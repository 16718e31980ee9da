"""Files of format 2 give what they gave when they were saved. Neither they nor answers.json is ever written again."""

import json

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from sailmodels import SailAnalysis, load

FOLDER = ROOT / "tests/files/format-2"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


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
        "evalue": opened.evalue,
    }
    return found | ({"risk": opened.risk([0.5])[bounds]} if opened.results.family == "cox" else {})


@pytest.mark.parametrize("name", ANSWERS)
def test_files_of_format_2_still_open(name, tmp_path):
    data, path = pd.read_csv(FOLDER / "study.csv"), FOLDER / f"{name}.sail"
    for opened in (load(path), load(path, data=data)):
        found = answers(opened, data)
        for part, expected in ANSWERS[name].items():
            np.testing.assert_allclose(found[part], expected, rtol=1e-6, atol=1e-9, err_msg=part)
        assert "Age" in str(opened.summary())
    load(path).report(tmp_path / "report.html")
    assert "Age" in (tmp_path / "report.html").read_text("utf-8")
