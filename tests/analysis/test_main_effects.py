import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import study

from sailmodels import SailError, load, sail


@pytest.fixture(scope="module")
def large():
    data = study(4000)
    return data, sail("y ~ bs(x1) + x2 + g | E", data).analyze()


def test_a_band_holds_the_true_curve_and_is_narrow(large):
    data, analysis = large
    band = analysis.main_effect("x1", simultaneous=True)
    fitted = smf.ols("y ~ np.sin(1.3 * x1) * I(E - E.mean()) + x2", data).fit().params["np.sin(1.3 * x1)"]
    truth = fitted * (np.sin(1.3 * band["x1"]) - np.sin(1.3 * data["x1"]).mean())
    assert truth.between(band["ci_lower"], band["ci_upper"]).all()
    assert (band["ci_upper"] - band["ci_lower"]).median() < 0.3 * np.ptp(truth)


def test_a_factors_levels_differ_as_in_least_squares():
    data = study(3000)
    data["y"] += data["g"] == "b"
    found = sail("y ~ bs(x1) + x2 + g | E", data).analyze().main_effect("g")["estimate"]
    peer = smf.ols("y ~ np.sin(1.3 * x1) * E + x2 + g", data).fit().params
    np.testing.assert_allclose(found[1:] - found[0], peer[["g[T.b]", "g[T.c]"]], atol=0.02)


def test_the_exposure_has_no_main_effect_of_this_kind(large):
    with pytest.raises(SailError, match="is the exposure"):
        large[1].main_effect("E")


def test_a_saved_analysis_keeps_its_curves_and_draws_them(large, tmp_path):
    large[1].save(tmp_path / "a.sail")
    opened = load(tmp_path / "a.sail")
    np.testing.assert_allclose(opened.main_effect("x1"), large[1].main_effect("x1"), atol=1e-9)
    titles = {ax.get_title(loc="left"): ax for ax in opened.plot_effects().axes}
    assert titles["x1"].collections and titles["x2"].collections


def test_statsmodels_names_are_those_of_the_adjusted_coefficient():
    data = study(500)
    analysis = sail("case ~ x2 | E", data, family="binomial").analyze()
    row = analysis.effects.query("estimator == 'adjusted'").iloc[0]
    np.testing.assert_allclose(np.exp(analysis.params), row["estimate"])
    np.testing.assert_allclose(np.exp(analysis.conf_int()), [[row["ci_lower"], row["ci_upper"]]])
    assert analysis.pvalues.item() == pytest.approx(row["pvalue"])
    assert analysis.bse.item() == pytest.approx(np.log(row["ci_upper"] / row["ci_lower"]) / 3.92, rel=0.01)
    assert analysis.nobs == 500 and analysis.conf_int(0.01).iloc[0, 0] < analysis.conf_int().iloc[0, 0]


def test_a_summary_lists_coefficients_only_when_asked(large):
    results = large[1].results
    name = results.params.filter(like="bs(x1").abs().idxmax()
    assert name in str(results.summary(coefficients=True)) and name not in str(results.summary())
