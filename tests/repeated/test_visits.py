"""What an analysis and a fit of repeated outcomes reduce to, hold under dropout, refuse, report and save."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import effect_row

from sailmodels import DataWarning, SailError, load, sail
from sailmodels.fitted.diagnostics import influence

TRIAL = {"id": "id", "visit": "week", "randomized": True}


@pytest.mark.parametrize("at_visit", [None, 4, "average"])
def test_without_dropout_it_is_the_analysis_of_that_visit(trial, at_visit):
    data = trial(leaves=False)
    people = data.groupby("id").mean() if at_visit == "average" else data[data.week == (at_visit or 12)]
    found = sail("y ~ x + z | E", data, id="id", visit="week").analyze(at_visit=at_visit)
    plain = sail("y ~ x + z | E", people).analyze()
    for estimator in ("crude", "adjusted", "standardized"):
        assert effect_row(found, estimator) == pytest.approx(effect_row(plain, estimator), abs=1e-5)
    assert found.heterogeneity_pvalue == pytest.approx(plain.heterogeneity_pvalue, abs=1e-5)
    t_test = stats.ttest_ind(*(people.y[arm == people.E] for arm in (1, 0)))
    assert found.effects["pvalue"][0] == pytest.approx(t_test.pvalue, rel=1e-4)


def test_the_order_of_the_rows_and_the_form_of_a_missed_visit_do_not_matter(trial):
    data = trial()
    once = data.assign(x=data.x.where(data.week == 2), week="Week " + data.week.astype(str))
    first, *others = (
        sail("y ~ x | E", own, adjust="x", **TRIAL)
        .analyze()
        .visits.drop(columns="visit")
        .query("estimator != 'adjusted'")
        for own in (data, data.dropna().sample(frac=1, random_state=0), once)
    )
    for other in others:
        pd.testing.assert_frame_equal(first, other, atol=1e-5)


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("high", "binomial")])
def test_dropout_does_not_make_an_effect(trial, outcome, family):
    data, formula = trial(3000, effect=0), f"{outcome} ~ x + z | E"
    model = sail(formula, data, family=family, **TRIAL)
    analysis = model.analyze()
    if family == "gaussian":  # A binary outcome hides a part of why people left.
        assert (analysis.visits["pvalue"] > 0.01).all() and analysis.visit_pvalue > 0.01
    with pytest.warns(DataWarning, match="unequal numbers of outcomes.*visit="):
        naive = sail(formula, data.dropna(), family=family, id="id", randomized=True).analyze()
    assert "independence GEE" in naive.methods() and naive.effects["pvalue"][0] < 0.01
    told = sail(formula, data.dropna(), family=family, id="id", randomized=True, covariance="independent").analyze()
    pd.testing.assert_frame_equal(told.effects, naive.effects)
    complete = sail(formula, trial(3000, effect=0, leaves=False), family=family, id="id").fit(lam=0.01)
    whole, biased, found = (own.exposure_effect()["estimate"].item() for own in (complete, naive, model.fit(lam=0.01)))
    assert abs(found - whole) < abs(biased - whole) / 2


def test_a_binary_outcome_is_weighted_by_the_chance_of_staying():
    """Half of the exposed with a first event leave, so those who stay count twice."""
    cells = {(0, 0, 0): 60, (0, 0, 1): 20, (0, 1, 0): 20, (0, 1, 1): 60, (1, 0, 0): 60, (1, 0, 1): 20}
    cells |= {(1, 1, 0): 10, (1, 1, 1): 30, (1, 1, np.nan): 40}
    wide = pd.DataFrame(np.repeat(list(cells), list(cells.values()), axis=0), columns=["E", "y1", "y2"]).reset_index()
    data = pd.wide_to_long(wide, "y", "index", "week").reset_index()
    analysis = sail("y ~ week | E", data, family="binomial", id="index", visit="week", randomized=True).analyze()
    assert analysis.means["estimate"].to_numpy() == pytest.approx([0.5, 0.5], abs=0.005)
    assert analysis.effects["estimate"][0] == pytest.approx(1, abs=0.02)
    assert analysis.flow["rows"].tolist() == [320, 40, 280, 160, 120]


def test_the_interval_reaches_0_at_the_tipping_point(trial):
    data = trial(400, effect=0.8)
    analysis = sail("y ~ x | E", data, adjust="x", **TRIAL).analyze()
    found = analysis.dropout_sensitivity()
    table, left = (
        analysis.dropout_sensitivity([found.tipping_point, 1]).table,
        data.query("week == 12 and E == 1").y.isna().mean(),
    )
    assert table["ci_lower"][2] == pytest.approx(0, abs=1e-9)
    assert table["estimate"][3] - table["estimate"][0] == pytest.approx(left)
    assert found.plot().axes[0].get_xlabel().startswith("Shift")
    with pytest.raises(SailError, match="finite numbers"):
        analysis.dropout_sensitivity("a lot")


def test_a_covariance_that_the_data_cannot_settle_falls_back(trial):
    data = trial(leaves=False)
    data = data[data.week != np.where(data.id % 4 < 2, 2, 12)]  # No one has both ends.
    for ask in ("analyze", "fit"):
        with pytest.warns(DataWarning, match="could not settle an unstructured covariance, so a first-order"):
            found = getattr(sail("y ~ x | E", data, **TRIAL), ask)()
        assert ask == "fit" or "with a first-order autoregressive covariance" in found.methods()


@pytest.mark.parametrize(
    ("change", "roles", "message"),
    [
        (None, {"id": None}, "needs id="),
        (None, {"time": "week"}, "not both"),
        (None, {"visit": None, "covariance": "ar1"}, "needs visit="),
        (None, {"covariance": "banded"}, "covariance"),
        (None, {"freq_weights": "w"}, "counts of people"),
        (None, {"family": "ordinal"}, "no meaning"),
        (None, {"visit": "E"}, "is the exposure"),
        (None, {"visit": "x"}, "use time='x'"),
        (None, {"visit": None, "time": "z"}, "never changes within a person"),
        (None, {"visit": "weak"}, "no column 'weak'"),
        (lambda data: pd.concat([data, data[:1]]), {}, "The person 0 has several rows where 'week' is 2"),
        (lambda data: data.query("week < 12 or E == 0"), {}, "Where 'week' is 12, some level of the exposure"),
        (lambda data: data.replace({"week": {2: "2 weeks", 4: "4 weeks", 12: "3 months"}}), {}, "no clear order"),
        (lambda data: data.assign(w=data.week), {"weights": "w"}, "'w' changes within a person"),
        (lambda data: data.assign(y=data.y.mask(data.week == 2, data.x)), {}, "outcome equals 'x'.*baseline"),
        (lambda data: data.assign(y=data.y.mask(data.week == 2, 0)), {}, "outcome is always 0.*baseline"),
        (lambda data: data.assign(id=data.index), {}, "more than one outcome"),
        (lambda data: data.assign(x=np.sqrt(data.index)), {}, "'x' changes within a person"),
    ],
)
def test_what_has_no_meaning_is_refused(trial, change, roles, message):
    with pytest.raises(SailError, match=message):
        sail("y ~ x | E", change(trial()) if change else trial(), **TRIAL | roles).analyze()


def test_questions_that_do_not_apply_say_why(trial):
    data = trial(leaves=False)
    analysis, plain = sail("y ~ x | E", data, **TRIAL).analyze(), sail("y ~ x | E", data, id="id")
    for ask, message in [
        (lambda: sail("y ~ x | E", data, **TRIAL).analyze(at_visit=3), "no visit of 'week'"),
        (lambda: plain.analyze(at_visit=4), "needs planned visits"),
        (lambda: plain.analyze().visits, "visit="),
        (lambda: plain.analyze().icc, "working covariance"),
        (lambda: analysis.subgroups("high"), "changes within a person"),
        (lambda: sail("y ~ x | E", data, **TRIAL).fit(lam=0.1).refit(), "independent"),
        (lambda: sail("y ~ x | E", data, **TRIAL).fit(lam=0.1).plot_effects(bands=True), "bands do not belong"),
    ]:
        with pytest.raises(SailError, match=message):
            ask()


def test_where_no_one_left_nothing_tips_the_effect(trial):
    found = sail("y ~ x | E", trial(leaves=False, effect=2), **TRIAL).analyze().dropout_sensitivity()
    assert found.tipping_point == -np.inf and found.table["estimate"].nunique() == 1 and len(found.table) == 2


def test_a_last_visit_without_outcomes_is_told(trial):
    data = trial()
    with pytest.warns(DataWarning, match="is 12, so the last visit is 4"):
        sail("y ~ x | E", data.assign(y=data.y.mask(data.week == 12)), **TRIAL)


def test_a_visit_without_events_leaves_no_average_ratio(trial):
    data = trial(leaves=False)
    data.loc[(data.week == 4) & (data.E == 1), "high"] = 0
    with pytest.warns(DataWarning, match="same outcome at week 4"):
        analysis = sail("high ~ x | E", data, family="binomial", adjust="x", **TRIAL).analyze(at_visit="average")
    assert analysis.effects["estimate"].isna().tolist() == [True, True, False, False, False]
    assert analysis.visits["se"].isna().tolist() == [False, True, False] * 3


def test_the_few_people_at_one_dose_are_no_empty_arm(trial):
    data = trial(121, leaves=False)  # Each quartile is one person's dose.
    analysis = sail("high ~ x | bs(z, df=3)", data, family="binomial", id="id", visit="week").analyze()
    assert analysis.effects["estimate"].notna().all() and analysis.visits["estimate"].notna().all()


def test_leverages_add_up_to_the_coefficients_and_residuals_are_plain(trial):
    data = trial().dropna()
    data["y"] += 5 * np.random.default_rng(0).normal(size=120)[data.id]
    fit = sail("y ~ x | E", data, id="id", visit="week").fit(lam=0, heredity="none")
    assert influence(fit._fit, fit.path._current_run())["leverage"].sum() == pytest.approx(8)
    assert fit.resid.to_numpy() == pytest.approx(data.y - fit.fittedvalues)


STUDIES = {
    "protocol": ("y ~ x + z | E", TRIAL | {"adjust": "x:C(week)"}, {"at_visit": 4}),
    "imputed": ("y ~ x + gappy | E", TRIAL | {"missing": "impute", "imputations": 2, "randomized": False}, {}),
    "dose": ("y ~ x | z", {"id": "id", "visit": "week", "weights": "w"}, {"at_visit": "average"}),
    "slopes": ("y ~ bs(x) | E", {"id": "id", "time": "week", "adjust": "I(week ** 2)", "cluster": "I(id // 3)"}, {}),
    "binary": ("high ~ x | E", TRIAL | {"family": "binomial"}, {}),
    "binary average": ("high ~ x | E", TRIAL | {"family": "binomial", "covariance": "ar1"}, {"at_visit": "average"}),
    "exchangeable": ("high ~ x | E", {"id": "id", "family": "binomial", "covariance": "exchangeable"}, {}),
}


@pytest.mark.filterwarnings("ignore:.* were dropped from")
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_reported_saved_and_checked(trial, name, tmp_path):
    (formula, roles, options), data = STUDIES[name], trial()
    data["gappy"] = data.z.where(data.id % 5 > 0)
    analysis = sail(formula, data, **roles).analyze(**options)
    analysis.save(tmp_path / "a.sail")
    loaded, with_rows = load(tmp_path / "a.sail"), load(tmp_path / "a.sail", data=data)
    assert loaded.methods() == analysis.methods() and loaded.icc == analysis.icc and not loaded._record.failures
    for other in (with_rows, pickle.loads(pickle.dumps(analysis))):
        pd.testing.assert_frame_equal(other.subgroups({"x": [0]}), analysis.subgroups({"x": [0]}))
    loaded.report(tmp_path / "a.html")
    page = re.sub(r"<[^>]+>", " ", (tmp_path / "a.html").read_text("utf-8"))
    assert "could not be shown" not in page and ("unstructured" in page) == (
        name in ("protocol", "imputed", "dose", "binary")
    )
    if name != "exchangeable":
        pd.testing.assert_frame_equal(loaded.visits, analysis.visits)
        assert "In the study" in page and analysis.table_one().iloc[0, 0] == "120"
    assert analysis.placebo_check(2, n_jobs=1).draws["error"].isna().all()


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("high", "binomial")])
def test_a_fit_is_searched_selected_and_saved(trial, outcome, family, tmp_path):
    data = trial(200)
    fit = sail(f"{outcome} ~ x + z | E", data, family=family, id="id", visit="week").fit_auto(cv=3, heredity="strong")
    assert set(fit.select(0.05).selected) == {"E", "C(week)", "C(week):E", "x"}
    fit.save(tmp_path / "f.sail")
    loaded = load(tmp_path / "f.sail", data=data)
    pd.testing.assert_series_equal(loaded.predict(data), fit.predict(data))
    assert loaded.at("1se").params.to_numpy() == pytest.approx(fit.at("1se").params.to_numpy(), abs=1e-4)
