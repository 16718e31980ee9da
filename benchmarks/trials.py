"""Randomised trials: coverage and width of the primary effect, and benefit(). Monte Carlo errors are in brackets."""

import subprocess
import tempfile
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from analysis_benchtm import trial as benchtm_trial
from common import ROOT, chosen_parts, percent, print_row, repeated, with_outcome
from hard_studies import cluster_trial, ratio_of_rmse, usual_regression
from scipy.special import expit

from sailmodels import SailError, sail

EFFECT = 0.5
# The family, patients, share treated, whether the protocol names covariates, and how the outcome depends on them.
TRIALS = {
    "60 patients, a wrong model": ("gaussian", 60, 0.5, True, "curved"),
    "60 patients, no `adjust`": ("gaussian", 60, 0.5, False, "curved"),
    "60 patients, binary": ("binomial", 60, 0.5, True, "curved"),
    "100 patients, binary, no `adjust`": ("binomial", 100, 0.5, False, "curved"),
    "150 patients at 3 to 1, 30% of a baseline missing": ("gaussian", 150, 0.75, True, "missing"),
    "200 patients, counts, no `adjust`": ("poisson", 200, 0.5, False, "curved"),
    "200 patients, 10 useless covariates": ("gaussian", 200, 0.5, False, "none"),
    "The same, binary": ("binomial", 200, 0.5, False, "none"),
}


def linear_predictors(x, shape):
    """Without and with treatment."""
    if shape == "none":
        return np.zeros(len(x)), np.full(len(x), EFFECT)
    baseline = 0.7 * x[:, 0] + 0.4 * np.abs(x[:, 1]) + 0.3 * np.tanh(x[:, 0] * x[:, 2]) - 0.5
    return baseline, baseline + EFFECT + 0.4 * np.tanh(x[:, 1])


@cache
def true_difference(family, shape):
    mean = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}[family]
    without, treated = linear_predictors(np.random.default_rng(0).normal(size=(2_000_000, 3)), shape)
    return np.mean(mean(treated) - mean(without))


def one_trial(seed, family, n, share, has_protocol, shape):
    random = np.random.default_rng([seed, n, len(family)])
    x, e = random.normal(size=(n, 10)), (random.permutation(n) < share * n) * 1
    data = with_outcome(
        pd.DataFrame(x).add_prefix("x").assign(E=e), np.choose(e, linear_predictors(x, shape)), family, random
    )
    if shape == "missing":
        data["x0"] = data["x0"].mask(random.random(n) < expit(x[:, 0] - 1))
    try:
        formula, adjust = f"y ~ {' + '.join(data.filter(like='x'))} | E", "x0 + x1" if has_protocol else None
        row = (
            sail(formula, data, family=family, randomized=True, adjust=adjust)
            .analyze(n_jobs=1)
            .effects.query("estimator == 'standardized'")
            .iloc[0]
        )
    except SailError:
        return {}
    crude = 2 * 1.96 * np.sqrt((data.groupby("E")["y"].sem() ** 2).sum())
    return {
        "covers": row["ci_lower"] < true_difference(family, shape) < row["ci_upper"],
        "width": (row["ci_upper"] - row["ci_lower"]) / crude,
    }


def one_cluster_trial(seed, n_clusters, family):
    study = cluster_trial(n_clusters, family, (15, 45))(np.random.default_rng([seed, n_clusters]))
    model = sail("y ~ . | E", study.data, family=family, cluster="site", randomized=True)
    row = model.analyze(n_jobs=1).effects.query("estimator == 'standardized'").iloc[0]
    return {
        "covers": row["ci_lower"] < study.truth < row["ci_upper"],
        "error": row["estimate"] - study.truth,
        "usual": usual_regression(study)[0] - study.truth,
    }


def effects(studies):
    print_row("Trial", "Covers, %", "Width / crude", is_header=True)
    for name, trial in TRIALS.items():
        found = repeated(one_trial, studies, *trial).dropna()
        print_row(name, percent(found["covers"]), f"{found['width'].mean():.2f}")
    print_row("Cluster trial", "Covers, %", "RMSE / usual", is_header=True)
    for n_clusters, family in ((12, "gaussian"), (12, "binomial"), (20, "gaussian")):
        found = repeated(one_cluster_trial, studies, n_clusters, family)
        print_row(
            f"{n_clusters} clusters, {family}",
            percent(found["covers"]),
            ratio_of_rmse(found["error"], found["usual"]) if family == "gaussian" else "",
        )


def grf_null(seed):
    """The study without modification in grf's vignette on cross-fold validation."""
    random = np.random.default_rng([seed, 1])
    data = pd.DataFrame(random.normal(size=(1500, 5))).add_prefix("X").assign(E=random.integers(0, 2, 1500))
    return data.assign(y=np.minimum(data["X2"], 0) + random.normal(size=1500)), np.zeros(1500)


def grf_example(seed):
    """Nie and Wager's (2021) setup A, with the SDs of that vignette. It is confounded."""
    random = np.random.default_rng([seed, 2])
    x = random.random((2500, 5))
    wave, effect = np.sin(np.pi * x[:, 0] * x[:, 1]), (x[:, 0] + x[:, 1]) / 2
    chance = np.clip(wave, 0.1, 0.9)
    mean = wave + 2 * (x[:, 2] - 0.5) ** 2 + x[:, 3] + x[:, 4] / 2 + chance * effect
    e, effect = (random.random(2500) < chance) * 1, 0.15 * effect / effect.std()
    return pd.DataFrame(x).add_prefix("X").assign(
        E=e, y=mean / mean.std() + (e - chance) * effect + random.normal(size=2500)
    ), effect


BENEFITS = {
    "grf's null": grf_null,
    "grf's example": grf_example,
    "benchtm, no modifier": partial(benchtm_trial, kind="continuous", strength=0),
    "benchtm": partial(benchtm_trial, kind="continuous", strength=2),
}


def one_benefit(seed, name):
    data, effect = BENEFITS[name](seed)
    benefit = sail("y ~ . | E", data, randomized=name != "grf's example").analyze(n_jobs=1).benefit(n_jobs=1)
    record = benefit._record
    # The truth of a group or a rule is the mean of the true effects of its rows.
    true = replace(record, scores=np.column_stack([0 * effect, effect])[record.position])
    threshold = np.mean(effect)

    def covers(table, truth):
        return np.mean(
            (table["ci_lower"] <= truth["estimate"] + 1e-9) & (truth["estimate"] - 1e-9 <= table["ci_upper"])
        )

    rules = [each.rule(threshold, below=False).iloc[1:] for each in (record, true)]
    is_open = rules[0]["ci_lower"] < rules[0]["ci_upper"]  # A rule that treats all or none is exactly that policy.
    return {
        "rejects": benefit.pvalue < 0.05,
        "groups": covers(benefit.groups, true.groups),
        "rule": covers(*(rule[is_open] for rule in rules)),
    }


def benefits(studies):
    print_row("Study", "The test rejects, %", "Quarters cover, %", "A rule's gains cover, %", is_header=True)
    for name in BENEFITS:
        found = repeated(one_benefit, studies, name)
        print_row(name, *(percent(found[column]) for column in found))


def grf_study(seed, name):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.get_dummies(BENEFITS[name](seed)[0], drop_first=True, dtype=float).to_csv(file.name, index=False)
        return float(subprocess.check_output(["Rscript", ROOT / "benchmarks/grf_sequential.R", file.name, str(seed)]))


def grf(studies):
    """It needs R, with the package grf."""
    print_row("Study", "grf's two-sided test rejects, %", "One-sided, %", is_header=True)
    for name in ("benchtm", "grf's example"):
        z = repeated(grf_study, studies, name)[0]
        print_row(name, percent(z.abs() > 1.96), percent(z > 1.645))


if __name__ == "__main__":
    chosen_parts({"effects": effects, "benefit": benefits, "grf": grf}, 400)
