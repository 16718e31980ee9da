import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import FAMILIES, formula, study

from sailmodels import DataWarning, SailError, additive_interaction, sail
from sailmodels.estimation.interaction_table import table_lines
from sailmodels.families import find_family
from sailmodels.families.outcome import Outcome
from sailmodels.resampling.refit import Regressors, robust_refit
from sailmodels.sampling.pooling import rubin
from sailmodels.sampling.sampling import Sampling

QUICK = {"n_lambdas": 15, "cv": 3}


def refit_of(family, data, y, unit, weight=None):
    x = sm.add_constant(data[["E", "x1", "x2"]]).to_numpy(float)
    weight = np.ones(len(data)) if weight is None else weight.to_numpy(float)
    outcome = Outcome(data[y].to_numpy(float), weight, np.zeros(len(data)), data["time"].to_numpy())
    return (
        x,
        outcome,
        robust_refit(Regressors(x, np.arange(4), np.arange(4)), find_family(family), outcome, Sampling(unit, 0 * unit)),
    )


def test_the_gaussian_covariance_is_hc3(data):
    x, _, refit = refit_of("gaussian", data, "y", np.arange(300), data["w"])
    np.testing.assert_allclose(refit.cov, sm.WLS(data["y"], x, data["w"]).fit(cov_type="HC3").cov_params(), rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "y", "tolerance"), [("gaussian", "y", 1e-8), ("binomial", "case", 0.05), ("cox", "event", 0.1)]
)
def test_the_cluster_covariance_is_the_jackknifes(data, family, y, tolerance):
    unit = np.arange(300) // 6
    refit = refit_of(family, data, y, unit)[2]
    moves = np.array([refit_of(family, data[unit != u], y, np.arange(294))[2].params - refit.params for u in range(50)])
    np.testing.assert_allclose(np.diag(refit.cov), np.diag(moves.T @ moves), rtol=tolerance)


def test_the_cox_refit_is_phreg_and_its_scores_are_derivatives_in_the_weights(data):
    x, outcome, refit = refit_of("cox", data, "event", np.arange(300))
    peer = sm.PHReg(data["time"], x[:, 1:], data["event"], ties="efron").fit()
    sets = find_family("cox").derivatives(outcome, x @ refit.params)
    np.testing.assert_allclose(refit.params[1:], peer.params, atol=1e-7)
    np.testing.assert_allclose(np.linalg.inv(sets.information(x[:, 1:])), peer.cov_params(), rtol=1e-6)
    nudged = refit_of("cox", data, "event", np.arange(300), pd.Series(1 + 1e-3 * (data.index == 5)))[2]
    np.testing.assert_allclose(
        (nudged.params - refit.params)[1:] / 1e-3, peer.cov_params() @ sets.scores(x[:, 1:])[5], rtol=0.01
    )


def test_one_split_is_the_refit_done_by_hand(data):
    inference = sail("y ~ x1 + x2 | E", data).fit(lam=0, heredity="none").infer(n_splits=1)
    centred = data[["E", "x1", "x2"]] - data[["E", "x1", "x2"]].mean()
    x = sm.add_constant(centred.assign(a=centred.E * centred.x1, b=centred.E * centred.x2))
    half = inference._record.splits[0].held_out
    peer = sm.OLS(data["y"][half], x[half]).fit(cov_type="HC3", use_t=True)
    np.testing.assert_allclose(inference.pvalues, np.minimum(2 * 5 * peer.pvalues[1:], 1), rtol=1e-6)
    effect = peer.params["E"] + centred[["x1", "x2"]] @ peer.params[["a", "b"]].to_numpy()
    reach = stats.t.ppf(1 - 0.0125, peer.df_resid) * np.sqrt(peer.bse["E"] ** 2 + effect.var(ddof=0) / 300)
    np.testing.assert_allclose(
        inference.exposure_effect().loc[0, ["ci_lower", "ci_upper"]].astype(float),
        effect.mean() + np.array([-reach, reach]),
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_true_effects_are_found_and_covered(family):
    inference = sail(formula(family), study(2000, 2, 1.5), family=family).fit(**QUICK).infer(n_splits=5, n_jobs=1)
    found = set(inference.pvalues.index[inference.pvalues < 0.05])
    assert found == {"E", "bs(x1, df=4)", "x2", "bs(x1, df=4):E"}
    at = np.array([-1.0, 0.0, 1.0])
    table, truth = inference.exposure_effect(by="x1", at=at, scale="link"), 0.8 + 1.5 * np.sin(1.3 * at)
    assert (
        (table["ci_lower"] < truth) & (truth < table["ci_upper"]) & (table["ci_upper"] - table["ci_lower"] < 2.5)
    ).all()
    assert "assumes" in inference.summary().as_text()


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_delta_method_matches_a_bootstrap(scale):
    data = study(600, 3)
    inference = sail("case ~ x2 | E", data, family="binomial").fit(lam=0, heredity="none").infer(n_splits=1)
    half, random, effects = data[inference._record.splits[0].held_out], np.random.default_rng(0), []
    undo = np.log if scale == "ratio" else np.asarray

    def design(rows):
        return np.column_stack([np.ones(len(rows)), rows.E, rows.x2, rows.E * rows.x2])

    for _ in range(300):
        rows = half.iloc[random.integers(len(half), size=len(half))]
        fit = sm.Logit(rows["case"].to_numpy(), design(rows)).fit(disp=False)
        effects.append(np.diff(undo([fit.predict(design(data.assign(E=e))).mean() for e in (0, 1)])))
    bounds = undo(inference.exposure_effect(scale=scale).loc[0, ["ci_lower", "ci_upper"]].astype(float).to_numpy())
    assert np.diff(bounds)[0] / (2 * stats.norm.ppf(1 - 0.0125)) == pytest.approx(np.std(effects), rel=0.15)


def test_a_modifier_that_no_split_selected_still_gets_an_honest_band(data):
    inference = sail(formula(), data).fit(lam=5).infer(n_splits=3, n_jobs=1)
    table = inference.exposure_effect(by="x1", at=[-1.2, 1.2])
    assert not inference.frequencies.any() and table["ci_upper"][0] < table["ci_lower"][1]


def test_each_split_repeats_the_whole_procedure(data):
    model = sail(formula(), data)
    first = model.fit(**QUICK)
    plain, adaptive = (fit.infer(n_splits=4, n_jobs=1)._record.splits for fit in (first, first.adaptive().at("1se")))
    for a, b in zip(plain, adaptive):  # The adaptive step drops something, unless only the four true effects were in.
        assert set(b.selected) < set(a.selected) or list(a.selected) == list(b.selected) == [0, 1, 2, 5]
    assert model.fit_auto(**QUICK).infer(n_splits=2, n_jobs=1).frequencies["x2"] == 1


def test_the_published_counts_give_the_published_measures():
    odds = np.array([6 / 12, 8 / 18, 225 / 166]) / (3 / 20)
    assert additive_interaction(*odds) == pytest.approx((3.74, 0.414, 1.87), abs=0.002)


def test_the_interaction_table():
    data = study(3000, 4).assign(high=lambda d: np.where(d["x1"] > 0, "yes", "no"))
    inference = sail("case ~ high | E", data, family="binomial", adjust="x2").fit(lam=0.01).infer(n_splits=9, n_jobs=1)
    table = inference.interaction_table("high")
    _, r10, r01, r11 = table.query("section == 'cell'")["estimate"]
    peer = np.exp(sm.Logit.from_formula("case ~ E * high + x2", data).fit(disp=False).params)
    np.testing.assert_allclose([r10, r01, r11 / r10 / r01], peer[["E", "high[T.yes]", "E:high[T.yes]"]], rtol=0.2)
    np.testing.assert_allclose(table.query("section == 'additive'")["estimate"], additive_interaction(r10, r01, r11))
    np.testing.assert_allclose(table.query("section == 'stratum'")["estimate"], [r10, r11 / r01])
    bounds, strata = ["estimate", "ci_lower", "ci_upper"], table.query("section == 'stratum'")
    np.testing.assert_allclose(strata[bounds], np.exp(inference.exposure_effect(by="high", scale="link")[bounds]))
    assert table.set_index("measure").loc["RERI", "ci_lower"] > 0
    assert all(phrase in " ".join(table.notes) for phrase in ("odds, not of risks", "Adjusted for x2"))
    assert "protective" in str(inference.interaction_table("high", at=["yes", "no"]))
    assert "risk ratio" in str(inference.interaction_table("high", scale="ratio"))

    question, means = inference.results._fit.estimand("high", None, None, "link"), np.log([[1, 2.0], [1.5, 6]])
    for cell, nudge in enumerate(1e-6 * np.eye(4)):
        lines = (table_lines(question, own, ["no", "yes"]) for own in (means, means + nudge.reshape(2, 2)))
        for line, moved in zip(*lines):
            assert (moved.value - line.value) / 1e-6 == pytest.approx(line.gradient[cell], abs=1e-4)


@pytest.mark.parametrize("method", ["bootstrap", "subsample"])
def test_stability_separates_signal_from_noise(method):
    model = sail(formula(), study(600), cluster=np.arange(600) // 3)
    stability = model.fit(rule="1se", **QUICK).stability(n_resamples=20, method=method, n_jobs=1)
    assert stability.frequencies["x2"] == 1 and stability.frequencies["g:E"] < 0.3
    assert stability.sets["frequency"].sum() == pytest.approx(1) and "by cluster" in stability.summary().as_text()


def imputed(data, m=3):
    random, is_missing = np.random.default_rng(0), np.arange(len(data)) % 3 == 0
    return [data.assign(x2=data["x2"].mask(is_missing, random.uniform(-1.7, 1.7, len(data)))) for _ in range(m)]


def test_identical_copies_are_one_data_set(data):
    text = formula(terms="bs(x1, knots=[0]) + x2 + g")
    one, three = (sail(text, source).fit(**QUICK) for source in (data, [data] * 3))
    np.testing.assert_allclose(one.cv["mean"], three.cv["mean"], rtol=1e-6)
    pd.testing.assert_series_equal(one.fittedvalues, three.fittedvalues, atol=1e-6)
    first, second = (fit.infer(n_splits=3, n_jobs=1).exposure_effect()["ci_upper"] for fit in (one, three))
    assert three.nobs == 300 and first[0] == pytest.approx(second[0], rel=1e-3)


def test_rubins_rules():
    pooled = rubin(np.array([[1.0], [2.0], [3.0]]), np.full((3, 1), 0.5), 1e12)
    assert (pooled.value[0], pooled.se[0] ** 2) == pytest.approx((2, 0.5 + 4 / 3))
    assert pooled.df[0] == pytest.approx(2 * (1 + 0.5 / (4 / 3)) ** 2)


def test_per_imputation_is_each_copy_alone(data):
    copies, text = imputed(data), formula(terms="x1 + x2 + g")
    results = sail(text, copies).fit(**QUICK)
    separate = results.per_imputation()
    pd.testing.assert_series_equal(separate[1].params, sail(text, copies[1]).fit(**QUICK).params)
    assert separate.table.loc["x2"].nunique() == len(separate) == 3
    assert "Rubin" in results.infer(n_splits=2, n_jobs=1).summary().as_text()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: d[1:],
        lambda d: d.drop(columns="x3"),
        lambda d: d[::-1],
        lambda d: d[::-1].reset_index(drop=True),
        lambda d: d.assign(x2="a"),
    ],
)
def test_copies_that_do_not_match(data, spoil):
    with pytest.raises(SailError, match="copies"):
        sail(formula(), [data, spoil(data)])


def test_an_unpenalised_term_is_in_every_refit_however_small(data):
    results = sail(formula(terms="x1 + x2 + x3 + x4"), data).fit(penalty_factor={"x4": 0}, cv=3, n_lambdas=20)
    inference = results.infer(n_splits=8, n_jobs=1)
    assert all(4 in refit.effects for refit in inference._record.refits[None])
    # Penalised noise is selected too, but is too small to be refitted.
    assert any(3 in split.selected and 3 not in split.ranked for split in inference._record.splits)


@pytest.mark.parametrize("is_tied", [False, True])
def test_identical_copies_of_a_survival_time_are_no_ties(data, is_tied):
    data = data[:60].assign(time=data["time"][:60] + (0 if is_tied else np.arange(60) / 1e4))
    one, many = (
        sail("Surv(time, event) ~ x1 | E", table, family="cox").fit(lam=0, heredity="none")
        for table in (data, [data] * 5)
    )
    np.testing.assert_allclose(many.params, one.params, rtol=1e-5)
    np.testing.assert_allclose(many.baseline_hazard, one.baseline_hazard, rtol=1e-5)
    assert one.resid.sum() == pytest.approx(0, abs=1e-8)


@pytest.mark.filterwarnings("ignore:Column 'time' is")  # The times span eight orders of magnitude.
def test_the_cox_refit_converges_where_newton_from_zero_does_not():
    for seed in range(12):
        random = np.random.default_rng(seed)
        table = pd.DataFrame(random.normal(size=(200, 2)), columns=["x", "E"])
        table["time"], table["event"] = random.exponential(np.exp(-table["x"] * (1 + table["E"]))), 1
        results = sail("Surv(time, event) ~ bs(x) | E", table, family="cox").fit(lam=0, heredity="none")
        np.testing.assert_allclose(results.refit().params, results.params, rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("error")
def test_the_refit_depends_on_the_ratios_of_weights_alone(data):
    def errors(**options):
        return sail("case ~ x1 | E", data, family="binomial", **options).fit(lam=0.001).refit().bse

    np.testing.assert_allclose(errors(weights=1000 * data["w"]), errors(weights="w"))
    assert not np.allclose(errors(cluster=np.arange(300) // 5), errors())
    with pytest.raises(SailError, match="nothing was selected"):
        sail("Surv(time, event) ~ x3 | x4", data, family="cox").fit(lam=9).refit()


def test_an_effect_that_no_rows_inform_has_no_interval(data):
    data["E"] *= data["g"] != "c"
    inference = sail("y ~ x2 + g | E", data).fit(**QUICK).infer(n_splits=5, n_jobs=1)
    with pytest.warns(DataWarning, match="cannot estimate the effect of 'E' at every value of 'g'"):
        table = inference.exposure_effect(by="g").set_index("g")
    assert np.isnan(table["estimate"]["c"]) and table["ci_upper"]["c"] == np.inf
    assert np.isfinite(table.loc[["a", "b"], ["ci_lower", "ci_upper"]]).all(axis=None)
    assert "undefined" in str(inference.interaction_table("g"))


def test_a_rare_adjuster_level_does_not_hide_the_average(data):
    data["site"] = ["rare"] + ["usual"] * 299
    results = sail("y ~ x1 + x2 | E", data, adjust="site + x1").fit(lam=0.05)
    assert np.isfinite(results.infer(n_splits=5, n_jobs=1).exposure_effect()["ci_upper"]).all()


@pytest.mark.parametrize("n_exposed", [1, 2])
def test_a_tiny_cell_does_not_give_false_certainty(n_exposed):
    random, covered = np.random.default_rng(0), []
    x = np.column_stack([np.ones(100), np.arange(100) < n_exposed])
    for _ in range(200):
        outcome = Outcome(random.normal(size=100), np.ones(100), np.zeros(100), np.zeros(100))
        fit = robust_refit(
            Regressors(x, np.arange(2), np.arange(2)), find_family("gaussian"), outcome, Sampling.independent(100)
        )
        covered.append(abs(fit.params[1]) < 1.96 * np.sqrt(fit.cov[1, 1]))
    assert np.mean(covered) > 0.92


def test_identical_copies_add_no_information_to_a_split(data):
    one, many = (
        sail("y ~ x1 + x2 + x3 + x4 + g | E", table).fit(**QUICK).infer(n_splits=5, n_jobs=1)
        for table in (data, [data] * 9)
    )
    assert [split.ranked for split in many._record.splits] == [split.ranked for split in one._record.splits]
