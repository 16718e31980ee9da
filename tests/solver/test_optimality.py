import numpy as np
import pandas as pd
import pytest
from support import FAMILIES, HEREDITIES, formula, shared, study, violations

from sailmodels import ConvergenceWarning, DataWarning, SeparationWarning, datasets, sail
from sailmodels.solver.columns import Columns

SLACK = 1 + 1e-6  # For rounding in the recomputation.


def exposure_columns(data, exposure):
    if exposure == "arm":
        return pd.get_dummies(data["arm"], drop_first=True)
    return sail(f"y ~ {exposure} | x4", data).exog


@pytest.mark.parametrize("exposure", ["E", "dose", "arm", "bs(dose, df=3)"])
@pytest.mark.parametrize("heredity", HEREDITIES)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_lambda_is_stationary(data, family, heredity, exposure):
    model = sail(formula(family, exposure=exposure), data, family=family, adjust="x4", weights="w", offset="off")
    path = model.fit_path(
        heredity=heredity, standardize=False, alpha=0.2, n_lambdas=20, lambda_min_ratio=0.003, tol=1e-3
    )
    found = violations(
        path,
        data,
        exposure_columns(data, exposure),
        adjusters=data[["x4"]],
        weight=data["w"],
        offset=data["off"],
        alpha=0.2,
    )
    assert path.converged.all() and found.max() <= 1e-3 * SLACK
    np.testing.assert_allclose(path.kkt, found, atol=1e-8)
    assert path.summary()["df_interaction"].max() > 0


@pytest.mark.parametrize("heredity", HEREDITIES)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("family", FAMILIES)
def test_concave_penalties_are_stationary(data, family, penalty, heredity):
    path = sail(formula(family), data, family=family).fit_path(
        heredity=heredity, penalty=penalty, standardize=False, n_lambdas=20, lambda_min_ratio=0.01
    )
    assert violations(path, data, data["E"], penalty=penalty).max() <= 1e-2 * SLACK


@pytest.mark.parametrize("heredity", HEREDITIES)
def test_a_wide_path_is_stationary(heredity):
    data = datasets.simulate("1a", n=80, p=60, seed=3).data
    path = sail("y ~ bs(., df=5) | E", data).fit_path(heredity=heredity, standardize=False, alpha=0.1)
    assert violations(path, data, data["E"], alpha=0.1).max() <= 1e-2 * SLACK
    assert path.lambdas[1] / path.lambdas[0] == pytest.approx(0.01 ** (1 / 99))


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("heredity", ["strong", "weak"])
def test_heredity_holds(heredity, standardize):
    model = sail("y ~ bs(., df=4) | E", datasets.simulate("1b", n=150, p=15, seed=1).data)
    params = model.fit_path(heredity=heredity, standardize=standardize, alpha=0.1, lambda_min_ratio=0.01).params != 0
    seen = 0
    for label in set(model.groups):
        columns = model.exog.columns[model.groups == label]
        main, interaction = params[columns].any(axis=1), params[columns + ":E"].any(axis=1)
        assert ((main & params["E"]) if heredity == "strong" else (main | params["E"]))[interaction].all()
        seen += interaction.sum()
    assert seen


@pytest.mark.parametrize("heredity", HEREDITIES)
def test_penalty_factors_are_used_as_given(data, heredity):
    factors = np.array([0, 2, 0.5, np.inf, 0, 0.1, 1, 1, np.inf])
    path = sail(formula(), data).fit_path(heredity=heredity, standardize=False, penalty_factor=factors, n_lambdas=30)
    assert violations(path, data, data["E"], factors=factors).max() <= 1e-2 * SLACK
    assert not path.params[["poly(x3, 2)[1]", "g[T.b]:E"]].any(axis=None)
    assert path.params[["E", "g[T.b]"]].all(axis=None)


def test_a_free_interaction_frees_its_parents(data):
    results = sail(formula(), data).fit(lam=100, penalty_factor={"x1:E": 0})
    assert results.selected == ["E", "bs(x1, df=4)", "bs(x1, df=4):E"] and results.converged


@pytest.mark.parametrize("heredity", HEREDITIES)
@pytest.mark.parametrize("family", FAMILIES)
def test_lambda_max_is_where_the_first_penalised_effect_enters(data, family, heredity):
    model, options = (
        sail(formula(family), data, family=family, adjust="x2"),
        {"heredity": heredity, "penalty_factor": {"E": 0}},
    )
    path = model.fit_path(n_lambdas=2, **options)
    assert path.at(path.lambdas[0]).selected == ["E", "x2"]
    if heredity == "none":
        assert len(path.at(0.999 * path.lambdas[0]).selected) == 3
    else:  # A term may jump in with its interaction, at the lambda where that minimum ties with the null model.
        below = model.fit(lam=0.999 * path.lambdas[0], **options)
        assert len(below.selected) >= 3 and below.objective < path.objective[0]


@pytest.mark.parametrize("exposure", ["dose", "arm", "bs(dose, df=3)"])
@pytest.mark.parametrize("heredity", HEREDITIES)
def test_rows_and_cross_products_agree(data, heredity, exposure, monkeypatch):
    def fit():
        return sail(formula(exposure=exposure), data, weights="w").fit(heredity=heredity, tol=1e-7, n_lambdas=15, cv=3)

    tall = fit()
    assert tall.path._run.cv.losses[1].moments is not None
    monkeypatch.setattr(Columns, "is_tall", False)
    wide = fit()
    np.testing.assert_allclose(tall.path.params, wide.path.params, atol=1e-5)
    np.testing.assert_allclose(tall.cv["mean"], wide.cv["mean"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "heredity", "basis"),
    [("sailsim", "strong", "degree=5"), ("sailsim", "weak", "degree=5"), ("oasis", "strong", "df=5")],
)
def test_the_objective_beats_that_of_r(name, heredity, basis):
    data, reference = shared(f"data/{name}.csv"), shared(f"reference/r_path_{name}_{heredity}.csv")
    path = sail(f"y ~ bs(., {basis}) | E", data).fit_path(
        heredity=heredity, standardize=False, lambdas=reference["lambda"]
    )
    ratio = path.objective / reference["objective"]
    assert ratio.mean() <= 0.99 and ratio.max() <= 1.001
    assert violations(path, data, data["E"]).max() <= 1e-2 * SLACK


def test_the_reported_objective_and_deviance_are_those_of_the_coefficients(data):
    model = sail(formula(), data)
    path = model.fit_path(standardize=False, alpha=0.3, n_lambdas=15)
    rss = path.predict().rsub(data["y"], axis=0).pow(2).sum().to_numpy()
    norms = sum(
        np.linalg.norm(path.params[model.exog.columns[model.groups == label]], axis=1) for label in set(model.groups)
    )
    penalty = 0.7 * (path.params["E"].abs() + norms) + 0.3 * path.gamma.abs().sum(axis=1)
    np.testing.assert_allclose(path.objective, rss / 600 + path.lambdas * penalty)
    np.testing.assert_allclose(path.deviance_ratio, 1 - rss / (300 * data["y"].var(ddof=0)), atol=1e-12)


def test_a_lambda_that_does_not_converge_is_kept_and_flagged(data):
    model = sail(formula(), data)
    with pytest.warns(ConvergenceWarning, match="did not converge at"):
        path = model.fit_path(max_iter=1, tol=1e-9, lambdas=[0.1, 0.09, 0.08])
    assert len(path) == 3 and not path.converged.any() and (path.kkt > 1e-9).all()
    with pytest.warns(ConvergenceWarning) as caught:
        assert not model.fit(max_iter=1, tol=1e-9, cv=3).cv["converged"].all()
    assert "in 3 folds" in str(caught[0].message)


def test_separation_ends_the_path(data):
    with pytest.warns(DataWarning, match="gives the outcome 'case' away"):
        model = sail(formula("binomial"), data.assign(case=data["x2"] > 0), family="binomial")
    with pytest.warns(SeparationWarning, match="path ends"):
        path = model.fit_path()
    assert len(path) < 100 and "separation" in path.stop_reason and path.params.abs().max(axis=None) < 1e4


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("how", [{"lam": 0}, {"lam": 0.1, "penalty_factor": {"g": 0}}])
def test_a_level_without_events_is_reported(data, family, how):
    data.loc[data["g"] == "c", ["case", "count", "event"]] = 0
    with pytest.warns(SeparationWarning):
        results = sail(formula(family, "x2 + g"), data, family=family).fit(heredity="none", **how)
    assert results.params.abs().max() < 100


def test_why_a_path_ends():
    data = study(400)
    model = sail(formula(), data)
    assert "gain" in model.fit_path().stop_reason
    with pytest.warns(DataWarning, match="gives the outcome 'y' away"):
        assert "99.9%" in sail(formula(), data.assign(y=data["x2"])).fit_path().stop_reason
    assert len(model.fit_path(lambdas=np.geomspace(1, 1e-7, 40))) == 40
    short = model.fit(max_terms=2)
    assert "max_terms" in short.path.stop_reason and short.cv["n_terms"].max() == 2


def test_mcp_does_not_stop_on_a_plateau(data):
    data["y"] += 15 * data["x2"]
    assert "bs(x1, df=4)" in sail(formula(), data).fit(penalty="mcp").selected


def test_a_paths_own_lambdas_give_the_same_path_in_any_order(data):
    model = sail(formula(), data)
    path = model.fit_path()
    again = model.fit_path(lambdas=np.random.default_rng(0).permutation(path.lambdas))
    pd.testing.assert_frame_equal(path.params, again.params)
