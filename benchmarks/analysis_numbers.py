"""Records every number and sentence of many analyses, or compares them with a record.

Run `record FILE` on one commit, and `compare FILE` on another, to see what a change of code changed.
"""

import argparse
import difflib
import io
import json
import re
import sys
import warnings
from collections import Counter, defaultdict
from unittest import mock

import numpy as np
import pandas as pd
from common import ROOT, print_row, repeated

sys.path.append(str(ROOT / "tests"))
from analysis_recording import QUESTIONS, analysed, answers, studies

FURTHER = {
    "benefit": lambda analysis: analysis.benefit(cv=2, n_jobs=1).groups,
    "placebo": lambda analysis: analysis.placebo_check(1, n_jobs=1).draws,
    "splitting": lambda analysis: analysis.results.infer(n_splits=2, n_jobs=1).exposure_effect(by="x1", at=[0, 1]),
}


def record_of(number, names):
    with warnings.catch_warnings(record=True, action="always") as told:
        analysis = analysed(names[number])
    page = io.StringIO()
    with mock.patch("matplotlib.figure.Figure.savefig"):  # Only the words are compared.
        analysis.report(page)
    text = re.sub(r"<style>.*</style>|<[^>]*>", " ", page.getvalue().replace("</td>", " |"), flags=re.DOTALL)
    texts = [*(str(own.message) for own in told), *analysis.summary().lead, *analysis.summary().notes, text]
    sentences = [" ".join(own.split()) for own in re.split(r"(?<=\.) (?=[A-Z])|\n", "\n".join(texts))]
    return {"numbers": answers(analysis, QUESTIONS | FURTHER), "sentences": list(filter(None, sentences))}


def compare(recorded, found):
    """The largest change in each kind of result, as a share of its largest number; and the sentences that changed."""
    changes, edits = defaultdict(dict), Counter()
    for name, now in found.items():
        old, new = recorded[name]["numbers"], now["numbers"]
        for part in old | new:
            before, after = (np.nan_to_num(own.get(part, []), posinf=0, neginf=0) for own in (old, new))
            is_alike = before.shape == after.shape
            size = np.abs(before).max(initial=0) or 1
            changes[part][name] = np.abs(after - before).max(initial=0) / size if is_alike else np.inf
        lines = difflib.unified_diff(recorded[name]["sentences"], now["sentences"], n=0)
        edits.update(line for line in set(lines) if not line.startswith(("---", "+++", "@@")))
    print_row("Result", "Analyses", "Changed", "Largest change", "In", is_header=True)
    for part, sizes in changes.items():
        sizes = pd.Series(sizes)
        print_row(part, len(sizes), (sizes > 1e-6).sum(), f"{sizes.max():.2g}", sizes.idxmax())
    for line in sorted(edits, key=lambda line: (line[1:], line[0])):
        print(f"{edits[line]:3} {line}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file")
    parser.add_argument("only", nargs="?", default="", help="a pattern for the studies' names")
    arguments = parser.parse_args()
    names = [name for name in studies() if re.search(arguments.only, name)]
    found = dict(zip(names, repeated(record_of, len(names), names).to_dict("records")))
    with open(arguments.file, "w" if arguments.action == "record" else "r") as file:
        if arguments.action == "record":
            json.dump(found, file)
        else:
            compare(json.load(file), found)
