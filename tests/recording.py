"""A wide set of fits, through the public interface alone, so that any release can be asked for its numbers.

`python tests/recording.py FILE` writes them. tests/files/recorded.json.gz has those of ca37309, and
tests/files/corrected.json.gz those that a lower minimum or the screened search has since changed.
"""

import gzip
import itertools
import json
import sys
import warnings

import numpy as np
from support import FAMILIES, formula, study

from sailmodels import SailWarning, sail

SETTINGS = {
    "plain": ("E", {}, {}),
    "factor": ("arm", {"weights": "w", "offset": "off", "adjust": "x4 + x2"}, {"heredity": "weak"}),
    "clustered": ("dose", {"cluster": "site"}, {"heredity": "none", "penalty": "mcp"}),
    "imputed": ("E", {}, {"heredity": "none", "standardize": False}),
}
CASES = [f"{family}-{setting}" for family, setting in itertools.product(FAMILIES, SETTINGS)]


def model_of(case):
    """With the options of its fit."""
    family, setting = case.split("-")
    exposure, roles, options = SETTINGS[setting]
    data = study(500, 7).assign(site=np.arange(500) // 5)
    copies = [data.assign(x2=data["x2"].mask(data.index % 4 == 0, data[name])) for name in ("x3", "x4")]
    model = sail(formula(family, exposure=exposure), copies if setting == "imputed" else data, family=family, **roles)
    return model, options


def numbers(case):
    model, options = model_of(case)
    quick = {"cv": 3, "n_lambdas": 12, "lambda_min_ratio": 0.01, "n_jobs": 1}
    with warnings.catch_warnings(action="ignore", category=SailWarning):
        fit = model.fit(**quick, **options)
        searched = model.fit_auto(**quick, heredity=["strong", "none"])
        inference = fit.infer(n_splits=3, n_jobs=1)
        found = {
            "params": fit.params,
            "path": fit.path.params,
            "cv": fit.cv,
            "resid": fit.resid[:20],
            "sizes": fit.terms[["main", "interaction", "main_size", "interaction_size"]],
            "fit": [fit.deviance, fit.null_deviance, fit.df_model, fit.objective],
            "effect": fit.exposure_effect(by="g", scale="link")["estimate"],
            "adaptive": fit.adaptive().params,
            "searched": searched.params,
            "leaderboard": searched.leaderboard[["lam", "mean", "se"]],
            "pvalues": inference.pvalues,
            "intervals": inference.exposure_effect(by="x1", at=[-1, 1]).select_dtypes("number"),
            "stability": fit.stability(n_resamples=3, n_jobs=1).frequencies,
        }
    return {name: np.asarray(values, float).ravel().tolist() for name, values in found.items()}


if __name__ == "__main__":
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        file.write(json.dumps({case: numbers(case) for case in CASES}).encode())
