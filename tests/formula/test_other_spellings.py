"""Smooth terms as mgcv and rms write them, and a smooth exposure."""

import numpy as np
import pandas as pd
import pytest

from sailmodels import SailError, load, sail


def test_s_is_a_spline_whose_k_counts_the_intercept(data):
    np.testing.assert_array_equal(sail("y ~ s(x1, k=6) | E", data).exog, sail("y ~ bs(x1, df=5) | E", data).exog)
    assert sail("y ~ s(x1) + s(x2, df=4) | E", data).exog.shape[1] == 9 + 4


def test_rcs_has_harrells_columns(data, tmp_path):
    x, model = data["x1"].to_numpy(), sail("y ~ rcs(x1, 4) | E", data)
    t = np.quantile(x, [0.05, 0.35, 0.65, 0.95])
    cubes = np.maximum(x[:, None] - t, 0).T ** 3
    bends = [cubes[j] - (cubes[2] * (t[3] - t[j]) - cubes[3] * (t[2] - t[j])) / (t[3] - t[2]) for j in (0, 1)]
    expected = np.column_stack([x, *(bend / (t[3] - t[0]) ** 2 for bend in bends)])
    np.testing.assert_allclose(model.exog, expected - expected.mean(axis=0), atol=1e-10)
    fit = model.fit(lam=0.01)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(load(tmp_path / "fit").predict(data), fit.fittedvalues)


def test_the_users_own_s_comes_first_where_it_can_serve(data):
    assert sail("y ~ s(x1) | E", data, context={"s": np.sin}).exog.shape[1] == 1
    assert sail("y ~ s(x1) + I(x2 * s) | E", data, context={"s": 2.0}).exog.shape[1] == 10


@pytest.mark.parametrize("term", ["te(x1, x2)", "s(x1, x2)", "s(x1, by=x2)"])
def test_a_surface_is_told_our_spelling(data, term):
    with pytest.raises(SailError, match=r"bs\(x\) \* bs\(z\)"):
        sail(f"y ~ {term} | E", data)


def surface(n, seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(-1, 1, (n, 5)), columns=["x1", "x2", "x3", "x4", "E"])
    signal = data["x2"] + np.sin(3 * (data["x1"] + data["E"]))
    return data.assign(y=signal + 0.5 * random.normal(size=n)), signal


@pytest.mark.filterwarnings("ignore::sailmodels.ExtrapolationWarning")
def test_the_search_finds_a_surface_in_a_covariate_and_the_exposure():
    (data, _), (new, signal) = surface(400, 0), surface(2000, 1)
    results = sail("y ~ bs(., df=6) | bs(E, df=6)", data).fit_auto(cv=3, n_lambdas=30)
    assert results.heredity == "none" and "bs(x1, df=6):bs(E, df=6)" in results.selected
    assert np.mean((results.predict(new) - signal) ** 2) < 0.05
    assert any(ax.get_xlabel() == "x1" and ax.get_ylabel() == "E" for ax in results.plot_effects().axes)


def test_smoothing_straightens_the_exposures_side_too():
    data, signal = surface(400, 0)
    model, doses = (
        sail("y ~ x1 | bs(E, df=8)", data.assign(y=data["y"] - signal + data["x1"] * data["E"])),
        np.linspace(-0.9, 0.9, 30),
    )

    def roughness(smoothing):
        fit = model.fit(lam=0.01, heredity="none", smoothing=smoothing)
        return np.sum(np.diff(fit.predict(pd.DataFrame({"x1": 0.5, "E": doses}), which="terms").iloc[:, -1], 2) ** 2)

    assert roughness(10) < roughness(0) / 2
