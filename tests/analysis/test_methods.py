"""The Methods name the variance that was used: the one that they name, worked out in NumPy, gives the table's error."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, special
from support import study

from sailmodels import SailError, load, sail
from sailmodels.analysis.effects.means import MEANS

FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
TRIAL, SURVEY = {"randomized": True}, {"weights": "w", "cluster": "site", "survey_strata": "region"}
KINDS = {
    "numeric": ("y", "gaussian", {}),
    "binary": ("case", "binomial", {}),
    "counts": ("calm", "poisson", {}),
    "overdispersed counts": ("burst", "poisson", {}),
    "numeric trial": ("y", "gaussian", TRIAL),
    "binary trial": ("case", "binomial", TRIAL),
    "weighted": ("y", "gaussian", {"weights": "w"}),
    "weighted binary": ("case", "binomial", {"weights": "w"}),
    "many clusters": ("y", "gaussian", {"cluster": "site"}),
    "few clusters": ("y", "gaussian", {"cluster": "region"}),
    "clustered binary": ("case", "binomial", {"cluster": "site"}),
    "survey": ("y", "gaussian", SURVEY),
    "table": ("calm", "poisson", {"aggregated": True}),
    "overdispersed table": ("burst", "poisson", {"aggregated": True}),
}


@pytest.fixture(scope="module")
def rows():
    data, random = study(300), np.random.default_rng(1)
    data["site"], data["region"] = np.arange(300) // 3, np.arange(300) // 15
    data["y"] = data["y"] * (1 + data["x4"] ** 2) + random.normal(size=100)[data["site"]]
    data["calm"] = random.poisson(np.exp(1 + 0.3 * data["x4"]))
    return data.assign(burst=random.poisson(np.exp(1 + 0.3 * data["x4"]) * random.gamma(1, 1, 300)))


def sentence_of(analysis, estimator):
    (sentence,) = re.findall(rf"The [a-z, ]*{estimator}[a-z, ]* estimates? ha(?:s|ve) ([^.]*)\.", analysis.methods())
    return sentence


def variance_named(words, data, outcome, family, options):
    """Of the slope, and its estimate."""
    x, weight = sm.add_constant(data["x4"].to_numpy()), data[options["weights"]] if "weights" in options else 1.0
    weight = np.ones(len(x)) * np.asarray(weight / np.mean(weight))
    fit = sm.GLM(data[outcome].to_numpy(), x, FAMILIES[family], var_weights=weight).fit(tol=1e-12)
    roots = np.sqrt(weight * FAMILIES[family].variance(fit.mu))
    z, residual = x * roots[:, None], weight * (data[outcome].to_numpy() - fit.mu) / roots
    bread, n = np.linalg.inv(z.T @ z), len(x)
    if words.startswith("the model's own variance"):
        return bread[1, 1] * (fit.pearson_chi2 / (n - 2) if "scaled" in words else fit.scale), fit.params[1]
    assert ("survey" in words) == ("survey_strata" in options)
    assert (
        "survey" in words
        or re.findall(r"clustered by (\w+)", words) == [options.get("cluster")][: "cluster" in options]
    )
    unit, totals = data[options["cluster"]].to_numpy() if "cluster" in options else np.arange(n), []
    for inside in (unit == label for label in np.unique(unit)):
        power = 0 if "leverage" not in words else -0.5 if "cluster" in options or family == "gaussian" else -1
        left = linalg.fractional_matrix_power(np.eye(inside.sum()) - z[inside] @ bread @ z[inside].T, power)
        totals.append((bread @ z[inside].T @ left @ residual[inside])[1])
    totals, m = pd.Series(totals), len(totals)
    if "survey" in words:
        by_stratum = totals.groupby(data.groupby("site")["region"].first())
        return (by_stratum.var() * by_stratum.size()).sum(), fit.params[1]
    variance = totals @ totals
    if words.startswith("the mean of"):
        own = (z @ bread)[:, 1] ** 2 * weight * (1 + np.einsum("ij,jk,ik->i", z, bread, z))
        variance = (variance + own.sum()) / 2
    elif "leverage" not in words and options.keys() & {"weights", "cluster"}:
        variance *= m / (m - 1) * ((n - 1) / (n - 2) if family == "gaussian" and "weights" not in options else 1)
    return variance, fit.params[1]


@pytest.mark.filterwarnings("ignore::sailmodels.SailWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_the_named_variance_gives_the_error(rows, kind):
    outcome, family, options = KINDS[kind]
    analysis = sail(f"{outcome} ~ 1 | x4", rows, family=family, **options).analyze()
    for estimator in ("crude", "adjusted"):
        row = analysis._record.effects.set_index("estimator").loc[estimator]
        variance, slope = variance_named(sentence_of(analysis, estimator), rows, outcome, family, options)
        estimate = row["estimate"] if family == "gaussian" else np.log(row["estimate"])
        assert estimate / row["se"] == pytest.approx(slope / np.sqrt(variance), rel=1e-5), estimator


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}], ids=["people", "clusters"])
def test_a_hazard_ratios_variance_is_named(rows, options):
    data = rows.assign(time=rows["time"] + np.arange(300) / 1e5)
    analysis = sail("Surv(time, event) ~ 1 | x4", data, family="cox", **options).analyze()
    words, row = sentence_of(analysis, "crude"), analysis._record.effects.iloc[0]
    model = sm.PHReg(data["time"], data[["x4"]], data["event"])
    fit = model.fit()
    slope, variance = fit.params[0], fit.bse[0] ** 2
    if words != "the model's own variance":
        assert words == "a sandwich variance, clustered by site"
        x, time, risk = data["x4"].to_numpy(), data["time"].to_numpy(), np.exp(slope * data["x4"].to_numpy())
        at_risk, event = time[:, None] >= time, data["event"].to_numpy()
        mean = (risk * x) @ at_risk / (risk @ at_risk)
        scores = event * (x - mean) - risk * ((at_risk * (x[:, None] - mean)) @ (event / (risk @ at_risk)))
        variance = variance**2 * (np.bincount(data["site"], scores) ** 2).sum()
    assert np.log(row["estimate"]) / row["se"] == pytest.approx(slope / np.sqrt(variance), rel=1e-5)
    assert bool(options) == ("sandwich" in words)


def test_risks_of_a_plain_logistic_model_are_not_said_to_have_the_sandwich_alone(rows):
    analysis = sail("case ~ 1 | E", rows, family="binomial").analyze()
    assert sentence_of(analysis, "standardised").startswith("the mean of the model's own variance and a sandwich")
    by_arm = rows.groupby("E")["case"].agg(["mean", "size"])
    own, n = by_arm["mean"] * (1 - by_arm["mean"]) / by_arm["size"], by_arm["size"]
    expected = np.sqrt(((own * (1 + 1 / n) + own / (1 - 1 / n) ** 2) / 2).sum())
    assert analysis._record.effects.query("measure == 'risk difference'")["se"].item() == pytest.approx(
        expected, rel=1e-3
    )


def test_matched_sets_have_the_conditional_models_own_variance(rows):
    data = rows.assign(set=np.arange(300) // 2, case=np.arange(300) % 2)
    analysis = sail("case ~ 1 | x4", data, family="binomial", strata="set").analyze()
    assert sentence_of(analysis, "adjusted") == "the model's own variance"
    differences = np.diff(data["x4"].to_numpy().reshape(-1, 2))
    fit = sm.GLM(np.ones(150), differences, FAMILIES["binomial"]).fit(tol=1e-12)
    np.testing.assert_allclose(analysis._record.effects["pvalue"], 2 * special.ndtr(-abs(fit.tvalues[0])), rtol=1e-4)


def test_imputed_copies_are_said_to_be_pooled_and_are(rows):
    copies = [rows.assign(x4=rows["x4"].mask(rows.index < 60, rows[name])) for name in ("x1", "x2", "x3")]
    analysis = sail("y ~ 1 | x4", copies).analyze()
    assert "the 3 imputed data sets were pooled (Rubin 1987)" in analysis.methods()
    for estimator in ("crude", "adjusted"):
        words, row = sentence_of(analysis, estimator), analysis._record.effects.set_index("estimator").loc[estimator]
        variances, slopes = np.transpose([variance_named(words, copy, "y", "gaussian", {}) for copy in copies])
        total = variances.mean() + (1 + 1 / 3) * slopes.var(ddof=1)
        assert row["estimate"] / row["se"] == pytest.approx(slopes.mean() / np.sqrt(total), rel=1e-5)


def test_a_failure_is_told_in_the_report_and_kept_in_the_file(rows, tmp_path, monkeypatch):
    def fail(_):
        raise SailError("The means ran into trouble.")

    analysis = sail("y ~ x1 + x2 | E", rows).analyze()
    monkeypatch.setitem(vars(MEANS), "compute", fail)
    analysis.save(tmp_path / "analysis.sail")
    for record in (analysis, load(tmp_path / "analysis.sail")):
        record.report(tmp_path / "report.html")
        assert "The means ran into trouble." in (tmp_path / "report.html").read_text("utf-8")
        with pytest.raises(SailError, match="ran into trouble"):
            _ = record.means


def test_maketables_takes_our_table_though_it_is_imported_later():
    script = (
        "from sailmodels import datasets, sail\n"
        "analysis = sail('y ~ X1 | E', datasets.simulate('toy').data).analyze()\n"
        "import maketables\n"
        "print(maketables.ETable([analysis]).make('tex'))"
    )
    assert "mean difference" in subprocess.check_output([sys.executable, "-c", script], text=True).lower()
