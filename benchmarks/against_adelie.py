"""Our path against adelie's: the same problem and lambdas, on one thread, with both objectives recomputed here."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import OUTCOMES, ROOT, in_new_process, peak_megabytes, print_row, scenario_1a, timed

from sailmodels import sail

CUBIC = "bs(., df=5)"
BASES = CUBIC, "bs(., degree=5)", "ns(., df=5)", "poly(., 5)", "rcs(., 6)", "cr(., df=5)"  # Each has five columns.
CASES = [
    *((n, p, "gaussian", BASES) for n, p in ((200, 1000), (20_000, 100), (100_000, 20))),
    *((20_000, 100, family, [CUBIC]) for family in ("binomial", "cox")),
]


def adelie_python():
    python = ROOT / ".venv-adelie/bin/python"
    if not python.exists() or subprocess.run([python, "-c", "import adelie"], capture_output=True).returncode:
        subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "adelie", "numpy<2"], check=True)
    return python


@contextmanager
def adelie_worker(python, folder, threads=1):
    """A function that has adelie solve the problem in a folder, and returns its seconds and peak memory."""
    command = [python, Path(__file__).with_name("adelie_worker.py"), folder / "problem.npz", folder / "answer.npz"]
    limits = os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=limits) as worker:

        def solve():
            print(file=worker.stdin, flush=True)
            return tuple(map(float, worker.stdout.readline().split()))

        yield solve


def objectives(problem, intercepts, slopes):
    """Q at each lambda. The simulated times have no ties."""
    y, values = problem["y"], []
    for lam, intercept, slope in zip(problem["lambdas"], intercepts, slopes, strict=True):
        eta = intercept + problem["x"] @ slope
        if problem["family"] == "cox":
            order = np.argsort(-problem["time"])
            loss = y[order] @ (np.logaddexp.accumulate(eta[order]) - eta[order]) / len(y)
        else:
            loss = np.mean((y - eta) ** 2 / 2 if problem["family"] == "gaussian" else np.logaddexp(0, eta) - y * eta)
        values.append(loss + lam * 0.5 * np.sqrt(np.add.reduceat(slope**2, problem["starts"])).sum())
    return np.array(values)


def make(n, p, family, basis):
    data = scenario_1a(n, p, family)
    return data, sail(f"{OUTCOMES[family]} ~ {basis} | E", data, family=family)


def our_peak(n, p, family, basis, lambdas):
    make(n, p, family, basis)[1].fit_path(heredity="none", standardize=False, lambdas=lambdas)
    return peak_megabytes()


def compare(n, p, family, basis, python, folder):
    data, model = make(n, p, family, basis)
    largest = model.fit_path(heredity="none", standardize=False, n_lambdas=1).lambdas[0]
    lambdas = largest * np.geomspace(1, 0.01 if n < 10 * p else 1e-4, 100)
    e, psi = (data[["E"]] - data["E"].mean()).to_numpy(), model.exog.to_numpy()
    problem = {"x": np.hstack([e, psi, psi * e]), "starts": np.append(0, 1 + 5 * np.arange(2 * p)), "lambdas": lambdas}
    problem |= {"family": family, "y": data["y"].to_numpy(), "time": data.get("time", data["y"]).to_numpy()}
    np.savez(folder / "problem.npz", **problem)

    def path(heredity):
        """All that follows sail(): a fresh model has yet to build its columns."""
        fresh = sail(model.formula, data, family=family)
        return timed(lambda: fresh.fit_path(heredity=heredity, standardize=False, lambdas=lambdas))

    times = []
    with adelie_worker(python, folder) as adelie:
        for _ in range(
            9 if n < 1000 else 3 if family == "gaussian" and basis == CUBIC else 1
        ):  # In turns, so that noise falls on both.
            (theirs, their_peak), (ours, fitted) = adelie(), path("none")
            times.append((ours, theirs, path("strong")[0] if family == "gaussian" else np.nan))
    ours, theirs, strong = np.min(times, axis=0)
    params, answer = fitted.params, np.load(folder / "answer.npz")
    mine = objectives(
        problem, params.get("Intercept", 0 * lambdas), params.drop(columns="Intercept", errors="ignore").to_numpy()
    )
    excess = (mine / objectives(problem, answer["intercepts"], answer["slopes"]) - 1).max()
    memory = f"{in_new_process(our_peak, n, p, family, basis, lambdas):.0f} / {their_peak:.0f}"
    relative = f"{strong / ours:.2f}" if family == "gaussian" else ""
    print_row(
        f"{family}, {n:,} × {p:,}",
        f"`{basis}`",
        f"{ours:.2f}",
        f"{theirs:.2f}",
        f"{ours / theirs:.2f}",
        f"{excess:.0e}",
        relative,
        memory,
    )
    if excess > 1e-4:
        sys.exit("Our objective is worse than adelie's, so the times cannot be compared.")


def run():
    python = adelie_python()
    print_row(
        "Rows × terms",
        "Basis",
        "Ours, s",
        "adelie, s",
        "Ratio",
        "Worst excess in Q",
        "Strong / none",
        "Peak MB, ours / its",
        is_header=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        for *case, bases in CASES:
            for basis in bases:
                compare(*case, basis, python, Path(folder))
