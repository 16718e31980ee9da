"""A wide set of analyses, through the public interface alone, so that any commit can be asked for its numbers.

`python tests/analysis_recording.py FILE` writes those of `PINNED`, which tests/files/analyses.json.gz has.
"""

import gzip
import json
import sys
import warnings

import numpy as np
import pandas as pd
from support import DESIGNS, FAMILIES, cut_in_two, designed, formula, study

from sailmodels import SailError, SailWarning, sail


def with_gaps(data, *names):
    return data.assign(**{name: data[name].mask(data.index % 7 == place) for place, name in enumerate(names)})


def table_of_counts():
    data = study(3000).assign(band=lambda d: np.digitize(d["x1"], [-1, 0, 1]), years=1.0)
    return data.groupby(["band", "g", "E"], as_index=False)[["count", "years"]].sum().rename(columns={"band": "x1"})


def studies():
    """By name: the formula, the data, the options of `sail`, and those of `analyze`."""
    found, data = {}, study(400).assign(site=np.arange(400) // 10)
    copies = [data.assign(x2=data["x2"].mask(data.index < 60, data[name])) for name in ("x3", "x4")]
    by_site = data.assign(E=data["site"] % 2)
    for family in FAMILIES:
        plain, own = formula(family), {"family": family}
        for exposure in ("E", "arm", "dose", "bs(dose, df=3)", "I(dose > 1)"):
            found[f"{family}, {exposure}"] = formula(family, exposure=exposure), data, own, {}
        found[f"{family}, 60 rows"] = plain, study(60), own | {"adjust": "x4"}, {}
        for target in ("treated", "overlap"):
            found[f"{family}, {target}"] = plain, data, own | {"weights": "w", "offset": "off"}, {"target": target}
        found[f"{family}, copies"] = plain, copies, own, {}
        found[f"{family}, trial"] = plain, with_gaps(data, "x2"), own | {"randomized": True}, {}
        found[f"{family}, protocol"] = plain, data, own | {"randomized": True, "adjust": "x2"}, {}
        found[f"{family}, cluster trial"] = plain, by_site, own | {"randomized": True, "cluster": "site"}, {}
    for name, (outcome, options) in DESIGNS.items():
        rows = cut_in_two(designed()) if name == "intervals" else designed()
        found[name] = f"{outcome} ~ bs(x1, df=4) + x2 + g + m | E", rows, options, {}
    imputing, competing = {"missing": "impute", "imputations": 3}, {"family": "cox", "event": 1, "censored": 0}
    causes, grades = "Surv(time, status) ~ x1 + x2 + g | E", "grade ~ x1 + x2 + g | arm"
    cells = {"family": "poisson", "offset": "log(years)", "aggregated": True}
    wide = data[:120].join(pd.DataFrame(np.random.default_rng(1).normal(size=(120, 70))).add_prefix("z"))
    return found | {
        "cells": ("count ~ x1 + g | E", table_of_counts(), cells, {}),
        "Fine and Gray": (causes, designed(), competing | {"adjust": "x2"}, {}),
        "competing, imputed": (causes, with_gaps(designed(), "x1"), competing | imputing, {}),
        "ordinal, imputed trial": (
            grades,
            with_gaps(designed(), "x1", "grade"),
            {"family": "ordinal", "randomized": True} | imputing,
            {},
        ),
        "lost outcomes": (formula(), with_gaps(data, "x2", "y", "E"), imputing, {}),
        "dose, imputed": (formula("binomial", exposure="dose"), copies, {"family": "binomial"}, {}),
        "one cause of two": ("Surv(time, status == 1) ~ x1 + x2 | E", designed(), {"family": "cox"}, {}),
        "logarithm": ("log(cost + 1) ~ x1 + x2 + g | E", designed(), {"cluster": "region"}, {}),
        "poor overlap": (formula(), data.assign(E=1 * (data["x2"] + data["off"] * 2 > 0)), {}, {}),
        "wide": (f"y ~ x1 + x2 + g + {' + '.join(wide.columns[-70:])} | E", wide, {}, {}),
    }


PINNED = ["gaussian, dose", "binomial, protocol", "cox, copies", "survey", "cells", "Fine and Gray", "ordinal"]
QUESTIONS = {
    "effects": lambda analysis: analysis.effects,
    "limits": lambda analysis: analysis.conf_int(0.2),
    "tests": lambda analysis: analysis.heterogeneity,
    "balance": lambda analysis: analysis.balance,
    "propensity": lambda analysis: analysis.propensity.head(20),
    "individual": lambda analysis: analysis.predict_effect().head(20),
    "subgroups": lambda analysis: analysis.subgroups(),
    "differences": lambda analysis: analysis.subgroups({"x1": [0.5]}, scale="difference"),
    "baseline": lambda analysis: analysis.subgroups("baseline"),
    "levels": lambda analysis: analysis.exposure_effect(by="g", scale="link"),
    "interaction": lambda analysis: analysis.interaction_table("g"),
    "means": lambda analysis: analysis.means,
    "risk": lambda analysis: analysis.risk([0.5, 1]),
    "rmst": lambda analysis: analysis.rmst(1),
    "hazards": lambda analysis: analysis.proportional_hazards,
    "odds": lambda analysis: analysis.proportional_odds,
    "competing": lambda analysis: analysis.competing,
    "evalues": lambda analysis: analysis.evalues,
    "flow": lambda analysis: analysis.flow,
    "missing": lambda analysis: analysis.missing,
    "dose tests": lambda analysis: analysis.dose_tests,
    "dose categories": lambda analysis: analysis.dose_categories(),
    "curve": lambda analysis: analysis.exposure_effect(by="x1", at=[0, 0.5, 1]),
    "curve of the baseline": lambda analysis: analysis.exposure_effect(by="baseline"),
    "curve of a dose": lambda analysis: analysis.dose_response([0.5, 1.5], by="g"),
    "curve of a covariate": lambda analysis: analysis.main_effect("x1", at=[0, 1]),
}


def analysed(name):
    written, data, of_model, options = studies()[name]
    return sail(written, data, n_jobs=1, **of_model).analyze(n_jobs=1, **options)


def answers(analysis, questions=QUESTIONS):
    """The numbers of each question that the study can answer."""
    found = {}
    for name, question in questions.items():
        try:
            found[name] = pd.DataFrame(question(analysis)).select_dtypes("number").astype(float).to_numpy().tolist()
        except SailError:
            continue
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", SailWarning)
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        file.write(json.dumps({name: answers(analysed(name)) for name in PINNED}).encode())
