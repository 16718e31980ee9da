"""What keeps an analysis in step with its rows and terms changes none of its findings."""

import numpy as np
import pandas as pd
import pytest
from support import study

from sailmodels import Sail, sail
from sailmodels.analysis import settings
from sailmodels.analysis.modifiers import subgroups


@pytest.fixture(scope="module")
def wide():
    random = np.random.default_rng(0)
    x, e = pd.DataFrame(random.normal(size=(400, 90))).add_prefix("x"), random.integers(0, 2, 400)
    x["x8"] = 0.8 * x["x7"] + 0.6 * x["x8"]
    return x["x0"] + e * (1 + x["x7"]) + random.normal(size=400), x, e


def test_a_few_subgroups_take_a_few_refits_and_agree_with_the_whole_table(wide, monkeypatch):
    analysis, refits, refit = Sail(*wide).analyze(n_jobs=1), [], subgroups.subgroups_of
    monkeypatch.setattr(subgroups, "subgroups_of", lambda *given: refits.append(1) or refit(*given))
    few = analysis.subgroups(["x7", "x8"])
    assert len(refits) <= settings.MOST_COVARIATES_IN_PRIOR + 2
    pd.testing.assert_frame_equal(few, analysis.subgroups().query("term in ['x7', 'x8']").reset_index(drop=True))


def test_retesting_only_the_leading_terms_still_clears_a_twin(wide, monkeypatch):
    whole = Sail(*wide).analyze()
    monkeypatch.setattr(settings, "FEWEST_RETESTED", 5)
    some = Sail(*wide).analyze()
    assert some.heterogeneity_pvalue == whole.heterogeneity_pvalue
    assert some.heterogeneity.query("holm < 0.05").index.tolist() == ["x7"]


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("y", "gaussian"),
        ("case", "binomial"),
        ("count", "poisson"),
        ("count", "negbin"),
        ("cost", "gamma"),
        ("grade", "ordinal"),
        ("Surv(time, event)", "cox"),
    ],
)
def test_the_tolerance_is_within_reach_of_tall_data(outcome, family):
    data = study(120_000)
    data = data.assign(cost=np.exp(data["y"] / 2), grade=np.digitize(data["y"], [-0.5, 0.5]))
    model = sail(f"{outcome} ~ x1 + x2 | E", data, family=family, adjust="x3 + g")
    assert model.fit_path(n_lambdas=3, lambda_min_ratio=0.7, tol=1e-6).converged.all()


def test_threads_and_a_short_list_leave_a_tall_analysis_as_it_is(monkeypatch):
    model = sail("case ~ bs(x1) + bs(x2) + x3 | E", study(3000).eval("case = y > y.median()"), family="binomial")
    plain = model.analyze(n_jobs=1).effects
    monkeypatch.setattr("sailmodels._parallel._FEWEST_THREADED_ROWS", 0)
    assert model.analyze(n_jobs=2).effects.equals(plain)
    monkeypatch.setattr("sailmodels.adjustment.settings.MOST_IDLE_VALUES", 0)
    moved = model.analyze(n_jobs=1).effects["estimate"] - plain["estimate"]
    assert (moved.abs() < 0.03 * (plain["ci_upper"] - plain["ci_lower"])).all()
