import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from statsmodels.stats.multitest import multipletests
from support import effect_row

from sailmodels import DataWarning, SailError, compare, sail, screen

FORMULA = "{outcome} ~ bs(x1) + g | {exposure}"


def test_analyses_make_a_table_2(data, tmp_path):
    models = {
        f"Model {k}": sail(f"case ~ {terms} | arm", data, family="binomial").analyze()
        for k, terms in enumerate(["1", "x1 + x2"], 1)
    }
    compared = compare(models, scale="link")
    assert compared.table["analysis"].tolist() == ["Model 1"] * 2 + ["Model 2"] * 2
    np.testing.assert_allclose(
        compared.table.loc[2, ["estimate", "ci_lower", "ci_upper"]].astype(float),
        effect_row(models["Model 2"], "adjusted"),
    )
    assert "Model 2: adjusted for x1 and x2" in compared.as_text() and "Odds ratio" in compared.as_html()
    assert len(compared.plot().axes[0].get_yticks()) == 4 and set(compare(models).table["measure"]) == {
        "risk difference"
    }
    models["Model 2"].report(tmp_path / "report.html", sensitivity={"<crude>": models["Model 1"]})
    assert "&lt;crude&gt;" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(SailError, match="cannot mix"):
        compare({"one": models["Model 1"], "two": models["Model 1"].results})


def test_a_screen_is_a_loop_that_outlives_its_failures(data):
    data = data.assign(**{"flat one": 1.0})
    outcomes = {"y": "gaussian", "Surv(time, event)": "cox"}
    found = screen(FORMULA, data, outcomes=outcomes, exposures=["E", "flat one", "x3"], adjust="x2", n_jobs=1)
    table, alone = (
        found.table.set_index(["outcome", "exposure"]),
        sail("y ~ bs(x1) + g | E", data, adjust="x2").analyze(),
    )
    assert table.loc[("y", "E"), "estimate"] == effect_row(alone, "standardized")[0]
    pd.testing.assert_frame_equal(found["y", "E"].effects, alone.effects)
    assert "constant" in table.loc[("y", "flat one"), "error"] and table["error"].notna().sum() == 2
    done = table[table["error"].isna()]
    np.testing.assert_allclose(done["fdr"], multipletests(done["pvalue"], method="fdr_bh")[1])
    assert "4 could be analysed" in str(found.summary()) and len(found.plot().axes) == 2
    with pytest.raises(SailError, match="not screened"):
        found["y", "x4"]


def test_a_screen_is_the_same_on_dask_and_keeps_its_warnings(data, capsys):
    def squared(x):
        return x**2

    data = data.assign(x3=data["x3"].mask(data.index % 4 == 0))
    arguments = "y ~ x1 + squared(x2) | {exposure}", data
    with pytest.warns(DataWarning, match="1 pair of the screen had warnings"):
        serial = screen(*arguments, exposures=["E", "x3", "x4"], per="sd", n_jobs=1, progress=True).table
    assert "Screening" in capsys.readouterr().err and serial["contrast"].str.startswith("per SD").tolist() == [
        False,
        True,
        True,
    ]
    with (
        Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None),
        joblib.parallel_config("dask"),
        pytest.warns(DataWarning),
    ):
        pd.testing.assert_frame_equal(screen(*arguments, exposures=["E", "x3", "x4"], per="sd").table, serial)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcomes": ["y"]}, "give exposures="),
        ({"outcomes": "y", "exposures": "E", "ajust": "x2"}, "Did you mean 'adjust'"),
        ({"outcomes": {"y": "normal"}, "exposures": "E"}, "family='normal'"),
    ],
)
def test_what_would_fail_in_every_pair_is_told_at_once(data, options, message):
    with pytest.raises(SailError, match=message):
        screen(FORMULA, data, **options)
