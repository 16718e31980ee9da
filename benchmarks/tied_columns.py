"""Imputation of confounders that are tied to each other, and missing together. The true effect is 1."""

import numpy as np
import pandas as pd
from common import chosen_parts, mean_and_se, percent, print_row, repeated
from scipy.special import expit

from sailmodels import sail

# The terms, and the columns that go missing in the same rows.
CASES = {
    "age and its square": ("age + age2", "age age2"),
    "the same, centred": ("age + around", "age around"),
    "age and its bands": ("age + band", "age band"),
    "age, and whether over 70": ("age + old", "age old"),
    "age and its product with sex": ("age + product", "age product"),
    "weight, height and BMI": ("age + weight + height + bmi", "weight height bmi"),
    "the same, with height known": ("age + weight + height + bmi", "weight bmi"),
    "two readings at 0.98": ("age + again", "age again"),
    "eight items at 0.8": (" + ".join(f"item{j}" for j in range(8)), " ".join(f"item{j}" for j in range(8))),
    "age alone, with its square known": ("age + age2", "age"),
    "age alone, with its bands known": ("age + band", "age"),
}


def cohort(random, lacking, n=1000):
    data = pd.DataFrame({"age": random.normal(55, 10, n), "sex": random.integers(0, 2, n), "x": random.normal(size=n)})
    data["height"] = 1.62 + 0.13 * data.sex + random.normal(0, 0.07, n)
    data["bmi"] = 26 * np.exp(random.normal(0, 0.15, n))
    data = data.assign(
        age2=data.age**2,
        around=(data.age - 55) ** 2,
        band=pd.cut(data.age, [0, 45, 55, 65, 200]).astype(str),
        old=(data.age > 70) * 1.0,
        product=data.age * data.sex,
        weight=data.bmi * data.height**2,
        again=data.age + random.normal(0, 2, n),
        **{f"item{j}": data.age + random.normal(0, 5, n) for j in range(8)},
    )
    cause = (data.bmi - 26) / 4 if "bmi" in lacking else (data.age - 55) / 10
    if "item0" in lacking:
        cause = (data[lacking].mean(axis=1) - 55) / 10
    data["E"] = (random.random(n) < expit(cause + 0.3 * data.x)) * 1
    data["y"] = data.E + 2 * cause + 0.3 * cause**2 + 0.5 * data.x + 0.3 * data.sex + random.normal(size=n)
    return data


def tied_study(seed, case, is_selective):
    (terms, lacking), random = CASES[case], np.random.default_rng([seed, is_selective, 32])
    data = cohort(random, lacking.split())
    chance = expit(-1.6 + 0.3 * data.y + 0.4 * data.E) if is_selective else 0.3
    data.loc[random.random(len(data)) < chance, lacking.split()] = np.nan
    analysis = sail(f"y ~ {terms} + sex + x | E", data, missing="impute", imputations=10, n_jobs=1).analyze(n_jobs=1)
    return analysis.effects.query("estimator == 'standardized'").iloc[0][["estimate", "ci_lower", "ci_upper"]]


def tied(studies):
    """30% are missing: by chance in half the studies, and by the outcome and the exposure in the rest."""
    print_row("Tied columns", "Estimate", "Covers", "Width over 3.92 RMSE", is_header=True)
    for case in CASES:
        found = pd.concat([repeated(tied_study, studies // 2, case, flag) for flag in (False, True)]).astype(float)
        width = (found.ci_upper - found.ci_lower).mean() / 3.92 / np.sqrt(np.mean((found.estimate - 1) ** 2))
        covers = (found.ci_lower <= 1) & (found.ci_upper >= 1)
        print_row(case, mean_and_se(found.estimate, 3), percent(covers), f"{width:.2f}")


if __name__ == "__main__":
    chosen_parts({"tied": tied}, 200)
