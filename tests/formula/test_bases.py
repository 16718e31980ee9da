import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from support import HEREDITIES, ROOT, formula, study

from sailmodels import Sail, sail
from sailmodels.formula import splines

R = json.loads((ROOT / "tests/files/r_bases.json").read_text())


def columns(text, data, new=None):
    """A term's uncentred columns."""
    design = sail(f"y ~ {text} | E", data)._sample.design
    rows = data if new is None else new
    return design.evaluate(2, {name: rows[name].to_numpy(float) for name in design.terms[0].variables}, len(rows))


@pytest.mark.parametrize("text", R["bases"])
def test_bases_are_those_of_r(text):
    data = study(24).assign(x=R["x"])
    np.testing.assert_allclose(columns(text, data), R["bases"][text]["train"], atol=1e-10)
    np.testing.assert_allclose(
        columns(text, data, pd.DataFrame({"x": R["new_x"]})), R["bases"][text]["new"], atol=1e-10
    )


@pytest.mark.parametrize(
    "terms",
    [
        "bs(x1, df=6) + bs(x2, df=4, degree=1) + poly(x3, 3)",
        "cr(x1, df=4) + cc(x2, df=3) + scale(x3)",
        "x1 + g + x1:g",
        "x1:g",
        "x1 * x2 + I(x3**2) + log(dose) + np.exp(x4)",
        "C(g, contr.sum) + C(w)",
        "C(g, Treatment('b'))",
    ],
)
def test_columns_are_those_of_formulaic(data, terms):
    expected = formulaic.model_matrix(formulaic.Formula(terms, _ordering="none"), data).drop(columns="Intercept")
    exog = sail(formula(terms=terms), data).exog
    np.testing.assert_allclose(exog, expected - expected.mean(), atol=1e-10)
    assert list(exog.columns) == list(expected.columns)


@pytest.mark.parametrize("text", ["bs(x1)", "ns(x1, df=3)", "cr(x1, df=4)"])
def test_a_spline_continues_as_its_tangent(data, text):
    edge = data["x1"].max()
    before, at, one, two = columns(text, data, pd.DataFrame({"x1": edge + np.array([-1e-7, 0, 1, 2])}))
    np.testing.assert_allclose(two - one, one - at, atol=1e-10)
    np.testing.assert_allclose(one - at, (at - before) / 1e-7, atol=1e-4)


@pytest.mark.parametrize("heredity", ["strong", "none"])
def test_standardising_is_the_published_problem_on_transformed_columns(data, heredity):
    """The transform is rebuilt here from second differences on a fine grid."""
    rho, blocks, root_df = 0.3, [], []
    for name in ("x1", "x2"):
        text, grid = f"bs({name}, df=6)", np.linspace(data[name].min(), data[name].max(), 4001)
        psi = columns(text, data) - columns(text, data).mean(axis=0)
        bends = np.diff(columns(text, data, pd.DataFrame({name: grid})), 2, axis=0)
        knots = np.quantile(data[name], np.linspace(0, 1, 5))
        bends *= np.diff(knots)[np.searchsorted(knots, grid[1:-1]) - 1, None] ** 0.75
        d, rotation = eigh(bends.T @ bends, psi.T @ psi / len(data))
        s = 1 / np.sqrt(1 + rho * np.maximum(d, 0) / d[1])
        blocks.append(psi @ rotation * s)
        root_df.append(np.linalg.norm(s))
    factors = [1, *root_df, *(root_df if heredity == "none" else [0.05, 0.05])]
    sd = data["y"].std(ddof=0)
    by_hand = Sail(data["y"] / sd, np.hstack(blocks), data["E"] / data["E"].std(ddof=0), groups=[0] * 6 + [1] * 6)
    expected = by_hand.fit(lam=0.03, heredity=heredity, standardize=False, penalty_factor=factors)
    results = sail("y ~ bs(x1, df=6) + bs(x2, df=6) | E", data).fit(lam=0.03, heredity=heredity, smoothing=rho)
    assert results.terms["interaction"].any()
    np.testing.assert_allclose(results.fittedvalues, sd * expected.fittedvalues, atol=2e-3)
    assert results.objective == pytest.approx(expected.objective, rel=1e-4)


@pytest.mark.parametrize("heredity", HEREDITIES)
def test_infinite_smoothing_is_linear_sail(data, heredity):
    splines = sail("y ~ bs(x1) + ns(x2, df=3) + poly(x3, 3) + cr(x4, df=4) | E", data).fit(
        lam=0.01, heredity=heredity, smoothing=np.inf
    )
    lines = sail("y ~ x1 + x2 + x3 + x4 | E", data).fit(lam=0.01, heredity=heredity)
    np.testing.assert_allclose(splines.fittedvalues, lines.fittedvalues, atol=1e-6)
    np.testing.assert_allclose(splines.refit().params, lines.refit().params, atol=1e-8)


@given(
    name=st.sampled_from(["y", "dose", "x1", "x2", "x3"]),
    power=st.integers(-12, 12),
    shift=st.floats(-1000, 1000),
    heredity=st.sampled_from(HEREDITIES),
)
def test_units_do_not_matter(name, power, shift, heredity):
    data = study(150)
    changed = data.assign(**{name: (data[name] + shift) * 10.0**power})
    first, second = (sail(formula(exposure="dose"), d).fit(lam=0.02, heredity=heredity) for d in (data, changed))
    fitted = second.fittedvalues / 10.0**power - shift if name == "y" else second.fittedvalues
    assert first.selected == second.selected
    np.testing.assert_allclose(first.fittedvalues, fitted, atol=1e-5)


@pytest.mark.parametrize("heredity", ["strong", "none"])
@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_the_reference_level_does_not_matter(data, family, heredity):
    first, second = (
        sail(formula(family, exposure=exposure), data, family=family).fit(heredity=heredity, n_lambdas=20)
        for exposure in ("arm", "C(arm, Treatment('none'))")
    )
    assert first.terms["interaction"].any()
    np.testing.assert_allclose(first.fittedvalues, second.fittedvalues, rtol=1e-4, atol=1e-5)
    assert list(second.exposure_effect()["contrast"]) == ["high vs none", "low vs none"]


@given(
    values=st.lists(st.sampled_from([0, 0, 0, 1, 2, 2.5, 7, 1e3]), min_size=40, max_size=40),
    basis=st.sampled_from(["bs", "ns", "cr"]),
)
@pytest.mark.filterwarnings("ignore::sailmodels.DataWarning")
def test_ties_cost_df_and_the_fit_stays_finite(values, basis):
    model = sail(f"y ~ {basis}(x, df=6) + x2 | E", study(40).assign(x=values))
    assert (model.groups != "x2").sum() <= max(len(set(values)), 1)
    results = model.fit(lam=0.005)
    assert results.converged and results.resid.abs().max() < 10


def test_without_centring_products_are_of_the_raw_columns(data):
    results = sail("y ~ x2 | dose", data).fit(lam=0, heredity="none", center=False)
    x = np.column_stack([np.ones(len(data)), data["dose"], data["x2"], data["dose"] * data["x2"]])
    np.testing.assert_allclose(results.params, np.linalg.lstsq(x, data["y"], rcond=None)[0], atol=1e-7)


@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5, 7])
def test_pieces_are_scipys_b_splines_with_their_zeros(degree, unit):
    x = np.append(np.random.default_rng(0).lognormal(size=200), [0, 1, 2, 50]) * unit
    spline = splines.bs(x, knots=np.array([1e-6, 1, 2]) * unit, degree=degree)
    expected = BSpline(spline.knots, spline.coefficients, degree)(x)
    np.testing.assert_allclose(spline(x), expected, atol=1e-13)
    assert ((spline(x) == 0) == (expected == 0)).all()
