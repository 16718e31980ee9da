"""Ordinary inputs that could give a wrong answer without a sign."""

import io
import os
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import effect_row, shared, study

import sailmodels
from sailmodels import DataWarning, Sail, SailError, sail
from sailmodels.sampling.joint_tests import wald_pvalue

quiet = pytest.mark.filterwarnings("ignore::sailmodels.DataWarning")


def with_status(*values, n=300):
    return study(n).assign(status=np.resize(np.array(values, object), n))


def survival(data, **options):
    return sail("Surv(time, status) ~ x2 | E", data, family="cox", **options)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (("relapse", "Relapse", "relapse ", "censored"), {"event": "relapse"}, "differ only in case"),
        (("relapse", "death"), {"event": "relapse"}, r"'death' is taken as censoring.*censored=\[\]"),
        ((1, 2), {"event": 1}, "2 is taken as censoring"),
        (("relapse", "alive", "lost to follow-up"), {"event": "relapse"}, "'lost to follow-up' is taken as a compet"),
        (("relapse", "alive", "Withdrew"), {"event": "relapse", "censored": "alive"}, "'Withdrew' is taken as a"),
        (("relapse", "alive", "ausgeschieden"), {"event": "relapse"}, "'ausgeschieden' as a competing"),
        (("relapse", "censored", "."), {"event": "relapse"}, "has the level '.'"),
        (("relapse", "death"), {"event": "relapse", "censored": "alive"}, "never 'alive'"),
    ],
)
def test_a_doubtful_status_is_told(values, options, message):
    with pytest.warns(DataWarning, match=message):
        survival(with_status(*values), **options)


@pytest.mark.parametrize(
    ("values", "censored"),
    [
        (("relapse", "death", ""), ""),
        (("relapse", "death", None), ""),
        (("relapse", "death", " "), ["", "lost"]),
        (("relapse", "death", "alive"), ["alive", "lost"]),
        (("relapse", "death"), []),
    ],
)
def test_declared_censoring_gives_the_coded_risks(values, censored, tmp_path):
    data = with_status(*values)
    analysis = survival(data, event="relapse", censored=censored).analyze()
    coded = survival(with_status(*[1, 2, 0][: len(values)]), event=1, censored=[0][: len(values) - 2]).analyze()
    pd.testing.assert_frame_equal(analysis.risk(1), coded.risk(1))
    analysis.save(tmp_path / "a.sail")
    assert sailmodels.load(tmp_path / "a.sail", data=data).propensity.size == len(data)


def test_a_slip_in_censored_is_refused():
    with pytest.raises(SailError, match="Did you mean 'withdrawn'"):
        survival(with_status("relapse", "alive", "withdrawn"), event="relapse", censored=["alive", "withdrawm"])


@pytest.mark.parametrize("role", ["cluster", "strata", "id", "subset", "array"])
def test_every_roles_spelling_is_checked(role):
    data = with_status(0, 1).assign(place=np.resize(["North", "north ", *"abcdefghijklmnopqr"], 300))
    roles = {"subset": {"subset": "place != 'North'"}, "array": {"cluster": data["place"].to_numpy()}}
    with pytest.warns(DataWarning, match="differ only in case"):
        survival(data, **roles.get(role, {role: "place"}))


@pytest.mark.parametrize(
    ("levels", "is_told"),
    [
        (["30 minutes", "2 hours", "3 days"], True),
        (["1 per day", "2 per week", "3 per month"], True),
        (["500 mg", "1 g", "2 g"], True),
        (["0 days", "1 day", "2-3 days"], False),
        (["1 = 30 minutes", "2 = 2 hours", "3 = 3 days"], False),
        (["1 mild", "2 moderate", "3 severe"], False),
    ],
)
def test_ordered_text_in_several_units_is_told(data, levels, is_told):
    with warnings.catch_warnings(record=True, action="always") as told:
        sail("wait ~ x1 | E", data.assign(wait=np.resize(levels, len(data))), family="ordinal")
    assert ["ranked by their first numbers" in str(own.message) for own in told] == [True] * is_told


@pytest.mark.parametrize(("family", "column"), [("ordinal", "w"), ("binomial", "case"), ("poisson", "count")])
def test_a_last_digit_is_rounded(data, family, column):
    rough = data.assign(**{column: data[column] - 1.2e-16 * (data.index % 2)})
    fits = [sail(f"{column} ~ x1 | E", own, family=family).fit(lam=0.01).params for own in (data, rough)]
    pd.testing.assert_series_equal(*fits)


@pytest.mark.parametrize(
    ("column", "code", "roles"),
    [("y", -9, {}), ("x1", -9, {}), ("x1", 9, {}), ("calls", -1, {}), ("calls", -128, {}), ("calls", 9, {})]
    + [("site", code, {"cluster": "site"}) for code in (-9, 999)]
    + [("x4", 999, {"subset": "x4 > 0"})],
)
def test_a_code_for_missing_is_told_in_any_role(data, column, code, roles):
    data = data.assign(
        y=stats.zscore(data["y"]), calls=np.random.default_rng(0).binomial(2, 0.15, 300), site=data.index % 30
    )
    data.loc[:5, column] = code
    with pytest.warns(DataWarning, match=f"{column}' is {code} in 6 rows.*code for a missing value"):
        sail("y ~ x1 + calls | E", data, **roles)


def test_a_binary_trait_with_a_code_gets_sound_advice(data):
    with pytest.raises(SailError, match=r"If -9 marks a missing value, set it to NaN") as error:
        sail("trait ~ x1 | E", data.assign(trait=np.resize([1, 2, -9], 300)), family="binomial")
    assert "I(trait" not in str(error.value)


@pytest.mark.parametrize(
    ("outcome", "has_ratio"),
    [("log2(v)", True), ("I(log(v) - log(w))", True), ("I(log(v) / log(2))", False), ("I(log(v) * 100)", False)],
)
def test_only_a_whole_logarithm_gives_geometric_means(data, outcome, has_ratio):
    analysis = sail(f"{outcome} ~ 1 | E", data.assign(v=np.exp(data["y"] / 3))).analyze()
    assert ("geometric" in str(analysis.summary())) == has_ratio


def test_a_subset_with_weights_is_those_rows(data):
    given = sail("y ~ x1 | E", data, weights="w", subset="x4 > -1").analyze()
    pd.testing.assert_frame_equal(
        given.effects, sail("y ~ x1 | E", data.query("x4 > -1"), weights="w").analyze().effects
    )


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_Imputation_", "Imputation_"])
def test_a_long_table_of_copies_is_told(data, name):
    long = pd.concat([data.assign(**{name: number}) for number in range(1, 4)], ignore_index=True)
    with pytest.warns(DataWarning, match="3 imputed copies"):
        sail("y ~ x1 | E", long.sample(frac=1, random_state=0))
    assert sail("y ~ x1 | E", long, subset=f"`{name}` == 1").fit(lam=1).nobs == 300
    assert sail("y ~ x1 | E", data.assign(**{name: data.index % 3})).fit(lam=1).nobs == 300


def test_weights_that_could_be_indexed_by_id_or_by_row_are_refused(data):
    data = data.assign(person=np.roll(data.index, 1))
    with pytest.raises(SailError, match="rows or the people's ids"):
        sail("y ~ x1 | E", data[::-1], id="person", weights=data["w"])
    named = data.assign(person=data.index + 1000)
    by_id = sail("y ~ x1 | E", named, id="person", weights=named.set_index("person")["w"][::-1])
    pd.testing.assert_series_equal(
        by_id.fit(lam=0.01).params, sail("y ~ x1 | E", data, weights="w").fit(lam=0.01).params
    )


VIEWS = {"whole": lambda x: x, "backwards": lambda x: x[::-1], "strided": lambda x: x[:, ::2], "turned": lambda x: x.T}


@pytest.mark.parametrize("mode", ["c", "r+"])
@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize("view", VIEWS)
def test_a_worker_sees_what_a_mapped_array_holds(tmp_path, mode, is_flat, view):
    import joblib

    from sailmodels.solver.raw_matrix import RawMatrix

    values = np.random.default_rng(0).integers(0, 3, (30, 40), np.int8)
    np.save(tmp_path / "x.npy", values.ravel() if is_flat else values)
    mapped = np.load(tmp_path / "x.npy", mmap_mode=mode).reshape(30, 40)
    mapped[:, 3] = 2 - mapped[:, 3]
    raw = RawMatrix(np.asarray(VIEWS[view](mapped)), np.arange(30), np.empty(0))
    for seen in joblib.Parallel(2)(joblib.delayed(lambda own: own.array.tolist())(raw) for _ in range(2)):
        assert seen == raw.array.tolist()


@quiet
def test_another_studys_check_is_refused(data):
    ours, theirs = (sail("y ~ x1 | E", own).analyze() for own in (data, study(seed=1)))
    check = theirs.placebo_check(2, n_jobs=1)
    with pytest.raises(SailError, match="another analysis"):
        ours.report(io.BytesIO(), format="html", checks=check)
    check._record.check_is_of(pickle.loads(pickle.dumps(theirs))._record)


@quiet
@pytest.mark.parametrize("derived", ["age ** 2", "(age - 50) ** 2", "age // 10", "age * case"])
def test_tied_columns_are_imputed_together(derived):
    data, random = study(800), np.random.default_rng(1)
    data["age"] = random.normal(50, 10, 800)
    data["made"], data["E"] = data.eval(derived), (random.random(800) < expit((data["age"] - 50) / 10)) * 1
    data["y"] = data["E"] + data["age"] / 5 + random.normal(size=800)
    data.loc[:239, ["age", "made"]] = np.nan
    model = sail("y ~ age + made + case | E", data, missing="impute", imputations=5, n_jobs=1)
    assert effect_row(model.analyze(), "standardized")[0] == pytest.approx(1, abs=0.3)
    copies = pd.DataFrame(model._sample.rows.values)
    assert np.isclose(copies.eval(derived), copies["made"]).mean() > 0.95


@pytest.mark.parametrize("options", [{"missing": "impute", "imputations": 2}, {"randomized": True}, {}])
@pytest.mark.parametrize(("skips", "where"), [("smokes == 0", "'smokes' is 0"), ("x2 < -1", "'x2' is below")])
def test_a_question_that_was_not_asked_is_told(data, options, skips, where):
    data = data.assign(smokes=data.index % 2)
    with pytest.warns(DataWarning) as told:
        sail("y ~ smokes + cigarettes + x2 | E", data.assign(cigarettes=data["x1"].mask(data.eval(skips))), **options)
    assert any(f"rows where {where}" in str(own.message) for own in told)


@quiet
@pytest.mark.parametrize("options", [{"missing": "impute"}, {"randomized": True}, {}])
def test_an_arm_without_outcomes_is_named(data, options):
    with pytest.raises(SailError, match=r"'y' is missing in all \d+ rows where 'E' is 1"):
        sail("y ~ x1 | E", data.assign(y=data["y"].mask(data["E"] == 1)), **options)


@pytest.mark.parametrize("roles", [{}, {"adjust": "late"}, {"weights": "w"}, {"cluster": "site"}])
@pytest.mark.parametrize("kind", ["number", "factor"])
def test_a_covariate_that_follows_the_arm_is_told(data, roles, kind):
    late = data["x3"] + 1.2 * data["E"]
    data = data.assign(late=late if kind == "number" else np.where(late > 0.6, "high", "low"), site=data.index % 60)
    with pytest.warns(DataWarning, match="'late' differs with 'E' by more than chance"):
        sail("y ~ x1 + late | E", data, randomized=True, **roles).analyze()


def test_actg175s_week_20_count_is_told():
    data = shared("data/actg175.csv").dropna(subset="cd496")
    with pytest.warns(DataWarning, match="'cd420' differs"):
        sail("cd496 ~ age + wtkg + karnof + cd40 + cd80 + cd420 | treat", data, randomized=True).analyze()


def in_periods(data):
    first = data.assign(
        start=0.0, stop=data["time"].clip(upper=0.5), event=data["event"] * (data["time"] <= 0.5), period=0
    )
    return (
        pd.concat([first, data.query("time > 0.5").assign(start=0.5, stop=data["time"], period=1)])
        .rename_axis("person")
        .reset_index()
    )


def test_a_trials_covariate_that_changes_is_told_but_not_its_period(data):
    split = in_periods(data)
    options = {"family": "cox", "id": "person", "randomized": True}
    assert (
        "intervals that begin at start"
        in sail("Surv(start, stop, event) ~ period | E", split, **options).analyze().methods()
    )
    with pytest.warns(DataWarning, match="'albumin' changes within a person"):
        sail("Surv(start, stop, event) ~ albumin | E", split.assign(albumin=np.cos(split.index)), **options).analyze()


def test_an_exposure_that_varies_is_no_delayed_entry(data):
    split = in_periods(data).assign(E=lambda own: own["E"] * own["period"])
    methods = sail("Surv(start, stop, event) ~ x2 | E", split, family="cox", id="person").analyze().methods()
    assert "an exposure that varied over time" in methods and "delayed entry" not in methods


def test_a_screens_outcomes_do_not_adjust_for_each_other(data):
    data = data[["y", "x2", "E", "x4"]].assign(twin=data["y"] + data["x3"] / 3)
    found = sailmodels.screen("{outcome} ~ bs(.) | E", data, ["y", "I(twin * 2)"], n_jobs=1)
    alone = sail("y ~ bs(.) | E", data.drop(columns="twin")).analyze()
    assert found.table["estimate"][0] == pytest.approx(effect_row(alone, "standardized")[0])
    assert "without the others" in str(found.summary()).replace("\n ", "").replace("  ", " ")
    mutual = sailmodels.screen("y ~ . | {exposure}", data.drop(columns="twin"), exposures=["x2", "x4"], n_jobs=1)
    assert "Other screened exposures" in " ".join(str(mutual.summary()).split())


def test_compare_takes_an_estimator_and_tells_of_other_rows(data):
    data.loc[:9, "x3"] = np.nan
    models = {name: sail("y ~ x1 | E", data, adjust=name).analyze() for name in ("x2", "x3")}
    with pytest.warns(DataWarning, match="'x2' has 300, 'x3' has 290"):
        table = sailmodels.compare(models, estimator="prespecified").table
    assert table["estimate"].tolist() == [effect_row(own, "prespecified")[0] for own in models.values()]
    assert table["adjusted_for"].tolist() == ["x2", "x3"]
    with pytest.raises(SailError, match="estimator"):
        sailmodels.compare({"one": models["x2"]}, estimator="best")


def test_a_product_and_its_test_are_of_one_model():
    data = study(3000, interaction=1.5)
    data["flag"] = (data["x1"] + 2 * data["x3"] > 0) * 1
    row = sail("y ~ bs(x1) + flag | E", data).analyze().heterogeneity.loc["flag"]
    assert abs(row["estimate"] / row["se"]) == pytest.approx(stats.norm.isf(row["pvalue"] / 2), abs=0.25)


def test_a_hazard_ratio_is_rare_by_the_risk_at_the_end():
    data, random = study(2000), np.random.default_rng(0)
    event, lost = random.exponential(np.exp(1 - 0.7 * data["E"])), np.minimum(random.exponential(0.25, 2000), 1)
    data = data.assign(time=np.minimum(event, lost), event=(event < lost) * 1)
    analysis = sail("Surv(time, event) ~ 1 | E", data, family="cox").analyze()
    root = np.sqrt(effect_row(analysis, "adjusted")[0])
    ratio = (1 - 0.5**root) / (1 - 0.5 ** (1 / root))
    assert data["event"].mean() < 0.15 and analysis.evalue["estimate"] == pytest.approx(
        ratio + np.sqrt(ratio**2 - ratio)
    )


@pytest.mark.parametrize(("m", "k"), [(3, 2), (5, 3), (20, 4)])
def test_a_pooled_test_has_li_raghunathan_and_rubins_df(m, k):
    values, t = np.random.default_rng(0).normal(2, 1, (m, k)), k * (m - 1)
    r = (1 + 1 / m) * values.var(axis=0, ddof=1).mean()
    df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    assert wald_pvalue(values, np.eye(k), np.inf) == pytest.approx(
        stats.f.sf(np.mean(values.mean(axis=0) ** 2) / (1 + r), k, df)
    )


@quiet
def test_one_competing_event_leaves_effects_finite(data):
    data["status"] = data["event"].mask(data.index == data["x2"].idxmax(), 2)
    analysis = sail("Surv(time, status) ~ x1 + x2 | E", data, family="cox", event=1, censored=0, adjust="x2").analyze()
    assert analysis.predict_effect(time=1).notna().all() and analysis.risk(1)["estimate"].notna().all()
    assert analysis.results.predict_survival(times=1).notna().all(axis=None)


def test_an_interaction_table_has_the_modifiers_labels(data):
    analysis = sail("y ~ case | E", data, labels={"case": ("Sex", {0: "men", 1: "women"})}).analyze()
    table = analysis.interaction_table("case")
    assert set(table["modifier"]) == {"men", "women", "women vs men"} and "Sex = men" in table.notes[0]


def test_tables_print_on_a_windows_stream(data):
    analysis = sail("y ~ x1 + x2 | dose", data).analyze()
    tables = analysis.subgroups(), analysis.subgroups({"x1": [0]}), analysis.dose_categories(), analysis.table_one()
    for table in (*tables, analysis.dose_response(by="x1"), analysis.summary()):
        print(table, file=io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert tables[1]["level"].tolist() == ["< 0", "≥ 0"] and ">= 0" in str(tables[1])


def test_what_is_far_past_real_use_is_refused_at_once(data):
    analysis = sail("y ~ x1 | dose", data).analyze()
    for ask in (
        lambda: sail("y ~ x1 | E", data, missing="impute", imputations=100_000),
        lambda: analysis.placebo_check(10**10),
        lambda: analysis.dose_response(np.linspace(0.1, 1.9, 100_000)),
        lambda: analysis.exposure_effect(by="x1", at=np.linspace(-1, 1, 100_000)),
        lambda: analysis.results.infer(n_splits=10**10),
        lambda: analysis.results.stability(n_resamples=10**10),
        lambda: Sail(data["y"], data[["x1"]], data["E"]).fit(n_lambdas=10**10),
    ):
        with pytest.raises(SailError, match="at most"):
            ask()
    doses = np.linspace(0.1, 1.9, 9001)
    fine, coarse = (
        analysis.dose_response(at, simultaneous=True)["ci_upper"].to_numpy() for at in (doses, doses[::100])
    )
    assert fine[::100] == pytest.approx(coarse, abs=0.02)


def test_a_folder_that_cannot_be_written_names_the_users_file(data, tmp_path, monkeypatch):
    def refuse(draft, _):
        raise PermissionError(13, "Permission denied", str(draft))

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError, match=r"Permission denied: '.*fit\.sail'$"):
        sail("y ~ x1 | E", data).fit(lam=1).save(tmp_path / "fit.sail")
