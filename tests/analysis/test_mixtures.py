"""Mixtures, against qgcomp's figures and a regression on the quantiles."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import effect_row, shared

from sailmodels import Sail, SailError, load, sail

METALS = (
    "arsenic barium cadmium calcium chromium copper iron lead magnesium manganese mercury selenium silver sodium zinc"
)
MIXTURE = "mixture(a, b, c)"


def study(n=400):
    random = np.random.default_rng(0)
    x, z = random.normal(size=(2, n))
    data = pd.DataFrame(np.exp(random.normal(size=(n, 3)) + x[:, None] * [0.8, 0.5, 0]), columns=["a", "b", "c"])
    scores = data.apply(pd.qcut, q=4, labels=False).add_prefix("q")
    eta = scores @ [0.4, 0.2, -0.2] + 0.5 * x - 0.6
    data = data.join(scores).assign(x=x, z=z, y=eta + random.normal(size=n), w=random.integers(1, 4, n))
    data["case"], data["grade"] = 1 * (data["y"] > 0), np.digitize(data["y"], [-1, 0, 1])
    return data.assign(count=random.poisson(np.exp(eta / 2)), time=random.exponential(np.exp(-eta)), died=1)


def log_and_se(bounds, critical=1.959964):
    return bounds[0], (bounds[2] - bounds[0]) / critical


@pytest.mark.filterwarnings("ignore:Column '(chromium|lead)'")
def test_the_joint_effect_is_that_of_qgcomp():
    metals, mixture = shared("data/metals.csv"), f"mixture({', '.join(METALS.split())}, q=4)"
    analysis = sail(f"y ~ 1 | {mixture}", metals).analyze()
    assert log_and_se(effect_row(analysis, "crude"), 1.965420) == pytest.approx((0.26639, 0.07102), abs=1e-5)
    assert analysis.components.loc["calcium", "weight"] == pytest.approx(0.722, abs=5e-4)
    hazards = sail(f"Surv(disease_time, disease_state) ~ 1 | {mixture}", metals, family="cox").analyze()
    assert log_and_se(np.log(effect_row(hazards, "crude"))) == pytest.approx((-0.2336, 0.2454), abs=1e-4)
    first = sail("Y ~ Z | mixture(X1, X2, X3, X4, X5, X6, X7)", shared("data/niehs1.csv"), adjust="Z").analyze()
    assert log_and_se(effect_row(first, "prespecified"), 1.964807) == pytest.approx((2.6163, 0.3359), abs=1e-4)


def test_the_workshops_modifier_is_found():
    data = shared("data/niehs2.csv")
    analysis = sail(f"y ~ z1 + z2 + z3 | mixture({', '.join(data.filter(like='x'))})", data).analyze()
    assert analysis.heterogeneity.query("holm < 0.05").index.tolist() == ["z3"]


@pytest.mark.parametrize("roles", [{}, {"weights": "w"}, {"randomized": True}])
def test_it_is_the_regression_on_the_quantiles(roles):
    data = study().sample(frac=1, random_state=0).assign(x=lambda table: table["z"] > 0)
    theirs = smf.wls("y ~ qa + qb + qc + x", data, weights=data["w"] if "weights" in roles else 1.0).fit().params[-3:]
    analysis = sail(f"y ~ x | {MIXTURE}", data, adjust="x", **roles).analyze()
    assert effect_row(analysis, "prespecified")[0] == pytest.approx(theirs.sum())
    assert analysis.components["estimate"].to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)
    assert analysis.components["weight"].tolist() == pytest.approx([*(theirs[:2] / theirs[:2].sum()), -1], abs=1e-5)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("case", "binomial"), ("count", "poisson"), ("time", "gamma"), ("grade", "ordinal"), ("Surv(time, died)", "cox")],
)
@pytest.mark.filterwarnings("ignore:The hazard ratio is not constant")
def test_every_family_is_reported_and_saved(outcome, family, tmp_path):
    data = study()
    analysis = sail(f"{outcome} ~ x + z | {MIXTURE}", data, family=family).analyze()
    assert analysis.components["estimate"].prod() == pytest.approx(effect_row(analysis, "adjusted")[0])
    curve = analysis.dose_response(at=[2], reference=1, scale="link")
    assert curve["ci_lower"].item() < effect_row(analysis, "adjusted")[0] < curve["ci_upper"].item()
    analysis.save(tmp_path / "saved.sail")
    loaded = load(tmp_path / "saved.sail")
    loaded.report(page := io.BytesIO(), format="html")
    assert loaded.components.equals(analysis.components) and "could not be shown" not in page.getvalue().decode()
    assert "rise of one quartile in each of a, b and c" in page.getvalue().decode()


def test_undetected_values_get_the_mean_of_the_quantiles_that_they_fill():
    data = study()
    data["a"] = data["a"].clip(lower=data["a"].nsmallest(240).max())
    data["qa"] = data["qa"].astype(float).mask(data["a"] == data["a"].min(), 0.75)
    analysis = sail(f"y ~ x | {MIXTURE}", data).analyze()
    assert effect_row(analysis, "crude")[0] == pytest.approx(smf.ols("y ~ qa + qb + qc", data).fit().params[1:].sum())
    assert "filled a whole quartile" in analysis.methods()
    assert np.ptp(analysis.results.predict(data.iloc[[0, 0]].assign(a=[0, data["a"].min()]))) == 0


def test_a_placebo_mixture_has_none_of_the_real_parts_effects():
    data = study().assign(y=lambda table: table["y"] + 3 * table["qc"])
    draws = sail(f"y ~ x | {MIXTURE}", data).analyze().placebo_check(20).draws
    assert abs(draws["estimate"].mean()) < 3 * draws["estimate"].sem()


def test_missing_parts_are_imputed():
    data = study()
    whole = effect_row(sail(f"y ~ x | {MIXTURE}", data).analyze(), "adjusted")
    gaps = data.assign(a=data["a"].mask(data["z"] > 1))
    imputed = effect_row(sail(f"y ~ x | {MIXTURE}", gaps, missing="impute", imputations=5).analyze(), "adjusted")
    assert imputed == pytest.approx(whole, abs=0.08)


def test_a_fit_takes_several_exposures_as_arrays_do():
    data = study()
    arrays = Sail(data["y"], data[["x", "z"]], data[["qa", "qb", "qc"]]).fit(lam=0.02)
    for exposure in ("qa + qb + qc", MIXTURE):
        results = sail(f"y ~ x + z | {exposure}", data).fit(lam=0.02)
        assert np.allclose(results.params, arrays.params) and np.allclose(results.predict(data), arrays.predict())
    effects = results.predict_effect(data[["x", "z"]])
    assert effects.mean() == pytest.approx(results.exposure_effect()["estimate"].item())


def test_a_users_own_mixture_function_keeps_its_meaning():
    def mixture(a, b):
        return a + b

    data = study()
    ours = sail("y ~ x | I(a + b)", data).fit(lam=0.02)
    assert np.allclose(sail("y ~ x | mixture(a, b)", data).fit(lam=0.02).params, ours.params)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | mixture(a, case)", "'case' has only 2 value"),
        ("y ~ x | mixture(a)", "two or more"),
        ("y ~ x | mixture(a, b, q=1)", "whole number of quantiles"),
        ("y ~ x | mixture(a, b, 4)", "columns of numbers"),
        ("y ~ a | mixture(a, b)", "also among the terms"),
        ("y ~ mixture(a, b) | x", "stand alone after the bar"),
        ("y ~ x | mixture(a, b) + c", "must be one column"),
        ("y ~ x | a + name", "'name' has levels"),
        ("y ~ x | a + b + I(a + b)", "follows from the others"),
        ("y ~ x | mixture(a, log(a))", "follows from the others"),
        ("y ~ x | a * b", "without products"),
    ],
)
def test_what_is_no_mixture_is_refused(formula, message):
    with pytest.raises(SailError, match=message):
        sail(formula, study().assign(name=np.resize(["p", "q"], 400)))
