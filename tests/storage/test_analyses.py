"""A saved analysis gives what the live one gave, and holds no rows."""

import pickle
import zipfile

import pandas as pd
import pytest
from support import FAMILIES, formula, study

from sailmodels import SailAnalysis, SailError, load, sail


def answers(analysis, new):
    return [
        analysis.effects,
        analysis.heterogeneity,
        analysis.controls,
        analysis.balance,
        analysis.subgroups(),
        analysis.subgroups("baseline"),
        analysis.exposure_effect(scale="ratio", alpha=0.1),
        analysis.exposure_effect(by="x1", simultaneous=True),
        analysis.exposure_effect(by="x2", at=[-0.33, 1.2], scale="link"),
        analysis.exposure_effect(by="baseline"),
        pd.DataFrame(analysis.interaction_table("g")),
        analysis.predict_effect(new).to_frame(),
    ]


@pytest.mark.parametrize(("family", "exposure"), list(zip(FAMILIES, ["E", "arm", "dose", "E"])))
def test_a_loaded_analysis_gives_the_same_answers(family, exposure, tmp_path):
    data = study(400).eval("y = y + 9")
    live = sail(formula(family, exposure=exposure), data, family=family, adjust="x4").analyze()
    live.save(tmp_path / "a.sail")
    loaded, with_rows = load(tmp_path / "a.sail"), load(tmp_path / "a.sail", data=data)
    for other in (loaded, with_rows, pickle.loads(pickle.dumps(live))):
        assert isinstance(other, SailAnalysis) and str(other.summary()) == str(live.summary())
        for expected, found in zip(answers(live, data.head()), answers(other, data.head())):
            pd.testing.assert_frame_equal(found, expected)
    pd.testing.assert_series_equal(with_rows.propensity, live.propensity)
    assert loaded.plot_exposure_effect("x1").axes and loaded.results.selected == live.results.selected
    with pytest.raises(SailError, match="needs the rows"):
        loaded.predict_effect()
    loaded.save(tmp_path / "b.sail")
    assert (tmp_path / "b.sail").read_bytes() == (tmp_path / "a.sail").read_bytes()


def test_the_file_holds_no_rows(tmp_path):
    data = study(2000)
    sail(formula(), data).analyze().save(tmp_path / "a.sail")
    text = zipfile.ZipFile(tmp_path / "a.sail").read("fit.json").decode()
    assert sum(repr(value) in text for value in data["x1"]) <= 2 and not any(repr(y) in text for y in data["y"])
