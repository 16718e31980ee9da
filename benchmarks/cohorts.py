"""Missing values, lost outcomes, competing events, ordered outcomes and costs, against known truth."""

import subprocess
import tempfile
from functools import cache

import numpy as np
import pandas as pd
from common import chosen_parts, mean_and_se, percent, print_row, repeated, shared_table, timed
from scipy.special import expit

from sailmodels import sail

SHAPES = {"straight": lambda x: x, "U-shaped": lambda x: (x**2 - 1) / np.sqrt(2), "none": lambda x: 0 * x}
OUTCOMES = {"gaussian": "y", "binomial": "y", "cox": "Surv(time, y)"}
TERMS = "bs(x, df=4) + z1 + z2 + g"


def covers(row, truth):
    return bool(row["ci_lower"] <= truth <= row["ci_upper"])


def confounded(n, random):
    z1, z2 = random.normal(size=(2, n))
    data = pd.DataFrame({"x": 0.4 * z1 + np.sqrt(0.84) * random.normal(size=n), "z1": z1, "z2": z2})
    data["g"] = random.choice(["a", "b", "c"], n)
    data["E"] = (random.random(n) < expit(0.4 * data.x + 0.4 * data.z2)).astype(int)
    return data


def baseline(data):
    return 0.5 * data.x + 0.4 * data.z1 + 0.4 * data.z2 + 0.3 * (data.g == "b")


def with_outcome(data, eta, family, random):
    if family == "cox":
        event, censoring = random.exponential(np.exp(-eta)), random.exponential(3, len(data))
        return data.assign(time=np.minimum(event, censoring), y=(event <= censoring).astype(int))
    y = eta + random.normal(size=len(data)) if family == "gaussian" else random.random(len(data)) < expit(eta)
    return data.assign(y=y.astype(float))


@cache
def population():
    return confounded(1_000_000, np.random.default_rng(10**6))


@cache
def average_effect(family, shape):
    """A difference in means or risks; for survival, in the risk by time 1."""
    mean = {"gaussian": lambda eta: eta, "binomial": expit, "cox": lambda eta: -np.expm1(-np.exp(eta))}[family]
    eta = baseline(population())
    return float(np.mean(mean(eta + 0.5 + SHAPES[shape](population().x)) - mean(eta)))


def average_row(analysis, family):
    if family == "cox":
        return analysis.risk(1.0).query("measure == 'risk difference'").iloc[0]
    return analysis.effects.query("estimator == 'standardized'").iloc[0]


def interaction_row(model, family, shape):
    """The coefficient of the true interaction, from a correct regression on the package's copies, by Rubin's rules."""
    rows = model._sample.rows
    copies = []
    for copy in rows.copies():
        table = pd.DataFrame(dict(copy.values)).assign(y=copy.outcome.y, time=copy.outcome.time)
        copies.append(table.assign(shape=SHAPES[shape](table.x)))
    extra = "" if shape == "straight" else "x + "
    formula = f"{OUTCOMES[family]} ~ shape | E"
    analysis = sail(formula, copies, family=family, adjust=f"{extra}z1 + z2 + g", randomized=True).analyze(
        pairs=False, n_jobs=1
    )
    return analysis.heterogeneity.iloc[0]


def modifier_study(seed, family, shape):
    random = np.random.default_rng([seed, 23])
    data = confounded(500 if family == "gaussian" else 1000, random)
    data = with_outcome(data, baseline(data) + data.E * (0.5 + SHAPES[shape](data.x)), family, random)
    signal = (data.y - data.y.mean()) / data.y.std()
    data.loc[random.random(len(data)) < expit(-0.75 + 0.6 * signal + 0.5 * data.E - 0.4 * data.z1), "x"] = np.nan
    model = sail(
        f"{OUTCOMES[family]} ~ {TERMS} | E", data, family=family, missing="impute", imputations=10, seed=seed, n_jobs=1
    )
    analysis, truth = model.analyze(n_jobs=1), average_effect(family, shape)
    average = average_row(analysis, family)
    found = {"covers": covers(average, truth), "rejects": analysis.heterogeneity_pvalue < 0.05}
    found |= {"error": average["estimate"] - truth, "width": average["ci_upper"] - average["ci_lower"]}
    if shape != "none":
        product = interaction_row(model, family, shape)
        found |= {"interaction": product["estimate"], "interaction covers": covers(product, 1.0)}
    return found


def modifier(studies):
    header = "Average covers", "Width over 3.92 SD", "Interaction", "Covers", "Global test rejects"
    print_row("Outcome", "Modifier", *header, is_header=True)
    for family in OUTCOMES:
        for shape in SHAPES:
            found = repeated(modifier_study, studies, family, shape)
            product = (
                ("", "")
                if shape == "none"
                else (mean_and_se(found["interaction"], 3), percent(found["interaction covers"]))
            )
            width = f"{found['width'].mean() / 3.92 / found['error'].std():.2f}"
            print_row(family, shape, percent(found["covers"]), width, *product, percent(found["rejects"]))


def lost_study(seed, family):
    random = np.random.default_rng([seed, 24])
    data = confounded(1000, random)
    data = with_outcome(data, baseline(data) + data.E * (0.5 + data.x), family, random)
    data.loc[random.random(len(data)) < expit(-1.3 + 0.8 * data.x + 0.6 * data.E - 0.5 * data.z2 * data.E), "y"] = (
        np.nan
    )
    analysis = sail(f"{OUTCOMES[family]} ~ {TERMS} | E", data, family=family, missing="impute", n_jobs=1).analyze(
        n_jobs=1
    )
    rows, truth = (
        [average_row(own, family) for own in (analysis, analysis.complete_cases)],
        average_effect(family, "straight"),
    )
    found = {"covers": covers(rows[0], truth), "plain covers": covers(rows[1], truth)}
    return found | {"error": rows[0]["estimate"] - truth, "width": rows[0]["ci_upper"] - rows[0]["ci_lower"]}


def lost(studies):
    print_row("Outcome", "Covers", "Width over 3.92 RMSE", "Complete cases cover", is_header=True)
    for family in OUTCOMES:
        found = repeated(lost_study, studies, family)
        print_row(family, percent(found["covers"]), width_of(found), percent(found["plain covers"]))


def width_of(found):
    return f"{found['width'].mean() / 3.92 / np.sqrt(np.mean(found['error'] ** 2)):.2f}"


def hazards(data, exposure):
    """Of the event, and of a competing one that the exposure raises."""
    return 0.3 * np.exp(baseline(data) + 0.2 * data.z2**2 - 0.4 * exposure), 0.4 * np.exp(
        0.6 * data.z2 - 0.3 * data.x + 0.4 * exposure
    )


def incidence(exposure, time=1.5):
    own, other = hazards(population(), exposure)
    return np.mean(own / (own + other) * -np.expm1(-time * (own + other)))


THRESHOLDS = np.array([-1.5, -0.3, 0.6, 2.0])


def ordered_chances(data, exposure, tilt=0.0):
    """With a `tilt`, the exposure's odds are not proportional."""
    eta = np.asarray(baseline(data) + 0.3 * data.z2**2 + 0.5 * exposure)[:, None]
    cuts = THRESHOLDS + tilt * np.reshape(np.asarray(exposure), (-1, 1)) * np.linspace(-1, 1, 4)
    return np.diff(expit(cuts - eta), axis=1, prepend=0, append=1)


def mean_cost(data, exposure):
    return 1000 * np.exp(baseline(data) + 0.3 * np.abs(data.z2) + 0.3 * exposure)


@cache
def truths():
    everyone = population()
    return {
        "incidence": incidence(1),
        "incidence difference": incidence(1) - incidence(0),
        "levels": ordered_chances(everyone, 1).mean(axis=0),
        "tilted levels": ordered_chances(everyone, 1, 0.5).mean(axis=0),
        "cost difference": np.mean(mean_cost(everyone, 1) - mean_cost(everyone, 0)),
    }


def outcome_study(seed, kind, design):
    random, truth = np.random.default_rng([seed, 25]), truths()
    data, options = confounded(200 if design == "200 rows" else 800, random), {}
    if design == "weights":
        data["w"], options = random.lognormal(0, 0.6, len(data)), {"weights": "w"}
    elif design == "20 clusters":  # They differ in their covariates and in their exposure.
        data["site"], options = (
            np.argsort(np.argsort(data.z2 + data.E + random.normal(size=len(data)))) // 40,
            {"cluster": "site"},
        )
    elif design == "trial":
        data["E"], options = random.integers(0, 2, len(data)), {"randomized": True}
        options |= {"adjust": "x + z1 + poly(z2, 2) + g"} if kind.startswith("ordinal") else {}
    rows = {}
    if kind == "competing":
        times = np.column_stack(
            [random.exponential(4, len(data)), *(random.exponential(1 / own) for own in hazards(data, data.E))]
        )
        data = data.assign(time=times.min(axis=1), status=times.argmin(axis=1))
        analysis = sail(f"Surv(time, status) ~ {TERMS} | E", data, family="cox", event=1, **options).analyze(n_jobs=1)
        risk = analysis.risk(1.5)
        rows = {
            "incidence": (risk.iloc[1], truth["incidence"]),
            "incidence difference": (risk.iloc[2], truth["incidence difference"]),
        }
    elif kind.startswith("ordinal"):
        tilt = 0.5 * (kind != "ordinal")
        data["y"] = (ordered_chances(data, data.E, tilt).cumsum(axis=1) < random.random((len(data), 1))).sum(axis=1)
        analysis = sail(f"y ~ {TERMS} | E", data, family="ordinal", **options).analyze(n_jobs=1)
        levels = truth["tilted levels" if tilt else "levels"]
        rows = {f"chance of level {k + 1}": (analysis.means.iloc[5 + k], levels[k]) for k in (0, 2)}
        rows |= {} if tilt else {"odds ratio": (analysis.effects.iloc[-1], np.exp(0.5))}
    else:
        noise = random.gamma(0.8, 1 / 0.8, len(data)) * (random.random(len(data)) < 0.8) / 0.8
        data["y"] = mean_cost(data, data.E) * (noise if kind == "gamma" else random.lognormal(-0.5, 1, len(data)))
        analysis = sail(f"y ~ {TERMS} | E", data, family="gamma", **options).analyze(n_jobs=1)
        rows = {
            "mean ratio": (analysis.effects.iloc[-1], np.exp(0.3)),
            "mean difference": (analysis.effects.iloc[-2], truth["cost difference"]),
        }
    found = {f"{name} covers": covers(row, value) for name, (row, value) in rows.items()}
    if kind != "ordinal, not proportional":
        found["global test rejects"] = analysis.heterogeneity_pvalue < 0.05
    if kind.startswith("ordinal"):
        found["test of proportional odds rejects"] = analysis.proportional_odds["pvalue"] < 0.05
    row, value = rows[list(rows)[-1]]
    return found | {"error": row["estimate"] - value, "width": row["ci_upper"] - row["ci_lower"]}


def outcomes(studies):
    truths()
    designs = "800 rows", "200 rows", "weights", "20 clusters", "trial"
    print_row("Outcome", "Finding", *designs, is_header=True)
    for kind in ("competing", "ordinal", "ordinal, not proportional", "gamma", "log-normal"):
        found = [repeated(outcome_study, studies, kind, design) for design in designs]
        for name in found[0].columns[:-2]:
            print_row(kind, name, *(percent(own[name]) for own in found))
        print_row(kind, "width over 3.92 RMSE", *map(width_of, found))


def speed(_):
    """R's mice must be installed, with Rscript on the path."""
    random, n = np.random.default_rng(0), 5000
    x = 0.5 * random.normal(size=(n, 1)) + random.normal(size=(n, 28))
    data = pd.DataFrame(x, columns=[f"x{j}" for j in range(28)]).assign(E=(random.random(n) < expit(x[:, 0])) * 1)
    data["y"] = x[:, :5].sum(axis=1) + data.E * x[:, 1] + random.normal(size=n)
    data.iloc[:, :15] = data.iloc[:, :15].mask(random.random((n, 15)) < 0.15)
    sail("y ~ bs(.) | E", data.head(300), missing="impute")
    ours = timed(lambda: sail("y ~ bs(.) | E", data, missing="impute"))[0]
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        script = (
            f"d <- read.csv('{file.name}'); loadNamespace('mice') -> m; cat(system.time(mice::mice(d, m=20, maxit=5, "
            f"print=FALSE))[3])"
        )
        theirs = float(subprocess.check_output(["Rscript", "-e", script]))
    print_row("Work", "Ours, s", "Peer, s", "Ratio", is_header=True)
    print_row("Imputing 5,000 x 30; mice", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}")
    data = shared_table("data/support2.csv").assign(arf=lambda d: (d.dzclass == "ARF/MOSF") * 1)
    numbers = (
        "age",
        "num.co",
        "meanbp",
        "wblc",
        "hrt",
        "resp",
        "temp",
        "crea",
        "sod",
        "pafi",
        "alb",
        "bili",
        "ph",
        "glucose",
        "bun",
        "urine",
        "edu",
    )
    formula = (
        f"death ~ {' + '.join(f'bs({name})' for name in numbers)} + sex + race + income + diabetes + dementia | arf"
    )
    whole, analysis = timed(lambda: sail(formula, data, family="binomial", missing="impute").analyze())
    copy = data.assign(**analysis.results.model._sample.rows.copies()[0].values)
    one = timed(lambda: sail(formula, copy, family="binomial").analyze())[0]
    print_row("SUPPORT, imputed and analysed; one copy", f"{whole:.1f}", f"{one:.1f}", f"{whole / one:.0f}")


if __name__ == "__main__":
    chosen_parts({"modifier": modifier, "lost": lost, "outcomes": outcomes, "speed": speed}, 400)
