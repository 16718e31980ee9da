"""Without covariates, every estimate, interval and count is the textbook's. Hypothesis draws the tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint
from support import effect_row

from sailmodels import sail

pytestmark = pytest.mark.filterwarnings("ignore::sailmodels.DataWarning")
few = settings(max_examples=6, phases=[Phase.generate])
ROLES = [{}, {"weights": "w"}, {"freq_weights": "w"}, {"cluster": "site"}, {"weights": "w", "cluster": "site"}]
APPROX = {"rel": 1e-5, "abs": 1e-7}


@st.composite
def tables(draw):
    """In shuffled order, with times on a grid of a few visits or of many."""
    random, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(160, 400))
    grid, rate = draw(st.sampled_from([1, 3, 50])), draw(st.floats(0.25, 0.6))
    data = pd.DataFrame({"E": random.integers(0, 2, n), "w": random.integers(1, 4, n), "site": np.arange(n) % 80})
    data["time"] = np.minimum(np.ceil(grid * random.exponential(1 / rate, n)) / grid, 4)
    data["status"] = random.choice(3, n, p=[0.2, 0.45, 0.35]) * (data["time"] < 4)
    data["entry"] = np.floor(data["time"] * random.random(n)) * (random.random(n) < 0.3) * draw(st.booleans())
    data["y"], data["case"] = random.integers(0, 9, n) + data["E"], (random.random(n) < rate) * 1
    return data.assign(grade=random.integers(0, 4, n)).sample(frac=1, random_state=random)


def weights_of(data, roles):
    return data["w"].to_numpy(float) if "w" in roles.values() else np.ones(len(data))


def standard_error(statistic, data, roles):
    """The infinitesimal jackknife, by differences in the weights. For Kaplan-Meier it is Greenwood's."""
    weights = weights_of(data, roles)
    slopes = np.array([statistic(weights + 1e-6 * own) - statistic(weights) for own in np.eye(len(data))]) / 1e-6
    if "freq_weights" in roles:
        return np.sqrt(weights @ slopes**2)
    return np.linalg.norm(np.bincount(data["site"], weights * slopes) if "cluster" in roles else weights * slopes)


def aalen_johansen(data, weights, horizon, event):
    entry, time, status = (data[name].to_numpy() for name in ("entry", "time", "status"))
    times = np.unique(time[time <= horizon])[:, None]
    at_risk = ((entry < times) & (time >= times)) @ weights + 1e-300
    own, every = (((time == times) & flags) @ weights / at_risk for flags in (status == event, status > 0))
    return own @ np.cumprod(np.append(1, 1 - every))[:-1]


def half_width(row):
    return (row["ci_upper"] - row["ci_lower"]) / 2


@few
@given(tables(), st.booleans())
@pytest.mark.parametrize("roles", ROLES)
def test_risks_are_aalen_and_johansens(roles, data, competes):
    data = data if competes else data.assign(status=(data["status"] == 1) * 1)
    analysis = sail("Surv(entry, time, status) ~ 1 | E", data, family="cox", event=1, censored=0, **roles).analyze()
    weights, arms, found = weights_of(data, roles), np.eye(2)[data["E"]].T, analysis.risk(2)
    assert found["estimate"][:2].tolist() == pytest.approx(
        [aalen_johansen(data, weights * own, 2, 1) for own in arms], **APPROX
    )
    error = standard_error(lambda w: np.diff([aalen_johansen(data, w * own, 2, 1) for own in arms])[0], data, roles)
    assert 0.999 < half_width(found.iloc[2]) / 1.96 / error < 1.07  # With t, and the allowance for leverage.
    steps = np.append(0, np.unique(data["time"][data["time"] < 3]))
    areas = [np.diff(steps, append=3) @ [1 - aalen_johansen(data, weights * own, t, 1) for t in steps] for own in arms]
    assert analysis.rmst(3)["estimate"][:2].tolist() == pytest.approx(areas, **APPROX)
    assert analysis.flow["events"]["analysed"] == (data["status"] == 1) @ (
        data["w"] if "freq_weights" in roles else 0 * weights + 1
    )


@few
@given(tables())
def test_a_fit_without_effects_predicts_the_incidence(data):
    model = sail("Surv(entry, time, status) ~ y | E", data, family="cox", event=1, censored=0, weights="w")
    expected = [aalen_johansen(data, data["w"].to_numpy(float), time, 1) for time in (1, 3)]
    assert (1 - model.fit(lam=100).predict_survival(data[:1], [1, 3]).iloc[0]).tolist() == pytest.approx(
        expected, **APPROX
    )


@few
@given(tables())
@pytest.mark.parametrize("roles", ROLES)
@pytest.mark.parametrize(
    ("family", "outcome"), [("gaussian", "y"), ("binomial", "case"), ("poisson", "y"), ("gamma", "y")]
)
def test_means_are_each_arms_own(family, outcome, roles, data):
    analysis = sail(f"{outcome} ~ 1 | E", data, family=family, **roles).analyze()

    def means(weights):
        return np.bincount(data["E"], weights * data[outcome]) / np.bincount(data["E"], weights)

    first, second = means(weights_of(data, roles))
    assert analysis.means["estimate"].tolist() == pytest.approx([first, second], **APPROX)
    assert analysis.exposure_effect(scale="ratio")["estimate"].item() == pytest.approx(second / first, **APPROX)
    difference = analysis.exposure_effect(scale="difference").iloc[0]
    assert difference["estimate"] == pytest.approx(second - first, **APPROX)
    assert 0.94 < half_width(difference) / 1.96 / standard_error(lambda w: np.diff(means(w))[0], data, roles) < 1.1
    people = data["w"] if "freq_weights" in roles else np.ones(len(data))
    assert analysis.table_one().iloc[0, 1:3].tolist() == [f"{n:,.0f}" for n in np.bincount(data["E"], people)]


@few
@given(tables(), st.booleans())
def test_crude_effects_are_the_t_tests_and_woolfs(data, is_counted):
    roles = {"freq_weights": "w"} if is_counted else {}
    people = data.loc[data.index.repeat(data["w"])] if is_counted else data
    test = stats.ttest_ind(*(people["y"][people["E"] == arm] for arm in (1, 0)))
    analysis = sail("y ~ 1 | E", data, **roles).analyze()
    assert effect_row(analysis, "crude")[1:].tolist() == pytest.approx(list(test.confidence_interval()), **APPROX)
    assert analysis.effects["pvalue"][0] == pytest.approx(test.pvalue, **APPROX)
    table = sm.stats.Table2x2(pd.crosstab(people["E"], people["case"]).to_numpy())
    analysis = sail("case ~ 1 | E", data, family="binomial", **roles).analyze()
    assert effect_row(analysis, "crude").tolist() == pytest.approx(
        [table.oddsratio, *table.oddsratio_confint()], **APPROX
    )
    risks = people.groupby("E")["case"].mean()
    assert 1 / analysis.nnt["estimate"].item() == pytest.approx(abs(risks[1] - risks[0]), **APPROX)
    ratio = max(risks[1] / risks[0], risks[0] / risks[1])
    assert analysis.evalue["estimate"] == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)), rel=1e-3)


@few
@given(tables())
def test_a_hazard_ratio_is_efrons(data):
    data = data.assign(event=(data["status"] == 1) * 1)
    peer = sm.PHReg(data["time"], data[["E"]], data["event"], entry=data["entry"] + 1e-6, ties="efron").fit()
    found = effect_row(sail("Surv(entry, time, event) ~ 1 | E", data, family="cox").analyze(), "crude")
    assert np.log(found).tolist() == pytest.approx([peer.params[0], *peer.conf_int()[0]], abs=1e-5)


@few
@given(tables(), st.sampled_from(ROLES[:3]))
def test_subgroups_and_their_product_are_the_cells_differences(data, roles):
    data = data.assign(g=data["site"] % 2, w_=weights_of(data, roles))
    analysis = sail("y ~ g | E", data, randomized=True, **roles).analyze()
    means = data.eval("y * w_").groupby([data["g"], data["E"]]).sum() / data.groupby(["g", "E"])["w_"].sum()
    effects = means.unstack().diff(axis=1)[1]
    assert analysis.subgroups("g")["estimate"].tolist() == pytest.approx(effects.tolist(), abs=5e-3)
    assert analysis.heterogeneity["estimate"].item() == pytest.approx(effects[1] - effects[0], abs=5e-3)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(("n", "events"), [(200, 16), (60, 20)])
def test_a_trials_arm_without_events_has_a_difference(n, events, flipped, tmp_path):
    data = pd.DataFrame(
        {"E": np.repeat([0, 1], n), "y": (np.arange(2 * n) < events) != flipped, "x": np.cos(np.arange(2 * n))}
    )
    analysis = sail("y ~ x | E", data, family="binomial", randomized=True, adjust=None).analyze()
    counts = data.groupby("E")["y"].sum()
    lower, upper = confint_proportions_2indep(counts[1], n, counts[0], n, method="newcomb")
    found = effect_row(analysis, "standardized")
    assert found.tolist() == pytest.approx([(counts[1] - counts[0]) / n, lower, upper], abs=0.15 * (upper - lower))
    assert analysis.means.iloc[1, 2:].tolist() == pytest.approx(
        list(proportion_confint(counts[1], n, method="wilson")), abs=1e-9
    )
    assert analysis.effects.query("measure == 'odds ratio'")[["estimate", "pvalue"]].isna().all(axis=None)
    analysis.report(tmp_path / "report.html")
    assert "nan" not in str(analysis.summary())


def test_table_one_counts_people_and_keeps_the_plain_median():
    data = pd.DataFrame({"E": np.arange(40) % 2, "x": np.exp(np.arange(40) / 6), "y": np.sin(np.arange(40)), "n": 3})
    plain = sail("y ~ x | E", data).analyze().table_one()
    assert sail("y ~ x | E", data, weights="n").analyze().table_one().iloc[1].tolist() == plain.iloc[1].tolist()
    data.loc[:1, "x"] = np.nan
    for own, roles in ((data, {"freq_weights": "n"}), (data.loc[data.index.repeat(3)], {})):
        analysis = sail("y ~ x | E", own, **roles).analyze()
        assert analysis.table_one()["Missing"].iloc[1] == "6" and analysis.missing["share"]["x"] == 0.05
    visits = pd.concat([data, data]).rename_axis("person").reset_index()
    assert sail("y ~ x | E", visits, id="person").analyze().missing["missing"]["x"] == 2
