"""Records every number of many analyses, or compares them with a record. It shows what a change of code changed.

Run `record FILE` on one commit, and `compare FILE` on another.
"""

import argparse
import json
import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from common import ROOT, print_row

from sailmodels import SailError, sail

sys.path.append(str(ROOT / "tests"))
from support import DESIGNS, FAMILIES, cut_in_two, designed, formula, study

LIMITS = ("lower", "upper", "pvalue", "holm", "fdr", "shrunk")


def models():
    for family in FAMILIES:
        for exposure in ("E", "arm", "dose", "bs(dose, df=3)", "I(dose > 1)"):
            yield f"{family}, {exposure}", sail(formula(family, exposure=exposure), study(400), family=family), {}
        yield f"{family}, 60 rows", sail(formula(family), study(60), family=family, adjust="x4"), {}
        weighted = sail(formula(family), study(400), family=family, weights="w", offset="off")
        for target in ("treated", "overlap"):
            yield f"{family}, {target}", weighted, {"target": target}
        copies = [
            study().assign(x2=lambda d, s=seed: d["x2"].mask(d.index < 60, study(seed=s)["x2"])) for seed in (1, 2)
        ]
        yield f"{family}, imputed", sail(formula(family), copies, family=family), {}
    for name, (outcome, options) in DESIGNS.items():
        data = cut_in_two(designed()) if name == "intervals" else designed()
        yield name, sail(f"{outcome} ~ bs(x1, df=4) + x2 + g + m | E", data, **options), {}


def numbers_of(analysis):
    questions = {
        "effects": lambda: analysis.effects,
        "tests": lambda: analysis.heterogeneity,
        "balance": lambda: analysis.balance,
        "propensity": lambda: analysis.propensity.head(20),
        "individual": lambda: analysis.predict_effect().head(20),
        "subgroups": analysis.subgroups,
        "baseline": lambda: analysis.subgroups("baseline"),
        "curve": lambda: analysis.exposure_effect(by="x1", at=[-1, 0, 1]),
        "levels": lambda: analysis.exposure_effect(by="g", scale="link"),
        "risk": lambda: analysis.risk([0.5, 1]),
        "rmst": lambda: analysis.rmst(1),
        "hazards": lambda: analysis.proportional_hazards,
        "flow": lambda: analysis.flow,
    }
    for name, question in questions.items():
        try:
            table = pd.DataFrame(question()).select_dtypes("number").astype(float)
        except SailError:
            continue
        for column in table:
            yield (
                f"{name}: {'limits' if str(column).endswith(LIMITS) else 'values'}",
                table[column],
            )


def all_numbers():
    found = {}
    with warnings.catch_warnings(action="ignore"):
        for name, model, options in models():
            found[name] = defaultdict(list)
            for part, column in numbers_of(model.analyze(**options)):
                found[name][part] += column.tolist()
    return found


def compare(recorded, found):
    """The largest change in each kind of result, as a share of its largest number."""
    changes = defaultdict(dict)
    for name, parts in recorded.items():
        for part, before in parts.items():
            before, after = (np.nan_to_num(own, posinf=0, neginf=0) for own in (before, found[name].get(part, [])))
            is_alike = before.shape == after.shape
            changes[part][name] = np.abs(after - before).max() / (np.abs(before).max() or 1) if is_alike else np.inf
    print_row("Result", "Analyses", "Changed", "Largest change", "In", is_header=True)
    for part, sizes in changes.items():
        sizes = pd.Series(sizes)
        print_row(part, len(sizes), (sizes > 1e-6).sum(), f"{sizes.max():.2g}", sizes.idxmax())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file")
    arguments = parser.parse_args()
    with open(arguments.file, "w" if arguments.action == "record" else "r") as file:
        if arguments.action == "record":
            json.dump(all_numbers(), file)
        else:
            compare(json.load(file), all_numbers())
