"""Every count, label and sentence is true of the study that it describes."""

import warnings

import maketables
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight
from support import effect_row, study

from sailmodels import DataWarning, load, sail
from sailmodels._rounding import fixed
from sailmodels.report.plots.fonts import _families_with


def texts_of(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_a_day_of_many_events_stays_a_step():
    random = np.random.default_rng(0)
    time = np.where(random.random(6000) < 0.15, 366, random.exponential(1800, 6000))
    data = pd.DataFrame({"time": np.minimum(time, 1500), "dead": time < 1500, "E": np.arange(6000) % 2})
    risks = sail("Surv(time, dead) ~ 1 | E", data, family="cox").analyze().risk([365.99, 366]).query("contrast == '0'")
    curve = SurvfuncRight(data["time"][::2], data["dead"][::2])
    assert_allclose(
        risks["estimate"], 1 - curve.surv_prob[np.searchsorted(curve.surv_times, [365.99, 366], "right") - 1], atol=2e-3
    )


def test_ages_at_which_an_arm_has_no_one_at_risk_are_told(tmp_path):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"E": np.arange(2000) % 2})
    data["entry"] = random.uniform(np.where(data["E"], 55, 40), 70)
    data = data.assign(exit=data["entry"] + random.exponential(25, 2000), dead=1)
    analysis = sail("Surv(entry, exit, dead) ~ 1 | E", data, family="cox").analyze()
    for question in (analysis.rmst, analysis.risk):
        with pytest.warns(DataWarning, match=r"No one with 'E' at 1 is at risk .* from 4\d.* to 5[45]"):
            question(80)
    with pytest.warns(DataWarning, match="No one with"):
        analysis.report(tmp_path / "report.html")
    assert "misses that risk" in (tmp_path / "report.html").read_text("utf-8")


def test_a_contrast_counts_its_own_two_arms(data):
    analysis = sail("case ~ g | arm", data, family="binomial", reference="none").analyze()
    used = data.query("arm != 'low'")
    assert (
        analysis.subgroups("g").query("contrast == 'high vs none'")["n"].tolist() == used.groupby("g").size().tolist()
    )
    assert f"{used['case'].sum()}/{len(used)}" in texts_of(analysis.plot_forest())
    assert analysis.evalues.index.tolist() == ["high vs none", "low vs none"] and analysis.evalue.name == "high vs none"


def test_a_case_cohort_sample_has_the_evalue_of_a_rare_outcome():
    data = study(600).assign(w=lambda d: np.where(d["event"], 1.0, 130.5))
    analysis = sail("Surv(time, event) ~ x2 | E", data, family="cox", weights="w").analyze()
    ratio = max(effect_row(analysis, "adjusted")[0], 1 / effect_row(analysis, "adjusted")[0])
    assert analysis.evalue["estimate"] == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))


def test_equal_shares_are_printed_alike():
    assert fixed(43.74999999999999, 1) == fixed(43.75000000000001, 1) == "43.8"


def test_an_imputed_exposure_counts_as_missing(data):
    copies = [data, data.assign(E=data["E"].mask(data.index < 25, 1 - data["E"]))]
    assert sail("y ~ x1 | E", copies).analyze().table_one()["Missing"].iloc[0] == "25"


@pytest.mark.parametrize(
    "exposure", ["I(arm == 'low')", "I(dose >= 1.2)", "I(arm.isin(['high', 'low']))", "I((E == 1) & (x4 > -1))"]
)
def test_a_condition_is_yes_against_no(data, exposure, tmp_path):
    model = sail(f"Surv(time, event) ~ x1 + g | {exposure}", data, family="cox")
    model.analyze().save(tmp_path / "a.sail")
    analysis, results = load(tmp_path / "a.sail"), model.fit(lam=0.01)
    for table in (
        analysis.effects,
        analysis.exposure_effect(by="g"),
        results.exposure_effect(),
        results.tidy().head(1),
    ):
        assert set(table["contrast"]) == {"yes vs no"}
    assert (
        set(analysis.interaction_table("g")["exposure"])
        == set(analysis.risk(1)["contrast"])
        == {"no", "yes", "yes vs no"}
    )


def test_a_ratio_of_mean_logs_is_told(data):
    model = sail("log(days) ~ x1 | E", data.assign(days=np.exp(data["y"] / 4 + 3)))
    for answer in (model.fit(lam=0), model.analyze()):
        with pytest.warns(DataWarning, match=r"ratio of mean logs.*geometric means is exp\(d\)"):
            answer.exposure_effect(scale="ratio")


@pytest.mark.parametrize(
    ("target", "words"),
    [("all", "inverse of the propensity"), ("treated", "odds of exposure"), ("overlap", "chance of the other")],
)
def test_the_methods_name_the_weights_that_were_used(data, target, words, tmp_path):
    analysis = sail("y ~ x1 | E", data).analyze(target=target)
    analysis.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert words in analysis.methods() and ("inverse of the propensity" in page) == (target == "all")


@pytest.mark.parametrize("label", ["Drug A: 10 mg", "Vitamin C(oral) [mg]"])
def test_maketables_shows_a_label_as_written(data, label):
    table = maketables.ETable([sail("y ~ x1 | E", data, labels={"E": label, "y": "Score: total"}).analyze()]).df
    assert f"{label}, 1 vs 0, crude mean difference" in table.index.get_level_values(-1)
    assert "Score: total" in table.columns.get_level_values(0)


@pytest.mark.parametrize("label", ["年齢", "年龄", "𝒜ge"])
def test_a_label_gets_a_font_that_has_its_characters(data, label):
    if not _families_with(frozenset(label[0])):
        pytest.skip("no installed font has these characters")
    analysis = sail("y ~ x1 | E", data, labels={"x1": label, "E": label}).analyze()
    with warnings.catch_warnings(action="error"):
        for figure in (analysis.plot_forest(), analysis.plot_balance(), analysis.plot_exposure_effect("x1")):
            assert figure._repr_png_()
