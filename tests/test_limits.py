"""Any formula and any file gives a result or a SailError."""

import json
import subprocess
import sys
import zipfile

import pytest
from fuzzing import try_file, try_formula
from support import ROOT


def test_random_formulas():
    assert 30 < sum(map(try_formula, range(600))) < 500


def test_damaged_files():
    assert 5 < sum(map(try_file, range(200))) < 150


CAPPED = """
import resource, sys
import numpy as np, pandas as pd
from sailmodels import SailError, load, sail
data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 42)), columns=["y", "E", *(f"x{i}" for i in range(40))])
sail("y ~ bs(x1):x2 | E", data)
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
terms = [
    "(" * 5000 + "x1" + ")" * 5000, "I(" + "-" * 50000 + "x1)", "I(" + "+".join(["x1"] * 50000) + ")",
    "x1 + " * 2000000,
    "*".join(f"x{i}" for i in range(40)), ".^12", "(x1 + x2)^99999999999",
    ":".join(f"bs(x{i}, df=50)" for i in range(6)),
    "bs(x1, df=10**12)", "cc(x1, df=10**9)", "I(x1.astype('U99999999'))", "I(x1 + np.power(10, 10**30))", "'" * 999999,
    "I(x1 + np.power(99999999999999999999, 99999999999999999999))",
]
for attempt in [*(lambda t=t: sail(f"y ~ {t} | E", data) for t in terms), *(lambda p=p: load(p) for p in sys.argv[1:])]:
    try:
        print("accepted", attempt())
    except SailError as error:
        print("refused" if "MemoryError" not in str(error) else error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory")
def test_what_is_past_a_limit_is_refused_under_a_cap_on_memory(tmp_path):
    document = json.loads(zipfile.ZipFile(ROOT / "tests/files/format-1/gaussian.sail").read("fit.json"))
    document["path"]["coefficients"]["shape"][0] = 2_000_000_000
    for name, pieces in {"tall": [json.dumps(document)], "deep": ["[" * 10**6], "large": [" " * 10**7] * 60}.items():
        with (
            zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("fit.json", "w") as member,
        ):
            member.writelines(piece.encode() for piece in pieces)
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *tmp_path.iterdir()], text=True)
    assert output.splitlines() == ["refused"] * 17
