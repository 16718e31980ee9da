"""Repeated visits: coverage under dropout and under a wrong covariance, power, small trials, and speed."""

import subprocess
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
from common import (
    chosen_parts,
    fastest,
    mean_and_se,
    percent,
    print_row,
    repeated,
    shared_path,
    shared_table,
    timed,
)
from scipy.special import expit, ndtr

from sailmodels import sail
from sailmodels.analysis.repeated.study import PRESPECIFIED, RepeatedStudy

FORMULA = "y ~ x0 + x1 + x2 + x3 | E"


def visits_study(seed, n, is_binary=False, is_trial=True, leaves=True, modifier=0.0, n_visits=4, is_dose=False):
    """The effect, the covariates' effects and the noise all grow with time. The exposed leave after a high outcome, and
    the others after a low one. With the true effect at the last visit."""
    random, time = np.random.default_rng([seed, n]), np.arange(1, n_visits + 1) / n_visits
    x = random.normal(size=(n, 4))
    e = (
        random.permutation(np.arange(n) % 2)
        if is_trial
        else random.random(n) < expit(0.7 * x[:, 0] + 0.4 * x[:, 1] ** 2 - 0.4)
    )
    e = 0.5 + 0.3 * x[:, 0] + 0.5 * random.normal(size=n) if is_dose else e * 1
    sds = 0.8 + 0.4 * time
    noise = random.multivariate_normal(np.zeros(n_visits), 0.3 + 0.7 * 0.3 ** np.abs(time - time[:, None]), n) * sds
    base = np.outer(0.5 * x[:, 0], 0.5 + time) + np.outer(0.3 * (x[:, 1] ** 2 - 1), time) + 0.3 * x[:, [2]]
    y = base + np.outer(e * (0.4 + modifier * x[:, 3]), time) + noise
    truth = 0.4
    if is_binary:  # A logistic model, with the same dependence.
        y = (ndtr(-noise / sds) < expit(y - noise)) * 1.0
        others = np.random.default_rng(0).normal(size=(3, 200_000))
        last = 0.75 * others[0] + 0.3 * (others[1] ** 2 - 1) + 0.3 * others[2]
        truth = np.mean(expit(last + 0.4) - expit(last))
    sign, score = np.where(e > 0.5, 1.0, -0.5)[:, None], (y - y.mean()) / y.std()
    stays = random.random((n, n_visits - 1)) > expit(-2.2 + 0.9 * sign * score[:, :-1]) * leaves
    is_seen = np.column_stack([np.ones(n, bool), np.cumprod(stays, axis=1)])
    people = pd.DataFrame(x).add_prefix("x").assign(E=e, id=np.arange(n))
    data = people.loc[people.index.repeat(n_visits)].reset_index(drop=True)
    return data.assign(visit=np.tile(np.arange(1, n_visits + 1), n), y=np.where(is_seen, y, np.nan).ravel()), truth


def judged(row, truth):
    return row.ci_lower <= truth <= row.ci_upper, row.ci_upper - row.ci_lower


def dropout_study(seed, n, is_binary, is_trial, variant):
    data, truth = visits_study(seed, n, is_binary, is_trial, is_dose=variant == "a dose")
    roles = {"family": "binomial" if is_binary else "gaussian", "id": "id", "visit": "visit", "randomized": is_trial}
    if variant == "imputed":
        data["x0"] = data["x0"].mask(np.random.default_rng(seed).random(n)[data["id"]] < 0.25)
        roles |= {"missing": "impute", "imputations": 5, "n_jobs": 1}
    if variant == "slopes":
        roles["time"], truth = roles.pop("visit"), truth / 4
    analysis = sail(FORMULA, data, **roles).analyze(n_jobs=1)
    row = analysis.exposure_effect(contrast=(1, 0)).iloc[0]
    covers, width = judged(row, truth)
    found = {
        "covers": covers,
        "error": row.estimate - truth,
        "width": width,
        "global": analysis.heterogeneity_pvalue < 0.05,
    }
    if not is_binary and is_trial and not variant:
        textbook = sail(FORMULA, data, adjust="x0 + x1 + x2 + x3", **roles).analyze(n_jobs=1).effects.iloc[1]
        found["textbook covers"], found["textbook"] = judged(textbook, truth)
    return found


DROPOUT = {
    "numeric, a trial of 60": (60, False, True, ""),
    "numeric, a trial of 200": (200, False, True, ""),
    "numeric, a trial of 1,000": (1000, False, True, ""),
    "numeric, a cohort of 500": (500, False, False, ""),
    "numeric, a cohort of 500, a dose": (500, False, False, "a dose"),
    "numeric, a cohort of 500, slopes": (500, False, False, "slopes"),
    "numeric, a cohort of 300, imputed": (300, False, False, "imputed"),
    "binary, a trial of 60": (60, True, True, ""),
    "binary, a trial of 200": (200, True, True, ""),
    "binary, a trial of 1,000": (1000, True, True, ""),
    "binary, a cohort of 500": (500, True, False, ""),
}


def dropout(studies, cells=DROPOUT):
    headings = "Covers, %", "Bias over SD", "Width over 3.92 RMSE", "Global test rejects, %"
    print_row("Study", *headings, "Width over the MMRM's", "The MMRM covers, %", is_header=True)
    for name in cells:
        table = repeated(dropout_study, studies, *DROPOUT[name])
        error, width = table["error"], table["width"].mean()
        own = f"{error.mean() / error.std():.2f}", f"{width / 3.92 / np.sqrt(np.mean(error**2)):.2f}"
        textbook = (
            (f"{width / table['textbook'].mean():.2f}", percent(table["textbook covers"]))
            if "textbook" in table
            else ("", "")
        )
        print_row(name, percent(table["covers"]), *own, percent(table["global"]), *textbook)


def wrong_study(seed, covariance):
    data, truth = visits_study(seed, 100, leaves=False)
    model = sail(FORMULA, data, adjust="x0", id="id", visit="visit", covariance=covariance, randomized=True)
    return {row.estimator: judged(row, truth)[0] for row in model.analyze(n_jobs=1).effects.itertuples()}


def wrong(studies):
    print_row("Covariance", "Standardised covers, %", "Adjusted", "Prespecified", is_header=True)
    for covariance in ("ar1", "exchangeable", "independent"):
        table = repeated(wrong_study, studies, covariance)
        print_row(covariance, *(percent(table[name]) for name in ("standardized", "adjusted", "prespecified")))


def power_study(seed):
    data = visits_study(seed, 300, modifier=0.4)[0]
    of_visits = sail(FORMULA, data, id="id", visit="visit", randomized=True).analyze(n_jobs=1)
    alone = sail(FORMULA, data.query("visit == 4"), randomized=True).analyze(n_jobs=1)
    upper = of_visits.subgroups({"x3": [0]}).iloc[1]
    return {
        "visits": of_visits.heterogeneity.loc["x3", "holm"] < 0.05,
        "alone": alone.heterogeneity.loc["x3", "holm"] < 0.05,
        "subgroup": judged(upper, 0.4 + 0.4 * np.sqrt(2 / np.pi))[0],
    }


def power(studies):
    table = repeated(power_study, studies)
    print(
        f"\nThe modifier passes Holm's bound in {percent(table['visits'])}%, and at the last visit alone in "
        f"{percent(table['alone'])}%."
    )
    print(
        f"The gain is {percent(table['visits'] * 1 - table['alone'])}. Its upper half covers "
        f"{percent(table['subgroup'])}%."
    )


def small_study(seed):
    data, truth = visits_study(seed, 40, n_visits=6)
    analysis = sail("y ~ x0 | E", data, adjust="x0", id="id", visit="visit", randomized=True).analyze(n_jobs=1)
    text = analysis._record.results["cautions"]
    used = analysis._record.adjustment.rows.study.textbook(PRESPECIFIED).fits[0].covariance.name
    return {
        "finite": np.isfinite(analysis.effects[["ci_lower", "ci_upper"]]).all(axis=None),
        "fell back": used != "unstructured",
        "untold": used != "unstructured" and not any("could not settle" in caution.cause for caution in text),
        "covers": judged(analysis.effects.iloc[-1], truth)[0],
    }


def small(studies):
    table = repeated(small_study, studies * 5 // 2)
    print(f"\nOf {len(table)} trials: {table.sum().to_dict()}")


@cache
def share_who_leave():
    return visits_study(0, 100_000)[0].query("visit == 4 and E == 1")["y"].isna().mean()


def other_study(seed, kind):
    """Whether an interval covers, or a test that should not reject does not."""
    random = np.random.default_rng([seed, 7])
    if kind.startswith("20 clusters"):
        site, is_binary = np.repeat(np.arange(20), random.integers(5, 40, 20)), "binary" in kind
        data = pd.DataFrame({"site": site, "E": site % 2, "x0": random.normal(size=len(site))})
        y = 0.5 * data["x0"] + 0.5 * random.normal(size=20)[site] + random.normal(size=len(site))
        roles = {"family": "binomial" if is_binary else "gaussian", "cluster": "site", "covariance": "exchangeable"}
        analysis = sail("y ~ x0 | E", data.assign(y=y > 0 if is_binary else y), randomized=True, **roles).analyze(
            n_jobs=1
        )
        return judged(analysis.exposure_effect().iloc[0], 0)[0]
    data, truth = visits_study(seed, 200)
    roles = {"id": "id", "visit": "visit", "randomized": True}
    if kind == "a jump to reference":
        table = sail(FORMULA, data, **roles).analyze(n_jobs=1).dropout_sensitivity().table
        return judged(table.iloc[1], (1 - share_who_leave()) * truth)[0]
    if kind == "the average of the visits":
        analysis = sail(FORMULA, data, **roles).analyze(at_visit="average", n_jobs=1)
        return judged(analysis.exposure_effect().iloc[0], 0.25)[0]
    if kind == "visit_pvalue":
        return sail(FORMULA, data.eval("y = y - 0.1 * visit * E"), **roles).analyze(n_jobs=1).visit_pvalue > 0.05
    data = visits_study(seed, 200, leaves=False)[0]
    counts = random.poisson(np.exp(0.4 * data["y"])).reshape(-1, 4)
    stays = random.random((200, 3)) > expit(-2.5 + 0.5 * data["E"].to_numpy()[::4, None] * counts[:, :3].clip(0, 5))
    data["y"] = np.where(np.column_stack([np.ones(200), np.cumprod(stays, axis=1)]), counts, np.nan).ravel()
    analysis = sail(FORMULA, data, family="poisson", **roles).analyze(n_jobs=1)
    return judged(analysis.exposure_effect(scale="ratio").iloc[0], np.exp(0.4 * truth))[0]


def others(studies):
    print_row("Interval or test", "Covers, or does not reject, %", is_header=True)
    kinds = "the average of the visits", "visit_pvalue", "a jump to reference", "a rate ratio"
    for kind in (*kinds, "20 clusters, exchangeable", "20 clusters, exchangeable, binary"):
        print_row(kind, percent(repeated(other_study, studies, kind)[0]))


def fit_study(seed, grows):
    """With 30 idle covariates. The fit with id= alone takes each outcome as independent."""
    data = visits_study(seed, 200, modifier=0.6 * grows)[0].dropna()
    data["y"] += 0.45 * data["E"] * data["x3"] * (not grows)
    data = data.join(pd.DataFrame(np.random.default_rng(seed).normal(size=(200, 30))).add_prefix("z"), on="id")
    found = {}
    for name, roles in {"visit=": {"visit": "visit"}, "id= alone": {"adjust": "C(visit)"}}.items():
        fit = sail("y ~ . | E", data, id="id", **roles).fit(cv=5, n_jobs=1)
        selection = fit.select(0.1, n_jobs=1)
        passed = selection.tests.index[(selection.tests["fdr"] <= 0.1) & ~selection.tests.index.str.contains("visit")]
        error = fit.exposure_effect()["estimate"].item() - 0.1 * data["visit"].mean()
        found |= {
            (name, "error"): error,
            (name, "finds"): "x3:E" in passed,
            (name, "false"): passed.str.contains("z").sum() / max(len(passed), 1),
        }
    return found


def fits(studies):
    headings = "Error of the fit's effect", "select() finds the modifier, %", "Idle share of its discoveries"
    print_row("Modifier", "Declared", *headings, is_header=True)
    for kind in ("constant", "growing"):
        table = repeated(fit_study, studies // 4, kind == "growing")
        for name in ("visit=", "id= alone"):
            error, finds, false = (table[name, part] for part in ("error", "finds", "false"))
            print_row(kind, name, mean_and_se(error, 3), percent(finds), mean_and_se(false, 3))


_MMRM = """d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE); suppressMessages(library(mmrm))
d$USUBJID <- factor(d$USUBJID); f <- BCVA_CHG ~ RACE + BCVA_BL + ARMCD * AVISIT + us(AVISIT | USUBJID)
cat(min(replicate(3, system.time(summary(mmrm(f, d)))[["elapsed"]])))"""


def speed(_):
    """It needs R's mmrm."""
    theirs = float(subprocess.check_output(["Rscript", "-e", _MMRM, shared_path("data/bcva.csv.gz")]))
    roles = {"adjust": "RACE + BCVA_BL", "id": "USUBJID", "visit": "AVISIT", "randomized": True}

    def model():
        return sail("BCVA_CHG ~ RACE + BCVA_BL | ARMCD", shared_table("data/bcva.csv.gz"), **roles)

    textbook, whole = fastest(
        [lambda: RepeatedStudy(model()._sample).coefficients(PRESPECIFIED).df, lambda: model().analyze().visits], 3
    )
    print(
        f"\nmmrm: {theirs:.2f} s. The textbook model: {textbook / theirs:.2f} times that. analyze(): "
        f"{whole / theirs:.2f}."
    )


def growth(_):
    found = []
    for n in (1000, 10_000, 100_000):
        data = visits_study(0, n, n_visits=6)[0]

        def work(data=data):
            return sail(FORMULA, data, id="id", visit="visit", randomized=True).analyze().visits

        seconds = timed(work)[0]
        tracemalloc.start()
        work()
        found.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    print(
        f"\nSeconds and MB: {np.round(found[1:], 1).tolist()}. They grow by "
        f"{np.round(np.divide(found[2], found[1]), 1)}."
    )


if __name__ == "__main__":
    parts = dropout, wrong, power, small, others, fits, speed, growth
    chosen_parts({part.__name__: part for part in parts}, 400)
