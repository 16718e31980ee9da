import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, KFold
from support import FAMILIES, HEREDITIES, formula, study

from sailmodels import Sail, SailError, SeparationWarning, datasets, sail
from sailmodels.tuning.folds import make_folds
from sailmodels.tuning.refinement import refined

LAMBDAS = np.geomspace(0.3, 0.003, 8)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_cross_validation_is_that_done_by_hand(data, family):
    folds, outcome = np.arange(300) % 4, data["y" if family == "gaussian" else "case"]
    exog, options = (
        data[["x1", "x2", "x3"]],
        {"heredity": "none", "standardize": False, "center": False, "lambdas": LAMBDAS, "tol": 1e-8},
    )
    losses, weights, aucs = [], [], []
    for fold in range(4):
        train, test = folds != fold, folds == fold
        path = Sail(outcome[train], exog[train], data["E"][train], family=family, weights=data["w"][train]).fit_path(
            **options
        )
        mean, y = path.predict(data[test]).to_numpy(), outcome[test].to_numpy()[:, None]
        deviance = (y - mean) ** 2 if family == "gaussian" else -2 * np.log(np.where(y == 1, mean, 1 - mean))
        losses.append(np.average(deviance, axis=0, weights=data["w"][test]))
        weights.append(data["w"][test].sum())
        aucs.append([roc_auc_score(data["case"][test], column, sample_weight=data["w"][test]) for column in mean.T])
    results = Sail(outcome, exog, data["E"], family=family, weights=data["w"]).fit(cv=folds, **options)
    mean = np.average(losses, axis=0, weights=weights)
    se = np.sqrt(np.average((losses - mean) ** 2, axis=0, weights=weights) / 3)
    np.testing.assert_allclose(results.cv[["mean", "se"]].T, [mean, se], rtol=1e-5)
    assert results.lam == results.lambda_min == LAMBDAS[mean.argmin()]
    assert results.at("1se").lam == results.lambda_1se == LAMBDAS[mean <= mean.min() + se[mean.argmin()]].max()
    if family == "binomial":
        np.testing.assert_allclose(results.cv["auc"], np.average(aucs, axis=0, weights=weights), atol=1e-9)


def test_validation_rows_and_their_concordance(data):
    other = study(150, 5).assign(x1=lambda d: 1.1 * d["x1"])  # Beyond the range, and no warning.
    results = sail(formula(), data).fit(validation=other)
    with pytest.warns(match="outside the range"):
        errors = results.path.predict(other).sub(other["y"], axis=0).pow(2).mean()
    np.testing.assert_allclose(results.cv["mean"], errors)

    cox = sail(formula("cox", "x1 + x2"), data, family="cox").fit(validation=other, lambdas=[0.05], tol=1e-8)
    risk, time, event = cox.predict(other).to_numpy(), other["time"].to_numpy(), other["event"].to_numpy() == 1
    comparable = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    assert cox.cv["concordance"][0] == pytest.approx((risk[:, None] > risk)[comparable].mean())


def test_folds_keep_clusters_and_balance_strata(data):
    for fold in make_folds(sail(formula("binomial", exposure="arm"), data, family="binomial")._sample, 5, 0):
        counts = data.iloc[fold.test].groupby(["case", "arm"]).size()
        assert (counts - data.groupby(["case", "arm"]).size() / 5).abs().max() < 1
    cluster = np.arange(300) // 7
    model = sail(formula(), data, cluster=cluster)
    for cv in (5, GroupKFold(3)):
        assert not any(set(cluster[fold.train]) & set(cluster[fold.test]) for fold in make_folds(model._sample, cv, 0))
    with pytest.raises(SailError, match="one cluster on both sides"):
        model.fit(cv=np.arange(300) % 2)


def test_a_splitter_is_its_labels_and_labels_follow_dropped_rows(data):
    labels = np.arange(300) // 100
    pd.testing.assert_frame_equal(sail(formula(), data).fit(cv=KFold(3)).cv, sail(formula(), data).fit(cv=labels).cv)
    data.loc[:4, "x2"] = np.nan
    pd.testing.assert_frame_equal(
        sail(formula(), data).fit(cv=labels).cv, sail(formula(), data[5:]).fit(cv=labels[5:]).cv
    )


def test_the_seed_matters_and_n_jobs_does_not(data):
    model = sail(formula("poisson"), data, family="poisson")
    serial, parallel, other = (
        model.fit(n_lambdas=20, n_jobs=jobs, seed=seed).cv for jobs, seed in [(1, 0), (2, 0), (1, 1)]
    )
    assert serial.equals(parallel) and not serial.equals(other)


def test_progress_shows_when_asked_and_not_in_a_log(data, capsys):
    model = sail(formula(), data)
    model.fit_path(n_lambdas=2)
    capsys.readouterr()
    model.fit()
    assert capsys.readouterr().err == ""
    for method, title in ((model.fit, "Cross-validation"), (model.fit_path, "Path"), (model.fit_auto, "Searching")):
        method(progress=True, n_lambdas=10)
        assert title in capsys.readouterr().err


@pytest.mark.parametrize("heredity", HEREDITIES)
def test_adaptive_weights_are_the_inverse_sizes(data, heredity):
    model, options = sail(formula(), data), {"lam": 0.02, "heredity": heredity, "standardize": False, "alpha": 0.2}
    first = model.fit(**options)
    columns = [model.exog.columns[model.groups == label] for label in first.terms.index]
    sizes = [np.linalg.norm(first.params[names]) for names in (["E"], *columns, *(names + ":E" for names in columns))]
    with np.errstate(divide="ignore"):
        expected = model.fit(penalty_factor=1 / np.array(sizes), **options)
    np.testing.assert_allclose(first.adaptive().at(0.02).params, expected.params, atol=1e-5)


@pytest.mark.parametrize("heredity", HEREDITIES)
@pytest.mark.parametrize("family", FAMILIES)
def test_adaptive_keeps_out_what_was_zero(data, family, heredity):
    first = sail(formula(family), data, family=family).fit(heredity=heredity, rule="1se", n_lambdas=25, cv=4)
    second = first.adaptive()
    assert second.selected and set(second.selected) <= set(first.selected) and second.lam == second.lambda_1se


def test_adaptive_after_nothing_is_the_null_model(data):
    results = sail(formula(), data).fit().at(50).adaptive()
    assert results.selected == [] and results.params["Intercept"] == pytest.approx(data["y"].mean())
    assert results.cv["mean"].iloc[0] == pytest.approx(data["y"].var(), rel=0.02)


def test_nothing_leaks_between_folds_on_pure_noise():
    ratios = []
    for seed in range(4):
        data = datasets.simulate("3", n=100, p=150, seed=seed).data
        data["y"] = np.random.default_rng(seed).permutation(data["y"])
        model = sail("y ~ bs(., df=4) | E", data)
        ratios.append(
            model.fit_auto(cv=5, n_lambdas=30).leaderboard["mean"][0] / model.fit(cv=5, lambdas=[9]).cv["mean"][0]
        )
    assert np.mean(ratios) > 0.93


def test_the_search_finds_the_heredity_that_the_data_has():
    data = datasets.simulate("1c", n=500, p=20, seed=2).data
    results = sail("y ~ bs(., df=6) | E", data[:300]).fit_auto(validation=data[300:])
    board = results.leaderboard
    assert results.heredity == board["heredity"][0] == "none" and board["mean"][1:].is_monotonic_increasing
    assert {"bs(X3, df=6):E", "bs(X4, df=6):E"} <= set(results.selected) and results.lam == board["lam"][0]
    assert "runner-up" in results.summary().as_text()


def test_the_search_holds_one_value_and_tries_a_list(data):
    model = sail(formula("binomial"), data, family="binomial")
    board = model.fit_auto(
        heredity="weak", smoothing=1, alpha=[0.2, 0.6], adaptive=False, n_lambdas=20, cv=4
    ).leaderboard
    assert sorted(board["alpha"]) == [0.2, 0.6] and set(board["heredity"]) == {"weak"} and not board["adaptive"].any()
    alone = model.fit(heredity="weak", smoothing=1, alpha=board["alpha"][1], n_lambdas=20, cv=4)
    assert board["mean"][1] == pytest.approx(alone.cv["mean"].min())


def test_refining_straightens_a_line_and_leaves_a_wave_its_bends():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.random((1500, 3)), columns=["line", "wave", "E"])
    data["y"] = 2 * data["line"] + np.sin(10 * data["wave"]) + data["E"] + random.normal(size=1500)
    run = sail("y ~ bs(., df=8) | E", data).fit(cv=3).adaptive().path._run
    scale = refined(run.cv, 0, run.tuned.options, run.solution(), reopens=False).scale
    line, wave = (scale[2:].reshape(2, 8) ** 2).sum(axis=1)
    assert line < 1.5 and wave > 2.5  # Effective df: the line alone, and the line with about two bends.


def test_refining_is_left_off_where_the_user_sets_what_it_tunes(data):
    def refinements(**options):
        board = sail(formula(), data).fit_auto(heredity="none", cv=3, n_lambdas=10, **options).leaderboard
        return set(board["refinement"])

    assert refinements() == {"none", "resmoothed", "reopened", "pruned"}
    assert refinements(refine=False) == refinements(smoothing=1) == refinements(adaptive=True) == {"none"}


@pytest.mark.parametrize("reopens", [False, True])
def test_a_folds_weights_do_not_depend_on_its_held_out_outcomes(data, reopens):
    def weights(table):
        run = sail(formula(), table).fit(cv=np.arange(300) % 3, lambdas=[0.05]).adaptive().path._run
        again = refined(run.cv, 1, run.tuned.options, run.tuned.solution(run.cv, 1), reopens)
        return np.concatenate([run.tuned.penalties[1].main, again.main, again.interaction, again.scale])

    def spoiled(fold):
        return data.assign(y=data["y"] + 5 * data["x3"] * (data.index % 3 == fold))

    np.testing.assert_allclose(weights(spoiled(0)), weights(data), rtol=1e-6)
    assert not np.allclose(weights(spoiled(1)), weights(data), rtol=1e-2)


def test_the_separated_tail_of_a_wide_path_warns_only_if_it_is_used():
    data = datasets.simulate("3", n=80, p=100).data
    model = sail("I(y > y.median()) ~ bs(., df=4) | E", data, family="binomial")
    results = model.fit(cv=3, n_lambdas=30, lambda_min_ratio=1e-4)
    assert "separation" in results.path.stop_reason
    with pytest.warns(SeparationWarning):
        results.at(results.path.lambdas[-1])
