"""Each design goes through every call."""

import re

import numpy as np
import pandas as pd
import pytest
from support import DESIGNS, cut_in_two, designed, effect_row

from sailmodels import SailError, load, sail


@pytest.fixture(scope="module", params=DESIGNS)
def study(request):
    (outcome, options), data = DESIGNS[request.param], designed()
    data = cut_in_two(data).sample(frac=1, random_state=0) if request.param == "intervals" else data
    return sail(f"{outcome} ~ bs(x1, df=4) + x2 + g + m | E", data, **options), data


def test_a_fit_predicts_reports_and_is_saved(study, tmp_path):
    model, data = study
    results = model.fit(cv=4, n_lambdas=30)
    assert {"E", "x2"} <= set(results.selected) and results.converged and len(results.resid) == model.nobs
    new = data.loc[results.fittedvalues.index]
    pd.testing.assert_frame_equal(pd.DataFrame(results.predict(new)), pd.DataFrame(results.fittedvalues))
    results.report(tmp_path / "report.html")
    assert "Selected terms" in (tmp_path / "report.html").read_text("utf-8")
    results.save(tmp_path / "fit.sail")
    loaded = load(tmp_path / "fit.sail")
    assert str(loaded.summary()) == str(results.summary())
    pd.testing.assert_frame_equal(pd.DataFrame(loaded.predict(new)), pd.DataFrame(results.predict(new)))
    np.testing.assert_allclose(load(tmp_path / "fit.sail", data=data).at("1se").params, results.at("1se").params)


def test_a_search_is_split_and_resampled(study):
    results = study[0].fit_auto(cv=3, n_lambdas=15, heredity=["strong", "none"], smoothing=1.0)
    inference, stability = results.infer(n_splits=3, n_jobs=1), results.stability(n_resamples=3, n_jobs=1)
    effect = inference.exposure_effect(scale="link").iloc[0]
    assert -np.inf < effect["ci_lower"] < effect["estimate"] < effect["ci_upper"] < np.inf
    assert stability.frequencies["E"] > 0.5 and "Selection frequencies" in str(stability.summary())
    assert "Average effect" in str(inference.summary()) and np.isfinite(results.refit().bse).all()


def test_an_analysis_answers_and_is_saved(study, tmp_path):
    model, data = study
    analysis = model.analyze(cv=3)
    assert effect_row(analysis, "adjusted")[1] > (model.family != "gaussian")
    effects = analysis.predict_effect()
    analysis.save(tmp_path / "analysis.sail")
    for loaded in (load(tmp_path / "analysis.sail"), load(tmp_path / "analysis.sail", data=data)):
        assert str(loaded.summary()) == str(analysis.summary())
        pd.testing.assert_frame_equal(loaded.subgroups(), analysis.subgroups())
        pd.testing.assert_frame_equal(loaded.exposure_effect(by="m"), analysis.exposure_effect(by="m"))
        pd.testing.assert_series_equal(loaded.predict_effect(data.loc[effects.index]), effects)
    assert analysis.interaction_table("g")["estimate"].notna().any() and len(analysis.propensity) == model.nobs


@pytest.mark.filterwarnings("ignore:The set .* has no case", "ignore:No one with .* is at risk")
@pytest.mark.parametrize("design", DESIGNS)
def test_missing_values_are_imputed_and_saved(design, tmp_path):
    (outcome, options), whole, random = DESIGNS[design], designed(), np.random.default_rng(3)
    data = whole.assign(**{name: whole[name].mask(random.random(len(whole)) < 0.15) for name in ("x1", "g", "m", "E")})
    whole, data = (cut_in_two(own) if design == "intervals" else own for own in (whole, data))
    lost = re.findall(r"\w+", outcome)[-1]
    data.loc[data.index[::25], lost] = np.nan
    formula = f"{outcome} ~ bs(x1, df=4) + x2 + g + m | E"
    analysis = sail(formula, data, missing="impute", imputations=3, **options).analyze(cv=3)
    _, lower, upper = effect_row(sail(formula, whole, **options).analyze(cv=3), "adjusted")
    assert lower < effect_row(analysis, "adjusted")[0] < upper and analysis.missing.loc["g", "handling"] == "imputed"
    assert (
        analysis.results.nobs > analysis.complete_cases.results.nobs
        and len(analysis.propensity) == analysis.results.nobs
    )
    analysis.save(tmp_path / "analysis.sail")
    assert str(load(tmp_path / "analysis.sail", data=data).summary()) == str(analysis.summary())
    load(tmp_path / "analysis.sail").report(tmp_path / "report.html")
    assert "Beside the complete cases" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("design", DESIGNS)
def test_a_dose_has_a_curve_that_is_saved(design, tmp_path):
    (outcome, options), data = DESIGNS[design], designed()
    analysis = sail(
        f"{outcome} ~ bs(x1, df=4) + E + g | x2", cut_in_two(data) if design == "intervals" else data, **options
    ).analyze(cv=3)
    curve = analysis.dose_response([-1, 1], scale="link")
    assert curve["estimate"].is_monotonic_increasing and analysis.dose_tests["overall"] < 0.05
    analysis.save(tmp_path / "analysis.sail")
    loaded = load(tmp_path / "analysis.sail")
    for ask in (
        lambda a: a.dose_response(by="g", simultaneous=True),
        lambda a: a.dose_categories(),
        lambda a: a.exposure_effect(per="sd"),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(analysis))
    loaded.report(tmp_path / "report.html")
    assert "The dose-response curve" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("y", {"strata": "set"}, "no meaning under family='gaussian'"),
        ("cbind(count, controls)", {"family": "poisson"}, "needs family='binomial'"),
        ("case", {"family": "binomial", "strata": "set", "weights": "w"}, "varies within the sets"),
        ("case", {"family": "binomial", "strata": "set", "cluster": "centre"}, "span several clusters"),
        ("case", {"family": "binomial", "strata": "set", "survey_strata": "region"}, "units are not known"),
        ("Surv(time, event)", {"family": "cox", "strata": "E"}, "constant within the strata"),
        ("Surv(time, w)", {"family": "cox"}, r"Surv\(time, w == 1\).*cause-specific"),
        ("y", {"freq_weights": "x4"}, r"negative or fractional in \d+ rows \(index 0, 1"),
        ("cbind(count, x4)", {"family": "binomial"}, "negative or fractional"),
        ("y", {"cluster": "centre", "survey_strata": "centre"}, r"only one sampling unit, in \d+ rows \(index 0"),
        ("y", {"subset": "x4"}, "true or false"),
    ],
)
def test_what_has_no_meaning_is_refused(outcome, options, message):
    with pytest.raises(SailError, match=message):
        sail(f"{outcome} ~ x1 + x2 | E", designed(), **options)


def test_a_matched_study_has_no_risks():
    model = sail("case ~ x1 + x2 | E", designed(), family="binomial", strata="set")
    for answer in (model.fit(lam=0.01), model.analyze()):
        with pytest.raises(SailError, match="no risks, since its design"):
            answer.exposure_effect(scale="difference")
