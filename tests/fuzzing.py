"""Random formulas and damaged files. The tests run a few; `python tests/fuzzing.py 20000` runs many, under a cap."""

import io
import json
import random
import resource
import signal
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

from support import study

from sailmodels import SailError, load, sail

DATA = study(60)
ATOMS = "x1 x2 g w E y . 0 1 2 -1 1e400 99999999999999999999 'a' None True [] [1,2] {1:2} np.pi `x1` float 3j b'a' ..."
CALLS = (
    "bs ns poly cr cc C I c cbind log scale center Surv strata Q np.where np.power np.array np.clip np.round np.mean "
    "np.quantile np.digitize np.matmul np.modf np.isin np.column_stack Treatment contr.poly x1.map x1.astype g.isin "
    "g.replace x1.clip x1.quantile x1.between round int"
)
SIGNS = "+ + + - * : / ** ^ | ~ , == < & % // @ = and if"
OPTIONS = "df degree knots levels raw out axis lower_bound ndmin constraints _state"


def expression(draw, depth):
    kind = draw.random() if depth else 0
    if kind < 0.3:
        return draw.choice(ATOMS.split()[: draw.choice([3, 10, 99])])
    parts = [expression(draw, depth - 1) for _ in range(draw.choice([1, 1, 2, 3]))]
    if kind < 0.65:
        parts += [f"{draw.choice(OPTIONS.split())}={expression(draw, 0)}"] * (draw.random() < 0.3)
        return f"{draw.choice(CALLS.split())}({', '.join(parts)})"
    return draw.choice(["({})", "{}", "{}", "{{{}}}", "-{}"]).format(f" {draw.choice(SIGNS.split())} ".join(parts))


def try_formula(seed):
    """Return whether it was fitted. Any error but a SailError escapes."""
    draw = random.Random(seed)
    sides = ["y", "x3", "E"]
    sides[draw.choice([0, 1, 1, 1, 2])] = expression(draw, draw.choice([1, 2, 3]))
    text = "{} ~ {} | {}".format(*sides)
    if draw.random() < 0.2:
        at = draw.randrange(len(text))
        text = text[:at] + draw.choice("()[]{}`'\"\\#;\n\0é\ud800 _") + text[at + draw.randrange(2) :]
    options = {draw.choice(["adjust", "offset", "weights", "subset", "cluster"]): expression(draw, 2)}
    try:
        with warnings.catch_warnings(action="ignore"), suppress(SailError):
            sail(text, DATA, **(options if draw.random() < 0.15 else {})).fit(lam=0.1).predict(DATA)
            return True
    except Exception as error:
        raise AssertionError(f"seed {seed}: {text!r}, {options}") from error
    return False


ODD_VALUES = [None, True, -1, 0, 1, 2_000_000_000, 10**30, 0.5, "", "x", "(" * 300, [], {}, [[]], [0, 2_000_000_000]]
SAMPLES = sorted((Path(__file__).parent / "files").glob("format-*/*.sail"))


def damaged(draw, content):
    if draw.random() < 0.25:
        at = draw.choice([draw.randrange(len(content)), draw.randrange(60), len(content) - 1 - draw.randrange(90)])
        return content[:at] + draw.randbytes(draw.randrange(3)) + content[at + draw.choice([1, 2, 10**9]) :]
    node = document = json.loads(zipfile.ZipFile(io.BytesIO(content)).read("fit.json"))
    while True:
        key = draw.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and draw.random() < 0.9):
            break
        node = node[key]
    if draw.random() < 0.2:
        del node[key]
    else:
        node[key] = draw.choice(ODD_VALUES)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("fit.json", json.dumps(document))
    return buffer.getvalue()


def try_file(seed):
    """Return whether it opened."""
    draw = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "damaged")).write_bytes(damaged(draw, draw.choice(SAMPLES).read_bytes()))
        try:
            with warnings.catch_warnings(action="ignore"), suppress(SailError):
                opened = load(path)
                results = getattr(opened, "results", opened)
                shown = [repr(opened), results.params, results.terms, results.gamma, str(opened.summary())]
                if opened is not results:  # Last, since a refusal here ends the trial.
                    shown += [opened.subgroups(), opened.table_one(), opened.flow, opened.exposure_effect(by="x1")]
                return bool(repr(shown))
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    return False


def _too_slow(*_):
    raise KeyboardInterrupt("too slow")


if __name__ == "__main__":
    sail("y ~ x1 | E", DATA).fit(lam=0.1)
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    signal.signal(signal.SIGALRM, _too_slow)
    for attempt in (try_formula, try_file):
        for seed in range(int(sys.argv[1])):
            signal.alarm(10)
            try:
                attempt(seed)
            except (AssertionError, KeyboardInterrupt) as error:
                print(attempt.__name__, seed, error, repr(error.__cause__))
